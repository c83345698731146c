//! The coefficients of a case at one time, and for one u where they depend on it.

use std::array;

use super::lattice::{Block, cell_centres};
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Place, Shape, Side};
use crate::case::{Case, Coefficient, Result};
use crate::expr::{Interval, Points};
use crate::parallel::Tile;

/// Blocks whose coefficients are evaluated together: enough to fill the vector lanes, and few enough for the cache.
pub const BATCH: usize = 32;

/// The contrast at which one material counts as an insulator beside another.
const INSULATING: f64 = 300.0;

#[derive(Clone, Copy)]
pub struct Medium<'a, const D: usize> {
    pub case: &'a Case,
    pub forest: &'a Forest<D>,
    pub time: f64,
    /// `None` unless something depends on it.
    u: Option<&'a [f64]>,
}

/// The half of a cell that lies on one of its sides.
#[derive(Clone, Copy)]
pub struct Half<const D: usize> {
    pub place: Place<D>,
    pub cell: Cell,
    pub end: usize,
    /// The value on its face. With the cell's own, a diffusion that vanishes with u would stop every front.
    pub u: f64,
}

impl<'a, const D: usize> Medium<'a, D> {
    pub fn new(case: &'a Case, forest: &'a Forest<D>, time: f64, u: &'a [Tile<f64>]) -> Self {
        Self { case, forest, time, u: (case.is_nonlinear() && !u.is_empty()).then_some(u.as_flattened()) }
    }

    pub fn blocks(&self, numbers: impl IntoIterator<Item = u32>) -> Vec<Block<D>> {
        numbers.into_iter().map(|block| (block, self.forest.place(block))).collect()
    }

    #[inline]
    pub fn u(&self, block: u32, cell: Cell) -> f64 {
        self.u.map_or(0.0, |u| u[cell.of::<D>(block)])
    }

    /// The mean of a leaf's cell and the next, or the cell's own value at an interface or wall.
    pub fn face_u(&self, block: u32, cell: Cell, side: Side) -> f64 {
        let next = if cell.touches(side) { self.forest.links(block).beyond(side) } else { block };
        let own = self.u(block, cell);
        if next != NULL_BLOCK && self.forest.is_leaf(next) {
            (own + self.u(next, cell.beyond(side))) / 2.0
        } else {
            own
        }
    }

    /// Gives `points` their values of u, if anything needs them.
    pub fn with_u(&self, mut points: Points, values: impl Iterator<Item = f64>) -> Points {
        if self.u.is_some() {
            points.u = values.collect();
        }
        points
    }

    /// The cell of each lane of each block. Lanes that hold none repeat the others.
    pub fn lanes(blocks: &[Block<D>]) -> impl Iterator<Item = (u32, Cell)> {
        blocks
            .iter()
            .flat_map(|&(block, _)| (0..Shape::<D>::STRIDE).map(move |lane| (block, Cell(lane % Shape::<D>::CELLS))))
    }

    pub fn centres(&self, blocks: &[Block<D>]) -> Points {
        self.with_u(
            cell_centres(&self.forest.grid, blocks),
            Self::lanes(blocks).map(|(block, cell)| self.u(block, cell)),
        )
    }

    /// The box of `cells` cells a side that starts at `first`.
    pub fn extent(&self, place: Place<D>, first: Cell, cells: u32) -> [Interval; D] {
        let (grid, index) = (&self.forest.grid, place.index(first));
        array::from_fn(|axis| Interval {
            low: grid.plane(place.level, axis, index[axis]),
            high: grid.plane(place.level, axis, index[axis] + cells),
        })
    }

    /// Whether a region's edge may pass through a block.
    pub fn is_cut(&self, coefficient: &Coefficient, place: Place<D>) -> bool {
        coefficient.has_regions() && !coefficient.is_whole(&self.extent(place, Cell(0), 4), self.time)
    }

