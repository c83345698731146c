//! The steady state of a nonlinear case: the one that time would reach.
//!
//! Where a source or a wall depends on u there can be several, and Newton's method goes to any or to none. So u is
//! first led near by pseudo-transient continuation (Kelley & Keyes, 1998): steps of linearly implicit Euler, as long
//! as the tangent stays good, until they no longer move it.

use super::diagnosis::{Cause, diagnose};
use super::range::shorten;
use super::stage::{Stage, Stages, Work};
use super::system::System;
use super::unknown::Unknown;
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

/// A step of a group is solved to this share of its first residual, unless it has a total to keep.
const ROUGHLY: f64 = 1e-3;

impl System<'_> {
    /// Finds the δ of each unknown of a `group`, and returns the integrals of the sources there.
    pub fn find_steady_state(&mut self, group: &[usize], stage: Stage) -> Result<Vec<f64>> {
        let is_unique = group.iter().all(|&k| !self.unknowns[k].case.responds_to_u());
        let regular =
            group.iter().filter(|&&k| self.unknowns[k].start_where_it_conducts(stage.time, is_unique)).count();
        if self.may_conserve(group) {
            // From the last mesh's answer, rounding would be all that set the length of the steps.
            for &k in group {
                let Unknown { engine, stages, .. } = &mut self.unknowns[k];
                engine.reset(&mut stages.trial)?;
            }
            self.march(group, stage, AT_REST[1])?;
            return Ok(self.residuals(group, stage)?.iter().map(|residual| residual.supplied).collect());
        }
        if regular == group.len() && is_unique || self.step.step > 1 {
            let found = self.solve_nonlinear(group, stage);
            if found.is_ok() && (is_unique || group.iter().all(|&k| self.unknowns[k].has_stayed_near())) {
                return found;
            }
            self.free_slopes(group);
            group.iter().for_each(|&k| self.with(k, |stages, work, u| stages.start_at(&work.equations.layout(), u)));
        }
        self.march(group, stage, AT_REST[0])?;
        let rested: Vec<_> = group.iter().map(|&k| self.unknowns[k].copy_of_trial()).collect();
        self.solve_nonlinear(group, stage).or_else(|_| {
            self.free_slopes(group);
            group.iter().zip(rested).for_each(|(&k, rested)| self.unknowns[k].stages.trial = rested);
            self.march(group, stage, AT_REST[1])?;
            self.solve_nonlinear(group, stage)
        })
    }

    /// Whether some members may only trade with one another. Their total then picks the steady state, and Newton's method does
    /// not keep it, so they march all the way.
    fn may_conserve(&self, group: &[usize]) -> bool {
        let is_closed = |case: &Case| !case.equation.is_stationary && case.boundary.levels().next().is_none();
        let cases = group.iter().map(|&k| &*self.unknowns[k].case);
        cases.filter(|case| is_closed(case) && !case.equation.kinetic_inputs().is_empty()).count() > 1
    }

    /// Moves each `trial` on until steps change it by less than `at_rest` of its range.
    fn march(&mut self, group: &[usize], stage: Stage, at_rest: f64) -> Result<()> {
        if !self.unknowns[group[0]].case.equation.coupling.is_joint {
            return self.with(group[0], |stages, work, u| stages.march(work, stage, u, at_rest));
        }
        let replace_u = |unknown: &mut Unknown| {
            let trial = unknown.copy_of_trial();
            std::mem::replace(&mut unknown.u, trial)
        };
        let starts: Vec<_> = group.iter().map(|&k| replace_u(&mut self.unknowns[k])).collect();
        let marched = self.march_together(group, stage, at_rest);
        group.iter().zip(starts).for_each(|(&k, u)| self.unknowns[k].u = u);
        marched
    }

    /// One correction of a group is too rough to show what its tangent misses, so it takes whole steps of backward Euler,
    /// which move its u.
    fn march_together(&mut self, group: &[usize], stage: Stage, at_rest: f64) -> Result<()> {
        let shifts_all = group.iter().all(|&k| self.unknowns[k].case.equation.is_stationary);
        let mut firsts: Vec<_> = self.residuals(group, stage)?.iter().map(|residual| residual.norm).collect();
        let mut ranges: Vec<_> = group.iter().map(|&k| self.unknowns[k].range()).collect();
        let first_shift = |(&k, range): (&usize, &Extent)| {
            let (layout, rate) = (self.unknowns[k].engine.layout(), &*self.unknowns[k].stages.rhs);
            layout.sum_and_gross(|index, _| rate[index])[1] / layout.sum(|_, mass| mass) / first_change(*range)
        };
        let mut shift = group.iter().zip(&ranges).map(first_shift).fold(0.0, f64::max);
        let (is_rough, tolerance) = (!self.may_conserve(group), self.case.solver.linear.tolerance);
        let tightening = if is_rough { ROUGHLY / tolerance } else { 1.0 };
        let (mut elapsed, mut last_share, mut fastest) = (0.0, 0.0, 0.0f64);
        let (mut cause, mut failure) = (Cause::Restless, None);
        for _ in 0..MOST_STEPS {
            if elapsed * shift * BLOWN_UP > 1.0 || !shift.is_finite() {
                cause = Cause::Unbounded;
                break;
            }
            group.iter().for_each(|&k| self.with(k, |stages, work, u| stages.start_at(&work.equations.layout(), u)));
            let (residual, taken) =
                (self.step.residual, self.solve_nonlinear(group, Stage { shift, tightening, shifts_all, ..stage }));
            self.step.residual = residual;
            self.free_slopes(group);
            if let Err(failed) = taken {
                (shift, failure) = ((FACTOR * shift).max(f64::MIN_POSITIVE), Some(failed));
                continue;
            }
            let mut share: f64 = 0.0;
            for ((&k, range), first) in group.iter().zip(&mut ranges).zip(&mut firsts) {
                let Unknown { engine, stages, u, .. } = &mut self.unknowns[k];
                let change = stages.apply(&engine.layout(), u).magnitude();
                (*range, *first) = (range.merge(engine.layout().cells().extent(u)), first.max(stages.first_residual));
                share = share.max(change / (range.span() + range.rounding(1.0 / at_rest)));
                // The last solve is judged against the residuals that there have been.
                stages.first_residual = *first;
            }
            fastest = fastest.max(share * shift);
            if is_rough && share <= at_rest && share <= last_share {
                return Ok(());
            }
            // With no Newton's method to follow, the rate itself must have met the tolerance.
            if !is_rough && share.max(last_share) <= at_rest && share * shift <= tolerance * fastest {
                self.step.residual = residual.max(tolerance).max(share);
                return Ok(());
            }
            let growth = (STRIDE / share).clamp(FACTOR.sqrt().sqrt(), FACTOR);
            (elapsed, shift, last_share, failure) = (elapsed + 1.0 / shift, shift / growth, share, None);
        }
        let Unknown { case, engine, stages, .. } = &self.unknowns[group[0]];
        let unsettled = diagnose(case, &engine.layout(), self.step, cause, &stages.iterate, &stages.trial);
        Err(failure.filter(|failure| matches!(failure, Failure::Case(_))).unwrap_or(unsettled))
    }
}

