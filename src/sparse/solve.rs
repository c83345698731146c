//! Solves one assembled system from beginning to end.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use super::coarsening::Coarsening;
use super::matching::Matching;
use super::matrix::Matrix;
use super::session::{Scaled, Session};
use super::singular::{self, SINGULAR, TIE_DOWN};
use super::vector::{for_each, norm};
use crate::formats::text::{Keyword, TextError};
use crate::krylov::{Monitor, Outcome, Scalar};
use crate::parallel::{Extent, reciprocal_power_of_two};
use crate::settings::{Method, Preconditioner, Settings};

/// A matrix of such a size is not copied to scale it, since products of a few entries stay far within range.
const SAFE_SCALES: Range<f64> = 1e-30..1e30;

/// Rows whose sizes differ by more than this are weighed alike.
const UNEVEN: f64 = 100.0;

/// A solve that has to go on aims at this share of what is needed, so that one more round is usually enough.
const OVERSHOOT: f64 = 0.5;

/// The names are part of the format of `solve --json`.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub method: Method,
    pub preconditioner: Preconditioner,
    /// Of all attempts.
    pub iterations: u32,
    /// The true one, relative to the right-hand side.
    pub residual: f64,
    pub at_floor: bool,
    pub rate: f64,
    pub density: f64,
    /// What `auto` gave up on, with the iterations of each.
    pub abandoned: Vec<(Preconditioner, u32)>,
    pub update_s: f64,
    pub solve_s: f64,
    pub check_s: f64,
    #[serde(skip)]
    pub history: Vec<f64>,
    /// Why the solution is not to be used.
    #[serde(skip)]
    pub failure: Option<TextError>,
}

/// The error is a request that does not fit the matrix.
pub fn solve<T: Scalar>(
    a: &Arc<Matrix<T>>,
    b: &[T],
    geometry: &Coarsening,
    settings: &Settings,
) -> Result<(Vec<T>, Report), TextError> {
    admit(a, b, geometry, settings)?;
    let (start, mut report) = (Instant::now(), Report { residual: 1.0, ..Report::default() });
    // Powers of two keep squares within range, and round nothing.
    let scale = Some(unit(a.triplets().map(|entry| entry.2))).filter(|scale| !SAFE_SCALES.contains(scale));
    let (a, unit) = (scale.map_or(a.clone(), |scale| Arc::new(a.map(|value| value * scale))), unit(b.iter().copied()));
    let matching = match Matching::new(&a) {
        Ok(matching) => matching,
        Err(row) => {
            let cause = format!("the matrix is singular whatever its values: no column is left for row {}", row + 1);
            report.failure = Some(TextError::new(cause, "look for an empty row or column"));
            return Ok((Vec::new(), report));
        }
    };
    report.check_s = start.elapsed().as_secs_f64();

    let mut session = Session::new(&a, geometry, settings);
    let (mut x, outcome) =
        reduce(&mut session, &b.iter().map(|&entry| entry * unit).collect::<Vec<_>>(), settings, &mut report);
    for_each(&mut x, |_, entry| *entry = *entry * scale.unwrap_or(1.0) * (1.0 / unit));
    (report.method, report.preconditioner) =
        (session.fallback.settings.method, session.fallback.settings.preconditioner);
    (report.density, report.update_s, report.abandoned) =
        (session.inverse.density(), session.update_s, session.abandoned.clone());
    report.solve_s = start.elapsed().as_secs_f64() - report.update_s - report.check_s;

    report.failure = match outcome {
        _ if !outcome.is_success() => Some(unsolved(&report, outcome, settings)),
        _ if !x.iter().all(|entry| entry.modulus().is_finite()) => {
            Some(TextError::new("the solution is beyond the range of double precision", "scale the system"))
        }
        _ if settings.assume_nonsingular => None,
        _ => singular::warning(session, matching),
    };
    report.check_s = start.elapsed().as_secs_f64() - report.update_s - report.solve_s;
    Ok((x, report))
}

fn unit<T: Scalar>(values: impl Iterator<Item = T>) -> f64 {
    reciprocal_power_of_two(values.fold(0.0, |largest, value| value.modulus().max(largest)))
}

