//! SAI-MC: the sparse approximate inverse with multilevel corrections, which is formula 3.4 of Wang & de Sturler.
//!
//! It is SAI2 applied to itself. On the composite mesh of each level ℓ, the inverse of the coarse mesh is replaced
//! by the whole preconditioner of that mesh:
//!
//! ```text
//! P(ℓ) = M(ℓ) + I P(ℓ−1) R (1 − A(ℓ) M(ℓ)),     P(coarsest) = M(coarsest).
//! ```
//!
//! `sai-mc` visits every level down to the coarsest. With only two levels this is `sai2`, and with one it is `sai`.

use super::hierarchy::Hierarchy;
use super::passes::{Passes, Write};
use super::sai2::{Sai2, apply_inverse, composite};
use crate::blocks::mesh::{Field, Forest, Shape};
use crate::blocks::operator::{System, View};
use crate::parallel::{Real, Tile};

#[derive(Default)]
pub struct SaiMc<T: Real> {
    /// Finest first.
    corrections: Vec<Sai2<T>>,
    coarsest: u32,
    defect: Field<T>,
}

impl<T: Real> SaiMc<T> {
    /// `levels` descend from the finest.
    pub fn prepare<const D: usize>(&mut self, forest: &Forest<D>, levels: Vec<u32>) {
        forest.fit(&mut self.defect);
        self.coarsest = levels[levels.len() - 1];
        self.corrections.resize_with(levels.len() - 1, Sai2::default);
        for (correction, pair) in self.corrections.iter_mut().zip(levels.windows(2)) {
            (correction.fine, correction.coarse) = (pair[0], pair[1]);
            forest.fit(&mut correction.smoothed);
        }
    }

    /// e ← P r.
    pub fn apply<const D: usize>(
        &mut self,
        system: &System<'_, D>,
        hierarchy: &Hierarchy<D>,
        r: &mut [Tile<T>],
        e: &mut [Tile<T>],
    ) {
        let (forest, passes) = (system.forest, &Passes { system, hierarchy, relaxation: 1.0 });
        if self.corrections.is_empty() {
            return forest.overlapping(forest.levels(), r, &mut |set, r| {
                passes.smooth(set.leaves(), View::LEAVES, r, Write::Over, e)
            });
        }
        passes.carry(forest.leaves(), r, Write::Over, &mut self.defect);
        self.corrections.iter_mut().for_each(|correction| correction.descend(passes, &mut self.defect));
        apply_inverse(passes, self.coarsest, &mut self.defect, e);
        self.corrections.iter().rev().for_each(|correction| correction.ascend(passes, e));
    }

    /// Operations in one application, at two for each entry of a stencil, as the paper counts them.
    pub fn flops<const D: usize>(&self, forest: &Forest<D>) -> usize {
        let product = 2 * (2 * D + 1);
        let blocks = |level: u32| composite(forest.own(), level).iter().map(|blocks| blocks.len()).sum::<usize>();
        let visits: usize = self.corrections.iter().map(|correction| (2 * product + 1) * blocks(correction.fine)).sum();
        let transfers: usize =
            (self.coarsest + 1..=forest.finest_level()).map(|level| (D + 2) * forest.blocks_of(level).len()).sum();
        (visits + product * blocks(self.coarsest) + transfers) * Shape::<D>::CELLS
    }
}
