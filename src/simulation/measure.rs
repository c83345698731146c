//! What can be read off a simulation's state.

use super::{Result, Simulation};
use crate::case::{CaseError, SIDE_NAMES};
use crate::mesh::{Cell, Forest, Shape, extent, interpolate, restrict_to_parents};
use crate::operator::cell_centres;
use crate::parallel::{Tile, sweep};

#[derive(Clone, Debug)]
pub struct Measures {
    pub u_min: f64,
    pub u_max: f64,
    pub probes: Vec<(String, f64)>,
    pub integral: f64,
    pub initial_integral: f64,
    pub inflow: Vec<(String, f64)>,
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

pub(super) fn integral<const D: usize>(forest: &Forest<D>, u: &[Tile<f64>]) -> f64 {
    sweep(forest.leaves(), (), |leaves, ()| {
        let content = |&leaf: &u32| {
            let values = &u.as_flattened()[Cell(0).of::<D>(leaf)..][..Shape::<D>::CELLS];
            values.iter().sum::<f64>() * forest.grid.volume(forest.place(leaf).level)
        };
        leaves.iter().map(content).sum()
    })
}

impl<const D: usize> Simulation<D> {
    pub fn measures(&mut self) -> Result<Measures> {
        // A failed step leaves the walls at a time that u did not reach.
        self.operator.set_time(&self.mesh.forest, self.time())?;
        restrict_to_parents(&self.mesh.forest, &mut self.mesh.u);
        let (forest, u) = (&self.mesh.forest, &self.mesh.u);
        let probe = |point: &[f64]| {
            interpolate(forest, u.as_flattened(), &self.operator.wall_values(), std::array::from_fn(|a| point[a]))
        };
        let range = extent(forest, u);
        Ok(Measures {
            u_min: range.min,
            u_max: range.max,
            probes: self.case.output.probes.iter().map(|(name, point)| (name.clone(), probe(point))).collect(),
            integral: integral(forest, u),
            initial_integral: self.initial_integral,
            inflow: SIDE_NAMES.iter().map(|&name| name.to_owned()).zip(self.operator.inflow(u)).collect(),
            error: self.errors()?.map(|errors| norms(forest, &errors)),
        })
    }

    pub fn frame(&self) -> Result<Frame> {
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
            error: self.errors()?,
        })
    }

    fn errors(&self) -> Result<Option<Vec<f64>>> {
        let Some(exact) = &self.case.equation.exact else { return Ok(None) };
        let (forest, u, time) = (&self.mesh.forest, self.mesh.u.as_flattened(), self.time());
        let errors: std::result::Result<_, CaseError> = sweep(forest.leaves(), (), |leaves, ()| {
            let places: Vec<_> = leaves.iter().map(|&leaf| forest.place(leaf)).collect();
            let exact = exact.evaluate(&cell_centres(&forest.grid, &places), time)?;
            let blocks = leaves.iter().zip(exact.chunks(Shape::<D>::STRIDE));
            Ok(blocks
                .flat_map(|(&leaf, exact)| Cell::all::<D>().map(move |cell| u[cell.of::<D>(leaf)] - exact[cell.0]))
                .collect())
        });
        Ok(Some(errors?))
    }
}

fn norms<const D: usize>(forest: &Forest<D>, errors: &[f64]) -> [f64; 3] {
    let max = errors.iter().fold(f64::MIN_POSITIVE, |max, error| error.abs().max(max));
    let (mut l1, mut l2, mut volume) = (0.0, 0.0, 0.0);
    for (&leaf, errors) in forest.leaves().iter().zip(errors.chunks(Shape::<D>::CELLS)) {
        let cell = forest.grid.volume(forest.place(leaf).level);
        // Relative to the largest, so that no square leaves the range.
        l1 += cell * errors.iter().map(|error| error.abs() / max).sum::<f64>();
        l2 += cell * errors.iter().map(|error| (error / max).powi(2)).sum::<f64>();
        volume += cell * Shape::<D>::CELLS as f64;
    }
    [max * l1 / volume, max * (l2 / volume).sqrt(), if l1 > 0.0 { max } else { 0.0 }]
}
