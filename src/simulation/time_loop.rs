//! One step after another: adapt the mesh, assemble, update the preconditioner, solve, and judge the result.

use std::sync::Arc;

use super::clock::Clock;
use super::control::{Control, Verdict};
use super::engine;
use super::scheme::{Attempt, Budget};
use super::stage::{Stages, Work};
use crate::case::{Cadence, Case, Criterion, MOST_STEPS, Reference};
use crate::discretisation::{Direction, Engine, Failure, Result, Step, Vector, timed};
use crate::parallel::Extent;

/// A step whose nonlinear iteration fails is cut to this share of itself, at most so many times.
const CUT: f64 = 0.25;
const MOST_CUTS: u32 = 12;

/// The error that a solve leaves in u can be this many times its relative residual.
const ERROR_OVER_RESIDUAL: f64 = 10.0;

pub struct Simulation {
    pub(super) case: Arc<Case>,
    pub engine: Box<dyn Engine>,
    pub(super) u: Vector,
    /// u before the step, while that may be taken back; otherwise free.
    pub(super) spare: Vector,
    pub(super) stages: Stages,
    /// `None` in a steady case.
    pub(super) clock: Option<Clock>,
    pub(super) control: Control,
    /// The record of the coming step, with the work that has been done for it.
    pub(super) next: Step,
    /// The noise that the last judgement of the mesh allowed for, from which a resumed run makes it again.
    pub(super) noise: Option<f64>,
    pub(super) initial_integral: f64,
    /// Summed over the steps, or in a steady case the last rates.
    pub(super) budget: Budget,
    pub(super) inflow: Vec<f64>,
}

impl Simulation {
    /// Fits the mesh to the initial state, and assembles the operator on it.
    pub fn new(case: Arc<Case>) -> Result<Self> {
        let mut next = Step { step: 1, ..Step::default() };
        let (engine, u) = engine::start(case.clone(), &mut next)?;
        Ok(Self { next, ..Self::starting(case, engine, u) })
    }

    pub(super) fn starting(case: Arc<Case>, engine: Box<dyn Engine>, u: Vector) -> Self {
        Self {
            initial_integral: engine.layout().content(&u),
            stages: Stages::default(),
            clock: case.time.as_ref().map(|time| Clock::new(time, case.output.cadence)),
            control: Control { range: Extent::EMPTY, rings: false },
            inflow: engine.flows(&u, &[]).inflow,
            case,
            engine,
            u,
            spare: Vector::default(),
            next: Step { step: 1, ..Step::default() },
            noise: None,
            budget: Budget::default(),
        }
    }

    /// Starts on the mesh that the first step's own result calls for, by taking that step until it settles.
    pub fn looking_ahead(case: Arc<Case>) -> Result<Self> {
        let mut simulation = Self::new(case)?;
        loop {
            simulation.step()?;
            let changed = simulation.adapt(Direction::Refine)?;
            let Self { case, mut engine, mut u, .. } = simulation;
            engine.reset(&mut u)?;
            engine.rewind(0.0, &mut u, true)?;
            simulation = Self::starting(case, engine, u);
            if !changed {
                return Ok(simulation);
            }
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

    /// Whether Crank-Nicolson has begun to ring.
    pub fn rings(&self) -> bool {
        self.control.rings
    }

    /// The factor on V in the matrix of the last solve.
    pub fn shift(&self) -> f64 {
        self.stages.shift
    }

    /// Whether the case asks for a frame of the present state.
    pub fn frame_is_due(&self) -> bool {
        match (&self.clock, self.case.output.cadence) {
            (None, _) if self.steps_taken() == 0 => false,
            (_, Cadence::Steps(every)) => self.steps_taken().is_multiple_of(every),
            (clock, _) => clock.as_ref().is_some_and(Clock::is_at_a_stop),
        }
    }

    /// Takes one step. `None` when the end time is reached, or a steady case's mesh has settled.
    pub fn step(&mut self) -> Result<Option<Step>> {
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
            if let Some(accepted) = self.try_step()? {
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
    fn try_step(&mut self) -> Result<Option<(Attempt, Option<f64>)>> {
        let (span, step) = (self.clock.as_ref().map(Clock::next_span), &mut self.next);
        let (engine, u) = (&mut *self.engine, &mut self.u);
        (step.time, step.dt) = span.map_or((0.0, 0.0), |span| (span.end, span.length));
        (step.cells, step.max_level, step.residual) = (engine.cells(), engine.finest_level(), 0.0);
        let mut work = Work { case: &self.case, equations: engine, step };
        let attempt = match (self.stages.attempt(&mut work, span, u), &mut self.clock) {
            (Ok(attempt), _) => attempt,
            (Err(failure @ (Failure::Solver { .. } | Failure::Case(_))), Some(clock)) if self.case.is_nonlinear() => {
                step.cuts += 1;
                return if step.cuts <= MOST_CUTS && clock.cut(CUT) { Ok(None) } else { Err(failure) };
            }
            (Err(failure), _) => return Err(failure),
        };

        let (layout, change) = (engine.layout(), self.stages.change());
        let verdict = match self.clock.as_mut().filter(|_| attempt.error.is_some() || attempt.ringing > 0.0) {
            Some(clock) => self.control.judge(&attempt, layout.extent(u), layout.extent(change), clock),
            None => Verdict::Accept(None),
        };
        let Verdict::Accept(growth) = verdict else {
            step.cuts += 1;
            return Ok(None);
        };

        let may_repeat = span.is_some() && self.case.adapt.criterion == Criterion::Error;
        if may_repeat {
            layout.copy(u, &mut self.spare);
        }
        let change = timed(&mut step.solve_s, || layout.add_to(change, u));
        let size = if self.case.solver.relative_to == Reference::Rhs { layout.extent(u) } else { change };
        let noise = ERROR_OVER_RESIDUAL * step.residual * size.magnitude();
        let outran = timed(&mut step.adapt_s, || engine.judge(u, step.time, noise))? && may_repeat;
        self.noise = Some(noise).filter(|_| !outran);
        if !outran {
            return Ok(Some((attempt, growth)));
        }
        self.retreat()?;
        Ok(None)
    }

    /// Takes back a step that outran its mesh, and refines where it did.
    fn retreat(&mut self) -> Result<()> {
        std::mem::swap(&mut self.u, &mut self.spare);
        self.engine.rewind(self.time(), &mut self.u, true)?;
        self.stages.forget_guess();
        self.next.repeats += 1;
        self.adapt(Direction::Refine)?;
        if self.steps_taken() == 0 {
            self.engine.reset(&mut self.u)?;
            self.initial_integral = self.engine.layout().content(&self.u);
        }
        Ok(())
    }

    /// Says whether the mesh changed.
    fn adapt(&mut self, direction: Direction) -> Result<bool> {
        self.engine.adapt(direction, &mut self.u, &mut self.spare, &mut self.next)
    }
}
