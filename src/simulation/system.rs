//! All unknowns together, while a step is attempted: how they learn of one another, and the solve of one stage.
//!
//! Each stage solves the groups in turn, so a group sees those before it at the stage's own time.

use super::stage::{Stage, Stages, Work, rate, solver_error};
use super::unknown::{Held, Unknown};
use crate::case::Case;
use crate::discretisation::{Failure, Result, Step, Vector, timed};

pub struct System<'a> {
    pub case: &'a Case,
    pub unknowns: &'a mut [Unknown],
    pub step: &'a mut Step,
}

/// Which values of an unknown the others get.
#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Accepted,
    Trial,
}

impl System<'_> {
    /// Does `work` on the stages of one unknown, with its u.
    pub fn with<T>(&mut self, k: usize, work: impl FnOnce(&mut Stages, &mut Work<'_>, &mut Vector) -> T) -> T {
        let Unknown { case, engine, stages, u, .. } = &mut self.unknowns[k];
        work(stages, &mut Work { case, equations: &mut **engine, step: self.step }, u)
    }

    /// Tells all unknowns what they read of some `members`.
    pub fn exchange(&mut self, members: &[usize], time: f64, state: State) -> Result<()> {
        let Self { unknowns, step, .. } = self;
        // Values come first, since the operators that give the rest read them. Fluxes come last, since they read walls.
        for (pass, &k) in (0..3).flat_map(|pass| members.iter().map(move |k| (pass, k))) {
            let Unknown { case, engine, stages, u, .. } = &mut unknowns[k];
            let shares = case.equation.coupling.shares.split()[pass.min(1)];
            if shares.any() && (pass == 0 || shares.flux == (pass == 2)) {
                let values = if state == State::Trial { &mut stages.trial } else { u };
                let shared = timed(&mut step.assemble_s, || engine.share(shares, time, values))?;
                unknowns.iter_mut().for_each(|unknown| unknown.engine.receive(&shared));
            }
        }
        Ok(())
    }

    /// Gives every operator the inputs of the accepted state.
    pub fn settle(&mut self, time: f64) -> Result<()> {
        for group in &self.case.unknowns.groups {
            if self.unknowns[group[0]].held.is_none() {
                self.exchange(group, time, State::Accepted)?;
            }
        }
        for Unknown { engine, u, .. } in self.unknowns.iter_mut().filter(|unknown| unknown.case.has_inputs()) {
            timed(&mut self.step.assemble_s, || engine.rewind(time, u, true))?;
        }
        Ok(())
    }

    /// Brings the stationary unknowns into balance with the accepted state of the others: all of them, or only those that
    /// are constant in time. Those stay as they are until the mesh changes.
    pub fn equilibrate(&mut self, time: f64, only_constants: bool) -> Result<()> {
        for group in &self.case.unknowns.groups {
            let is_wanted = |&k: &usize| {
                let Unknown { case, held, .. } = &self.unknowns[k];
                case.equation.is_stationary && held.is_none() && (case.equation.coupling.is_constant || !only_constants)
            };
            let members: Vec<_> = group.iter().copied().filter(is_wanted).collect();
            if members.is_empty() {
                continue;
            }
            let supplied = self.solve(&members, Stage { time, ..Stage::STEADY });
            members.iter().for_each(|&k| self.unknowns[k].engine.set_sinks(None));
            for (&k, supplied) in members.iter().zip(supplied?) {
                let Unknown { case, engine, stages, u, held, residual, .. } = &mut self.unknowns[k];
                let change = stages.apply(&engine.layout(), u);
                let solver_error = solver_error(case, *residual, change, || engine.layout().extent(u));
                *held = case.equation.coupling.is_constant.then_some(Held { supplied, solver_error });
                stages.forget_guess();
            }
            self.exchange(&members, time, State::Accepted)?;
        }
        Ok(())
    }

    /// Finds the δ of a stage for a `group`, and tells the others. Returns the integral of each one's source there.
    pub fn solve(&mut self, group: &[usize], stage: Stage) -> Result<Vec<f64>> {
        let held: Option<Vec<_>> = group.iter().map(|&k| self.unknowns[k].held.map(|held| held.supplied)).collect();
        if let Some(supplied) = held {
            group.iter().for_each(|&k| self.with(k, |stages, work, _| stages.stand_still(work)));
            return Ok(supplied);
        }
        let earlier = std::mem::take(&mut self.step.residual);
        let supplied = self.find_change(group, stage);
        for &k in group {
            let Unknown { case, engine, gross_load, residual, .. } = &mut self.unknowns[k];
            *residual = residual.max(self.step.residual);
            // Loads that do not balance are also the likely cause of a solve that has failed.
            let may_float = case.is_steady() && (case.has_inputs() || case.time.is_some());
            if may_float && matches!(supplied, Ok(_) | Err(Failure::Solver { .. })) {
                *gross_load = engine.check_steady(*gross_load)?;
            }
        }
        self.step.residual = self.step.residual.max(earlier);
        supplied
    }

    fn find_change(&mut self, group: &[usize], stage: Stage) -> Result<Vec<f64>> {
        let linear = self.with(group[0], |stages, work, u| stages.solve_if_linear(work, stage.of(work.case), u))?;
        let supplied = linear.map_or_else(|| self.iterate(group, stage), |supplied| Ok(vec![supplied]))?;
        if !self.unknowns[group[0]].case.equation.coupling.is_joint {
            self.exchange(group, stage.time, State::Trial)?;
        }
        Ok(supplied)
    }

    fn iterate(&mut self, group: &[usize], stage: Stage) -> Result<Vec<f64>> {
        let goes_on = stage.goes_on && self.unknowns[group[0]].stages.has_iterated;
        for &k in group {
            self.with(k, |stages, work, u| {
                (stages.shift, stages.continued) = (stage.of(work.case).shift, None);
                if !goes_on {
                    stages.start_at(&work.equations.layout(), u);
                }
            });
        }
        if group.iter().any(|&k| self.unknowns[k].stores_inputs()) {
            self.exchange(group, stage.time, State::Trial)?;
        }
        for &k in group {
            let Unknown { engine, stages, u, .. } = &mut self.unknowns[k];
            let Some(storage) = &mut stages.storage else { continue };
            let start = (!goes_on).then_some(&**u);
            timed(&mut self.step.assemble_s, || storage.begin(&engine.layout(), stage.time, start))?;
        }
        let found = match stage.spanned == 0.0 && self.unknowns[group[0]].case.is_nonlinear() {
            true => self.find_steady_state(group, stage),
            false => self.solve_nonlinear(group, stage),
        };
        self.free_slopes(group);
        found
    }

    pub fn free_slopes(&mut self, group: &[usize]) {
        group.iter().for_each(|&k| _ = self.unknowns[k].engine.hold_slopes(false));
    }
}

