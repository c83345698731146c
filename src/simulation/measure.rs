//! What can be read off a simulation's state.

use serde::Serialize;

use super::scheme::Budget;
use super::{Result, Simulation};
use crate::case::{CaseError, Domain, SIDE_NAMES};
use crate::mesh::{Cell, Forest, Shape, extent, interpolate, restrict_to_parents, vertex_values};
use crate::operator::{Operator, cell_centres};
use crate::parallel::{Tile, sweep};

#[derive(Clone, Debug)]
pub struct Measures {
    pub u_min: f64,
    pub u_max: f64,
    pub reading: Reading,
    pub integral: f64,
    pub initial_integral: f64,
    pub balance: Balance,
    /// The volume means l1 and l2, and the maximum.
    pub error: Option<[f64; 3]>,
}

/// A leaf of a frame. Entries beyond the dimension are zero.
#[derive(Clone, Copy, Debug)]
pub struct Leaf {
    pub level: u32,
    pub at: [u32; 3],
}

/// A copy of the solution and its mesh, which can be written while the simulation goes on.
#[derive(Clone, Debug)]
pub struct Frame {
    pub step: u32,
    /// `None` in a steady case.
    pub time: Option<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub roots: Vec<u32>,
    pub leaves: Vec<Leaf>,
    /// Leaf by leaf, x fastest.
    pub u: Vec<f64>,
    /// u at the five planes of each leaf along each axis, continuous across the mesh.
    pub vertices: Vec<f64>,
    pub flux: Vec<[f64; 3]>,
    /// u minus the exact solution.
    pub error: Option<Vec<f64>>,
}

impl Frame {
    pub fn dimension(&self) -> usize {
        self.lower.len()
    }

    /// Along an axis, the coordinates of the five planes that bound a leaf's cells.
    pub fn planes(&self, leaf: Leaf, axis: usize) -> [f64; 5] {
        let cells = f64::from(self.roots[axis] << (leaf.level + 1));
        let width = (self.upper[axis] - self.lower[axis]) / cells;
        [0, 1, 2, 3, 4].map(|k| self.lower[axis] + f64::from(4 * leaf.at[axis] + k) * width)
    }
}

/// stored = inflow + sources + defect: over the whole run, or in a steady case as rates.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Balance {
    pub stored: f64,
    pub inflow: f64,
    pub sources: f64,
    pub defect: f64,
}

/// The probes, and the flow in through each side, after a step.
#[derive(Clone, Debug)]
pub struct Reading {
    pub probes: Vec<(String, f64)>,
    pub inflow: Vec<(String, f64)>,
}

impl Reading {
    /// With the names that they have in the summary.
    pub fn columns(&self) -> impl Iterator<Item = (String, f64)> {
        let probes = self.probes.iter().map(|(name, value)| (format!("probes.{name}"), *value));
        probes.chain(self.inflow.iter().map(|(side, value)| (format!("inflow.{side}"), *value)))
    }
}

pub(super) fn integral<const D: usize>(operator: &Operator<D>, forest: &Forest<D>, u: &mut [Tile<f64>]) -> f64 {
    operator.over_masses(forest, u, |_, mass, u| mass * *u)
}

