//! The system as one sparse matrix, for export. No step of a simulation needs it.

use sprs::{CsMat, TriMat};

use super::residual::System;
use crate::mesh::{Cell, Forest, Shape, Side, VOID};
use crate::parallel::{Lanes, vectorized};

impl<const D: usize> System<'_, D> {
    /// Unknowns are numbered leaf by leaf, as in [`Forest::flatten`].
    pub fn to_sparse(self) -> CsMat<f64> {
        let (forest, operator) = (self.forest, self.operator);
        let mut first = vec![0; forest.len()];
        for (k, &leaf) in forest.leaves().iter().enumerate() {
            first[leaf as usize] = k * Shape::<D>::CELLS;
        }
        let mut matrix = TriMat::new((forest.cells(), forest.cells()));
        let mut diagonal = vec![0.0; forest.cells()];
        let mut couple = |(block, cell): (u32, Cell), (other, other_cell): (u32, Cell), weight: f64| {
            let row = first[block as usize] + cell.0;
            diagonal[row] += weight;
            if other != VOID && weight != 0.0 {
                matrix.add_triplet(row, first[other as usize] + other_cell.0, -weight);
            }
        };
        for &leaf in forest.leaves() {
            let links = forest.links(leaf);
            for cell in Cell::all::<D>() {
                let rows = self.stiffness.rows.cell(self.stiffness.index(leaf, cell.tile()), cell.lane());
                let centre = vectorized!(|isa| self.rows(isa, leaf, cell.tile()).centre.tile());
                couple((leaf, cell), (VOID, cell), centre[cell.lane()]);
                for side in
                    Side::all::<D>().filter(|&side| !(cell.touches(side) && links.coarser.union(links.finer).has(side)))
                {
                    let owner = if cell.touches(side) { links.beyond(side) } else { leaf };
                    couple((leaf, cell), (owner, cell.beyond(side)), rows.sides[side.axis][side.end]);
                }
            }
        }
        for couplings in [&operator.seams.of_fine, &operator.seams.of_coarse] {
            for coupling in couplings.of(0..forest.len() as u32) {
                let [row, other] = [coupling.row, coupling.other].map(|index| Forest::<D>::locate(index as usize));
                couple(row, other, coupling.weight);
            }
        }
        for (row, entry) in diagonal.into_iter().enumerate() {
            matrix.add_triplet(row, row, entry);
        }
        matrix.to_csr()
    }
}
