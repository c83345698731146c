//! Solves the linear system of a step: chooses the method, and keeps the preconditioner up to date.
//!
//! With `multigrid` or `ilu-0` on the tree the whole iteration runs in single precision, which halves its memory traffic. The
//! solution is held in double precision, and the residual is recomputed from it every few digits, so the
//! result is as accurate as any. If that stalls, the solve and all later ones go on in double precision.

mod assembled;
mod choice;
mod cycle;
mod problem;
mod setup;
#[cfg(test)]
mod tests;
mod tridiagonal;

use std::io;
use std::time::Instant;

use assembled::{Assembled, ScaledMatrix};
use cycle::Cycle;
pub use problem::Equation;
use problem::{BlockProblem, Progress, TangentSpace};
use rayon::prelude::*;
use setup::Setup;

use crate::blocks::ilu::Ilu;
use crate::blocks::mesh::{Field, Remesh};
use crate::blocks::multigrid::Multigrid;
use crate::blocks::operator::System;
use crate::blocks::sai::RowCounts;
use crate::case::{self, CaseError, Reference};
use crate::discretisation::{Correction, timed};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::krylov::{Monitor, Outcome, Pace, iterate, work_space};
use crate::parallel::{LANES, Real, reciprocal_power_of_two};
use crate::settings::{Method, Preconditioner, Settings};
use crate::sparse::{Fallback, Solved, VANISHED};

/// Single precision gets this many iterations, which is several times what a healthy solve takes.
const SINGLE_PRECISION_TRIAL: u32 = 40;

/// With the tangent a solve must gain this much, or Anderson's method is faster without it.
const WITH_TANGENT: Pace = Pace { digits: 0.25, grace: 4 };

/// In iterations of `ilu-0`: what a solve with `dissection` costs, and what its factors do.
const DISSECTION_COSTS: [u32; 2] = [3, 25];

/// With fewer cells, pages come from a pool or are too few for a second thread to take.
const WORTH_SHARING: usize = 1 << 20;

#[derive(Default)]
struct Workspace<T: Real> {
    vectors: Vec<Field<T>>,
    cycle: Cycle<T>,
    tangent: TangentSpace<T>,
}

pub struct Solver<const D: usize> {
    given: case::Solver,
    /// A factor on the tolerance, while a solve has to do better than that.
    pub tightening: f64,
    fallback: Fallback,
    setup: Setup<D>,
    /// The iterations that `dissection` would have saved over `ilu-0` since the mesh last changed.
    forgone: u32,
    /// `None` once it has failed, or if the preconditioner is not for it.
    single: Option<Workspace<f32>>,
    double: Workspace<f64>,
}

impl<const D: usize> Solver<D> {
    pub fn new(given: case::Solver) -> Self {
        let fallback = Fallback::on_mesh(&given.linear);
        let single = suits_single(&fallback.settings).then(Workspace::default);
        let setup = Setup::new(&fallback.settings);
        Self { given, tightening: 1.0, fallback, setup, forgone: 0, single, double: Workspace::default() }
    }

    /// `system` is that of the last solve.
    pub fn save(&self, system: &System<'_, D>, writer: &mut Writer<'_>) -> io::Result<()> {
        let left_single = self.single.is_none() && suits_single(&self.fallback.settings);
        writer.numbers("solver", &[left_single.into(), self.setup.hierarchy.scale])?;
        self.fallback.save(writer)?;
        if self.forgone > 0 {
            writer.numbers("forgone", &[self.forgone.into()])?;
        }
        self.setup.assembled.as_ref().map_or(Ok(()), |assembled| assembled.save(system, writer))
    }

    pub fn restore(system: &System<'_, D>, reader: &Reader) -> Result<Self, Unreadable> {
        let ([left_single, scale], mut solver) =
            (reader.array("solver")?, Self::new(system.operator.case.solver.clone()));
        solver.fallback.restore(reader)?;
        if reader.has("forgone") {
            solver.forgone = reader.array::<1>("forgone")?[0] as u32;
        }
        let settings = &solver.fallback.settings;
        solver.single.take_if(|_| left_single == 1.0 || !suits_single(settings));
        solver.setup.hierarchy.scale = scale;
        if settings.needs_matrix() && reader.has("assembled") {
            solver.setup.assembled = Some(Assembled::restore(system, settings, reader)?);
        }
        Ok(solver)
    }

    pub fn preconditioner(&self) -> Preconditioner {
        if self.setup.direct.is_some() { Preconditioner::Lu } else { self.fallback.settings.preconditioner }
    }

