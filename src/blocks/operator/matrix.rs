//! The system as one sparse matrix, for export and for the preconditioners that need one.

use super::residual::System;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::parallel::{Lanes, vectorized};
use crate::sparse::{DistributedMatrix, Matrix, Rows};

impl<const D: usize> System<'_, D> {
    /// This rank's rows of `scale` · A, in the order of [`Forest::flatten`]. Columns are in that of
    /// [`Forest::collect`].
    pub fn to_sparse(self, scale: f64) -> Matrix<f64> {
        let (forest, interfaces) = (self.forest, &self.operator.interfaces);
        let first = |leaf: u32| (forest.leaves_before(leaf) * Shape::<D>::CELLS) as u32;
        let idle = if self.operator.case.domain.has_cutouts() { scale * self.magnitude() } else { 0.0 };
        let count = forest.leaves().len() * Shape::<D>::CELLS;
        let (mut rows, mut entries) = (Rows::with_capacity(count, (2 * D + 2) * count), Vec::new());
        for (&leaf, z) in forest.leaves().iter().flat_map(|leaf| (0..Shape::<D>::TILES).map(move |z| (leaf, z))) {
            let (links, tile) =
                (forest.links(leaf), vectorized!(|isa| self.rows(isa, leaf, z).map(|lanes| lanes.tile())));
            let on_interfaces = links.coarser.union(links.finer);
            let couplings = [&interfaces.of_fine, &interfaces.of_coarse].map(|all| all.of(leaf..leaf + 1));
            let oblique = self.operator.oblique.couplings::<D>(leaf, z);
            for cell in Cell::all::<D>().filter(|cell| cell.tile() == z) {
                entries.clear();
                entries.push((first(leaf) + cell.0 as u32, scale * tile.centre[cell.lane()]));
                let mut couple = |(block, other): (u32, Cell), weight: f64, may_repeat: bool| {
                    let (column, weight) = (first(block.max(1)) + other.0 as u32, scale * weight);
                    entries[0].1 += weight;
                    match entries.iter_mut().take_while(|_| may_repeat).find(|entry| entry.0 == column) {
                        _ if block == NULL_BLOCK || weight == 0.0 => {}
                        Some(entry) => entry.1 -= weight,
                        None => entries.push((column, -weight)),
                    }
                };
                for side in Side::all::<D>().filter(|&side| !(cell.touches(side) && on_interfaces.has(side))) {
                    let owner = if cell.touches(side) { links.beyond(side) } else { leaf };
                    couple((owner, cell.beyond(side)), tile.sides[side.axis][side.end][cell.lane()], false);
                }
                for couplings in couplings {
                    for coupling in couplings.iter().filter(|coupling| coupling.row as usize == cell.of::<D>(leaf)) {
                        couple(Forest::<D>::locate(coupling.other as usize), coupling.weight, true);
                    }
                }
                for (other, weight) in
                    self.operator.tensor.iter().flat_map(|tensor| tensor.couplings::<D>(leaf, cell.0))
                {
                    couple(Forest::<D>::locate(other), weight, true);
                }
                for coupling in oblique.iter().filter(|coupling| coupling.row as usize == cell.of::<D>(leaf)) {
                    couple(Forest::<D>::locate(coupling.other as usize), coupling.weight, true);
                }
                // A cell that is cut out has no equation, and keeps its value.
                if entries == [(entries[0].0, 0.0)] && self.operator.case.domain.has_cutouts() {
                    entries[0].1 = idle;
                }
                rows.push_sorted(entries.iter().copied());
            }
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
