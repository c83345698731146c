//! The blocks along the walls of cutouts that hold u.
//!
//! A coarse cell with any of such a wall in it is held as a whole, so each coarser level sees the wall further out. The
//! error that this leaves lies close to the wall, and more smoothing there removes it (McAdams, Sifakis & Teran, 2010).

use crate::blocks::mesh::{NULL_BLOCK, Side};
use crate::blocks::operator::System;

/// How close a block is to such a wall.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Closeness {
    Far,
    Beside,
    Within,
}

/// By block. It is empty if there is no such wall.
#[derive(Default)]
pub struct Band(Vec<Closeness>);

impl Band {
    pub fn new<const D: usize>(system: &System<'_, D>) -> Self {
        let (forest, operator) = (system.forest, system.operator);
        if !operator.case.domain.has_cutouts() {
            return Self::default();
        }
        let held = operator.walls.cut.iter().filter(|face| face.coefficient() > 0.5 * face.conductance.abs());
        let mut leaves: Vec<u32> = held.map(|face| face.block).collect();
        leaves.dedup();
        let leaves = forest.ranks.joined(leaves);
        let mut band = vec![Closeness::Far; if leaves.is_empty() { 0 } else { forest.len() }];
        for mut block in leaves {
            while forest.level(block) > 1 && band[block as usize] != Closeness::Within {
                band[block as usize] = Closeness::Within;
                for next in Side::all::<D>().map(|side| forest.links(block).beyond(side)) {
                    if next != NULL_BLOCK && band[next as usize] == Closeness::Far {
                        band[next as usize] = Closeness::Beside;
                    }
                }
                block = forest.parent(block);
            }
        }
        Self(band)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Those of some `blocks` that are at `least` so close.
    pub fn among(&self, blocks: &[u32], least: Closeness) -> Vec<u32> {
        blocks.iter().copied().filter(|&block| self.0[block as usize] >= least).collect()
    }
}
