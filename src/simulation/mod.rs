//! The loop: adapt, assemble, update, solve.

mod adapt;
mod clock;
mod criteria;
mod data;
mod failure;
mod measure;
mod memory;
mod model;
mod record;
mod scheme;
mod sketch;
mod stage;
mod store;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use adapt::{Adaptive, Direction};
use clock::Clock;
pub use failure::Failure;
pub use measure::{Balance, Frame, Measures, Reading};
pub use memory::memory_needed;
pub use model::{Model, model};
pub use record::{Step, timed};
use scheme::{Attempt, Budget};
pub use sketch::{Plane, Sketch};
use stage::{Stages, Work};

use crate::case::{Cadence, Case, Criterion, MOST_STEPS, Reference};
use crate::linear::Equation;
use crate::mesh::{Forest, Mark, Remesh, add_to, extent, restrict_to_parents};
use crate::operator::{Operator, System};
use crate::parallel::{Extent, Merge};

type Result<T> = std::result::Result<T, Failure>;

/// How often one step is cut to a quarter when its nonlinear iteration fails.
const MOST_CUTS: u32 = 12;

/// Sees each linear system before it is solved, and how its mesh came from that of the one before.
pub type Inspector<'a, const D: usize> = &'a mut dyn FnMut(&Equation<'_, D>, Option<&Remesh>) -> Result<()>;

pub struct Simulation<const D: usize> {
    pub case: Arc<Case>,
    mesh: Adaptive<D>,
    operator: Operator<D>,
    stages: Stages<D>,
    /// `None` in a steady case.
    clock: Option<Clock>,
    /// The record of the coming step, with the work that has been done for it.
    next: Step,
    /// What the last step's result asks of the mesh.
    marks: Option<Vec<Mark>>,
    /// The noise that they allowed for, from which a resumed run finds them again.
    noise: Option<f64>,
    /// The last change of the mesh, until the preconditioner has been told of it.
    remesh: Option<Remesh>,
    initial_integral: f64,
    /// Summed over the steps, or in a steady case the last rates.
    budget: Budget,
    inflow: Vec<f64>,
    /// The values of u so far. The tolerance on a step is a share of their range.
    range: Extent,
    /// Whether Crank-Nicolson has begun to ring.
    rings: bool,
}

impl<const D: usize> Simulation<D> {
    /// Fits the mesh to the initial state, and assembles the operator on it.
    pub fn new(case: Arc<Case>) -> Result<Self> {
        let mut next = Step { step: 1, ..Step::default() };
        let mesh = timed(&mut next.adapt_s, || Adaptive::fitted(case.clone()))?;
        Self::starting_on(mesh, case, next)
    }

    fn starting_on(mut mesh: Adaptive<D>, case: Arc<Case>, mut next: Step) -> Result<Self> {
        let operator = timed(&mut next.assemble_s, || {
            let mut operator = Operator::new(case.clone(), &mesh.forest, 0.0, &mesh.u)?;
            operator.refresh(&mesh.forest, 0.0, &mut mesh.u).map(|()| operator)
        })?;
        if case.time.is_none() {
            operator.check_steady(&mesh.forest)?;
        }
        Ok(Self {
            initial_integral: measure::integral(&operator, &mesh.forest, &mut mesh.u),
            stages: Stages::new(case.solver.clone()),
            clock: case.time.as_ref().map(|time| Clock::new(time, case.output.cadence)),
            inflow: operator.inflow(|cell| mesh.u.as_flattened()[cell]),
            case,
            mesh,
            operator,
            next,
            marks: None,
            noise: None,
            remesh: None,
            budget: Budget::default(),
            range: Extent::EMPTY,
            rings: false,
        })
    }

    /// Starts on the mesh that the first step's own result calls for, by taking that step until it settles.
    pub fn looking_ahead(case: Arc<Case>) -> Result<Self> {
        let mut simulation = Self::new(case.clone())?;
        loop {
            simulation.advance(&mut |_, _| Ok(()))?;
            let changed = simulation.adapt(Direction::Refine)?;
            simulation.mesh.reset()?;
            simulation = Self::starting_on(simulation.mesh, case.clone(), Step { step: 1, ..Step::default() })?;
            if !changed {
                return Ok(simulation);
            }
        }
    }

    pub fn forest(&self) -> &Forest<D> {
        &self.mesh.forest
    }

    /// The matrix of the last solve.
    pub fn last_system(&self) -> System<'_, D> {
        self.operator.system(&self.mesh.forest, self.stages.shift)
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
    pub fn advance(&mut self, inspect: Inspector<'_, D>) -> Result<Option<Step>> {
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
        let next = Step { step: self.next.step + 1, ..Step::default() };
        Ok(Some(std::mem::replace(&mut self.next, next)))
    }

    /// Moves u on, and returns how much longer the next step may be. `None` if the step or the mesh had to change.
    fn try_step(&mut self, inspect: Inspector<'_, D>) -> Result<Option<(Attempt, Option<f64>)>> {
        let (span, step) = (self.clock.as_ref().map(Clock::next_span), &mut self.next);
        let Adaptive { forest, u, old_u, .. } = &mut self.mesh;
        (step.time, step.dt) = span.map_or((0.0, 0.0), |span| (span.end, span.length));
        (step.cells, step.max_level, step.residual) = (forest.cells(), forest.finest_level(), 0.0);
        let mut work = Work { forest, operator: &mut self.operator, remesh: &mut self.remesh, step, inspect };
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
            let before = extent(forest, u);
            self.range = self.range.merge(before);
            let scale = self.range.span().max(extent(forest, self.stages.change()).magnitude());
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
            old_u.reuse(u.len());
            old_u.copy_from_slice(u);
        }
        let change = timed(&mut step.solve_s, || add_to(forest, self.stages.change(), u));
        let size = if self.case.solver.relative_to == Reference::Rhs { extent(forest, u) } else { change };
        let noise = 10.0 * step.residual * size.magnitude();
        let verdict =
            timed(&mut step.adapt_s, || self.mesh.judge(Some(&self.operator.wall_values()), step.time, noise))?;
        let outran = may_repeat && verdict.as_ref().is_some_and(|verdict| verdict.outran);
        (self.marks, self.noise) = (verdict.map(|verdict| verdict.marks), Some(noise).filter(|_| !outran));
        if !outran {
            return Ok(Some((attempt, growth)));
        }
        self.retreat()?;
        Ok(None)
    }

    /// Takes back a step that outran its mesh, and refines where it did.
    fn retreat(&mut self) -> Result<()> {
        let start = self.time();
        let Adaptive { forest, u, old_u, .. } = &mut self.mesh;
        std::mem::swap(u, old_u);
        self.operator.refresh(forest, start, u)?;
        restrict_to_parents(forest, u);
        self.stages.forget_guess();
        self.next.repeats += 1;
        self.adapt(Direction::Refine)?;
        if self.steps_taken() == 0 {
            self.mesh.reset()?;
            self.initial_integral = measure::integral(&self.operator, &self.mesh.forest, &mut self.mesh.u);
        }
        Ok(())
    }

    /// Acts on the marks. Says whether the mesh changed.
    fn adapt(&mut self, direction: Direction) -> Result<bool> {
        let Some(marks) = self.marks.take() else { return Ok(false) };
        self.remesh =
            timed(&mut self.next.adapt_s, || self.mesh.adapt(marks, direction, &self.operator.wall_values()))?;
        if let Some(remesh) = &self.remesh {
            let Adaptive { forest, u, old_u, .. } = &mut self.mesh;
            timed(&mut self.next.assemble_s, || self.operator.follow(forest, remesh, old_u, u))?;
        }
        Ok(self.remesh.is_some())
    }
}
