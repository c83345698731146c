//! How a forest came from the one before, as far as a rank has to know.

use std::ops::Range;

use super::block::Shape;
use super::forest::Forest;
use super::tree::NULL_BLOCK;
use crate::parallel::Buffer;

/// It tells of the blocks that this rank had described, and of those that it now has and their parents. Lists of blocks
/// ascend.
#[derive(Default)]
pub struct Remesh {
    /// By block: its number in the old forest, or the null block if it is new.
    pub origin: Buffer<u32>,
    /// Leaves that became parents, by their new numbers.
    pub refined: Vec<u32>,
    /// Parents that became leaves, by their new numbers.
    pub coarsened: Vec<u32>,
    /// The children that those had, by their old numbers.
    pub dropped: Vec<u32>,
    /// The blocks that go from this rank to another, by their new numbers.
    pub departed: Vec<u32>,
    /// The old and the new number of the first block of each family that was described. One that is gone has the null block.
    pub(super) families: Vec<[u32; 2]>,
    /// This rank's blocks in the old forest.
    pub(super) owned: Vec<Range<u32>>,
    /// The blocks that this rank has described for it, and one more for each cache line of bits that it has passed over.
    pub work: usize,
}

impl Remesh {
    pub fn added<const D: usize>(&self, forest: &Forest<D>) -> impl Iterator<Item = u32> {
        self.refined.iter().flat_map(|&parent| forest.children(parent))
    }

    /// Of a block by its old number.
    pub fn was_own(&self, old: u32) -> bool {
        self.owned.get(self.owned.partition_point(|range| range.end <= old)).is_some_and(|range| range.start <= old)
    }

    pub fn stays_a_parent<const D: usize>(&self, forest: &Forest<D>, block: u32) -> bool {
        !forest.is_leaf(block) && self.refined.binary_search(&block).is_err()
    }

    /// The old and the new number of each block that was described. One that is gone has the null block.
    pub fn renumbering<const D: usize>(&self, forest: &Forest<D>) -> impl Iterator<Item = [u32; 2]> {
        let members = |&[old, new]: &[u32; 2]| {
            (0..Shape::<D>::CHILDREN as u32).map(move |k| [old + k, if new == NULL_BLOCK { new } else { new + k }])
        };
        forest.roots().map(|root| [root; 2]).chain(self.families.iter().flat_map(members))
    }
}
