//! Reading one unknown of a simulation.

use std::collections::BTreeMap;
use std::fmt;

use super::figures::Named;
use super::{Error, Line, Region, Uncertainty};
use crate::simulation;
use crate::uncertainty::Run;

/// One unknown of a [`Simulation`](crate::Simulation), as it is now.
pub struct Unknown<'a> {
    pub(super) run: &'a mut Run,
    pub(super) failed: bool,
    pub(super) number: usize,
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
    /// The same, integrated over the run so far. It is empty in a steady case.
    pub total_inflow: BTreeMap<String, f64>,
    /// The regions that have names.
    pub regions: BTreeMap<String, Region>,
    /// The lines of `output.lines`.
    pub lines: BTreeMap<String, Line>,
    /// The time of each event of the case, if it has happened.
    pub events: BTreeMap<String, Option<f64>>,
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

impl Unknown<'_> {
    /// A bound on the error of each figure of [`Self::state`], when [`crate::Simulation::uncertainty`] has one.
    pub fn uncertainty(&mut self) -> Option<Uncertainty> {
        let case = self.run.simulation.unknowns[self.number].case.clone();
        (!self.failed).then(|| self.run.uncertainty().map(|all| Uncertainty::new(all, &case))).flatten()
    }

    /// The solution at a point of the domain, to second order.
    pub fn value_at(&mut self, point: &[f64]) -> Result<f64, Error> {
        let domain = &self.run.simulation.case.domain;
        let outside = || Error::input(format!("{point:?} is outside the domain"), domain.advice());
        let point = domain.admit(point).ok_or_else(outside)?;
        Ok(self.run.simulation.unknowns[self.number].values_at(&[&point])[0])
    }

    /// The same at many points, which is far quicker than one by one. It is `None` at those outside the domain.
    pub fn values_at(&mut self, points: &[impl AsRef<[f64]>]) -> Vec<Option<f64>> {
        let admitted: Vec<_> =
            points.iter().map(|point| self.run.simulation.case.domain.admit(point.as_ref())).collect();
        let inside: Vec<_> = admitted.iter().flatten().map(Vec::as_slice).collect();
        let mut values = self.run.simulation.unknowns[self.number].values_at(&inside).into_iter();
        admitted.iter().map(|point| point.as_ref().and_then(|_| values.next())).collect()
    }

    /// The figures of the summary.
    pub fn state(&mut self) -> Result<State, Error> {
        let simulation = &mut self.run.simulation;
        let simulation::Measures { u_min, u_max, integral, volume, readings, lines, .. } =
            simulation.measures().map_err(Error)?.swap_remove(self.number);
        let Named { probes, inflow, total_inflow, regions, lines } =
            Named::new(&simulation.unknowns[self.number].case, readings, lines);
        let events =
            simulation.case.events.iter().map(|event| event.name.clone()).zip(simulation.event_times()).collect();
        Ok(State { u_min, u_max, integral, volume, probes, inflow, total_inflow, regions, lines, events })
    }

    /// A copy of every cell that is not wholly cut out, in the order of the mesh.
    pub fn cells(&mut self) -> Result<Vec<Cell>, Error> {
        let frame = self.run.simulation.frame_of(self.number).map_err(Error)?;
        let cell = |index: usize| {
            let (centre, volume, level) = frame.describe_open(index)?;
            Some(Cell {
                centre,
                volume: volume * self.run.simulation.case.domain.coordinates.mean_metric(centre[0], volume),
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

impl fmt::Debug for Unknown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.run.simulation.unknowns[self.number].case.name();
        f.debug_struct("Unknown").field("name", &name).finish_non_exhaustive()
    }
}