impl<const D: usize> Simulation<D> {
    pub(super) fn values_at<'a>(&mut self, points: impl ExactSizeIterator<Item = &'a [f64]>) -> Vec<f64> {
        let (forest, u) = (&self.mesh.forest, &mut self.mesh.u);
        if points.len() > 0 {
            restrict_to_parents(forest, u);
        }
        let probe = |point: &[f64]| {
            interpolate(forest, u.as_flattened(), &self.operator.wall_values(), std::array::from_fn(|a| point[a]))
        };
        points.map(probe).collect()
    }

    pub(super) fn take_reading(&mut self) -> Reading {
        let probes = &self.case.clone().output.probes;
        let values = self.values_at(probes.iter().map(|(_, point)| &point[..]));
        Reading {
            probes: probes.iter().map(|(name, _)| name.clone()).zip(values).collect(),
            inflow: SIDE_NAMES.iter().map(|&name| name.to_owned()).zip(self.inflow.iter().copied()).collect(),
        }
    }

    /// Brings the operator back to u, from wherever a failed step or a remesh left it.
    fn settle(&mut self) -> Result<()> {
        let time = self.time();
        if self.operator.time != time || self.remesh.is_some() || self.operator.defers() && self.next.solves > 0 {
            self.operator.refresh(&self.mesh.forest, time, &mut self.mesh.u)?;
        }
        restrict_to_parents(&self.mesh.forest, &mut self.mesh.u);
        Ok(())
    }

    pub(super) fn measure(&mut self) -> Result<Measures> {
        self.settle()?;
        let integral = integral(&self.operator, &self.mesh.forest, &mut self.mesh.u);
        let (capacity, Budget { mut stored, inflow, sources }) = (&self.case.equation.capacity, self.budget);
        if self.clock.is_some() && !capacity.varies_with_u() && !capacity.varies_in_time() {
            stored = integral - self.initial_integral;
        }
        let range = extent(&self.mesh.forest, &self.mesh.u);
        Ok(Measures {
            u_min: range.min,
            u_max: range.max,
            reading: self.take_reading(),
            integral,
            initial_integral: self.initial_integral,
            balance: Balance { stored, inflow, sources, defect: stored - inflow - sources },
            error: self.errors()?.map(|errors| norms(&self.case.domain, &self.mesh.forest, &errors)),
        })
    }

    pub(super) fn take_frame(&mut self) -> Result<Frame> {
        self.settle()?;
        let (forest, grid) = (&self.mesh.forest, &self.mesh.forest.grid);
        let leaf = |&leaf: &u32| {
            let place = forest.place(leaf);
            Leaf { level: place.level, at: std::array::from_fn(|axis| place.at.get(axis).copied().unwrap_or(0)) }
        };
        Ok(Frame {
            step: self.steps_taken(),
            time: self.clock.is_some().then(|| self.time()),
            lower: grid.lower.to_vec(),
            upper: grid.upper.to_vec(),
            roots: grid.roots.to_vec(),
            leaves: forest.leaves().iter().map(leaf).collect(),
            u: forest.flatten(&self.mesh.u),
            vertices: vertex_values(forest, self.mesh.u.as_flattened(), &self.operator.wall_values()),
            flux: self.operator.flux_vectors(forest, &self.mesh.u),
            error: self.errors()?,
        })
    }

    fn errors(&self) -> Result<Option<Vec<f64>>> {
        let Some(exact) = &self.case.equation.exact else { return Ok(None) };
        let (forest, u, time) = (&self.mesh.forest, self.mesh.u.as_flattened(), self.time());
        let errors: std::result::Result<_, CaseError> = sweep(forest.leaves(), (), |leaves, ()| {
            let places: Vec<_> = leaves.iter().map(|&leaf| (leaf, forest.place(leaf))).collect();
            let exact = exact.evaluate(&cell_centres(&forest.grid, &places), time)?;
            let blocks = leaves.iter().zip(exact.chunks(Shape::<D>::STRIDE));
            Ok(blocks
                .flat_map(|(&leaf, exact)| Cell::all::<D>().map(move |cell| u[cell.of::<D>(leaf)] - exact[cell.0]))
                .collect())
        });
        Ok(Some(errors?))
    }
}

fn norms<const D: usize>(domain: &Domain, forest: &Forest<D>, errors: &[f64]) -> [f64; 3] {
    let max = errors.iter().fold(f64::MIN_POSITIVE, |max, error| error.abs().max(max));
    let (mut l1, mut l2, mut volume) = (0.0, 0.0, 0.0);
    for (&leaf, errors) in forest.leaves().iter().zip(errors.chunks(Shape::<D>::CELLS)) {
        for (cell, error) in Cell::all::<D>().zip(errors) {
            let place = forest.place(leaf);
            let weight = forest.grid.volume(place.level) * domain.metric(forest.grid.centre(place, cell)[0]);
            // Relative to the largest, so that no square leaves the range.
            (l1, l2, volume) = (l1 + weight * error.abs() / max, l2 + weight * (error / max).powi(2), volume + weight);
        }
    }
    [max * l1 / volume, max * (l2 / volume).sqrt(), if l1 > 0.0 { max } else { 0.0 }]
}
