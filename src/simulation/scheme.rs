//! Time schemes for V du/dt = R(t, u), as stages shift · V (δ − g) = R(t, u + δ) for the change δ of u:
//!
//! ```text
//!                  t         shift    g
//! steady           0         0        0
//! backward Euler   t + dt    1/dt     0
//! Crank-Nicolson   t + dt    2/dt     R(t, u) / (shift · V)
//! SDIRK2           t + γdt   1/γdt    0,   γ = 1 − 1/√2
//!                  t + dt    1/γdt    (1 − γ)/γ · δ₁
//! ```
//!
//! Where SDIRK2 would leave the bounds of the data, its second stage is backward Euler from the first, with a shift
//! of 1/(1 − γ)dt and g = δ₁. With a storage law, the gain of content stands for V δ.
//!
//! Solving for δ makes the tolerance mean the same whatever constant lies under u. A stationary unknown has no
//! shift in any stage.

use super::attempt::{Attempt, GAMMA};
use super::clock::Span;
use super::limiter::Overshoot;
use super::stage::Stage;
use super::system::System;
use crate::case::Scheme;
use crate::discretisation::{Failure, Result, timed};
use crate::expr::{Input, Interval};
use crate::settings::Preconditioner;

/// Factors on the tolerance, for as long as a step's flows are far from balance. That happens where a good conductor
/// meets a wall's value, since its rows dominate the first residual.
const TIGHTENINGS: [f64; 3] = [1.0, 1e-4, 1e-8];

/// Stands for a gradient of any size. Unlike infinity, it gives a number when it is multiplied by zero.
const STEEP: f64 = 1e100;

