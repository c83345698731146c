//! A V-cycle that smooths with M, or along lines, once on the way down and once on the way up.
//!
//! Each level smooths its own blocks only, so the cost is in proportion to the number of blocks however
//! deep the tree is. The roots are solved exactly.

use super::band::Band;
use super::lines::Lines;
use super::roots::RootSolver;
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Forest, Shape};
use crate::blocks::operator::{BlockRows, System, View};
use crate::blocks::sai::{Hierarchy, Passes, Write, family_slot};
use crate::parallel::{Real, Tile};

/// On the Laplacian, M A takes the rough modes to between 0.68 and 1.15; this centres them better on 1.
const RELAXATION: f64 = 1.07;

#[derive(Default)]
pub struct Multigrid<T: Real> {
    /// The residual of each coarse cell on an interface, before each change that the cycle made to it.
    borrowed: Vec<(u32, T)>,
}

impl<T: Real> Multigrid<T> {
    pub fn prepare<const D: usize>(&mut self, system: &System<'_, D>) {
        self.borrowed.reserve(system.operator.interfaces.of_coarse.all().len());
    }

    /// e ← P r. The parents of `r` and `defect` serve as work space; its leaves come back unchanged.
    pub fn apply<const D: usize>(
        &mut self,
        system: &System<'_, D>,
        hierarchy: &Hierarchy<D>,
        (roots, mut lines, band): (&mut RootSolver, Option<&mut Lines>, &Band),
        r: &mut [Tile<T>],
        e: &mut [Tile<T>],
        defect: &mut [Tile<T>],
    ) {
        let (forest, passes) = (system.forest, Passes { system, hierarchy, relaxation: RELAXATION });
        let mut smooth = |level: u32, view: View, r: &mut [Tile<T>], write: Write, e: &mut [Tile<T>]| match &mut lines {
            Some(lines) => lines.smooth(forest, level, r, write, e),
            None => forest
                .overlapping(level..=level, r, &mut |set, r| passes.smooth(set.blocks_of(level), view, r, write, e)),
        };
        for level in (2..=forest.finest_level()).rev() {
            let view = View::alone(forest, level);
            smooth(level, view, r, Write::Over, e);
            band.smooth(passes, (level, view, false), r, [e, defect]);
            forest.overlapping(level..=level, e, &mut |set, e| passes.restrict_defect(set, level, view, e, r));
            forest.send_parents(level, r);
            self.reflux(system, hierarchy.scale, level, e.as_flattened(), r.as_flattened_mut());
        }
        roots.solve::<T, D>(r.as_flattened(), e.as_flattened_mut());
        for level in 2..=forest.finest_level() {
            let view = View::composite(forest, level);
            passes.prolong(level, Write::Add, e);
            forest.overlapping(level..=level, e, &mut |set, e| {
                passes.defect(set.blocks_of(level), view, Some(r), e, defect)
            });
            smooth(level, view, defect, Write::Add, e);
            band.smooth(passes, (level, view, true), r, [e, defect]);
        }
        for (cell, residual) in self.borrowed.drain(..).rev() {
            r.as_flattened_mut()[cell as usize] = residual;
        }
    }

    /// Passes what the correction on `level` sends through its interfaces to the residual of the leaves above.
    fn reflux<const D: usize>(&mut self, system: &System<'_, D>, scale: f64, level: u32, e: &[T], r: &mut [T]) {
        let above = system.forest.ranges()[level as usize - 2].clone();
        for coupling in system.operator.interfaces.of_coarse.of(above) {
            let residual = &mut r[coupling.row as usize];
            self.borrowed.push((coupling.row, *residual));
            *residual += T::of(scale * coupling.weight * e[coupling.other as usize].into());
        }
    }

    /// The bytes that one cycle reads and writes, if no sweep finds anything left in a cache.
    pub fn bytes<const D: usize>(forest: &Forest<D>, hierarchy: &Hierarchy<D>) -> usize {
        let rows = |store| BlockRows::new(forest, &hierarchy.slots, store).bytes(forest.blocks());
        let parents = forest.blocks().iter().filter(|&&block| !forest.is_leaf(block));
        let families = parents.flat_map(|&parent| {
            (0..Shape::<D>::TILES).map(move |z| tile::<D>(family_slot(forest, &hierarchy.slots, parent), z))
        });
        // The five sweeps pass over a level's fields 12 times, and over those of the level above twice.
        let transfers: usize =
            families.map(|index| hierarchy.weights.reader().bytes(index) + 2 * size_of::<Tile<T>>()).sum();
        2 * (rows(&hierarchy.rounded) + rows(&hierarchy.inverse))
            + transfers
            + 12 * forest.tiles() * size_of::<Tile<T>>()
    }

    /// Operations in one cycle, counted as in `SaiMc::flops`.
    pub fn flops<const D: usize>(forest: &Forest<D>) -> usize {
        (8 * (2 * D + 1) + D + 4) * forest.blocks().len() * Shape::<D>::CELLS
    }
}
