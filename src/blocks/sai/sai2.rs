//! SAI2: the sparse approximate inverse with one coarse correction, which is formula 3.2 of Wang & de Sturler.
//!
//! The composite mesh of a level is the blocks of that level with the leaves of all coarser ones. Let A and M belong
//! to a fine composite mesh, and M′ to a coarse one. With R the sum over children and I the interpolation to them,
//!
//! ```text
//! P = M + I M′ R (1 − A M).
//! ```
//!
//! This file has the two halves of that formula: what comes before M′, and what comes after it.

use super::passes::{Passes, Write};
use crate::blocks::mesh::{BlockSet, Field, restrict_level};
use crate::blocks::operator::View;
use crate::parallel::{Real, Tile};

/// The correction of the composite mesh of level `fine` from that of level `coarse`.
#[derive(Default)]
pub struct Sai2<T: Real> {
    pub fine: u32,
    pub coarse: u32,
    /// M r.
    pub smoothed: Field<T>,
}

impl<T: Real> Sai2<T> {
    /// r ← R (1 − A M) r.
    pub fn descend<const D: usize>(&mut self, passes: &Passes<'_, D>, r: &mut [Tile<T>]) {
        let (forest, level) = (passes.system.forest, self.fine);
        let view = View::composite(forest, level);
        apply_inverse(passes, level, r, &mut self.smoothed);
        forest.overlapping(1..=level, &mut self.smoothed, &mut |set, smoothed| {
            passes.defect(set.leaves_above(level), view, None, smoothed, r);
            passes.restrict_defect(set, level, view, smoothed, r);
        });
        forest.send_parents(level, r);
        for skipped in (self.coarse + 1..level).rev() {
            restrict_level(forest, skipped, T::of(1.0), r);
        }
    }

    /// e ← M r + I e, where e is the answer of the coarse mesh.
    pub fn ascend<const D: usize>(&self, passes: &Passes<'_, D>, e: &mut [Tile<T>]) {
        for level in self.coarse + 1..=self.fine {
            passes.prolong(level, Write::Over, e);
        }
        for blocks in composite(passes.system.forest.own(), self.fine) {
            passes.carry(blocks, &self.smoothed, Write::Add, e);
        }
    }
}

/// The two lists of blocks that make up a composite mesh.
pub fn composite(set: &BlockSet, level: u32) -> [&[u32]; 2] {
    [set.leaves_above(level), set.blocks_of(level)]
}

/// e ← M r, on the composite mesh of `level`.
pub fn apply_inverse<T: Real, const D: usize>(
    passes: &Passes<'_, D>,
    level: u32,
    r: &mut [Tile<T>],
    e: &mut [Tile<T>],
) {
    let forest = passes.system.forest;
    forest.overlapping(1..=level, r, &mut |set, r| {
        for blocks in composite(set, level) {
            passes.smooth(blocks, View::composite(forest, level), r, Write::Over, e);
        }
    });
}