    /// Brings the preconditioner up to `system`. Every remesh since the first call must be passed on, once.
    pub fn update(&mut self, system: &System<'_, D>, remesh: Option<&Remesh>) -> Result<RowCounts, CaseError> {
        let allowed = (choice::may_dissect(system), choice::suits_ilu(system));
        (self.fallback.may_dissect, self.fallback.may_use_ilu) = allowed;
        // A flow that swamps diffusion on one mesh may not on a finer one.
        let may_now_suit = remesh.is_some()
            && system.operator.case.equation.has_flow()
            && self.fallback.has_passed_over_multigrid()
            && !choice::is_hopeless(system, &self.given.linear);
        if may_now_suit || self.fallback.is_outgrown() {
            *self = Self::new(self.given.clone());
            (self.fallback.may_dissect, self.fallback.may_use_ilu) = allowed;
        }
        if self.is_hopeless(system) {
            // It may miss a remesh, so the rows on the tree start again if they are ever wanted.
            self.forget_mesh();
            return Ok(RowCounts::default());
        }
        if self.fallback.is_on_first_candidate() && choice::is_tridiagonal(system) {
            self.single = None;
            self.setup.direct.get_or_insert_default();
        }
        if remesh.is_some() {
            self.forgone = 0;
        }
        let counts = self.setup.update(system, remesh, &self.fallback.settings)?;
        let choice = (&self.fallback.settings, self.given.coarsest_level);
        match &mut self.single {
            Some(single) => single.provide(system, choice),
            None => self.double.provide(system, choice),
        }
        Ok(counts)
    }

    /// Whether the cycle may stay as it is, if the mesh has not changed and K has changed little.
    pub fn may_lag(&self, system: &System<'_, D>) -> bool {
        is_tree_multigrid(&self.fallback.settings) && self.setup.hierarchy.has_shift(system.shift)
    }

    /// The next update starts from nothing.
    pub fn forget_mesh(&mut self) {
        self.setup = Setup::new(&self.fallback.settings);
    }

    /// Whether `auto` will leave multigrid untried.
    fn is_hopeless(&self, system: &System<'_, D>) -> bool {
        self.fallback.is_on_first_candidate() && choice::is_hopeless(system, &self.fallback.settings)
    }

    /// Whether the mesh has lasted so long under `ilu-0` that complete factors would have paid.
    fn has_outlasted_ilu(&self) -> bool {
        self.fallback.has_chosen(Preconditioner::Ilu0)
            && self.fallback.may_dissect
            && self.forgone > DISSECTION_COSTS[1]
    }

    /// Improves `correction` from its first guess to δ. A guess that is worse than zero is dropped.
    pub fn solve(&mut self, equation: &Equation<'_, D>, correction: &mut Correction) -> Result<Solved, CaseError> {
        let (system, settings) = (&equation.system, &self.given.linear);
        if settings.method == Method::Cg && !system.operator.is_symmetric() {
            return Err(self.given.refuse_cg());
        }
        let (largest, mut solved) =
            (system.forest.runs().extent(equation.rhs.as_flattened()).magnitude(), Solved::default());
        if largest < VANISHED * system.magnitude().max(1.0) && largest > 0.0 {
            correction.scale(&system.forest.runs(), 0.0);
        } else {
            let unit = reciprocal_power_of_two(largest);
            let has_own_factors = self.setup.assembled.as_ref().is_some_and(|own| own.scaled.is_of(system));
            if has_own_factors && self.preconditioner() == Preconditioner::Dissection && !correction.is_zero {
                // One iteration is enough from any guess.
                correction.scale(&system.forest.runs(), 0.0);
            }
            let from_zero = (!correction.is_zero).then(|| problem::rhs_norm(equation, unit, Reference::Initial));
            let reference = self.reference(equation, unit).or(from_zero);
            let tolerance = equation.rough.unwrap_or(self.tightening * settings.tolerance);
            let mut monitor = Monitor::new(reference, tolerance, settings.max_iterations);
            let mut progress = Progress {
                correction,
                unit,
                to_beat: from_zero,
                is_guess: from_zero.is_some() && !equation.has_tangent,
            };
            solved.has_tangent =
                equation.has_tangent && self.solves_with_tangent(equation, &mut progress, &mut monitor);
            if !solved.has_tangent {
                let equation = Equation { has_tangent: false, ..*equation };
                solved.outcome = self.attempts(&equation, &mut progress, &mut monitor, &mut solved)?;
            }
            if self.setup.ilu.is_some() {
                self.forgone = self.forgone.saturating_add(monitor.progress().0.saturating_sub(DISSECTION_COSTS[0]));
            }
            solved.conclude(&monitor, self.given.linear.tolerance);
        }
        let settings = &self.fallback.settings;
        (solved.method, solved.preconditioner, solved.density) =
            (settings.method, self.preconditioner(), self.setup.density(settings));
        if solved.switched_in_vain() {
            *self = Self::new(self.given.clone());
        }
        Ok(solved)
    }