    /// The mean over each cell, with u raised by `nudge`: the value at the centre, with regions counted by their
    /// shares. In axisymmetric geometry it is multiplied by 2πr, so that a Cartesian volume integrates it.
    pub fn densities(&self, coefficient: &Coefficient, blocks: &[Block<D>], nudge: f64) -> Result<Vec<f64>> {
        let mut means = self.means(coefficient, blocks, nudge)?;
        if self.case.domain.is_axisymmetric() {
            let radii = &cell_centres(&self.forest.grid, blocks).coordinates[0];
            means.iter_mut().zip(radii).for_each(|(mean, &radius)| *mean *= self.case.domain.metric(radius));
        }
        Ok(means)
    }

    pub fn means(&self, coefficient: &Coefficient, blocks: &[Block<D>], nudge: f64) -> Result<Vec<f64>> {
        let mut means = match coefficient.constant() {
            Some(value) => vec![value; blocks.len() * Shape::<D>::STRIDE],
            None => {
                let mut centres = self.centres(blocks);
                centres.u.iter_mut().for_each(|u| *u += nudge);
                coefficient.at(&centres, self.time)?
            }
        };
        for (&(block, place), means) in blocks.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)) {
            means[Shape::<D>::CELLS..].fill(0.0);
            if self.is_cut(coefficient, place) {
                for cell in Cell::all::<D>() {
                    let extent = self.extent(place, cell, 1);
                    if !coefficient.is_whole(&extent, self.time) {
                        means[cell.0] = coefficient.mean(extent, None, self.time, self.u(block, cell) + nudge)?;
                    }
                }
            }
        }
        Ok(means)
    }

    /// One over the diffusion along `axis` of each half cell. Where materials meet in the cell, they count in
    /// series along the axis and in parallel across it.
    pub fn resistivities(&self, axis: usize, halves: &[Half<D>]) -> Result<Vec<f64>> {
        let diffusion = &self.case.equation.diffusion[axis];
        let centres = halves.iter().map(|half| self.forest.grid.centre(half.place, half.cell)).collect();
        let mut values = diffusion.at(&self.with_u(centres, halves.iter().map(|half| half.u)), self.time)?;
        values.iter_mut().for_each(|value| *value = 1.0 / value.abs());
        for (half, value) in halves.iter().zip(&mut values).filter(|_| diffusion.has_regions()) {
            if !diffusion.is_whole(&self.extent(half.place, half.cell, 1), self.time) {
                *value = self.cut_resistivity(axis, half, 1.0 / *value)?;
            }
        }
        Ok(values)
    }

    /// A cell with its centre in an insulator and a sliver of good conductor would be a wire, cut off from the body
    /// that the sliver belongs to. Its value stands for the sliver instead, with all its resistance on the far side.
    fn cut_resistivity(&self, axis: usize, half: &Half<D>, at_centre: f64) -> Result<f64> {
        let (diffusion, cell) = (&self.case.equation.diffusion[axis], self.extent(half.place, half.cell, 1));
        let mean = |end: usize, in_series: Option<usize>| {
            let mut extent = cell;
            let Interval { low, high } = &mut extent[axis];
            let middle = (*low + *high) / 2.0;
            *[high, low][end] = middle;
            diffusion.mean(extent, in_series, self.time, half.u).map(f64::abs)
        };
        let (own, other) = (half.end, 1 - half.end);
        let resistivity = 1.0 / mean(own, Some(axis))?;
        if D == 1 || !diffusion.may_exceed(&cell, self.time, INSULATING * at_centre) {
            return Ok(resistivity);
        }
        let [near, far] = [mean(own, None)?, mean(other, None)?];
        Ok(match () {
            () if near.max(far) <= INSULATING * at_centre => resistivity,
            () if near > INSULATING * far => 1.0 / near,
            () if far > INSULATING * near => resistivity + 1.0 / mean(other, Some(axis))? - 1.0 / far,
            () => resistivity,
        })
    }

    /// The area of a cell's face.
    #[inline]
    pub fn area(&self, place: Place<D>, cell: Cell, side: Side) -> f64 {
        let (grid, domain) = (&self.forest.grid, &self.case.domain);
        let area = grid.area(place.level, side.axis);
        if domain.is_axisymmetric() { area * domain.metric(grid.face(place, cell, side)[0]) } else { area }
    }
}
