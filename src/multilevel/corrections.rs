//! The preconditioners of Wang & de Sturler, on composite meshes.
//!
//! The composite mesh ℓ is the blocks of level ℓ with the leaves of all coarser levels. With R the sum
//! over children and I the interpolation to them, their formula 3.4 is
//!
//! ```text
//! P(ℓ) = M(ℓ) + I P(ℓ−1) R (1 − A(ℓ) M(ℓ)),     P(coarsest) = M(coarsest).
//! ```
//!
//! `sai-mc` visits every mesh down to the coarsest, `sai2` (formula 3.2) only the finest and the coarsest,
//! and `sai` only the finest.

use super::hierarchy::Hierarchy;
use super::passes::{Passes, Write};
use crate::mesh::{Field, Forest, Shape, Zone, restrict_level};
use crate::operator::{System, View};
use crate::parallel::{Real, Tile};

#[derive(Default)]
pub struct Corrections<T: Real> {
    /// The meshes visited, finest first.
    levels: Vec<u32>,
    defect: Field<T>,
    /// M(ℓ) times its defect, for each mesh but the coarsest.
    smoothed: Vec<Field<T>>,
}

/// The two lists of blocks that make up a composite mesh.
fn composite(zone: &Zone, level: u32) -> [&[u32]; 2] {
    [zone.leaves_above(level), zone.blocks_of(level)]
}

impl<T: Real> Corrections<T> {
    /// `levels` descend from the finest.
    pub fn prepare<const D: usize>(&mut self, forest: &Forest<D>, levels: Vec<u32>) {
        forest.fit(&mut self.defect);
        self.smoothed.resize_with(levels.len() - 1, Field::default);
        self.smoothed.iter_mut().for_each(|field| forest.fit(field));
        self.levels = levels;
    }

    /// e ← P r.
    pub fn apply<const D: usize>(
        &mut self,
        system: &System<'_, D>,
        hierarchy: &Hierarchy<D>,
        r: &mut [Tile<T>],
        e: &mut [Tile<T>],
    ) {
        let (forest, passes) = (system.forest, Passes { system, hierarchy, relaxation: 1.0 });
        if self.smoothed.is_empty() {
            return forest.overlapping(forest.levels(), r, &mut |zone, r| {
                passes.smooth(zone.leaves(), View::LEAVES, r, Write::Over, e)
            });
        }
        let smooth = |level: u32, defect: &mut [Tile<T>], smoothed: &mut [Tile<T>]| {
            forest.overlapping(1..=level, defect, &mut |zone, defect| {
                for blocks in composite(zone, level) {
                    passes.smooth(blocks, View::composite(forest, level), defect, Write::Over, smoothed);
                }
            });
        };
        passes.carry(forest.leaves(), r, Write::Over, &mut self.defect);
        for (pair, smoothed) in self.levels.windows(2).zip(&mut self.smoothed) {
            let (level, view) = (pair[0], View::composite(forest, pair[0]));
            smooth(level, &mut self.defect, smoothed);
            forest.overlapping(1..=level, smoothed, &mut |zone, smoothed| {
                passes.defect(zone.leaves_above(level), view, None, smoothed, &mut self.defect);
                passes.restrict_defect(zone, level, view, smoothed, &mut self.defect);
            });
            forest.send_parents(level, &mut self.defect);
            for skipped in (pair[1] + 1..level).rev() {
                restrict_level(forest, skipped, T::of(1.0), &mut self.defect);
            }
        }
        smooth(self.levels[self.smoothed.len()], &mut self.defect, e);
        for (pair, smoothed) in self.levels.windows(2).zip(&self.smoothed).rev() {
            for level in pair[1] + 1..=pair[0] {
                passes.prolong(level, Write::Over, e);
            }
            for blocks in composite(forest.own(), pair[0]) {
                passes.carry(blocks, smoothed, Write::Add, e);
            }
        }
    }

    /// Operations in one application, at two for each entry of a stencil, as the paper counts them.
    pub fn flops<const D: usize>(&self, forest: &Forest<D>) -> usize {
        let product = 2 * (2 * D + 1);
        let blocks = |level: u32| composite(forest.own(), level).iter().map(|blocks| blocks.len()).sum::<usize>();
        let (finest, coarsest) = (self.levels[0], self.levels[self.smoothed.len()]);
        let visits: usize =
            self.levels[..self.smoothed.len()].iter().map(|&level| (2 * product + 1) * blocks(level)).sum();
        let transfers: usize = (coarsest + 1..=finest).map(|level| (D + 2) * forest.blocks_of(level).len()).sum();
        (visits + product * blocks(coarsest) + transfers) * Shape::<D>::CELLS
    }
}
