//! The loop: adapt, assemble, update, solve.

mod adapt;
mod clock;
mod failure;
mod measure;
mod memory;
mod record;
mod scheme;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use adapt::{Adaptive, Direction};
use clock::Clock;
pub use failure::Failure;
pub use measure::{Frame, Measures};
pub use memory::peak_bytes;
pub use record::{Step, timed};
use scheme::Stepper;

use crate::case::Case;
use crate::linear::Equation;
use crate::mesh::{Forest, Remesh};
use crate::operator::{Operator, System};

type Result<T> = std::result::Result<T, Failure>;

/// Sees each linear system before it is solved, and how its mesh came from that of the one before.
pub type Inspector<'a, const D: usize> = &'a mut dyn FnMut(&Equation<'_, D>, Option<&Remesh>) -> Result<()>;

pub struct Simulation<const D: usize> {
    pub case: Arc<Case>,
    mesh: Adaptive<D>,
    operator: Operator<D>,
    stepper: Stepper<D>,
    /// `None` in a steady case.
    clock: Option<Clock>,
    /// The record of the coming step, with the work that has been done for it.
    next: Step,
    initial_integral: f64,
}

impl<const D: usize> Simulation<D> {
    /// Fits the mesh to the initial state, and assembles the operator on it.
    pub fn new(case: Arc<Case>) -> Result<Self> {
        let mut next = Step { step: 1, ..Step::default() };
        let mesh = timed(&mut next.adapt_s, || Adaptive::fitted(case.clone()))?;
        Self::starting_on(mesh, case, next)
    }

    fn starting_on(mesh: Adaptive<D>, case: Arc<Case>, mut next: Step) -> Result<Self> {
        let operator = timed(&mut next.assemble_s, || Operator::new(case.clone(), &mesh.forest, 0.0))?;
        if case.time.is_none() && operator.floats() {
            let remedy = "give a wall a value, as in xmin = { value = 0 }, or add a [time] table";
            return Err(case
                .boundary
                .origin
                .error("with no wall value, a steady case has no unique answer", remedy)
                .into());
        }
        Ok(Self {
            initial_integral: measure::integral(&mesh.forest, &mesh.u),
            stepper: Stepper::new(case.solver.clone()),
            clock: case.time.as_ref().map(|time| Clock::new(time, case.output.cadence)),
            case,
            mesh,
            operator,
            next,
        })
    }

    /// Starts on the mesh that the first step's own result calls for, by taking that step until it settles.
    pub fn looking_ahead(case: Arc<Case>) -> Result<Self> {
        let mut simulation = Self::new(case.clone())?;
        loop {
            simulation.advance(&mut |_, _| Ok(()))?;
            let changed = simulation.remesh(Direction::Refine)?.is_some();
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
        self.operator.system(&self.mesh.forest, self.stepper.shift)
    }

    /// Its solution, leaf by leaf.
    pub fn last_correction(&self) -> Vec<f64> {
        self.mesh.forest.flatten(&self.stepper.correction.values)
    }

    pub fn time(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.now)
    }

    pub fn steps_taken(&self) -> u32 {
        self.next.step - 1
    }

    /// `None` in a steady case.
    pub fn steps_planned(&self) -> Option<u32> {
        self.clock.as_ref().map(Clock::steps_planned)
    }

    /// Whether the case asks for a frame of the present state.
    pub fn frame_is_due(&self) -> bool {
        match (&self.clock, self.case.output.cadence) {
            (None, _) if self.steps_taken() == 0 => false,
            (_, crate::case::Cadence::Steps(every)) => self.steps_taken().is_multiple_of(every),
            (clock, _) => clock.as_ref().is_some_and(Clock::is_at_a_stop),
        }
    }

    /// Takes one step. `None` when the end time is reached, or a steady case's mesh has settled.
    pub fn advance(&mut self, inspect: Inspector<'_, D>) -> Result<Option<Step>> {
        if self.clock.as_ref().is_some_and(Clock::has_ended) {
            return Ok(None);
        }
        let mut remesh = None;
        if self.steps_taken() > 0 {
            // A steady mesh that may only grow is sure to settle.
            let settling =
                self.clock.is_none() && self.steps_taken() > self.case.mesh.max_level - self.case.mesh.min_level;
            remesh = self.remesh(if settling { Direction::Refine } else { Direction::Both })?;
            if self.clock.is_none() && remesh.is_none() {
                return Ok(None);
            }
        }

        let mut step =
            Step { cells: self.mesh.forest.cells(), max_level: self.mesh.forest.finest_level(), ..self.next.clone() };
        let span = self.clock.as_ref().map(Clock::next_span);
        (step.time, step.dt) = span.map_or((0.0, 0.0), |span| (span.end, span.length));
        let Adaptive { forest, u, .. } = &mut self.mesh;
        let mut work =
            scheme::Work { forest, operator: &mut self.operator, remesh: remesh.as_ref(), step: &mut step, inspect };
        self.mesh.noise = self.stepper.advance(&mut work, span, u)?;
        if let Some(clock) = &mut self.clock {
            clock.tick();
        }
        self.next = Step { step: step.step + 1, ..Step::default() };
        Ok(Some(step))
    }

    fn remesh(&mut self, direction: Direction) -> Result<Option<Remesh>> {
        let time = self.time();
        let remesh = timed(&mut self.next.adapt_s, || self.mesh.adapt(direction, time, &self.operator.wall_values()))?;
        if let Some(remesh) = &remesh {
            timed(&mut self.next.assemble_s, || self.operator.follow(&self.mesh.forest, remesh))?;
        }
        Ok(remesh)
    }
}
