//! The blocks along the walls of cutouts that hold u.
//!
//! A coarse cell with any of such a wall in it is held as a whole, so each coarser level sees the wall further out. The
//! error that this leaves lies close to the wall, and more smoothing there removes it (McAdams, Sifakis & Teran, 2010).

use crate::blocks::operator::System;
use crate::parallel::{Buffer, distinct};

/// How close a block is to such a wall.
#[derive(Clone, Copy)]
pub enum Closeness {
    Beside = 1,
    Within,
}

/// By block, with zero for those far away. It is empty if there is no such wall.
#[derive(Default)]
pub struct Band(Buffer<u8>);

impl Band {
    pub fn new<const D: usize>(system: &System<'_, D>) -> Self {
        let (forest, operator) = (system.forest, system.operator);
        if !operator.case.domain.has_cutouts() {
            return Self::default();
        }
        let held = operator.walls.cut.iter().filter(|face| face.coefficient() > 0.5 * face.conductance.abs());
        let (mut blocks, mut within) = (distinct(held.map(|face| face.block)), Vec::new());
        if !forest.ranks.any(!blocks.is_empty()) {
            return Self::default();
        }
        while !blocks.is_empty() {
            blocks.retain(|&block| forest.level(block) > 1);
            within.extend(&blocks);
            blocks = distinct(blocks.iter().map(|&block| forest.parent(block)));
        }
        let (within, mut band) = (forest.hand_to_owners(within), forest.by_block());
        let beside = forest.hand_to_owners(within.iter().flat_map(|&block| forest.links(block).beside()));
        for (blocks, closeness) in [(beside, Closeness::Beside), (within, Closeness::Within)] {
            blocks.into_iter().for_each(|block| band[block as usize] = closeness as u8);
        }
        Self(band)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Those of some `blocks` that are at `least` so close.
    pub fn among(&self, blocks: &[u32], least: Closeness) -> Vec<u32> {
        let band = &*self.0;
        blocks.iter().copied().filter(|&block| band[block as usize] >= least as u8).collect()
    }
}