/// Each of its methods has one attempt for each unknown.
impl System<'_> {
    /// Finds the change of each u over `span`, or to the steady state.
    pub fn attempt(&mut self, span: Option<Span>) -> Result<Vec<Attempt>> {
        let mut attempts = Vec::new();
        self.unknowns.iter_mut().for_each(|unknown| unknown.residual = 0.0);
        span.map_or(Ok(()), |span| self.equilibrate(span.start, true))?;
        for tightening in TIGHTENINGS {
            let (stage, blank) = (Stage { tightening, ..Stage::STEADY }, vec![Attempt::default(); self.unknowns.len()]);
            let taken = match span {
                Some(span) => self.cross(span, stage, blank),
                None => self.take(stage, 1.0, blank).map(|attempts| self.close(attempts)),
            };
            for k in 0..self.unknowns.len() {
                self.with(k, |stages, work, _| stages.release_masses(work));
                self.unknowns[k].engine.set_sinks(None);
            }
            attempts = taken?;
            let may_tighten = self.case.solver.linear.preconditioner == Preconditioner::Auto && !self.step.at_floor;
            let mut all = attempts.iter().zip(&*self.unknowns);
            if !may_tighten || all.all(|(attempt, unknown)| attempt.is_balanced || unknown.stages.has_iterated) {
                break;
            }
        }
        for (k, attempt) in attempts.iter_mut().enumerate() {
            self.with(k, |stages, work, u| stages.describe(work, span, u, attempt));
        }
        Ok(attempts)
    }

    /// The numbers of the unknowns that have a time derivative.
    fn evolving(&self) -> Vec<usize> {
        (0..self.unknowns.len()).filter(|&k| !self.unknowns[k].case.is_steady()).collect()
    }

    fn cross(&mut self, span: Span, stage: Stage, mut attempts: Vec<Attempt>) -> Result<Vec<Attempt>> {
        let (Span { end, length: dt, .. }, time) = (span, self.case.time.as_ref().expect("a step has times"));
        let last = |shift: f64, offset: bool| Stage { time: end, spanned: dt, shift, offset, ..stage };
        if time.scheme != Scheme::BackwardEuler || time.tolerance.is_some() {
            self.unknowns.iter_mut().for_each(|unknown| unknown.engine.layout().fit(&mut unknown.stages.offset));
        }
        match time.scheme {
            Scheme::Sdirk2 => return self.sdirk2(span, last(1.0 / (GAMMA * dt), true), attempts),
            Scheme::BackwardEuler => {
                if time.tolerance.is_some() {
                    self.half_euler_step(span, 0.0, &mut attempts)?;
                }
                attempts = self.take(last(1.0 / dt, false), dt, attempts)?;
            }
            Scheme::CrankNicolson => {
                self.half_euler_step(span, dt / 2.0, &mut attempts)?;
                attempts = self.take(last(2.0 / dt, true), dt / 2.0, attempts)?;
                for k in self.evolving() {
                    attempts[k].ringing = self.with(k, |stages, work, _| stages.ringing(work));
                }
            }
        }
        for k in self.evolving().into_iter().filter(|_| time.tolerance.is_some()) {
            attempts[k].error = Some(self.with(k, |stages, work, u| stages.estimate_from_euler(work, u))?);
        }
        Ok(self.close(attempts))
    }

    /// `second` is its second stage.
    fn sdirk2(&mut self, span: Span, second: Stage, blank: Vec<Attempt>) -> Result<Vec<Attempt>> {
        let (dt, evolving) = (span.length, self.evolving());
        let first = Stage { time: span.start + GAMMA * dt, spanned: GAMMA * dt, offset: false, ..second };
        timed(&mut self.step.assemble_s, || self.case.survey_ahead([first.time, second.time]));
        let first = self.take(first, (1.0 - GAMMA) * dt, blank.clone())?;
        evolving
            .iter()
            .for_each(|&k| self.with(k, |stages, work, _| stages.offset_by_change(work, (1.0 - GAMMA) / GAMMA)));

        let is_controlled = self.case.time.as_ref().is_some_and(|time| time.tolerance.is_some());
        let (mut errors, mut goes_on) = (vec![None; first.len()], false);
        match self.take(Stage { goes_on: true, ..second }, GAMMA * dt, first.clone()) {
            Ok(mut attempts) => {
                for &k in &evolving {
                    self.with(k, |stages, work, _| stages.release_masses(work));
                    errors[k] =
                        is_controlled.then(|| self.with(k, |stages, work, _| stages.estimate_from_stages(work)));
                    attempts[k].error = errors[k];
                }
                let mut attempts = self.close(attempts);
                let reverses = evolving
                    .iter()
                    .any(|&k| self.with(k, |stages, work, _| stages.reverses(work, &first[k], &attempts[k])));
                if !reverses && self.limit(span, &mut attempts, false) {
                    return Ok(attempts);
                }
                goes_on = true;
            }
            // It starts from a state that may lie beyond the range of a formula.
            Err(Failure::Solver { .. } | Failure::Case(_)) if self.case.has_nonlinear_terms() && !is_controlled => {}
            Err(failure) => return Err(failure),
        }

        evolving.iter().for_each(|&k| self.with(k, |stages, work, _| stages.scale_offset(work, GAMMA / (1.0 - GAMMA))));
        let mut attempts = blank;
        for (k, attempt) in attempts.iter_mut().enumerate() {
            (attempt.error, attempt.is_smeared) = (errors[k], self.unknowns[k].case.equation.has_flow());
            attempt.budget.add(GAMMA / (1.0 - GAMMA), &first[k].budget);
        }
        let euler = Stage { shift: 1.0 / ((1.0 - GAMMA) * dt), goes_on, ..second };
        let attempts = self.take(euler, (1.0 - GAMMA) * dt, attempts)?;
        let mut attempts = self.close(attempts);
        self.limit(span, &mut attempts, true);
        Ok(attempts)
    }

    /// Brings each u + δ within its bounds. Says whether that took little; if not, it does so only `regardless`.
    fn limit(&mut self, span: Span, attempts: &mut [Attempt], regardless: bool) -> bool {
        let (times, mut seconds) = (Interval { low: span.start, high: span.end }, 0.0);
        // Over the step, each unknown is taken to stay between its states at the two ends.
        let ranges = self.unknowns.iter().map(|unknown| {
            let (layout, is_read) = (unknown.engine.layout(), unknown.case.equation.coupling.shares.values);
            let last = if unknown.held.is_some() { &unknown.u } else { &unknown.stages.trial };
            is_read.then(|| Interval::hull(layout.extent(&unknown.u).into(), layout.extent(last).into()))
        });
        let ranges: Vec<_> = ranges.collect();
        let inputs = |input: Input| {
            ranges[input.unknown()].filter(|_| input.axis().is_none()).unwrap_or(Interval { low: -STEEP, high: STEEP })
        };
        let is_little = timed(&mut seconds, || {
            self.evolving().into_iter().all(|k| {
                let overshoot = self.with(k, |stages, work, u| stages.limit(work, (times, &inputs), u, regardless));
                attempts[k].is_smeared |= overshoot == Overshoot::Little && self.unknowns[k].case.equation.has_flow();
                overshoot < Overshoot::TooMuch || regardless
            })
        });
        self.step.assemble_s += seconds;
        is_little
    }

    fn close(&mut self, mut attempts: Vec<Attempt>) -> Vec<Attempt> {
        for (k, attempt) in attempts.iter_mut().enumerate() {
            attempt.is_balanced =
                self.unknowns[k].held.is_some() || self.with(k, |stages, work, u| stages.close(work, u, attempt));
        }
        attempts
    }

    /// Solves a stage, and adds its rates to the `attempts` with `weight`.
    fn take(&mut self, stage: Stage, weight: f64, mut attempts: Vec<Attempt>) -> Result<Vec<Attempt>> {
        for group in &self.case.unknowns.groups {
            for (&k, supplied) in group.iter().zip(self.solve(group, stage)?) {
                self.with(k, |stages, work, u| attempts[k].count(weight, stages.rates(work, stage, u, supplied)));
            }
        }
        Ok(attempts)
    }

    /// Makes half an explicit Euler step the offset, and adds the rates at its start to the `attempts` with `weight`.
    fn half_euler_step(&mut self, span: Span, weight: f64, attempts: &mut [Attempt]) -> Result<()> {
        self.settle(span.start)?;
        if span.follows_a_switch || self.unknowns.iter().any(|unknown| unknown.engine.is_remeshed()) {
            for k in self.evolving() {
                self.with(k, |stages, work, u| stages.constrain(work, span.start, u))?;
            }
            self.settle(span.start)?;
            self.equilibrate(span.start, false)?;
        }
        for (k, attempt) in attempts.iter_mut().enumerate() {
            attempt.budget.add(weight, &self.with(k, |stages, work, u| stages.half_euler_step(work, span, u))?);
        }
        Ok(())
    }
}