    /// The norm that the tolerance is relative to, unless that is the residual of no correction.
    fn reference(&self, equation: &Equation<'_, D>, unit: f64) -> Option<f64> {
        let norm = |which| problem::rhs_norm(equation, unit, which);
        match self.given.relative_to {
            _ if equation.rough.is_some() => None,
            Reference::Rhs => Some(norm(Reference::Rhs)),
            // A steady solution carried to a finer mesh can leave a residual far larger than that of no guess at all.
            Reference::Initial => (equation.system.shift == 0.0).then(|| {
                let [initial, whole] = [Reference::Initial, Reference::Rhs].map(norm);
                if whole > self.given.linear.tolerance * initial { initial.min(whole) } else { initial }
            }),
        }
    }

    /// One attempt, whose failure says nothing of the preconditioner. It then leaves no correction.
    fn solves_with_tangent(
        &mut self,
        equation: &Equation<'_, D>,
        progress: &mut Progress<'_>,
        monitor: &mut Monitor,
    ) -> bool {
        let mut own = monitor.clone();
        own.pace = Some(WITH_TANGENT);
        let has_succeeded =
            !self.is_hopeless(&equation.system) && self.attempt(equation, progress, &mut own).is_success();
        match has_succeeded {
            true => *monitor = own,
            false => progress.correction.scale(&equation.system.forest.runs(), 0.0),
        }
        has_succeeded
    }

    /// Iterates, and replaces a preconditioner that is worn or too weak, until the solve ends one way or the other.
    fn attempts(
        &mut self,
        equation: &Equation<'_, D>,
        progress: &mut Progress<'_>,
        monitor: &mut Monitor,
        solved: &mut Solved,
    ) -> Result<Outcome, CaseError> {
        let system = &equation.system;
        loop {
            let (kept, before) =
                (self.setup.assembled.as_ref().and_then(|assembled| assembled.pace(system)), monitor.iterations);
            let hopeless = self.is_hopeless(system) || self.has_outlasted_ilu();
            let patient = choice::patience(system, &self.fallback);
            monitor.pace = kept.or(patient).or(self.fallback.pace_among(&system.forest.ranks));
            let outcome = if hopeless { Outcome::TooSlow } else { self.attempt(equation, progress, monitor) };
            if let Some(assembled) = self.setup.assembled.as_mut().filter(|_| kept.is_none() && !hopeless) {
                assembled.note_rate(monitor);
            }
            let worn = kept.is_some() && matches!(outcome, Outcome::TooSlow | Outcome::Stalled);
            if !worn && !hopeless && !self.fallback.may_switch(outcome, monitor) {
                return Ok(outcome);
            }
            // A cycle that has lagged behind K gets another chance.
            let is_cycle = is_tree_multigrid(&self.fallback.settings) && self.setup.direct.is_none();
            if is_cycle && !hopeless && !self.setup.hierarchy.is_current(system, None) {
                timed(&mut solved.update_s, || self.setup.update(system, None, &self.fallback.settings))?;
                progress.to_beat = progress.to_beat.or(Some(monitor.initial));
                continue;
            }
            let (start, left) = (Instant::now(), (self.preconditioner(), monitor.iterations - before));
            let (ranks, rows) = (&system.forest.ranks, system.forest.tiles() * LANES / system.forest.ranks.size());
            let own = self.setup.assembled.take().filter(|_| !worn).map(|assembled| assembled.scaled);
            let has_skipped = hopeless && self.fallback.skip_to_ilu(ranks, rows);
            let scaled = (!has_skipped).then(|| own.unwrap_or_else(|| ScaledMatrix::new(system)));
            solved.abandoned.extend((!worn).then_some(left));
            if scaled.as_ref().is_some_and(|own| !worn && !self.fallback.switch(ranks, &own.distributed.inner, monitor))
            {
                return Ok(outcome);
            }
            let settings = &self.fallback.settings;
            self.single = self.fallback.has_chosen(Preconditioner::Ilu0).then(Workspace::default);
            (self.double.cycle, self.setup) = (Cycle::default(), Setup::new(settings));
            self.setup.assembled =
                scaled.filter(|_| settings.needs_matrix()).map(|scaled| Assembled::new(system, scaled, settings));
            self.setup.update(system, None, settings)?;
            solved.update_s += start.elapsed().as_secs_f64();
            progress.to_beat = progress.to_beat.or(Some(monitor.initial));
        }
    }

