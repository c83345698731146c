//! The exact solve on level 1, by a sparse LU factorisation that is renewed when the roots' rows change.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Conj, MatMut, Par};

use super::hierarchy::Hierarchy;
use crate::mesh::tiles::tile;
use crate::mesh::{Cell, Forest, Shape, Side, VOID};
use crate::operator::System;
use crate::parallel::Real;

struct Factors {
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    scratch: MemBuffer,
}

#[derive(Default)]
pub struct RootSolver {
    revision: Option<u64>,
    /// `None` if the matrix is singular; the cycle then goes without this correction.
    factors: Option<Factors>,
    values: Vec<f64>,
}

impl RootSolver {
    pub fn update<const D: usize>(&mut self, system: &System<'_, D>, hierarchy: &Hierarchy<D>) {
        let forest = system.forest;
        if self.revision.replace(hierarchy.root_revision) != Some(hierarchy.root_revision) {
            self.values.resize(forest.blocks_of(1).len() * Shape::<D>::CELLS, 0.0);
            let mut entries = entries(forest, hierarchy);
            if system.shift == 0.0 && system.operator.floats() {
                // Any level will do for a correction, so tie the first cell down.
                let largest =
                    entries.iter().filter(|entry| entry.row == 0).fold(0.0, |largest, entry| entry.val.max(largest));
                entries.push(Triplet::new(0, 0, largest));
            }
            self.factors = factorize(self.values.len(), &entries);
        }
    }

    pub(super) fn solve<T: Real, const D: usize>(&mut self, r: &[T], e: &mut [T]) {
        let index =
            |unknown: usize| Cell(unknown % Shape::<D>::CELLS).of::<D>(1 + (unknown / Shape::<D>::CELLS) as u32);
        let count = self.values.len();
        if let Some(Factors { symbolic, numeric, scratch }) = &mut self.factors {
            for (unknown, value) in self.values.iter_mut().enumerate() {
                *value = r[index(unknown)].into();
            }
            let values = MatMut::from_column_major_slice_mut(&mut self.values, count, 1);
            LuRef::new_unchecked(symbolic, numeric).solve_in_place_with_conj(
                Conj::No,
                values,
                Par::Seq,
                MemStack::new(scratch),
            );
        }
        if self.factors.is_none() || !self.values.iter().all(|value| value.is_finite()) {
            self.values.fill(0.0);
        }
        for (unknown, &value) in self.values.iter().enumerate() {
            e[index(unknown)] = T::of(value);
        }
    }
}

fn entries<const D: usize>(forest: &Forest<D>, hierarchy: &Hierarchy<D>) -> Vec<Triplet<usize, usize, f64>> {
    let unknown = |root: u32, cell: Cell| (root as usize - 1) * Shape::<D>::CELLS + cell.0;
    let mut entries = Vec::new();
    for &root in forest.blocks_of(1) {
        for cell in Cell::all::<D>() {
            let rows = hierarchy.rounded.reader().cell(tile::<D>(hierarchy.slots.of(root), cell.tile()), cell.lane());
            let rows = rows.map(|entry| f64::from(*entry));
            let row = unknown(root, cell);
            for side in Side::all::<D>() {
                let owner = if cell.touches(side) { forest.links(root).beyond(side) } else { root };
                if owner != VOID {
                    entries.push(Triplet::new(
                        row,
                        unknown(owner, cell.beyond(side)),
                        -rows.sides[side.axis][side.end],
                    ));
                }
            }
            entries.push(Triplet::new(row, row, rows.centre + rows.sides.as_flattened().iter().sum::<f64>()));
        }
    }
    entries
}

fn factorize(size: usize, entries: &[Triplet<usize, usize, f64>]) -> Option<Factors> {
    let matrix = SparseColMat::try_new_from_triplets(size, size, entries).ok()?;
    let symbolic = factorize_symbolic_lu(matrix.symbolic(), Default::default()).ok()?;
    let mut numeric = NumericLu::new();
    let mut scratch = MemBuffer::new(symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()));
    symbolic
        .factorize_numeric_lu(&mut numeric, matrix.as_ref(), Par::Seq, MemStack::new(&mut scratch), Default::default())
        .ok()?;
    let scratch = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
    Some(Factors { symbolic, numeric, scratch })
}
