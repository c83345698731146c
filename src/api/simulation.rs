//! Stepping a case, and reading its state.

use std::fmt;
use std::sync::Arc;

use super::{Case, Cell, Error, Slice, State, Uncertainty, Unknown, Warning};
use crate::case;
use crate::formats::text::suggest;
use crate::simulation::{self, Failure};
use crate::uncertainty::Run;

/// A case on its way from the initial state to the end.
///
/// Its own methods read the first unknown. [`Self::unknown`] reads any.
pub struct Simulation {
    pub(super) case: Arc<case::Case>,
    pub(super) run: Run,
    pub(super) failed: bool,
}

/// What one step did.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step {
    /// Counted from 1.
    pub step: u32,
    /// The time reached; 0 in a steady case.
    pub time: f64,
    /// The length of the step; 0 in a steady case.
    pub dt: f64,
    /// The cells, or the elements, that it solved for.
    pub cells: usize,
    /// On simplices, the unknowns of the system on faces; otherwise 0.
    pub faces: usize,
    /// The most iterations that any of its linear solves took.
    pub iterations: u32,
    /// The largest true relative residual of its stages.
    pub residual: f64,
    /// On simplices under CG, the largest estimate of the preconditioned condition number; otherwise 0.
    pub condition: f64,
    /// On simplices, the off-diagonal entries of all levels of the preconditioner; otherwise 0.
    pub level_entries: usize,
    /// Wall seconds of all work on the preconditioner.
    pub update_s: f64,
    /// Wall seconds of the solves.
    pub solve_s: f64,
}

impl Step {
    pub(super) fn new(record: &simulation::Step) -> Self {
        let simulation::Step {
            step,
            time,
            dt,
            cells,
            faces,
            iterations,
            residual,
            condition,
            level_entries,
            update_s,
            solve_s,
            ..
        } = *record;
        Self { step, time, dt, cells, faces, iterations, residual, condition, level_entries, update_s, solve_s }
    }
}

impl Simulation {
    /// Fits the mesh to the initial state.
    pub fn new(case: &Case) -> Result<Self, Error> {
        let case = case.without_frames();
        Ok(Self::of(case.clone(), Run::new(case).map_err(Error)?))
    }

    pub(super) fn of(case: Arc<case::Case>, run: Run) -> Self {
        Self { case, run, failed: false }
    }

    /// With the whole record of the step.
    pub(super) fn advance(&mut self) -> Result<Option<simulation::Step>, Failure> {
        if self.failed {
            return Err(Error::input("a step of this simulation has failed".into(), "start a new one").0);
        }
        self.run.step().inspect_err(|_| self.failed = true)
    }

    /// Takes one step. Returns `None` at the end time or an event that stops the run, or when a steady case's mesh has settled. A steady
    /// mesh goes on refining until the results meet `adapt.accuracy`; time never goes back, for which see [`Self::run`].
    ///
    /// After an error the state can still be read, but no further step can be taken.
    pub fn step(&mut self) -> Result<Option<Step>, Error> {
        Ok(self.advance().map_err(Error)?.as_ref().map(Step::new))
    }

    /// Steps to the end, as `saimc run` does: a transient case that misses `adapt.accuracy` starts again finer, as far
    /// as it leaves the mesh and the steps free.
    pub fn run(&mut self) -> Result<(), Error> {
        self.step()?;
        loop {
            let stepped = std::iter::from_fn(|| self.run.step().transpose()).try_for_each(|step| step.map(drop));
            let outcome = match self.run.start_again(&stepped) {
                Ok(Some(_)) => continue,
                Ok(None) => stepped,
                Err(failure) => Err(failure),
            };
            return outcome.inspect_err(|_| self.failed = true).map_err(Error);
        }
    }

    /// A bound on the error of each figure of [`Self::state`]. `None` before the first step, after an error, with
    /// `output.uncertainty = false`, and when [`Self::warnings`] says why it is unknown.
    pub fn uncertainty(&mut self) -> Option<Uncertainty> {
        self.first().uncertainty()
    }

    /// Which of the present results miss `adapt.accuracy`, why, and what would help; and which tables have been read beyond their points.
    pub fn warnings(&mut self) -> Vec<Warning> {
        if self.failed { Vec::new() } else { self.run.warnings().into_iter().map(Warning::new).collect() }
    }

    /// The time reached.
    pub fn time(&self) -> f64 {
        self.run.simulation.time()
    }

    /// The solution at a point of the domain, to second order.
    pub fn value_at(&mut self, point: &[f64]) -> Result<f64, Error> {
        self.first().value_at(point)
    }

    /// The figures of the summary.
    pub fn state(&mut self) -> Result<State, Error> {
        self.first().state()
    }

    /// A copy of every cell that is not wholly cut out, in the order of the mesh.
    pub fn cells(&mut self) -> Result<Vec<Cell>, Error> {
        self.first().cells()
    }

    /// The mesh, for a picture: its plane in 2D, and three slices through the centre in 3D. In 1D there is none.
    pub fn slices(&mut self) -> Vec<Slice> {
        let planes = self.run.simulation.snapshot(usize::MAX).planes;
        planes.iter().filter_map(|plane| Slice::new(&self.case, plane)).collect()
    }

    /// The names of the unknowns, in the order of the case. That of `[equation]` is `u`.
    pub fn unknowns(&self) -> Vec<String> {
        self.case.unknowns.names()
    }

    /// One unknown, to read.
    pub fn unknown(&mut self, name: &str) -> Result<Unknown<'_>, Error> {
        let names: Vec<_> = self.case.unknowns.all.iter().map(|unknown| unknown.name.as_str()).collect();
        match names.iter().position(|&known| known == name) {
            Some(number) => Ok(Unknown { number, ..self.first() }),
            None => Err(Error::input(format!("there is no unknown `{name}`"), suggest(name, &names))),
        }
    }

    fn first(&mut self) -> Unknown<'_> {
        Unknown { run: &mut self.run, failed: self.failed, number: 0 }
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (title, time) = (&self.case.title, &self.time());
        f.debug_struct("Simulation").field("title", title).field("time", time).finish_non_exhaustive()
    }
}