    /// With one preconditioner, in single precision as far as that goes.
    fn attempt(&mut self, equation: &Equation<'_, D>, progress: &mut Progress<'_>, monitor: &mut Monitor) -> Outcome {
        let (settings, coarsest) = (&self.fallback.settings, self.given.coarsest_level);
        if let Some(single) = &mut self.single {
            monitor.limit = settings.max_iterations.min(SINGLE_PRECISION_TRIAL);
            let outcome = single.iterate(equation, (settings, coarsest), &mut self.setup, progress, monitor);
            monitor.limit = settings.max_iterations;
            if !matches!(outcome, Outcome::Stalled | Outcome::OutOfIterations) || monitor.iterations == monitor.limit {
                return outcome;
            }
            (self.single, progress.to_beat) = (None, Some(monitor.initial));
        }
        self.double.iterate(equation, (settings, coarsest), &mut self.setup, progress, monitor)
    }

    /// An approximation to A⁻¹ r, for studies of the preconditioner itself.
    pub fn precondition(&mut self, system: &System<'_, D>, r: &[f64]) -> Vec<f64> {
        let (mut r, mut z, settings) = (system.forest.unflatten(r), system.forest.field(), &self.fallback.settings);
        self.double.cycle.prepare(system, (settings, self.given.coarsest_level));
        self.double.cycle.apply(system, &mut self.setup, &mut r, &mut z, &mut system.forest.field());
        let scale =
            if self.preconditioner() == Preconditioner::None { 1.0 } else { self.setup.scale(system, settings) };
        system.forest.flatten(&z).into_iter().map(|value| value * scale).collect()
    }

    /// The bytes that an iteration of BiCGStab with `multigrid` reads and writes, true residuals apart.
    pub fn bytes(&self, system: &System<'_, D>) -> Option<usize> {
        let forest = system.forest;
        // Two products, two steps and the new direction pass over 19 vectors, and four times over the solution.
        let vectors = (19 * size_of::<f32>() + 4 * size_of::<f64>()) * forest.cells();
        let half = || Multigrid::<f32>::bytes(forest, &self.setup.hierarchy) + system.stiffness.bytes(forest.leaves());
        (self.single.is_some() && self.setup.ilu.is_none()).then(|| 2 * half() + vectors)
    }

    /// Operations in one application of the preconditioner.
    pub fn flops(&mut self, system: &System<'_, D>) -> usize {
        self.double.cycle.prepare(system, (&self.fallback.settings, self.given.coarsest_level));
        let on_tree = self.setup.ilu.as_ref().map_or(self.double.cycle.flops(system.forest), Ilu::flops);
        self.setup.assembled.as_ref().map_or(on_tree, |assembled| assembled.inverse.flops())
    }
}

fn is_tree_multigrid(settings: &Settings) -> bool {
    settings.preconditioner == Preconditioner::Multigrid && !settings.needs_matrix()
}

fn suits_single(settings: &Settings) -> bool {
    is_tree_multigrid(settings) || settings.preconditioner == Preconditioner::Ilu0
}

impl<T: Real> Workspace<T> {
    /// Takes the pages of the first solve's vectors, on all threads.
    fn provide<const D: usize>(&mut self, system: &System<'_, D>, choice: cycle::Choice<'_>) {
        if !self.vectors.is_empty() {
            return;
        }
        self.cycle.prepare(system, choice);
        let (forest, uses, visits_parents) = (system.forest, work_space(choice.0.method), self.cycle.visits_parents());
        self.vectors.resize_with(uses.len(), || forest.field());
        self.vectors
            .par_iter_mut()
            .zip(uses)
            .with_min_len(WORTH_SHARING.div_ceil(forest.cells()))
            .for_each(|(vector, &is_preconditioned)| forest.populate(vector, is_preconditioned && visits_parents));
    }

    fn iterate<const D: usize>(
        &mut self,
        equation: &Equation<'_, D>,
        choice: cycle::Choice<'_>,
        setup: &mut Setup<D>,
        progress: &mut Progress<'_>,
        monitor: &mut Monitor,
    ) -> Outcome {
        let (system, settings) = (&equation.system, choice.0);
        self.vectors.iter_mut().for_each(|vector| system.forest.fit(vector));
        self.cycle.prepare(system, choice);
        let (Self { vectors, cycle, tangent }, scale) = (self, setup.scale(system, settings));
        let mut problem = BlockProblem { equation, scale, setup, cycle, progress, tangent };
        iterate(settings.method, settings.restart, &mut problem, vectors, monitor)
    }
}
