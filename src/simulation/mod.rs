//! The loop: adapt, assemble, update, solve.

mod clock;
pub mod discretisation;
mod failure;
pub mod features;
pub mod frame;
pub mod measure;
pub mod memory;
pub mod model;
mod record;
mod scheme;
pub mod snapshot;
mod stage;
mod store;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use clock::Clock;
use discretisation::{Direction, Discretisation};
pub use failure::Failure;
pub use frame::{Cells, Elements, Frame, Leaves};
pub use measure::{Balance, Measures, Reading};
pub use memory::memory_needed;
pub use model::{Model, model};
pub use record::{Step, timed};
use scheme::{Attempt, Budget};
pub use snapshot::{Plane, Snapshot, Triangle};
use stage::{Stages, Work};

use crate::blocks::Blocks;
use crate::blocks::mesh::{Field, Forest};
use crate::blocks::operator::System;
use crate::case::{Cadence, Case, Criterion, MOST_STEPS, Reference};
use crate::parallel::{Extent, Merge};

pub type Result<T> = std::result::Result<T, Failure>;

/// How often one step is cut to a quarter when its nonlinear iteration fails.
const MOST_CUTS: u32 = 12;

pub struct Simulation<S> {
    pub case: Arc<Case>,
    space: S,
    u: Field<f64>,
    /// u before the step, while that may be taken back; otherwise free.
    spare: Field<f64>,
    stages: Stages,
    /// `None` in a steady case.
    clock: Option<Clock>,
    /// The record of the coming step, with the work that has been done for it.
    next: Step,
    /// The noise that the last judgement of the mesh allowed for, from which a resumed run makes it again.
    noise: Option<f64>,
    initial_integral: f64,
    /// Summed over the steps, or in a steady case the last rates.
    budget: Budget,
    inflow: Vec<f64>,
    /// The values of u so far. The tolerance on a step is a share of their range.
    range: Extent,
    /// Whether Crank-Nicolson has begun to ring.
    rings: bool,
}

impl<S: Discretisation> Simulation<S> {
    /// Fits the mesh to the initial state, and assembles the operator on it.
    pub fn new(case: Arc<Case>) -> Result<Self> {
        let mut next = Step { step: 1, ..Step::default() };
        let (space, u) = S::fitted(case, &mut next)?;
        Ok(Self::starting_on(space, u, next))
    }

    fn starting_on(space: S, mut u: Field<f64>, next: Step) -> Self {
        let case = space.case().clone();
        Self {
            initial_integral: measure::integral(&space, &mut u),
            stages: Stages::new(),
            clock: case.time.as_ref().map(|time| Clock::new(time, case.output.cadence)),
            inflow: space.inflow(|index| u.as_flattened()[index]),
            case,
            space,
            u,
            spare: Field::default(),
            next,
            noise: None,
            budget: Budget::default(),
            range: Extent::EMPTY,
            rings: false,
        }
    }

