//! A stage that needs an iteration.
//!
//! K is frozen at the latest u + δ, with Newton's tangent for sources and wall fluxes. A rough solve gives the
//! next δ, and Anderson's method accelerates the sequence.

use super::stage::{Stage, Stages, Work, rate, set_content};
use crate::case::short;
use crate::discretisation::{Failure, Linear, Result, Vector, timed};
use crate::krylov::Anderson;

/// The share of its residual that a solve inside an iteration may leave.
const ROUGH: f64 = 1e-2;

/// An iterate is drawn half way back if its residual grows by this factor or cannot be evaluated, at most so often.
const MUCH_WORSE: f64 = 10.0;
const MOST_RETREATS: u32 = 20;

/// Iterations that may pass without halving the residual: where a shorter step is a better cure, and elsewhere.
const PATIENCE: [u32; 2] = [15, 100];

/// Iterations without progress that show a limiter to be dithering, if they move u by less than this share of its range.
const DITHERING: (u32, f64) = (12, 1e-4);

impl Stages {
    /// Puts the residual at `iterate` in `rhs`. Returns its norm, and the integral of the source.
    fn residual(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64]) -> Result<(f64, f64)> {
        let (change, offset) = (&*self.iterate, &*self.offset);
        work.equations.layout().update(&mut self.trial, |index, trial| *trial = u[index] + change[index]);
        let supplied = rate(work, stage.time, &mut self.trial, &mut self.rhs)?;
        let (layout, rhs) = (work.equations.layout(), &mut *self.rhs);
        layout.with_masses(rhs, |index, mass, rhs| {
            *rhs -= stage.shift * mass * (change[index] - if stage.offset { offset[index] } else { 0.0 });
        });
        if stage.shift == 0.0 && work.equations.floats() {
            // What is left of a net source is the error of its quadrature, and is spread evenly.
            let (net, capacity) = (layout.sum(|index, _| rhs[index]), layout.sum(|_, mass| mass));
            layout.with_masses(rhs, |_, mass, rhs| *rhs -= net * mass / capacity);
        }
        let largest = layout.extent(rhs).magnitude().max(f64::MIN_POSITIVE);
        Ok((largest * layout.sum(|index, _| (rhs[index] / largest).powi(2)).sqrt(), supplied))
    }

    /// Finds δ, and returns the integral of the source there.
    pub fn solve_nonlinear(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64]) -> Result<f64> {
        let (case, layout, mut before) = (work.case, work.equations.layout(), Vector::default());
        let patience = PATIENCE[usize::from(stage.shift == 0.0 || !case.is_nonlinear())];
        let (tolerance, mut anderson) = (case.solver.linear.tolerance, Anderson::new(layout.all()));
        layout.fit(&mut self.trial);
        layout.fit(&mut self.iterate);
        layout.scale(&mut self.iterate, 0.0);
        let (first, mut supplied) = self.residual(work, stage, u)?;
        let (mut norm, mut best, mut since_best, mut settled) = (first, first, 0, false);
        let needs_a_solve = |work: &Work<'_>| work.equations.is_remeshed() || work.step.solves == 0;
        while norm > tolerance * first && !settled || needs_a_solve(work) || norm.is_nan() {
            self.correction.scale(&work.equations.layout(), 0.0);
            let (rhs, guess) = (&self.rhs, &self.trial);
            work.solve(
                Linear { shift: stage.shift, rhs, guess, rough: Some(ROUGH), tightening: 1.0 },
                &mut self.correction,
            )?;
            let (layout, correction) = (work.equations.layout(), &mut *self.correction.values);
            if stage.shift == 0.0 && work.equations.floats() {
                set_content(&layout, correction, 0.0);
            }
            // Rounding can keep the residual above the tolerance when u is as exact as it can be.
            let [moved, size, so_far] =
                [&*correction, &self.trial, &self.iterate].map(|of| layout.extent(of).magnitude());
            settled = moved <= 16.0 * f64::EPSILON * size || moved <= 1e-4 * tolerance * so_far;

            layout.copy(&self.iterate, &mut before);
            timed(&mut work.step.solve_s, || anderson.advance(layout.ranks, &mut self.iterate, correction));
            let mut next = self.residual(work, stage, u);
            for _ in 0..MOST_RETREATS {
                if next.as_ref().is_ok_and(|&(next, _)| settled || next <= MUCH_WORSE * norm) {
                    break;
                }
                work.equations
                    .layout()
                    .update(&mut self.iterate, |index, change| *change = (*change + before[index]) / 2.0);
                anderson.restart();
                next = self.residual(work, stage, u);
            }
            (norm, supplied) = next?;
            (best, since_best) = if norm < 0.5 * best { (norm, 0) } else { (best, since_best + 1) };
            // A limiter can switch to and fro for ever in a few cells. Once that hardly moves u, its slopes are kept.
            if since_best >= DITHERING.0
                && case.equation.limits_advection()
                && moved < DITHERING.1 * work.equations.layout().extent(&self.trial).span()
                && !work.equations.hold_slopes(true)
            {
                anderson.restart();
            }
            if since_best > patience || !norm.is_finite() {
                let message = format!(
                    "step {} failed: the nonlinear iteration stalled at a residual of {}",
                    work.step.step,
                    short(best / first)
                );
                let remedy = "try a better `initial`, a [time] table that approaches the steady state, a looser solver.tolerance, or equation.advection = \"upwind\"";
                return Err(Failure::Solver { message, remedy: remedy.into() });
            }
        }
        work.step.residual = work.step.residual.max(if first > 0.0 { norm / first } else { 0.0 });
        self.has_iterated = true;
        Ok(supplied)
    }
}