/// Brings the residual below the tolerance twice over: as it stands, and with all rows of one size. Otherwise a few
/// large rows, such as those of a penalty, would hide all the others.
fn reduce<T: Scalar>(
    session: &mut Session<'_, T>,
    b: &[T],
    settings: &Settings,
    report: &mut Report,
) -> (Vec<T>, Outcome) {
    let (a, size) = (session.a, b.len());
    let even: Vec<f64> = (0..size).map(|row| unit(a.row(row).map(|entry| entry.1))).collect();
    let spread = Extent::of(even.iter().copied());
    let form = (spread.max > UNEVEN * spread.min).then(|| match settings.method {
        Method::Cg => {
            let root: Vec<f64> = even.iter().map(|factor| factor.sqrt()).collect();
            Scaled::new(a, root.clone(), root)
        }
        _ => Scaled::new(a, even.clone(), vec![1.0; size]),
    });
    let times = |vector: &[T], factors: Option<&Vec<f64>>| -> Vec<T> {
        let factor = |k: usize| factors.map_or(1.0, |factors| factors[k]);
        (0..size).map(|k| vector.get(k).map_or(T::ZERO, |&entry| entry * factor(k))).collect()
    };
    let share = |r: &[T], factors| {
        Some(norm(&times(r, factors))).filter(|&left| left != 0.0).map_or(0.0, |left| left / norm(&times(b, factors)))
    };

    let (rhs, mut solution, mut r) = (times(b, form.as_ref().map(|form| &form.rows)), Vec::new(), vec![T::ZERO; size]);
    let mut monitor = Monitor::new(None, settings.tolerance, settings.max_iterations);
    monitor.history = Some(Vec::new());
    loop {
        let mut outcome = session.solve(form.as_ref(), &rhs, &mut solution, &mut monitor);
        let x = times(&solution, form.as_ref().map(|form| &form.columns));
        a.defect(b, &x, &mut r);
        let (plain, weighed) = (share(&r, None), form.as_ref().map_or(0.0, |_| share(&r, Some(&even))));
        let excess = plain.max(weighed) / settings.tolerance;
        if outcome == Outcome::Converged && excess > 1.0 && monitor.residual > 0.0 {
            monitor.tolerance = OVERSHOOT * monitor.relative_residual() / excess;
            continue;
        }
        // CG cannot weigh the rows fully, and its floor may come before the small ones are solved.
        if outcome.is_success() && settings.method == Method::Cg && weighed > settings.tolerance.sqrt() {
            outcome = Outcome::Stalled;
        }
        (report.iterations, report.residual, report.rate) = (monitor.iterations, plain, monitor.rate());
        (report.at_floor, report.history) =
            (outcome.is_success() && plain > settings.tolerance, monitor.history.unwrap_or_default());
        return (x, outcome);
    }
}

fn admit<T: Scalar>(a: &Matrix<T>, b: &[T], geometry: &Coarsening, settings: &Settings) -> Result<(), TextError> {
    use Preconditioner::{Dissection, Ilu0, Multigrid, Sai2, SaiMc, VertexMultigrid};
    let refuse = |message: String, remedy: &str| Err(TextError::new(message, remedy));
    if let Err((key, wanted)) = settings.check() {
        return refuse(format!("{key} is out of range"), &format!("give {wanted}"));
    }
    match settings.preconditioner {
        _ if a.rows() != a.columns() || a.rows() == 0 => {
            refuse(format!("the matrix is {} × {}", a.rows(), a.columns()), "give a square one, with at least one row")
        }
        _ if b.len() != a.rows() || !b.iter().all(|entry| entry.modulus().is_finite()) => {
            refuse("the right-hand side does not fit".into(), &format!("give {} finite numbers", a.rows()))
        }
        _ if settings.method == Method::Cg && !a.is_hermitian() => {
            refuse("cg needs a symmetric or Hermitian matrix".into(), "use bicgstab, fgmres or auto")
        }
        Multigrid if !matches!(geometry, Coarsening::Algebraic) => Ok(()),
        needy @ (Multigrid | Sai2 | SaiMc | VertexMultigrid | Dissection | Ilu0) => {
            refuse(format!("{} needs a mesh, and a matrix has none", needy.word()), "use amg or auto")
        }
        _ => Ok(()),
    }
}

fn unsolved(report: &Report, outcome: Outcome, settings: &Settings) -> TextError {
    let how = if outcome == Outcome::OutOfIterations { "ran out of iterations" } else { "stalled" };
    let solver = format!("{} with {}", report.method.word(), report.preconditioner.word());
    let message =
        format!("{solver} {how} at a residual of {:.2e} after {} iterations", report.residual, report.iterations);
    let remedy = match (report.preconditioner, settings.preconditioner) {
        _ if settings.method == Method::Cg => {
            "cg needs a positive definite matrix with rows of like size; try the method auto"
        }
        (Preconditioner::Lu, _) if outcome != Outcome::OutOfIterations => {
            return TextError::new(format!("{SINGULAR}: {message}"), TIE_DOWN);
        }
        (_, Preconditioner::Auto) => {
            "allow more iterations, or try gmslr with a higher rank or a shift; the matrix may also be singular"
        }
        _ => "try the preconditioner auto, or allow more iterations",
    };
    TextError::new(message, remedy)
}