    pub fn time(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.now)
    }

    pub fn steps_taken(&self) -> u32 {
        self.next.step - 1
    }

    /// `None` in a steady case, and under step-size control.
    pub fn steps_planned(&self) -> Option<u32> {
        self.clock.as_ref().and_then(Clock::steps_planned)
    }

    /// Whether the case asks for a frame of the present state.
    fn frame_is_due(&self) -> bool {
        match (&self.clock, self.case.output.cadence) {
            (None, _) if self.steps_taken() == 0 => false,
            (_, Cadence::Steps(every)) => self.steps_taken().is_multiple_of(every),
            (clock, _) => clock.as_ref().is_some_and(Clock::is_at_a_stop),
        }
    }

    /// Takes one step. `None` when the end time is reached, or a steady case's mesh has settled.
    pub fn advance(&mut self, inspect: &mut S::Inspector<'_>) -> Result<Option<Step>> {
        if self.clock.as_ref().is_some_and(Clock::has_ended) {
            return Ok(None);
        }
        if let Some(time) = self.case.time.as_ref().filter(|_| self.steps_taken() >= MOST_STEPS) {
            let message = format!("the run has reached the limit of {MOST_STEPS} steps");
            return Err(time.end_origin.error(message, "end sooner, or loosen time.tolerance").into());
        }
        // A steady mesh that may only grow is sure to settle.
        let settling = self.clock.is_none() && self.steps_taken() > self.case.mesh.max_level - self.case.mesh.min_level;
        let changed = self.adapt(if settling { Direction::Refine } else { Direction::Both })?;
        if self.clock.is_none() && self.steps_taken() > 0 && !changed {
            return Ok(None);
        }
        let (attempt, growth) = loop {
            if let Some(accepted) = self.try_step(inspect)? {
                break accepted;
            }
        };
        match &mut self.clock {
            Some(clock) => clock.tick(growth),
            None => self.budget = Budget::default(),
        }
        self.budget.add(1.0, attempt.budget);
        self.inflow = attempt.inflow;
        self.next.count_traffic(&self.case.ranks);
        let next = Step { step: self.next.step + 1, ..Step::default() };
        Ok(Some(std::mem::replace(&mut self.next, next)))
    }

    /// Moves u on, and returns how much longer the next step may be. `None` if the step or the mesh had to change.
    fn try_step(&mut self, inspect: &mut S::Inspector<'_>) -> Result<Option<(Attempt, Option<f64>)>> {
        let (span, step) = (self.clock.as_ref().map(Clock::next_span), &mut self.next);
        let (space, u) = (&mut self.space, &mut self.u);
        (step.time, step.dt) = span.map_or((0.0, 0.0), |span| (span.end, span.length));
        (step.cells, step.max_level, step.residual) = (space.cells(), space.finest_level(), 0.0);
        let mut work = Work { space: &mut *space, step, inspect };
        let attempt = match (self.stages.attempt(&mut work, span, u), &mut self.clock) {
            (Ok(attempt), _) => attempt,
            (Err(failure @ (Failure::Solver { .. } | Failure::Case(_))), Some(clock)) if self.case.is_nonlinear() => {
                step.cuts += 1;
                return if step.cuts <= MOST_CUTS && clock.cut(0.25) { Ok(None) } else { Err(failure) };
            }
            (Err(failure), _) => return Err(failure),
        };

        let mut growth = None;
        if attempt.error.is_some() || attempt.ringing > 0.0 {
            let before = space.extent(u);
            self.range = self.range.merge(before);
            let scale = self.range.span().max(space.extent(self.stages.change()).magnitude());
            self.rings |= attempt.ringing > 0.05 * scale + 1e-9 * before.magnitude();
            if let (Some(error), Some(clock), Some(tolerance)) =
                (attempt.error, &mut self.clock, self.case.time.as_ref().and_then(|time| time.tolerance))
            {
                let ratio = error / (tolerance * scale + 256.0 * f64::EPSILON * before.magnitude() + 1e-280);
                let factor = (0.85 / ratio.sqrt()).clamp(0.1, 4.0);
                if ratio > 1.0 && clock.refine(factor) {
                    step.cuts += 1;
                    return Ok(None);
                }
                growth = Some(factor);
            }
        }

        let may_repeat = span.is_some() && self.case.adapt.criterion == Criterion::Error;
        if may_repeat {
            space.fit(&mut self.spare);
            space.copy(u, &mut self.spare);
        }
        let change = timed(&mut step.solve_s, || space.add_to(self.stages.change(), u));
        let size = if self.case.solver.relative_to == Reference::Rhs { space.extent(u) } else { change };
        let noise = 10.0 * step.residual * size.magnitude();
        let outran = timed(&mut step.adapt_s, || space.judge(u, step.time, noise))? && may_repeat;
        self.noise = Some(noise).filter(|_| !outran);
        if !outran {
            return Ok(Some((attempt, growth)));
        }
        self.retreat()?;
        Ok(None)
    }

    /// Takes back a step that outran its mesh, and refines where it did.
    fn retreat(&mut self) -> Result<()> {
        let start = self.time();
        std::mem::swap(&mut self.u, &mut self.spare);
        self.space.rewind(start, &mut self.u)?;
        self.stages.forget_guess();
        self.next.repeats += 1;
        self.adapt(Direction::Refine)?;
        if self.steps_taken() == 0 {
            self.space.reset(&mut self.u)?;
            self.initial_integral = measure::integral(&self.space, &mut self.u);
        }
        Ok(())
    }

    /// Says whether the mesh changed.
    fn adapt(&mut self, direction: Direction) -> Result<bool> {
        self.space.adapt(direction, &mut self.u, &mut self.spare, &mut self.next)
    }
}

/// For the studies of the preconditioners.
impl<const D: usize> Simulation<Blocks<D>> {
    /// Starts on the mesh that the first step's own result calls for, by taking that step until it settles.
    pub fn looking_ahead(case: Arc<Case>) -> Result<Self> {
        let mut simulation = Self::new(case.clone())?;
        loop {
            simulation.advance(&mut |_, _| Ok(()))?;
            let changed = simulation.adapt(Direction::Refine)?;
            let Self { space: Blocks { mesh, .. }, mut u, .. } = simulation;
            mesh.reset(&mut u)?;
            let space = Blocks::on(mesh, case.clone(), &mut u)?;
            simulation = Self::starting_on(space, u, Step { step: 1, ..Step::default() });
            if !changed {
                return Ok(simulation);
            }
        }
    }

    pub fn forest(&self) -> &Forest<D> {
        &self.space.mesh.forest
    }

    /// The matrix of the last solve.
    pub fn last_system(&self) -> System<'_, D> {
        self.space.operator.system(self.forest(), self.stages.shift)
    }
}
