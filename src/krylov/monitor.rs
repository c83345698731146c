//! Decides when a solve has ended. Only a true residual can end one well.

use std::ops::ControlFlow::{self, Break, Continue};

use super::{Problem, Scalar};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Outcome {
    #[default]
    Converged,
    /// The residual is as small as the rounding of the solution allows, though above the target.
    AtFloor,
    /// Restarts no longer help, or the numbers left the range.
    Stalled,
    OutOfIterations,
    /// It fell behind its [`Pace`].
    TooSlow,
}

impl Outcome {
    pub fn is_success(self) -> bool {
        matches!(self, Self::Converged | Self::AtFloor)
    }
}

/// The progress that is expected of a solver which can be replaced by a stronger one.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// Gained by each iteration after the first `grace`.
    pub digits: f64,
    pub grace: u32,
}

/// A solver goes on until its monitor breaks off with an outcome.
pub(super) type Flow<T = ()> = ControlFlow<Outcome, T>;

/// What a solver returns, since it has no other way to end.
pub(super) type Ended = Flow<std::convert::Infallible>;

/// A true residual shows progress if it is below this share of the best so far, which rounding alone seldom gives.
const PROGRESS: f64 = 0.5;

/// The same after a restart that was planned, since restarted GMRES may converge in very small steps.
const SLOW_PROGRESS: f64 = 0.99;

/// A recurrence may go on while the true residual is within this factor of its own.
const DRIFT: f64 = 2.0;

/// Restarts in a row without progress before a solve is given up.
const PATIENCE: u32 = 4;

/// A step is long if it moves the solution by this many times the tolerance. A cycle leaves a sixth of its step as error.
const LONG: f64 = 100.0;

/// The most steps that a solve takes beyond its target because the last was long.
const MOST_FURTHER: u32 = 3;

/// A floor above this share of the reference is a sign of a singular system, and no excuse.
const HIGHEST_FLOOR: f64 = 1e-4;

#[derive(Clone, Debug)]
pub struct Monitor {
    /// The norm that the tolerance is relative to; if `None`, the first.
    reference: Option<f64>,
    pub tolerance: f64,
    pub limit: u32,
    pub pace: Option<Pace>,
    /// If wanted, the relative residual before the first iteration and after each.
    pub history: Option<Vec<f64>>,
    pub iterations: u32,
    /// The first true norm, and the last.
    pub initial: f64,
    pub residual: f64,
    best: f64,
    /// The largest norm since the last true one, which sets the size of the rounding in r.
    peak: f64,
    setbacks: u32,
    further: u32,
    /// Of the present solver: the iterations before it, its first norm, and the least since.
    started: (u32, f64),
    lowest: f64,
}

impl Monitor {
    pub fn new(reference: Option<f64>, tolerance: f64, limit: u32) -> Self {
        let unknown = f64::INFINITY;
        Self {
            reference,
            tolerance,
            limit,
            pace: None,
            history: None,
            started: (0, unknown),
            lowest: unknown,
            iterations: 0,
            initial: unknown,
            residual: unknown,
            best: unknown,
            peak: 0.0,
            setbacks: 0,
            further: 0,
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

    /// The mean factor by which an iteration has reduced the true residual: Bröker et al.'s q.
    pub fn rate(&self) -> f64 {
        if self.iterations == 0 { 0.0 } else { (self.residual / self.initial).powf(1.0 / f64::from(self.iterations)) }
    }

    /// Of the present solver: its iterations, and the digits that they have gained.
    pub fn progress(&self) -> (u32, f64) {
        (self.iterations - self.started.0, (self.started.1 / self.lowest).log10())
    }

    pub fn digits_per_iteration(&self) -> f64 {
        let (iterations, digits) = self.progress();
        digits / f64::from(iterations.max(1))
    }

    fn note(&mut self, norm: f64) {
        self.lowest = self.lowest.min(norm);
        let relative = norm / self.reference();
        if let Some(history) = &mut self.history {
            history.resize(self.iterations as usize + 1, relative);
            history[self.iterations as usize] = relative;
        }
    }

    /// Fills `r` for a solver that is starting, and ends it if there is nothing to be done.
    pub(super) fn start<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector) -> Flow {
        self.residual = problem.residual(r);
        (self.best, self.peak, self.setbacks) = (self.residual, self.residual, 0);
        if self.iterations == 0 {
            self.initial = self.residual;
        }
        (self.started, self.lowest) = ((self.iterations, self.residual), self.residual);
        self.note(self.residual);
        match self.residual {
            norm if !norm.is_finite() => Break(Outcome::Stalled),
            norm if norm <= self.target() => Break(Outcome::Converged),
            _ => Continue(()),
        }
    }

    /// Counts an iteration, or says why there is to be none.
    pub(super) fn count(&mut self) -> Option<Outcome> {
        let (done, digits) = self.progress();
        if self.iterations >= self.limit {
            return Some(Outcome::OutOfIterations);
        }
        if self.pace.is_some_and(|pace| done > pace.grace && digits < pace.digits * f64::from(done - pace.grace)) {
            return Some(Outcome::TooSlow);
        }
        self.iterations += 1;
        None
    }

    /// Ends with `outcome`, unless the true residual is good enough after all.
    pub(super) fn end<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector, outcome: Outcome) -> Outcome {
        let norm = problem.residual(r);
        self.residual = norm;
        match outcome {
            _ if norm <= self.target() => Outcome::Converged,
            Outcome::TooSlow if self.is_at_floor(problem, norm) => Outcome::AtFloor,
            _ => outcome,
        }
    }

