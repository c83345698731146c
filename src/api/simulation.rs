//! Stepping a case, and reading its state.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::{Case, Error, Uncertainty, Warning};
use crate::uncertainty::Run;
use crate::{case, simulation};

/// A case on its way from the initial state to the end.
pub struct Simulation {
    case: Arc<case::Case>,
    run: Run,
    failed: bool,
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

/// The figures of the summary, for the present solution.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct State {
    /// The least value of a cell.
    pub u_min: f64,
    /// The greatest value of a cell.
    pub u_max: f64,
    /// ∫ capacity · u.
    pub integral: f64,
    /// The length, area or volume of the domain without its cutouts; in axisymmetric geometry that of the whole body.
    pub volume: f64,
    /// The values at the case's probes.
    pub probes: BTreeMap<String, f64>,
    /// The flow into the domain through each side, such as `xmin` or a physical name.
    pub inflow: BTreeMap<String, f64>,
}

/// One cell of the mesh, or what the cutouts leave of it. Entries beyond the case's dimension are zero.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Cell {
    /// Its centroid.
    pub centre: [f64; 3],
    /// Its length, area or volume; in axisymmetric geometry that of the whole ring.
    pub volume: f64,
    /// The share of it that is not cut out.
    pub volume_fraction: f64,
    /// The number from 1 of the last region that holds its centre, or 0.
    pub material: u32,
    /// Its level, with 1 for a root block or an element of a mesh file.
    pub level: u32,
    /// The solution.
    pub u: f64,
    /// The flux, diffusive plus advective.
    pub flux: [f64; 3],
}

impl Simulation {
    /// Fits the mesh to the initial state.
    pub fn new(case: &Case) -> Result<Self, Error> {
        let mut case = (*case.checked).clone();
        // No memory need be set aside for frames.
        case.output.vtk = false;
        let case = Arc::new(case);
        Ok(Self { run: Run::new(case.clone()).map_err(Error)?, case, failed: false })
    }

    /// Takes one step. Returns `None` at the end time, or when a steady case's mesh has settled. A steady
    /// mesh goes on refining until the results meet `adapt.accuracy`; time never goes back, for which see [`Self::run`].
    ///
    /// After an error the state can still be read, but no further step can be taken.
    pub fn step(&mut self) -> Result<Option<Step>, Error> {
        if self.failed {
            return Err(Error::input("a step of this simulation has failed".into(), "start a new one"));
        }
        let step = self.run.step().inspect_err(|_| self.failed = true).map_err(Error)?;
        Ok(step.map(|step| Step {
            step: step.step,
            time: step.time,
            dt: step.dt,
            cells: step.cells,
            faces: step.faces,
            iterations: step.iterations,
            residual: step.residual,
            condition: step.condition,
            level_entries: step.level_entries,
            update_s: step.update_s,
            solve_s: step.solve_s,
        }))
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
        (!self.failed).then(|| self.run.uncertainty().map(Uncertainty::new)).flatten()
    }

    /// Which of the present results miss `adapt.accuracy`, why, and what would help.
    pub fn warnings(&mut self) -> Vec<Warning> {
        if self.failed { Vec::new() } else { self.run.warnings().into_iter().map(Warning::new).collect() }
    }

    /// The time reached.
    pub fn time(&self) -> f64 {
        self.run.simulation.time()
    }

    /// The solution at a point of the domain, to second order.
    pub fn value_at(&mut self, point: &[f64]) -> Result<f64, Error> {
        let domain = &self.case.domain;
        let outside = || Error::input(format!("{point:?} is outside the domain"), domain.advice());
        Ok(self.run.simulation.values_at(&[&domain.admit(point).ok_or_else(outside)?])[0])
    }

    /// The range, the integral, the volume, the probes and the inflows.
    pub fn state(&mut self) -> Result<State, Error> {
        let simulation::Measures { u_min, u_max, integral, volume, reading, .. } =
            self.run.simulation.measures().map_err(Error)?;
        let [probes, inflow] = [reading.probes, reading.inflow].map(BTreeMap::from_iter);
        Ok(State { u_min, u_max, integral, volume, probes, inflow })
    }

    /// A copy of every cell that is not wholly cut out, in the order of the mesh.
    pub fn cells(&mut self) -> Result<Vec<Cell>, Error> {
        let frame = self.run.simulation.frame().map_err(Error)?;
        let cell = |index: usize| {
            let (centre, volume, level) = frame.describe_open(index)?;
            Some(Cell {
                centre,
                volume: volume * self.case.domain.metric(centre[0]),
                volume_fraction: volume / frame.cells.describe(index).1,
                material: frame.materials.as_ref().map_or(0, |materials| materials[index]),
                level,
                u: frame.u[index],
                flux: frame.flux[index],
            })
        };
        Ok((0..frame.u.len()).filter_map(cell).collect())
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (title, time) = (&self.case.title, &self.time());
        f.debug_struct("Simulation").field("title", title).field("time", time).finish_non_exhaustive()
    }
}
