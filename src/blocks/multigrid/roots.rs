//! The exact solve on level 1, on the first rank, by a sparse LU factorisation that is renewed when the roots' rows
//! change.

use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::blocks::operator::System;
use crate::blocks::sai::Hierarchy;
use crate::parallel::Real;
use crate::sparse::{Inverse, Lu, Matrix};

#[derive(Default)]
pub struct RootSolver {
    revision: Option<u64>,
    /// `None` if the matrix is singular; the cycle then goes without this correction.
    factors: Option<Lu>,
    values: [Vec<f64>; 2],
}

impl RootSolver {
    pub fn update<const D: usize>(&mut self, system: &System<'_, D>, hierarchy: &Hierarchy<D>) {
        let forest = system.forest;
        if forest.ranks.is_first() && self.revision.replace(hierarchy.root_revision) != Some(hierarchy.root_revision) {
            let size = forest.blocks_of(1).len() * Shape::<D>::CELLS;
            self.values.iter_mut().for_each(|values| values.resize(size, 0.0));
            let mut entries = entries(forest, hierarchy);
            let diagonals = entries.iter_mut().filter(|entry| entry.0 == entry.1 && entry.2 >= 0.0);
            let mut floats = system.shift == 0.0 && system.operator.floats();
            for (_, _, diagonal) in diagonals {
                match *diagonal {
                    // A cell that is cut out has no equation.
                    0.0 => *diagonal = f64::from(system.operator.case.domain.has_cutouts()),
                    // Any level will do for a correction, so tie the first cell down.
                    _ if std::mem::take(&mut floats) => *diagonal *= 2.0,
                    _ => {}
                }
            }
            self.factors = Lu::new(&Matrix::from_triplets((size, size), entries));
        }
    }

    pub(super) fn solve<T: Real, const D: usize>(&mut self, r: &[T], e: &mut [T]) {
        let index =
            |unknown: usize| Cell(unknown % Shape::<D>::CELLS).of::<D>(1 + (unknown / Shape::<D>::CELLS) as u32);
        let [rhs, solution] = &mut self.values;
        rhs.iter_mut().enumerate().for_each(|(unknown, value)| *value = r[index(unknown)].into());
        match &mut self.factors {
            Some(factors) => factors.apply(rhs, solution),
            None => solution.fill(0.0),
        }
        solution.iter().enumerate().for_each(|(unknown, &value)| e[index(unknown)] = T::of(value));
    }
}

fn entries<const D: usize>(forest: &Forest<D>, hierarchy: &Hierarchy<D>) -> Vec<(usize, usize, f64)> {
    let unknown = |root: u32, cell: Cell| (root as usize - 1) * Shape::<D>::CELLS + cell.0;
    let mut entries = Vec::new();
    for &root in forest.blocks_of(1) {
        for cell in Cell::all::<D>() {
            let rows = hierarchy.rounded.reader().cell(tile::<D>(hierarchy.slots.of(root), cell.tile()), cell.lane());
            let rows = rows.map(|entry| f64::from(*entry));
            let row = unknown(root, cell);
            for side in Side::all::<D>() {
                let owner = if cell.touches(side) { forest.links(root).beyond(side) } else { root };
                if owner != NULL_BLOCK {
                    entries.push((row, unknown(owner, cell.beyond(side)), -rows.sides[side.axis][side.end]));
                }
            }
            entries.push((row, row, rows.centre + rows.sides.as_flattened().iter().sum::<f64>()));
        }
    }
    entries
}
