//! The entries of the system, for export and for the preconditioners that need them.

use smallvec::SmallVec;

use super::Operator;
use super::residual::System;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::parallel::{LANES, Lanes, vectorized};
use crate::sparse::{DistributedMatrix, Matrix, Rows};

impl<const D: usize> System<'_, D> {
    /// Hands `row` each cell of a leaf, with its diagonal entry of `scale` · A and its others. Their columns are indices
    /// in a flattened field.
    pub fn leaf_rows(self, leaf: u32, scale: f64, mut row: impl FnMut(Cell, f64, &[(u32, f64)])) {
        let (links, Operator { interfaces, tensor, oblique, .. }) = (self.forest.links(leaf), self.operator);
        let (on_interfaces, mut entries) = (links.coarser.union(links.finer), SmallVec::<[_; 64]>::new());
        let joints = [&interfaces.of_fine, &interfaces.of_coarse].map(|all| all.of(leaf..leaf + 1));
        for z in 0..Shape::<D>::TILES {
            let tile = vectorized!(|isa| self.rows(isa, leaf, z).map(|lanes| lanes.tile()));
            let oblique = oblique.couplings::<D>(leaf, z);
            for cell in (z * LANES..Shape::<D>::CELLS.min((z + 1) * LANES)).map(Cell) {
                let index = cell.of::<D>(leaf) as u32;
                entries.clear();
                entries.push((index, scale * tile.centre[cell.lane()]));
                let mut couple = |other: usize, weight: f64, may_repeat: bool| {
                    let (column, weight, entries) = (other as u32, scale * weight, &mut entries);
                    entries[0].1 += weight;
                    if Forest::<D>::locate(other).0 != NULL_BLOCK && weight != 0.0 {
                        match entries.iter_mut().take_while(|_| may_repeat).find(|entry| entry.0 == column) {
                            Some(entry) => entry.1 -= weight,
                            None => entries.push((column, -weight)),
                        }
                    }
                };
                for side in Side::all::<D>().filter(|&side| !(cell.touches(side) && on_interfaces.has(side))) {
                    let owner = if cell.touches(side) { links.beyond(side) } else { leaf };
                    couple(cell.beyond(side).of::<D>(owner), tile.sides[side.axis][side.end][cell.lane()], false);
                }
                for coupling in joints.iter().copied().flatten().filter(|coupling| coupling.row == index) {
                    couple(coupling.other as usize, coupling.weight, true);
                }
                if let Some(tensor) = tensor {
                    tensor.couplings::<D>(leaf, cell.0).for_each(|(other, weight)| couple(other, weight, true));
                }
                for coupling in oblique.iter().filter(|coupling| coupling.row == index) {
                    couple(coupling.other as usize, coupling.weight, true);
                }
                row(cell, entries[0].1, &entries[1..]);
            }
        }
    }

    /// This rank's rows of `scale` · A, in the order of [`Forest::flatten`]. Columns are in that of
    /// [`Forest::collect`].
    pub fn to_sparse(self, scale: f64) -> Matrix<f64> {
        let forest = self.forest;
        let number = |(leaf, cell): (u32, Cell)| (forest.leaves_before(leaf) * Shape::<D>::CELLS + cell.0) as u32;
        // A cell that is cut out has no equation, and keeps its value.
        let idle = if self.operator.case.domain.has_cutouts() { scale * self.magnitude() } else { 0.0 };
        let count = forest.leaves().len() * Shape::<D>::CELLS;
        let mut rows = Rows::with_capacity(count, (2 * D + 2) * count);
        for &leaf in forest.leaves() {
            self.leaf_rows(leaf, scale, |cell, diagonal, others| {
                let diagonal = if diagonal == 0.0 && others.is_empty() { idle } else { diagonal };
                let others = others.iter().map(|&(index, value)| (number(Forest::<D>::locate(index as usize)), value));
                rows.push_sorted([(number((leaf, cell)), diagonal)].into_iter().chain(others));
            });
        }
        Matrix::of_sorted((count, forest.cells()), rows)
    }

    /// `rows` from `to_sparse`, with what joins them to those of the other ranks.
    pub fn to_distributed(self, rows: Matrix<f64>) -> DistributedMatrix {
        let (forest, cells) = (self.forest, Shape::<D>::CELLS as u32);
        let first = |&leaf: &u32| forest.leaves_before(leaf) as u32 * cells;
        let unknowns = || forest.leaves().iter().map(first).flat_map(|first| first..first + cells).collect();
        DistributedMatrix::new(&forest.ranks, rows, unknowns, |unknown| {
            forest.owner(forest.nth_leaf((unknown / cells) as usize))
        })
    }
}
