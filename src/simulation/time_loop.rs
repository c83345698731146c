//! One step after another: adapt the mesh, assemble, update the preconditioner, solve, and judge the result.

use std::sync::Arc;

use super::balance::Budget;
use super::clock::{Clock, Span};
use super::control::{Control, Verdict};
use super::engine;
use super::scheme::Attempt;
use super::stage::{Stages, Work};
use super::storage::Storage;
use crate::case::{Cadence, Case, Criterion, MOST_STEPS, Reference, short};
use crate::discretisation::{Carried, Direction, Engine, Failure, Result, Step, Vector, timed};
use crate::parallel::Extent;

/// A step whose nonlinear iteration fails is cut to this share of itself; a fixed one at most so many times.
const CUT: f64 = 0.25;
const MOST_CUTS: u32 = 12;

/// Steps below this share of the pace so far would never reach the end.
const CRAWL: f64 = 1e-5;

/// The error that a solve leaves in u can be this many times its relative residual.
const ERROR_OVER_RESIDUAL: f64 = 10.0;

/// A step places a moving front no better than to a share of its travel. A kink that is this share of the change of u
/// spans a twentieth of that, and is no reason to refine.
const SMEARED: f64 = 0.005;

/// A step that smears a front is repeated on a finer mesh only so often, since the mesh is not what limits it.
const REPEATS_WHEN_SMEARED: u32 = 1;

pub struct Simulation {
    pub case: Arc<Case>,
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
    pub last: Trail,
}

/// What the last step leaves for companions to follow.
#[derive(Clone, Copy, Default)]
pub struct Trail {
    /// `None` in a steady case.
    pub(super) span: Option<Span>,
    pub(super) has_remeshed: bool,
    /// The error that its solves may have left in u.
    pub solver_error: f64,
}

impl Simulation {
    /// Fits the mesh to the initial state, and assembles the operator on it.
    pub fn new(case: Arc<Case>) -> Result<Self> {
        let mut next = Step { step: 1, ..Step::default() };
        let clock = case.time.as_ref().map(|time| Clock::new(&case, time)).transpose()?;
        let (engine, u) = engine::start(case.clone(), &mut next)?;
        let mut simulation = Self { next, ..Self::starting(case, engine, u, clock) };
        simulation.take_stock().map(|()| simulation)
    }

    pub(super) fn starting(case: Arc<Case>, engine: Box<dyn Engine>, u: Vector, clock: Option<Clock>) -> Self {
        Self {
            initial_integral: 0.0,
            stages: Stages::default(),
            clock,
            control: Control::new(Extent::EMPTY, 0.0, false),
            inflow: engine.flows(&u, &[]).inflow,
            case,
            engine,
            u,
            spare: Vector::default(),
            next: Step { step: 1, ..Step::default() },
            noise: None,
            budget: Budget::default(),
            last: Trail::default(),
        }
    }

    /// Notes what the initial state holds.
    pub(super) fn take_stock(&mut self) -> Result<()> {
        if self.clock.is_some() {
            self.stages.storage = Storage::new(&self.case, &self.engine.layout(), &self.u, 0.0, None)?;
        }
        self.integral().map(|integral| self.initial_integral = integral)
    }

    /// ∫ capacity · u, or ∫ storage.
    pub(super) fn integral(&self) -> Result<f64> {
        let layout = self.engine.layout();
        match &self.stages.storage {
            Some(storage) => storage.integral(&layout, &self.u),
            // A steady case keeps no contents.
            None => match Storage::new(&self.case, &layout, &self.u, 0.0, None)? {
                Some(storage) => storage.integral(&layout, &self.u),
                None => Ok(layout.content(&self.u)),
            },
        }
    }

