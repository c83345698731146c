//! Decides when a solve has ended. Only a true residual can end one well.

use super::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Converged,
    /// The residual is as small as the rounding of the solution allows, though above the target.
    AtFloor,
    /// Restarts no longer help, or the numbers left the range.
    Stalled,
    OutOfIterations,
}

/// What the solver does after a step.
pub(super) enum Next {
    Continue,
    /// Forgets its directions, and goes on from the true residual that `r` now holds.
    Restart,
    Stop(Outcome),
}

/// Restarts in a row without progress before a solve is given up.
const PATIENCE: u32 = 4;

/// A floor above this share of the reference is a sign of a singular system, and no excuse.
const HIGHEST_FLOOR: f64 = 1e-4;

#[derive(Clone, Debug)]
pub struct Monitor {
    /// The norm that the tolerance is relative to; if `None`, the first.
    reference: Option<f64>,
    tolerance: f64,
    pub limit: u32,
    pub iterations: u32,
    /// The first true norm, and the last.
    pub initial: f64,
    pub residual: f64,
    best: f64,
    /// The largest norm since the last true one, which sets the size of the rounding in r.
    peak: f64,
    setbacks: u32,
}

impl Monitor {
    pub fn new(reference: Option<f64>, tolerance: f64, limit: u32) -> Self {
        let unknown = f64::INFINITY;
        Self {
            reference,
            tolerance,
            limit,
            iterations: 0,
            initial: unknown,
            residual: unknown,
            best: unknown,
            peak: 0.0,
            setbacks: 0,
        }
    }

    fn reference(&self) -> f64 {
        self.reference.filter(|norm| norm.is_normal()).unwrap_or(self.initial)
    }

    fn target(&self) -> f64 {
        self.tolerance * self.reference()
    }

    pub fn relative_residual(&self) -> f64 {
        if self.residual == 0.0 { 0.0 } else { self.residual / self.reference() }
    }

    /// Fills `r` for a solver that is starting. `Some` if there is nothing to be done.
    pub(super) fn start<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector) -> Option<Outcome> {
        self.residual = problem.residual(r).norm;
        (self.best, self.peak, self.setbacks) = (self.residual, self.residual, 0);
        if self.iterations == 0 {
            self.initial = self.residual;
        }
        if self.residual.is_finite() {
            (self.residual <= self.target()).then_some(Outcome::Converged)
        } else {
            Some(Outcome::Stalled)
        }
    }

    /// Counts an iteration. `Some` if none is left.
    pub(super) fn begin<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector) -> Option<Outcome> {
        if self.iterations < self.limit {
            self.iterations += 1;
            return None;
        }
        self.residual = problem.residual(r).norm;
        Some(if self.residual <= self.target() { Outcome::Converged } else { Outcome::OutOfIterations })
    }

    /// Judges the updated residual `r` of norm `norm`, and replaces it by the true one when that is due.
    pub(super) fn judge<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector, norm: f64) -> Next {
        self.peak = self.peak.max(norm);
        if norm.is_finite() && norm > self.target().max(P::TRUSTED_REDUCTION * self.peak) {
            return Next::Continue;
        }
        self.verify(problem, r, norm)
    }

    /// For a recurrence that has broken down.
    pub(super) fn recover<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector) -> Next {
        self.verify(problem, r, 0.0)
    }

    fn verify<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector, expected: f64) -> Next {
        let true_residual = problem.residual(r);
        let norm = true_residual.norm;
        let progressed = norm < 0.5 * self.best;
        (self.residual, self.peak, self.best) = (norm, norm, self.best.min(norm));
        self.setbacks = if progressed { 0 } else { self.setbacks + 1 };
        if norm <= self.target() {
            Next::Stop(Outcome::Converged)
        } else if !progressed && norm <= true_residual.floor.min(HIGHEST_FLOOR * self.reference()) {
            Next::Stop(Outcome::AtFloor)
        } else if !norm.is_finite() || self.setbacks > PATIENCE {
            Next::Stop(Outcome::Stalled)
        } else if norm < 2.0 * expected {
            Next::Continue
        } else {
            Next::Restart
        }
    }
}
