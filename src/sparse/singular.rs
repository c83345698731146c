//! Makes sure that a matrix is not singular.
//!
//! A small residual proves nothing of the kind, since a singular matrix has solutions for some right-hand sides. So
//! the equilibrated system is also solved for a random one. Of that, a share of about 1/√n lies outside the range of
//! a singular matrix, and no iteration can remove it.

use super::matching::Matching;
use super::session::{Scaled, Session};
use super::vector::{norm, random};
use crate::formats::text::TextError;
use crate::krylov::{Monitor, Outcome, Scalar};
use crate::settings::{Preconditioner, Settings};

/// Over √n: the residual at which a random right-hand side counts as solved, and the same if rounding stops it.
const PROBED: [f64; 2] = [1e-6, 1e-3];

/// Below this condition number a solution keeps several digits, so the matrix is plainly not singular.
const ILL_CONDITIONED: f64 = 1e9;

pub const SINGULAR: &str = "the matrix is singular, or too near it for double precision";
pub const TIE_DOWN: &str = "tie down what is free, such as the level of a pure Neumann problem";

pub fn warning<T: Scalar>(mut session: Session<'_, T>, matching: Matching) -> Option<TextError> {
    let form = Scaled::new(session.a, matching.row_scales, matching.column_scales);
    let mut condition = probe(&mut session, Some(&form));
    // What was asked for may be too weak to tell.
    if condition.is_none() && !session.fallback.is_free() {
        session = Session::new(session.a, session.geometry, &Settings::default());
        condition = probe(&mut session, Some(&form));
    }
    match condition {
        // Bad scaling alone does no harm, so the matrix as it stands counts only if scaling leaves it ill-conditioned.
        Some(condition) if condition < ILL_CONDITIONED => None,
        Some(_) if probe(&mut session, None).is_some_and(|condition| condition * f64::EPSILON < 1.0) => None,
        None if session.fallback.settings.preconditioner != Preconditioner::Lu => Some(TextError::new(
            "the matrix seems to be singular: this right-hand side has a solution, but none was found for a random one",
            "if it is known not to be, add --assume-nonsingular",
        )),
        _ => Some(TextError::new(
            format!("{SINGULAR}, so the solution is not the only one"),
            format!("{TIE_DOWN}; or accept any solution with --assume-nonsingular"),
        )),
    }
}

/// An estimate of the condition number. `None` if a random right-hand side has no solution that can be found.
fn probe<T: Scalar>(session: &mut Session<'_, T>, form: Option<&Scaled<T>>) -> Option<f64> {
    let (size, mut condition) = (session.a.rows(), None);
    let matrix = form.map_or(&**session.a, |form| &form.matrix);
    let largest = matrix.triplets().fold(0.0, |largest, entry| entry.2.modulus().max(largest));
    let [solved, at_floor] = PROBED.map(|level| level / (size as f64).sqrt());
    // At the floor the evidence is weaker, so it is sought twice.
    for rhs in random::<T>(2 * size).chunks(size) {
        let (mut monitor, mut solution) = (Monitor::new(None, solved, Settings::default().max_iterations), Vec::new());
        let outcome = session.solve(form, rhs, &mut solution, &mut monitor);
        condition = Some(largest * norm(&solution) / norm(rhs) * (size as f64).sqrt());
        match outcome {
            Outcome::Converged => break,
            Outcome::AtFloor if monitor.relative_residual() <= at_floor => {}
            _ => return None,
        }
    }
    condition
}
