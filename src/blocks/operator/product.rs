//! The product of rows in flux form with a field: the one kernel behind every residual.

use super::visit::CACHED_TILES;
use super::{At, Interfaces};
use crate::blocks::mesh::tiles::{along_edge, for_sides};
use crate::blocks::mesh::{Forest, Shape, Sides};
use crate::parallel::{Isa, LANES, Real, Stencil, Stored, Tile, TileRows};

/// Which mesh of the tree a product is taken on.
#[derive(Clone, Copy, Debug)]
pub struct View {
    /// Leaves numbered below this meet finer ones at interfaces; the others meet the parents of those.
    interfaces_below: u32,
    /// Cells before this index count as zero.
    zero_below: u32,
}

impl View {
    /// The mesh of all leaves.
    pub const LEAVES: Self = Self { interfaces_below: u32::MAX, zero_below: 0 };

    /// The blocks of `level`, with the leaves of all coarser levels.
    pub fn composite<const D: usize>(forest: &Forest<D>, level: u32) -> Self {
        Self { interfaces_below: forest.first_of(level), zero_below: 0 }
    }

    /// The blocks of `level`, with zero on all coarser levels.
    pub fn alone<const D: usize>(forest: &Forest<D>, level: u32) -> Self {
        Self { zero_below: forest.first_of(level) * Shape::<D>::STRIDE as u32, ..Self::composite(forest, level) }
    }

    /// The sides of a block at which it meets finer ones.
    #[inline(always)]
    pub fn finer(self, at: At) -> Sides {
        if at.block < self.interfaces_below { at.finer } else { Sides::NONE }
    }
}

/// What joins the rows of blocks into one matrix.
#[derive(Clone, Copy)]
pub struct Joints<'a> {
    pub interfaces: &'a Interfaces,
    /// The factor that the rows carry and `interfaces` do not.
    pub scale: f64,
    pub view: View,
}

impl Joints<'_> {
    /// One tile of the product with `x`, given its `rows`, the `centre` that stands in for theirs, and the `values` of `x`
    /// around it.
    #[inline(always)]
    pub fn times<I: Isa, T: Real, S: Stored, const D: usize>(
        &self,
        isa: I,
        at: At,
        (rows, centre): (TileRows<'_, S, D>, T::Lanes<I>),
        mut values: Stencil<T::Lanes<I>, D>,
        x: &[Tile<T>],
    ) -> T::Lanes<I> {
        isa.common(
            #[inline(always)]
            || {
                let mut sum = centre * values.centre;
                let (At { block, z, .. }, finer) = (at, self.view.finer(at));
                let interfaces = at.coarser.union(finer);
                if interfaces.any() {
                    for_sides!(D, |side| if interfaces.has(side) {
                        let beyond = &mut values.sides[side.axis][side.end];
                        *beyond = along_edge(*beyond, values.centre, side, z);
                    });
                    let Interfaces { of_fine, of_coarse, .. } = self.interfaces;
                    if x.len() >= CACHED_TILES {
                        if finer.any() { of_coarse } else { of_fine }.prefetch(isa, block, x.as_flattened());
                    }
                    sum = sum + isa.load(&self.through_interfaces::<T, D>(x.as_flattened(), block, z, finer.any()));
                }
                for [lower, upper] in &mut values.sides {
                    (*lower, *upper) = (values.centre - *lower, values.centre - *upper);
                }
                rows.add_sides::<T, I>(isa, sum, values.sides)
            },
        )
    }

    #[inline(always)]
    fn through_interfaces<T: Real, const D: usize>(&self, x: &[T], block: u32, z: usize, meets_finer: bool) -> Tile<T> {
        let mut sums = [T::default(); LANES];
        let of_coarse = if meets_finer { self.interfaces.of_coarse.of(block..block + 1) } else { &[] };
        for couplings in [self.interfaces.of_fine.of(block..block + 1), of_coarse] {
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
