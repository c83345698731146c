//! How the solve for a step's correction went.

use crate::krylov::{Monitor, Outcome};
use crate::settings::{Method, Preconditioner};

/// A correction below this is too near the end of the range to be computed. A solution that has decayed so far stays.
pub const VANISHED: f64 = 1e-290;

#[derive(Clone, Debug, Default)]
pub struct Solved {
    pub outcome: Outcome,
    /// What the last attempt used.
    pub method: Method,
    pub preconditioner: Preconditioner,
    /// Of all attempts.
    pub iterations: u32,
    /// The true one, relative to the reference.
    pub residual: f64,
    pub rate: f64,
    pub density: f64,
    /// On simplices: CG's estimate of the condition number, and the off-diagonal entries of all levels.
    pub condition: f64,
    pub entries: usize,
    /// What `auto` gave up on, with the iterations of each.
    pub abandoned: Vec<(Preconditioner, u32)>,
    /// The part of the time that went into building preconditioners.
    pub update_s: f64,
    /// Whether the matrix had the derivative of the deferred terms, so that the correction is Newton's.
    pub has_tangent: bool,
}

impl Solved {
    /// Takes the figures of a solve that has ended. It may have aimed below the case's own `tolerance`.
    pub fn conclude(&mut self, monitor: &Monitor, tolerance: f64) {
        (self.iterations, self.residual, self.rate) = (monitor.iterations, monitor.relative_residual(), monitor.rate());
        if self.outcome == Outcome::AtFloor && self.residual <= tolerance {
            self.outcome = Outcome::Converged;
        }
    }

    /// Whether `auto` changed the preconditioner to no avail. A shorter step then starts from the cheapest again.
    pub fn switched_in_vain(&self) -> bool {
        !self.succeeded() && !self.abandoned.is_empty()
    }

    /// For a solve that is only a means to a step's result, so that its residual is not that of the step.
    pub fn uncounted(&self) -> Self {
        Self { residual: 0.0, outcome: Outcome::Converged, ..self.clone() }
    }

    pub fn succeeded(&self) -> bool {
        self.outcome.is_success()
    }
}
