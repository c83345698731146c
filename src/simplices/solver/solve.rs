//! Solves the system on faces: chooses the method, and keeps the matrix and its preconditioner while they hold.
//!
//! Both are functions of the mesh, the coefficients and the shift alone, so a checkpoint need not hold them.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::condensed::Condensed;
use super::problem::{FaceProblem, Lanczos};
use super::prolongation::{Transfer, transfers};
use super::share::{Product, Share};
use super::v_cycle::Cycle;
use crate::case::{self, Reference, Result};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::krylov::{Monitor, Pace, iterate};
use crate::parallel::{Extent, reciprocal_power_of_two};
use crate::settings::{Method, Preconditioner, Settings, Smoother};
use crate::sparse::{Fallback, Solved, VANISHED, dot};

/// What `auto` expects of a multigrid. The others cost far more to set up, and seldom do better on this matrix.
const PACE: Pace = Pace { digits: 0.05, grace: 40 };

/// How well a solve is to be done.
#[derive(Clone, Copy)]
pub struct Goal<'a> {
    pub tolerance: f64,
    /// λ, if the tolerance is relative to the right-hand side for it and not to that for its correction.
    pub traces: Option<&'a [f64]>,
}

/// A matrix, scaled to entries of about 1.
struct System {
    matrix: Product,
    scale: f64,
    /// The operator's revision, and the shift.
    of: (u64, f64),
    is_definite: bool,
    cycle: Option<Cycle>,
}

pub struct Solver {
    given: case::Solver,
    fallback: Fallback,
    system: Option<System>,
    /// With the faces that were fixed.
    transfers: Option<(Vec<bool>, Vec<Transfer>)>,
}

