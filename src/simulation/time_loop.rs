//! One step after another: adapt the mesh, assemble, update the preconditioner, solve, and judge the result.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::attempt::Attempt;
use super::balance::Budget;
use super::clock::{Clock, Span};
use super::control::{Control, Verdict};
use super::engine;
use super::stage::solver_error;
use super::system::System;
use super::unknown::Unknown;
use super::watch::Watch;
use crate::case::{Cadence, Case, Criterion, MOST_STEPS, short};
use crate::discretisation::{Carried, Direction, Engine, Failure, Result, Step, timed};

/// A step whose nonlinear iteration fails is cut to this share of itself; a fixed one at most so many times.
const CUT: f64 = 0.25;
const MOST_CUTS: u32 = 12;

/// Steps below this share of the pace so far would never reach the end.
const CRAWL: f64 = 1e-5;

/// A step places a moving front no better than to a share of its travel. A kink that is this share of the change of u
/// spans a twentieth of that, and is no reason to refine.
const SMEARED: f64 = 0.005;

/// A step that smears a front is repeated on a finer mesh only so often, since the mesh is not what limits it.
const REPEATS_WHEN_SMEARED: u32 = 1;

pub struct Simulation {
    pub case: Arc<Case>,
    /// In the order of the case, all on one mesh.
    pub unknowns: Vec<Unknown>,
    /// `None` in a steady case.
    pub(super) clock: Option<Clock>,
    /// The record of the coming step, with the work that has been done for it.
    pub(super) next: Step,
    pub(super) last: Trail,
    /// One for each event.
    pub(super) watches: Vec<Watch>,
    /// By name, the tables that have been read beyond their points, with the first such argument and its t.
    pub(super) passed: BTreeMap<String, (f64, Option<f64>)>,
}

/// What the last step leaves for companions to follow.
#[derive(Clone, Copy, Default)]
pub(super) struct Trail {
    /// `None` in a steady case.
    pub span: Option<Span>,
    pub has_remeshed: bool,
}

impl Simulation {
    /// Fits the mesh to the initial state, and assembles the operators on it.
    pub fn new(case: Arc<Case>) -> Result<Self> {
        let (mut next, cases) = (Step { step: 1, ..Step::default() }, case.split());
        let clock = case.time.as_ref().map(|time| Clock::new(&case, time)).transpose()?;
        let engines = engine::start(&cases, &mut next)?;
        let unknowns = cases.into_iter().zip(engines).map(|(case, engine)| Unknown::new(case, engine)).collect();
        let mut simulation = Self { next, ..Self::starting(case, unknowns, clock) };
        simulation.take_stock()?;
        // The first step is charged with the time of the set-up, but counts only its own solves.
        let Step { step, adapt_s, assemble_s, update_s, solve_s, .. } = simulation.next;
        Ok(Self { next: Step { step, adapt_s, assemble_s, update_s, solve_s, ..Step::default() }, ..simulation })
    }

    pub(super) fn starting(case: Arc<Case>, unknowns: Vec<Unknown>, clock: Option<Clock>) -> Self {
        let (next, watches) = (Step { step: 1, ..Step::default() }, vec![Watch::Waiting(0.0); case.events.len()]);
        Self { case, unknowns, clock, next, last: Trail::default(), watches, passed: BTreeMap::new() }
    }

