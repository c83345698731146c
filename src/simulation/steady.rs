//! The steady state of a nonlinear case: the one that time would reach.
//!
//! Where a source or a wall depends on u there can be several, and Newton's method goes to any or to none. So u is
//! first led near by pseudo-transient continuation (Kelley & Keyes, 1998): steps of linearly implicit Euler, as long
//! as the tangent stays good, until they no longer move it.

use super::diagnosis::{Cause, diagnose};
use super::range::shorten;
use super::stage::{Stage, Stages, Work};
use crate::case::Case;
use crate::discretisation::{Failure, Result, Vector};
use crate::expr::Interval;
use crate::parallel::{Extent, Merge};

/// The first step changes u by about this share of its size.
const FIRST_CHANGE: f64 = 1e-3;

/// The share of a step's rate that the tangent may miss: what is aimed at, and what is accepted.
const MISS: [f64; 2] = [0.2, 0.5];

/// A step may change u by this share of the range that it has had, lest it leap a state at which it would stop.
const STRIDE: f64 = 0.3;

/// The most that a step grows, or shrinks, from one to the next.
const FACTOR: f64 = 4.0;

/// Newton's method takes over when steps change u by less than this share of its range: at first, and if that fails.
const AT_REST: [f64; 2] = [1e-3, 1e-6];

/// On a refined mesh Newton's method is believed if it changes u by less than this share of its range.
const NEAR: f64 = 0.05;

/// A front takes a few steps to move by its own width.
const MOST_STEPS: u32 = 20_000;

/// u has blown up when steps are this short beside the time so far, or it has grown by the inverse squared of this.
const BLOWN_UP: f64 = 1e-14;

impl Stages {
    /// Finds δ, and returns the integral of the source there.
    pub fn find_steady_state(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64]) -> Result<f64> {
        let (case, layout) = (work.case, work.equations.layout());
        let (is_unique, range) = (!case.responds_to_u(), layout.cells().extent(u));
        self.start_at(&layout, u);
        let mut is_regular = case.conducts(0.0, range.into());
        if let Some(level) =
            wall_level(case).filter(|&level| is_unique && !is_regular && case.conducts(0.0, Interval::point(level)))
        {
            layout.update(&mut self.trial, |_, trial| *trial = level);
            is_regular = true;
        }
        if is_regular && is_unique || work.step.step > 1 {
            let found = self.solve_nonlinear(work, stage, u);
            let moved = work.equations.layout().cells().extent(&self.iterate).magnitude();
            if found.is_ok() && (is_unique || moved <= NEAR * range.span() + range.rounding(1e4)) {
                return found;
            }
            work.equations.hold_slopes(false);
            self.start_at(&work.equations.layout(), u);
        }
        let mut rested = Vector::default();
        self.march(work, stage, u, AT_REST[0])?;
        work.equations.layout().copy(&self.trial, &mut rested);
        self.solve_nonlinear(work, stage, u).or_else(|_| {
            work.equations.hold_slopes(false);
            self.trial = rested;
            self.march(work, stage, u, AT_REST[1])?;
            self.solve_nonlinear(work, stage, u)
        })
    }

    /// Moves `trial` on until steps change it by less than `at_rest` of its range.
    fn march(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64], at_rest: f64) -> Result<()> {
        let (case, mut before) = (work.case, Vector::default());
        let mut norm = self.residual(work, stage, u)?.norm;
        self.first_residual = self.first_residual.max(norm);
        let (layout, rate) = (work.equations.layout(), &*self.rhs);
        let mut range = layout.cells().extent(&self.trial);
        let first = FIRST_CHANGE * Some(range.magnitude()).filter(|size| size.is_normal()).unwrap_or(1.0);
        layout.fit(&mut before);
        layout
            .with_masses(&mut before, |index, mass, speed| *speed = if mass > 0.0 { rate[index] / mass } else { 0.0 });
        let mean_speed = layout.sum_and_gross(|index, _| rate[index])[1] / layout.sum(|_, mass| mass);
        let mut shift = layout.extent(&before).magnitude().max(mean_speed) / first;
        let (mut elapsed, mut last_size, mut failure) = (0.0, 0.0, None);
        for _ in 0..MOST_STEPS {
            if norm <= case.solver.linear.tolerance * self.first_residual && last_size <= at_rest * range.span() {
                return Ok(());
            }
            if elapsed * shift * BLOWN_UP > 1.0 || !shift.is_finite() || range.span() * BLOWN_UP * BLOWN_UP > first {
                let blown_up =
                    diagnose(case, &work.equations.layout(), work.step, Cause::Unbounded, &self.iterate, &self.trial);
                return Err(failure.unwrap_or(blown_up));
            }
            work.equations.layout().copy(&self.trial, &mut before);
            let taken = self.pseudo_step(work, stage, u, shift);
            let Some(&[next, defect, size]) = taken.as_ref().ok().filter(|[_, defect, _]| *defect <= MISS[1] * norm)
            else {
                std::mem::swap(&mut self.trial, &mut before);
                self.residual(work, stage, u)?;
                (shift, failure) = (FACTOR * shift, taken.err().filter(|failure| matches!(failure, Failure::Case(_))));
                continue;
            };
            range = range.merge(work.equations.layout().cells().extent(&self.trial));
            let stride = (STRIDE * range.span().max(first) / size).max(1.0);
            let growth = (MISS[0] * norm / defect).sqrt().min(stride).min(FACTOR);
            // Either the mass no longer holds u back, or the steps are as long as they can be.
            let is_unhindered = next <= MISS[0] * norm || growth < FACTOR.sqrt();
            if is_unhindered && size < last_size && size <= at_rest * range.span() {
                return Ok(());
            }
            (elapsed, shift, norm, last_size, failure) = (elapsed + 1.0 / shift, shift / growth, next, size, None);
        }
        Err(diagnose(case, &work.equations.layout(), work.step, Cause::Restless, &self.rhs, &self.trial))
    }

    /// Returns the norms of the new rate and of what the tangent missed of it, and the largest change.
    fn pseudo_step(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64], shift: f64) -> Result<[f64; 3]> {
        self.correct(work, shift, false)?;
        shorten(work.case, &work.equations.layout(), stage.time, &self.trial, &mut self.correction.values)?;
        let size = work.equations.layout().add_to(&self.correction.values, &mut self.trial).magnitude();
        let norm = self.residual(work, stage, u)?.norm;
        let (rate, change) = (&*self.rhs, &*self.correction.values);
        let defect =
            work.equations.layout().norm(self.first_residual, |index, mass| rate[index] - shift * mass * change[index]);
        Ok([norm, defect, size])
    }
}

/// The middle of the values to which the walls tie u.
fn wall_level(case: &Case) -> Option<f64> {
    let bounds = case.boundary.levels().map(|level| level.expr.bounds(&case.extent(None), 0.0));
    let Extent { min, max } = Extent::of(bounds.flat_map(|bounds| [bounds.low, bounds.high]));
    Some(min.midpoint(max)).filter(|level| level.is_finite())
}
