//! Sources at points. Each is shared among the cells around it by the weights of multilinear interpolation. That keeps its
//! first moment, so u is of second order away from it, wherever in a cell it lies.

use std::array::from_fn;

use super::Operator;
use crate::blocks::mesh::{Cell, Forest, Place, level_at};
use crate::case::Result;

impl<const D: usize> Operator<D> {
    /// Adds them to the cells of this rank. Returns the total of all ranks.
    pub(super) fn add_points(&self, forest: &Forest<D>, rate: &mut [f64]) -> Result<f64> {
        let (mut total, mut weights) = (0.0, Vec::new());
        for (point, supplied) in self.case.point_sources(self.time)? {
            weights.clear();
            spread(forest, from_fn(|axis| point[axis]), &mut weights);
            weights.retain(|&(leaf, cell, _)| {
                forest.owns(leaf) && self.cut.open.get(leaf as usize).is_none_or(|open| open >> cell.0 & 1 == 1)
            });
            let open = || forest.ranks.sum(weights.iter().map(|(.., weight)| weight).sum());
            let whole = if self.case.domain.has_cutouts() { open() } else { 1.0 };
            weights.iter().for_each(|&(leaf, cell, weight)| rate[cell.of::<D>(leaf)] += supplied * weight / whole);
            total += if whole > 0.0 { supplied } else { 0.0 };
        }
        Ok(total)
    }
}

/// A wall returns what would fall beyond it.
fn spread<const D: usize>(forest: &Forest<D>, point: [f64; D], weights: &mut Vec<(u32, Cell, f64)>) {
    let (grid, level) = (&forest.grid, level_at(forest, point));
    let position = grid.position(level, point).map(|position| position - 0.5);
    for corner in 0..1 << D {
        let is_upper = |axis: usize| corner >> axis & 1 == 1;
        let index = from_fn(|axis| {
            let (index, count) =
                (position[axis].floor() as i64 + i64::from(is_upper(axis)), 4 * i64::from(grid.blocks(level, axis)));
            (if grid.periodic[axis] { index.rem_euclid(count) } else { index.clamp(0, count - 1) }) as u32
        });
        let along = |axis: usize| (position[axis] - position[axis].floor() - f64::from(!is_upper(axis))).abs();
        hand_down(forest, (level, index), (0..D).map(along).product(), weights);
    }
}

/// Gives a `weight` to the leaves that cover the cell with this `index` on a `level`.
fn hand_down<const D: usize>(
    forest: &Forest<D>,
    (level, index): (u32, [u32; D]),
    weight: f64,
    weights: &mut Vec<(u32, Cell, f64)>,
) {
    let block = forest.find(Place { level, at: index.map(|index| index / 4) });
    if forest.is_leaf(block) {
        let along = |axis: usize| (index[axis] >> (level - forest.level(block))) as usize % 4;
        return weights.push((block, (0..D).fold(Cell(0), |cell, axis| cell.with(axis, along(axis))), weight));
    }
    for child in 0..1 << D {
        let index = from_fn(|axis| 2 * index[axis] + (child >> axis & 1));
        hand_down(forest, (level + 1, index), weight / f64::from(1u32 << D), weights);
    }
}