    pub(super) fn system(&mut self) -> System<'_> {
        System { case: &self.case, unknowns: &mut self.unknowns, step: &mut self.next }
    }

    /// That of the first unknown, which has the mesh of all.
    pub fn engine(&self) -> &dyn Engine {
        &*self.unknowns[0].engine
    }

    /// Brings the stationary unknowns into line with the initial state, and notes what that holds.
    pub(super) fn take_stock(&mut self) -> Result<()> {
        self.unknowns.iter_mut().for_each(|unknown| unknown.held = None);
        self.system().settle(0.0)?;
        if self.clock.is_some() && self.case.unknowns.equations().any(|equation| equation.is_stationary) {
            self.system().equilibrate(0.0, false)?;
            self.system().settle(0.0)?;
        }
        self.unknowns.iter_mut().try_for_each(Unknown::take_stock)
    }

    /// Starts on the mesh that the first step's own result calls for, by taking that step until it settles.
    pub fn looking_ahead(case: Arc<Case>) -> Result<Self> {
        let mut simulation = Self::new(case)?;
        loop {
            let clock = simulation.clock.clone();
            simulation.step()?;
            let changed = simulation.adapt(Direction::Refine)?;
            let anew = |Unknown { case, mut engine, mut u, .. }: Unknown| {
                engine.reset(&mut u)?;
                engine.rewind(0.0, &mut u, true).map(|()| Unknown::new(case, (engine, u)))
            };
            let unknowns = simulation.unknowns.into_iter().map(anew).collect::<Result<_>>()?;
            simulation = Self::starting(simulation.case, unknowns, clock);
            simulation.take_stock()?;
            if !changed {
                return Ok(simulation);
            }
        }
    }

    /// The t of the case.
    pub fn time(&self) -> f64 {
        self.case.time_after(self.elapsed())
    }

    /// Since the start. It is the time at which formulas are evaluated.
    pub fn elapsed(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.now)
    }

    /// Whether a transient run has reached its end, or an event that stops it.
    pub fn has_ended(&self) -> bool {
        self.clock.as_ref().is_some_and(Clock::has_ended)
    }

    /// The time of the data that u has seen. At a switch it is just before the present.
    pub fn sampled(&self) -> f64 {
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
        self.unknowns.iter().any(|unknown| unknown.control.rings)
    }

    /// The factor on V in the matrix of the first unknown's last solve.
    pub fn shift(&self) -> f64 {
        self.unknowns[0].stages.shift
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
        if self.clock.is_some() && self.steps_taken() == 0 {
            self.check_tables()?;
            self.watch_from_the_start()?;
        }
        if self.has_ended() {
            return Ok(None);
        }
        if let Some(time) = self.case.time.as_ref().filter(|_| self.steps_taken() >= MOST_STEPS) {
            let message = format!("the run has reached the limit of {MOST_STEPS} steps");
            return Err(time.end_origin.error(message, "end sooner, or loosen time.tolerance").into());
        }
        // A steady mesh that may only grow is sure to settle.
        let mesh = &self.case.mesh;
        let levels = mesh.max_level.max(self.engine().finest_level()) - mesh.min_level;
        let settling = self.clock.is_none() && self.steps_taken() > levels;
        let changed = self.adapt(if settling { Direction::Refine } else { Direction::Both })?;
        if self.clock.is_none() && self.steps_taken() > 0 && !changed {
            // The meshes on the way were only guesses.
            self.passed.clear();
            return self.check_tables().map(|()| None);
        }
        self.unknowns.iter_mut().for_each(|unknown| unknown.control.begin_step());
        let watches = self.watches.clone();
        let (attempts, growth) = loop {
            let setbacks = self.next.cuts + self.next.repeats;
            if let Some(accepted) = self.try_step()? {
                break accepted;
            }
            if self.next.cuts + self.next.repeats > setbacks {
                self.watch_again(&watches);
            }
        };
        self.last.has_remeshed = changed || self.next.repeats > 0;
        match &mut self.clock {
            Some(clock) => clock.tick(growth)?,
            None => self.unknowns.iter_mut().for_each(|unknown| unknown.budget = Budget::default()),
        }
        self.unknowns.iter_mut().zip(&attempts).for_each(|(unknown, attempt)| unknown.count(attempt));
        if self.clock.is_some() {
            self.check_tables()?;
        }
        self.next.count_traffic(&self.case.ranks);
        let next = Step { step: self.next.step + 1, ..Step::default() };
        Ok(Some(std::mem::replace(&mut self.next, next)))
    }

    /// Moves each u on by its last change, to where the data have this time.
    pub(super) fn apply(&mut self, sampled: f64) -> Result<()> {
        self.unknowns.iter_mut().for_each(|Unknown { engine, stages, u, .. }| _ = stages.apply(&engine.layout(), u));
        self.system().settle(sampled)?;
        self.unknowns.iter_mut().try_for_each(Unknown::accept)
    }

    /// Lets a steady mesh that has settled go on refining, as far as `case` asks.
    pub fn retune(&mut self, case: Arc<Case>) -> Result<()> {
        for (unknown, case) in self.unknowns.iter_mut().zip(case.split()) {
            unknown.engine.retune(case.clone());
            unknown.case = case;
            unknown.engine.judge(&mut unknown.u, 0.0, unknown.noise.unwrap_or(0.0))?;
        }
        self.case = case;
        Ok(())
    }

    /// Moves each u on, and returns how much longer the next step may be. `None` if the step or the mesh had to change.
    fn try_step(&mut self) -> Result<Option<(Vec<Attempt>, Option<f64>)>> {
        let (span, mesh) =
            (self.clock.as_ref().map(Clock::next_span), (self.engine().cells(), self.engine().finest_level()));
        (self.next.time, self.next.dt) =
            span.map_or((0.0, 0.0), |span| (self.case.time_after(span.reached), span.length));
        ((self.next.cells, self.next.max_level), self.next.residual) = (mesh, 0.0);
        let attempts = match (self.system().attempt(span), &mut self.clock, &mut self.next) {
            (Ok(attempts), ..) => attempts,
            (Err(failure @ (Failure::Solver { .. } | Failure::Case(_))), Some(clock), step)
                if self.case.has_nonlinear_terms() =>
            {
                step.cuts += 1;
                let may_cut =
                    (step.cuts <= MOST_CUTS || clock.tolerance().is_some()) && step.dt > CRAWL * clock.steady_pace(0.0);
                return if may_cut && clock.cut(CUT) { Ok(None) } else { Err(failure) };
            }
            (Err(failure), ..) => return Err(failure),
        };
        let growth = match self.judge_step(&attempts) {
            Verdict::Accept(growth) => growth,
            Verdict::Reject => {
                self.next.cuts += 1;
                return Ok(None);
            }
            Verdict::LookAhead(span, farthest) => return self.look_ahead(span, farthest).map(|()| None),
            Verdict::Stuck => return Err(self.stuck()),
        };

        let is_smeared = attempts.iter().any(|attempt| attempt.is_smeared);
        let is_futile = is_smeared && self.case.mesh.budget.is_some() && self.next.repeats >= REPEATS_WHEN_SMEARED;
        let may_repeat = self.case.adapt.criterion == Criterion::Error
            && !self.case.mesh.is_fixed()
            && self.clock.as_ref().is_some_and(|clock| !is_futile || clock.is_at_a_switch());
        let (starts, sampled, step) = (self.starts(), span.map_or(0.0, |span| span.end), &mut self.next);
        for (unknown, attempt) in self.unknowns.iter_mut().zip(&attempts) {
            let (layout, u) = (unknown.engine.layout(), &mut unknown.u);
            if may_repeat {
                layout.copy(u, &mut unknown.spare);
            }
            let change = timed(&mut step.solve_s, || unknown.stages.apply(&layout, u));
            let own = || solver_error(&unknown.case, unknown.residual, change, || layout.extent(u));
            unknown.solver_error = unknown.held.map_or_else(own, |held| held.solver_error);
            unknown.noise =
                Some((smear(&unknown.case, attempt, sampled) * change.magnitude()).max(unknown.solver_error));
        }
        self.last.span = span;
        self.system().settle(sampled)?;
        let mut outran = false;
        for Unknown { engine, u, noise, .. } in &mut self.unknowns {
            outran |= timed(&mut self.next.adapt_s, || engine.judge(u, sampled, noise.unwrap_or(0.0)))?;
        }
        if outran && may_repeat {
            return self.retreat().map(|()| None);
        }
        self.unknowns.iter_mut().try_for_each(Unknown::accept)?;
        let is_taken_back =
            starts.zip(span).map_or(Ok(false), |(starts, span)| self.meets_events(&starts, span, &attempts))?;
        Ok((!is_taken_back).then_some((attempts, growth)))
    }

    /// Each unknown has its say, and the shortest step wins.
    fn judge_step(&mut self, attempts: &[Attempt]) -> Verdict {
        let Some(clock) = &mut self.clock else { return Verdict::Accept(None) };
        let riders = self
            .unknowns
            .iter()
            .filter(|unknown| unknown.case.equation.flux_of.is_some() && clock.tolerance().is_some());
        clock.note_crossing(riders.filter_map(|unknown| unknown.engine.crossing_time()).reduce(f64::min));
        // With no time derivative at all, only the loads limit a step.
        let mut growth = clock.tolerance().map(|_| Control::MOST_GROWTH);
        for (unknown, attempt) in
            self.unknowns.iter_mut().zip(attempts).filter(|(_, of)| of.error.is_some() || of.ringing > 0.0)
        {
            let extents = [(&unknown.u, clock.sampled), (unknown.stages.change(), self.case.elapsed(self.next.time))]
                .map(|(of, time)| unknown.extent_of(of, time));
            match unknown.control.judge(attempt, self.next.dt, extents, clock) {
                Verdict::Accept(own) => growth = growth.zip(own).map(|(growth, own)| growth.min(own)),
                verdict => return verdict,
            }
        }
        let is_judged = attempts.iter().any(|attempt| attempt.error.is_some())
            || self.unknowns.iter().all(|one| one.case.is_steady());
        Verdict::Accept(growth.filter(|_| is_judged))
    }

    /// Shows control how far u moves over `span`, in each unknown that has asked for that. If that step fails, control has to
    /// do without.
    fn look_ahead(&mut self, span: Span, farthest: f64) -> Result<()> {
        let has_succeeded = match self.system().attempt(Some(span)) {
            Ok(_) => true,
            Err(Failure::Solver { .. } | Failure::Case(_)) => false,
            Err(failure) => return Err(failure),
        };
        for unknown in &mut self.unknowns {
            let moved = has_succeeded.then(|| unknown.extent_of(unknown.stages.change(), span.end).magnitude());
            unknown.control.foresee(moved.map_or(0.0, |moved| moved.min(farthest)));
            unknown.stages.forget_guess();
        }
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

    /// Once each u is back where it was before a step, brings the operators there too.
    pub(super) fn rewind(&mut self) -> Result<()> {
        let sampled = self.sampled();
        for Unknown { noise, stages, .. } in &mut self.unknowns {
            *noise = None;
            stages.forget_guess();
        }
        self.system().settle(sampled)?;
        self.unknowns.iter_mut().try_for_each(|Unknown { engine, u, .. }| engine.rewind(sampled, u, true))
    }

    /// Takes back a step that outran its mesh, and refines where it did.
    fn retreat(&mut self) -> Result<()> {
        self.unknowns.iter_mut().for_each(|Unknown { u, spare, .. }| std::mem::swap(u, spare));
        self.rewind()?;
        self.next.repeats += 1;
        self.adapt(Direction::Refine)?;
        if self.steps_taken() == 0 {
            self.unknowns.iter_mut().try_for_each(|Unknown { engine, u, .. }| engine.reset(u))?;
            self.take_stock()?;
        }
        Ok(())
    }

    /// Says whether the mesh changed.
    pub(super) fn adapt(&mut self, direction: Direction) -> Result<bool> {
        let (time, sampled, mut changed) = (self.elapsed(), self.sampled(), false);
        if let [first, others @ ..] = &mut self.unknowns[..] {
            others.iter().for_each(|other| first.engine.pool(&*other.engine));
            others.iter_mut().for_each(|other| other.engine.pool(&*first.engine));
        }
        for Unknown { engine, u, spare, stages, held, regions, .. } in &mut self.unknowns {
            let contents = stages.storage.as_mut().map(|storage| &mut storage.contents);
            changed = engine.adapt(direction, Carried { u, spare, contents }, &mut self.next)?;
            held.take_if(|_| changed);
            regions.take_if(|_| changed);
        }
        if !changed {
            return Ok(false);
        }
        self.system().settle(sampled)?;
        for Unknown { engine, u, stages, .. } in &mut self.unknowns {
            let Some(storage) = &mut stages.storage else { continue };
            timed(&mut self.next.adapt_s, || storage.follow(&engine.layout(), u, time))?;
        }
        Ok(true)
    }
}

/// The share of a step's change that the mesh need not resolve. A case without a budget gets all that its threshold asks.
fn smear(case: &Case, attempt: &Attempt, time: f64) -> f64 {
    match (&case.time, case.mesh.budget) {
        (Some(run), Some(_)) if attempt.has_front || attempt.is_smeared => SMEARED / run.weight(time),
        _ => 0.0,
    }
}