    /// Starts on the mesh that the first step's own result calls for, by taking that step until it settles.
    pub fn looking_ahead(case: Arc<Case>) -> Result<Self> {
        let mut simulation = Self::new(case)?;
        loop {
            let clock = simulation.clock.clone();
            simulation.step()?;
            let changed = simulation.adapt(Direction::Refine)?;
            let Self { case, mut engine, mut u, .. } = simulation;
            engine.reset(&mut u)?;
            engine.rewind(0.0, &mut u, true)?;
            simulation = Self::starting(case, engine, u, clock);
            simulation.take_stock()?;
            if !changed {
                return Ok(simulation);
            }
        }
    }

    pub fn time(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.now)
    }

    /// The time of the data that u has seen. At a switch it is just before the present.
    pub(super) fn sampled(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.sampled)
    }

    pub fn steps_taken(&self) -> u32 {
        self.next.step - 1
    }

    /// `None` in a steady case, and under step-size control.
    pub fn steps_planned(&self) -> Option<u32> {
        self.clock.as_ref()?.steps_planned(&self.case)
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
        let mesh = &self.case.mesh;
        let levels = mesh.max_level.max(self.engine.finest_level()) - mesh.min_level;
        let settling = self.clock.is_none() && self.steps_taken() > levels;
        let changed = self.adapt(if settling { Direction::Refine } else { Direction::Both })?;
        if self.clock.is_none() && self.steps_taken() > 0 && !changed {
            return Ok(None);
        }
        self.control.begin_step();
        let (attempt, growth) = loop {
            if let Some(accepted) = self.try_step()? {
                break accepted;
            }
        };
        self.last.has_remeshed = changed || self.next.repeats > 0;
        match &mut self.clock {
            Some(clock) => clock.tick(growth)?,
            None => self.budget = Budget::default(),
        }
        self.budget.add(1.0, attempt.budget);
        self.inflow = attempt.inflow;
        self.next.count_traffic(&self.case.ranks);
        let next = Step { step: self.next.step + 1, ..Step::default() };
        Ok(Some(std::mem::replace(&mut self.next, next)))
    }

    /// Lets a steady mesh that has settled go on refining, as far as `case` asks.
    pub fn retune(&mut self, case: Arc<Case>) -> Result<()> {
        self.engine.retune(case.clone());
        self.case = case;
        self.engine.judge(&mut self.u, 0.0, self.noise.unwrap_or(0.0)).map(drop)
    }

    /// Moves u on, and returns how much longer the next step may be. `None` if the step or the mesh had to change.
    fn try_step(&mut self) -> Result<Option<(Attempt, Option<f64>)>> {
        let (span, step) = (self.clock.as_ref().map(Clock::next_span), &mut self.next);
        let (engine, u) = (&mut *self.engine, &mut self.u);
        (step.time, step.dt) = span.map_or((0.0, 0.0), |span| (span.reached, span.length));
        let sampled = span.map_or(0.0, |span| span.end);
        (step.cells, step.max_level, step.residual) = (engine.cells(), engine.finest_level(), 0.0);
        let mut work = Work { case: &self.case, equations: engine, step };
        let attempt = match (self.stages.attempt(&mut work, span, u), &mut self.clock) {
            (Ok(attempt), _) => attempt,
            (Err(failure @ (Failure::Solver { .. } | Failure::Case(_))), Some(clock)) if self.case.is_nonlinear() => {
                step.cuts += 1;
                let may_cut =
                    (step.cuts <= MOST_CUTS || clock.tolerance().is_some()) && step.dt > CRAWL * clock.steady_pace(0.0);
                return if may_cut && clock.cut(CUT) { Ok(None) } else { Err(failure) };
            }
            (Err(failure), _) => return Err(failure),
        };

        let (layout, change) = (engine.layout(), self.stages.change());
        let verdict = match self.clock.as_mut().filter(|_| attempt.error.is_some() || attempt.ringing > 0.0) {
            Some(clock) => self.control.judge(&attempt, step.dt, [layout.extent(u), layout.extent(change)], clock),
            None => Verdict::Accept(None),
        };
        let growth = match verdict {
            Verdict::Accept(growth) => growth,
            Verdict::Reject => {
                step.cuts += 1;
                return Ok(None);
            }
            Verdict::LookAhead(span, farthest) => return self.look_ahead(span, farthest).map(|()| None),
            Verdict::Stuck => return Err(self.stuck()),
        };

        let is_futile = attempt.is_smeared && self.case.mesh.budget.is_some() && step.repeats >= REPEATS_WHEN_SMEARED;
        let may_repeat = self.case.adapt.criterion == Criterion::Error
            && self.clock.as_ref().is_some_and(|clock| !is_futile || clock.is_at_a_switch());
        if may_repeat {
            layout.copy(u, &mut self.spare);
        }
        let change = timed(&mut step.solve_s, || self.stages.apply(&layout, u));
        let size = if self.case.solver.relative_to == Reference::Rhs { layout.extent(u) } else { change };
        let smear = smear(&self.case, &attempt, sampled) * change.magnitude();
        (self.last.span, self.last.solver_error) = (span, ERROR_OVER_RESIDUAL * step.residual * size.magnitude());
        let noise = smear.max(self.last.solver_error);
        let outran = timed(&mut step.adapt_s, || engine.judge(u, sampled, noise))? && may_repeat;
        self.noise = Some(noise).filter(|_| !outran);
        if !outran {
            self.stages.storage.iter_mut().try_for_each(|storage| storage.accept(&engine.layout(), u))?;
            return Ok(Some((attempt, growth)));
        }
        self.retreat()?;
        Ok(None)
    }

    /// Shows control how far u moves over `span`. If that step fails, control has to do without.
    fn look_ahead(&mut self, span: Span, farthest: f64) -> Result<()> {
        let mut work = Work { case: &self.case, equations: &mut *self.engine, step: &mut self.next };
        match self.stages.attempt(&mut work, Some(span), &mut self.u) {
            Ok(_) => self.control.foresee(self.engine.layout().extent(self.stages.change()).magnitude().min(farthest)),
            Err(Failure::Solver { .. } | Failure::Case(_)) => {}
            Err(failure) => return Err(failure),
        }
        self.stages.forget_guess();
        Ok(())
    }

    fn stuck(&self) -> Failure {
        let (step, time) = (self.next.step, short(self.time()));
        Failure::Solver {
            message: format!(
                "step {step} failed: at t = {time} no step that double precision can tell meets time.tolerance"
            ),
            remedy: "u may grow without bound there; if so, end before that time, and otherwise loosen the tolerance"
                .into(),
        }
    }

    /// Takes back a step that outran its mesh, and refines where it did.
    fn retreat(&mut self) -> Result<()> {
        std::mem::swap(&mut self.u, &mut self.spare);
        self.engine.rewind(self.sampled(), &mut self.u, true)?;
        self.stages.forget_guess();
        self.next.repeats += 1;
        self.adapt(Direction::Refine)?;
        if self.steps_taken() == 0 {
            self.engine.reset(&mut self.u)?;
            self.take_stock()?;
        }
        Ok(())
    }

    /// Says whether the mesh changed.
    pub(super) fn adapt(&mut self, direction: Direction) -> Result<bool> {
        let (time, storage) = (self.time(), &mut self.stages.storage);
        let contents = storage.as_mut().map(|storage| &mut storage.contents);
        let changed = self.engine.adapt(
            direction,
            Carried { u: &mut self.u, spare: &mut self.spare, contents },
            &mut self.next,
        )?;
        if let Some(storage) = storage.as_mut().filter(|_| changed) {
            timed(&mut self.next.adapt_s, || storage.follow(&self.engine.layout(), &mut self.u, time))?;
        }
        Ok(changed)
    }
}

/// The share of a step's change that the mesh need not resolve. A case without a budget gets all that its threshold asks.
fn smear(case: &Case, attempt: &Attempt, time: f64) -> f64 {
    match (&case.time, case.mesh.budget) {
        (Some(run), Some(_)) if attempt.has_front || attempt.is_smeared => SMEARED / run.weight(time),
        _ => 0.0,
    }
}