impl Unknown {
    /// Whether its storage law reads another unknown.
    pub(super) fn stores_inputs(&self) -> bool {
        self.stages.storage.is_some() && self.case.equation.storage.iter().any(|storage| !storage.inputs().is_empty())
    }
}

impl Stages {
    /// Returns the integral of the source, or `None` if the stage takes an iteration.
    fn solve_if_linear(&mut self, work: &mut Work<'_>, stage: Stage, u: &mut Vector) -> Result<Option<f64>> {
        if work.case.is_nonlinear() {
            return Ok(None);
        }
        let (last, supplied) = (self.continued.take(), rate(work, stage.time, u, &mut self.rhs)?);
        if work.equations.defers() || work.equations.floats() && stage.shift == 0.0 {
            return Ok(None);
        }
        (self.shift, self.has_iterated) = (stage.shift, false);
        self.solve_linear(work, stage, u, last)?;
        if work.case.equation.coupling.shares.any() {
            work.equations.layout().copy(u, &mut self.trial);
            work.equations.layout().add_to(&self.correction.values, &mut self.trial);
        }
        Ok(Some(supplied))
    }

    fn stand_still(&mut self, work: &Work<'_>) {
        self.correction.scale(&work.equations.layout(), 0.0);
        (self.has_iterated, self.continued) = (false, None);
    }
}