impl Solver {
    pub fn new(given: case::Solver) -> Self {
        Self { fallback: Fallback::on_mesh(&given.linear), given, system: None, transfers: None }
    }

    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        self.fallback.save(writer)
    }

    pub fn restore(given: case::Solver, reader: &Reader) -> std::result::Result<Self, Unreadable> {
        let mut solver = Self::new(given);
        solver.fallback.restore(reader)?;
        Ok(solver)
    }

    pub fn forget_mesh(&mut self) {
        (self.system, self.transfers) = (None, None);
    }

    /// The settings of the present candidate, with `auto` resolved as suits the system on faces.
    fn settings(&self, is_definite: bool) -> Settings {
        let (mut settings, given) = (self.fallback.settings.clone(), &self.given.linear);
        if (given.preconditioner, settings.preconditioner) == (Preconditioner::Auto, Preconditioner::Multigrid)
            && self.given.threshold == 0.0
        {
            settings.preconditioner = Preconditioner::VertexMultigrid;
        }
        if (given.method, settings.method) == (Method::Auto, Method::Bicgstab) && is_definite && is_symmetric(&settings)
        {
            settings.method = Method::Cg;
        }
        settings
    }

    /// Assembles the matrix, unless it is the last one.
    pub fn assemble(&mut self, condensed: Condensed<'_>) -> Result<()> {
        let (of, subdomains) =
            ((condensed.operator.revision, condensed.shift), &condensed.operator.mesh.face_subdomains);
        if self.system.as_ref().is_some_and(|system| system.of == of) {
            return Ok(());
        }
        self.system = None;
        condensed.check()?;
        let scale = reciprocal_power_of_two(condensed.magnitude());
        let share = Share::new(subdomains, &condensed.operator.case.ranks);
        let matrix = Product::new(Arc::new(condensed.matrix(scale)), &share, &share);
        self.system = Some(System { matrix, scale, of, is_definite: condensed.is_surely_definite(), cycle: None });
        Ok(())
    }

    fn build(&mut self, condensed: Condensed<'_>, system: &System, settings: &Settings) -> Cycle {
        let (operator, share, mut matrix) = (condensed.operator, &system.matrix.rows, system.matrix.matrix.clone());
        if condensed.is_singular() {
            matrix = Arc::new(matrix.tied_down());
        }
        if !settings.is_geometric() {
            return Cycle::algebraic(&matrix, share, settings);
        }
        self.transfers.take_if(|(is_fixed, _)| *is_fixed != operator.is_fixed);
        let on_faces = settings.preconditioner == Preconditioner::Multigrid;
        // In 3D most faces border on another subdomain, which leaves Gauss-Seidel too little to gain.
        let smoother = match settings.smoother {
            Smoother::Auto if on_faces => Smoother::Jacobi,
            Smoother::Auto => [Smoother::GaussSeidel, Smoother::Spai0][operator.mesh.dimension() - 2],
            chosen => chosen,
        };
        let settings = &Settings { smoother, ..settings.clone() };
        let fresh = || (operator.is_fixed.clone(), transfers(&operator.mesh, &operator.is_fixed, on_faces));
        let (_, transfers) = self.transfers.get_or_insert_with(fresh);
        Cycle::new(matrix, share, transfers, &operator.case.ranks, settings, self.given.threshold)
    }

    /// Improves `x` from its first guess to the solution for the matrix of the last `assemble`. A guess that is worse
    /// than zero is dropped.
    pub fn solve(&mut self, condensed: Condensed<'_>, mut rhs: Vec<f64>, x: &mut [f64], goal: Goal<'_>) -> Solved {
        let mut system = self.system.take().expect("a solve follows its assembly");
        let largest = Extent::of(rhs.iter().copied()).magnitude();
        let (unit, mut solved) = (reciprocal_power_of_two(largest), Solved::default());
        if largest < VANISHED * system.scale.recip().max(1.0) && rhs.iter().all(|entry| entry.is_finite()) {
            rhs.fill(0.0);
        }
        // In these units the right-hand side and the solution are of about 1 too.
        let (matrix, stretch) = (system.matrix.matrix.clone(), unit / system.scale);
        let residual = |rhs: &[f64], factor: f64, x: &[f64]| {
            let (x, mut r): (Vec<_>, _) = (x.iter().map(|x| factor * x).collect(), vec![0.0; rhs.len()]);
            matrix.defect(rhs, &x, &mut r);
            dot(&r, &r).sqrt()
        };
        rhs.iter_mut().for_each(|entry| *entry *= unit);
        let from_zero = dot(&rhs, &rhs).sqrt();
        let is_kept = x.iter().any(|&x| x != 0.0) && residual(&rhs, stretch, x) < from_zero;
        for (x, &is_fixed) in x.iter_mut().zip(&condensed.operator.is_fixed) {
            *x = if is_kept && !is_fixed { stretch * *x } else { 0.0 };
        }
        let traces = goal.traces.filter(|_| self.given.relative_to == Reference::Rhs);
        let whole = traces.map(|traces| residual(&rhs, -stretch, traces));
        let mut monitor = Monitor::new(whole.or(Some(from_zero)), goal.tolerance, self.given.linear.max_iterations);

        loop {
            let (settings, start) = (self.settings(system.is_definite), Instant::now());
            let mut cycle = system.cycle.take().unwrap_or_else(|| self.build(condensed, &system, &settings));
            solved.update_s += start.elapsed().as_secs_f64();
            monitor.pace = self.fallback.pace().map(|pace| if is_symmetric(&settings) { PACE } else { pace });
            let lanczos = Lanczos::default();
            let mut problem =
                FaceProblem { matrix: &system.matrix, cycle: &mut cycle, rhs: &rhs, solution: x, lanczos };
            solved.outcome = iterate(settings.method, settings.restart, &mut problem, &mut Vec::new(), &mut monitor);
            solved.condition =
                (settings.method == Method::Cg).then(|| problem.lanczos.condition()).flatten().unwrap_or(0.0);
            (solved.method, solved.preconditioner) = (settings.method, settings.preconditioner);
            (solved.density, solved.entries) = (cycle.density, cycle.entries);
            let left = (settings.preconditioner, monitor.progress().0);
            if !self.fallback.may_switch(solved.outcome, &monitor)
                || !self.fallback.switch_alike(&condensed.operator.case.ranks, &matrix, &monitor)
            {
                system.cycle = Some(cycle);
                break;
            }
            solved.abandoned.push(left);
            if monitor.residual > from_zero || monitor.residual.is_nan() {
                x.fill(0.0);
            }
        }
        system.matrix.rows.gather(x);
        x.iter_mut().for_each(|x| *x /= stretch);
        solved.conclude(&monitor, self.given.linear.tolerance);
        self.system = Some(system);
        if solved.switched_in_vain() {
            *self = Self::new(self.given.clone());
        }
        solved
    }
}

/// Whether the preconditioner suits CG.
fn is_symmetric(settings: &Settings) -> bool {
    use Preconditioner::{Amg, Jacobi, None, Spai0};
    settings.is_geometric()
        || matches!(settings.preconditioner, None | Jacobi | Spai0)
        || settings.preconditioner == Amg
            && settings.smoother == Smoother::Auto
            && settings.pre_smoothing == settings.post_smoothing
}