impl Unknown {
    /// Starts `trial` at u; or at the walls' level, if only there the diffusion does not vanish and that level `is_unique`.
    /// Says whether it conducts at the start.
    fn start_where_it_conducts(&mut self, time: f64, is_unique: bool) -> bool {
        let layout = self.engine.layout();
        let conducts = |u: Interval| self.case.conducts(time, u, &|input| layout.inputs.range(input));
        self.stages.start_at(&layout, &self.u);
        let is_regular = conducts(layout.cells().extent(&self.u).into());
        let level =
            wall_level(&self.case).filter(|&level| is_unique && !is_regular && conducts(Interval::point(level)));
        level.inspect(|&level| layout.update(&mut self.stages.trial, |_, trial| *trial = level));
        is_regular || level.is_some()
    }

    fn has_stayed_near(&self) -> bool {
        let (moved, range) = (self.engine.layout().cells().extent(&self.stages.iterate).magnitude(), self.range());
        moved <= NEAR * range.span() + range.rounding(1e4)
    }

    fn copy_of_trial(&self) -> Vector {
        let mut copy = Vector::default();
        self.engine.layout().copy(&self.stages.trial, &mut copy);
        copy
    }
}

fn first_change(range: Extent) -> f64 {
    FIRST_CHANGE * Some(range.magnitude()).filter(|size| size.is_normal()).unwrap_or(1.0)
}

impl Stages {
    /// For an unknown by itself, with one solve to a step.
    fn march(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64], at_rest: f64) -> Result<()> {
        let (case, mut before) = (work.case, Vector::default());
        let mut norm = self.residual(work, stage, u)?.norm;
        self.first_residual = self.first_residual.max(norm);
        let (layout, rate) = (work.equations.layout(), &*self.rhs);
        let mut range = layout.cells().extent(&self.trial);
        let first = first_change(range);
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