    fn is_at_floor(&self, problem: &impl Problem, norm: f64) -> bool {
        norm <= HIGHEST_FLOOR * self.reference() && norm <= problem.floor()
    }

    /// Counts an iteration, or ends the solve if there is to be none.
    pub(super) fn begin<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector) -> Flow {
        self.count().map_or(Continue(()), |outcome| Break(self.end(problem, r, outcome)))
    }

    /// Takes the norm of an updated residual, and says whether the true one is due.
    pub(super) fn is_due<P: Problem>(&mut self, norm: f64) -> bool {
        self.note(norm);
        self.peak = self.peak.max(norm);
        !(norm.is_finite() && norm > self.target().max(P::TRUSTED_REDUCTION * self.peak))
    }

    /// Judges the updated residual `r` of norm `norm`, and replaces it by the true one when that is due. Says whether
    /// the recurrence may go on.
    pub(super) fn judge<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector, norm: f64) -> Flow<bool> {
        if self.is_due::<P>(norm) { self.verify(problem, r, norm, PROGRESS) } else { Continue(true) }
    }

    /// Takes a step and judges it, unless its length shows a breakdown. Returns its dot product, or `None` if the
    /// solver is to forget its directions, and go on from the true residual that `r` now holds.
    pub(super) fn advance<P: Problem>(
        &mut self,
        problem: &mut P,
        length: P::Scalar,
        vectors: [&P::Vector; 3],
        r: &mut P::Vector,
    ) -> Flow<Option<P::Scalar>> {
        if !length.modulus().is_normal() {
            return self.verify(problem, r, 0.0, PROGRESS).map_continue(|_| None);
        }
        let (norm, dot) = problem.step(length, vectors, r);
        let may_go_on =
            (P::TRUSTED_REDUCTION * self.peak..=self.target()).contains(&norm) && self.further < MOST_FURTHER;
        if may_go_on && problem.is_long(length, vectors[0], LONG * self.tolerance) {
            self.further += 1;
            self.note(norm);
            return Continue(Some(dot));
        }
        Continue(self.judge(problem, r, norm)?.then_some(dot))
    }

    /// For a method that restarts as a matter of course, and may then gain little each time.
    pub(super) fn restart<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector, norm: f64) -> Flow {
        let progress = if self.is_due::<P>(norm) { PROGRESS } else { SLOW_PROGRESS };
        self.verify(problem, r, 0.0, progress).map_continue(drop)
    }

    /// `progress` is the share of the best norm so far that counts as such. Says whether the recurrence may go on.
    fn verify<P: Problem>(&mut self, problem: &mut P, r: &mut P::Vector, expected: f64, progress: f64) -> Flow<bool> {
        let norm = problem.residual(r);
        let progressed = norm < progress * self.best;
        self.note(norm);
        (self.residual, self.peak, self.best) = (norm, norm, self.best.min(norm));
        self.setbacks = if progressed { 0 } else { self.setbacks + 1 };
        if norm <= self.target() {
            Break(Outcome::Converged)
        } else if !progressed && self.is_at_floor(problem, norm) {
            Break(Outcome::AtFloor)
        } else if !norm.is_finite() || self.setbacks > PATIENCE {
            Break(Outcome::Stalled)
        } else {
            Continue(norm < DRIFT * expected)
        }
    }
}
