//! How the solve for a step's correction went.

use crate::krylov::Outcome;
use crate::settings::Method;
use crate::settings::Preconditioner;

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
}

impl Solved {
    /// For a solve that is only a means to a step's result, so that its residual is not that of the step.
    pub fn uncounted(&self) -> Self {
        Self { residual: 0.0, outcome: Outcome::Converged, ..self.clone() }
    }

    pub fn succeeded(&self) -> bool {
        self.outcome.is_success()
    }
}
