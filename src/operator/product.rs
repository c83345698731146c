//! The product of rows in flux form with a field: the one kernel behind every residual.

use super::{Rows, Seams};
use crate::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::mesh::{Forest, Links, Shape, Sides, Slots};
use crate::parallel::{Isa, LANES, Real, Stored, Tile};

/// Which mesh of the tree a product is taken on.
#[derive(Clone, Copy, Debug)]
pub struct View {
    /// Leaves numbered below this meet finer ones at seams; the others meet the parents of those.
    seams_below: u32,
    /// Cells before this index count as zero.
    zero_below: u32,
}

impl View {
    /// The mesh of all leaves.
    pub const LEAVES: Self = Self { seams_below: u32::MAX, zero_below: 0 };

    /// The blocks of `level`, with the leaves of all coarser levels.
    pub fn composite<const D: usize>(forest: &Forest<D>, level: u32) -> Self {
        Self { seams_below: forest.first_of(level), zero_below: 0 }
    }

    /// The blocks of `level`, with zero on all coarser levels.
    pub fn alone<const D: usize>(forest: &Forest<D>, level: u32) -> Self {
        Self { zero_below: forest.first_of(level) * Shape::<D>::STRIDE as u32, ..Self::composite(forest, level) }
    }

    /// The sides of a block at which it meets finer ones.
    #[inline(always)]
    pub fn finer<const D: usize>(self, links: &Links<D>, block: u32) -> Sides {
        if block < self.seams_below { links.finer } else { Sides::NONE }
    }
}

/// Rows kept as `S`, with the seams between them.
#[derive(Clone, Copy)]
pub struct Matrix<'a, S, const D: usize> {
    pub forest: &'a Forest<D>,
    pub slots: &'a Slots,
    pub rows: &'a [Rows<S, D>],
    pub seams: &'a Seams,
    /// The factor that `rows` carry and `seams` do not.
    pub scale: f64,
    pub view: View,
}

impl<S: Stored, const D: usize> Matrix<'_, S, D> {
    /// Plane `z` of a block of the product with `x`.
    #[inline(always)]
    pub fn times<I: Isa, T: Real>(&self, isa: I, x: &[Tile<T>], block: u32, z: usize) -> T::Lanes<I> {
        let (links, rows) = (self.forest.links(block), &self.rows[tile::<D>(self.slots.of(block), z)]);
        let mut values = around(isa, x, links, block, z);
        let mut sum = S::read::<T, I>(isa, &rows.centre) * values.centre;
        let finer = self.view.finer(links, block);
        let seams = links.coarser.union(finer);
        if seams.any() {
            for_sides!(D, |side| if seams.has(side) {
                let beyond = &mut values.sides[side.axis][side.end];
                *beyond = along_edge(*beyond, values.centre, side, z);
            });
            sum = sum + isa.load(&self.through_seams(x.as_flattened(), block, z, finer.any()));
        }
        for axis in 0..D {
            let lower = S::read::<T, I>(isa, &rows.sides[axis][0]) * (values.centre - values.sides[axis][0]);
            let upper = S::read::<T, I>(isa, &rows.sides[axis][1]) * (values.centre - values.sides[axis][1]);
            sum = sum + (lower + upper);
        }
        sum
    }

    #[inline(always)]
    fn through_seams<T: Real>(&self, x: &[T], block: u32, z: usize, meets_finer: bool) -> Tile<T> {
        let mut sums = [T::default(); LANES];
        let of_coarse = if meets_finer { self.seams.of_coarse.of(block..block + 1) } else { &[] };
        for couplings in [self.seams.of_fine.of(block..block + 1), of_coarse] {
            for coupling in couplings {
                let row = coupling.row as usize;
                if D < 3 || row / LANES % Shape::<D>::TILES == z {
                    let other = if coupling.other < self.view.zero_below { 0 } else { coupling.other as usize };
                    sums[row % LANES] += T::of(self.scale * coupling.weight * (x[row] - x[other]).into());
                }
            }
        }
        sums
    }
}
