//! Lists of some whole families of a forest, in the order of their numbers.

use std::ops::Range;

use super::tree::Tree;

#[derive(Clone, Debug, Default)]
pub struct BlockSet {
    pub(super) blocks: Vec<u32>,
    pub(super) leaves: Vec<u32>,
    /// Those of its families, whether or not they are in the set themselves.
    pub(super) parents: Vec<u32>,
    /// For each level from 1, and one beyond the last: its first entry in each list.
    starts: Vec<[usize; 3]>,
}

impl BlockSet {
    pub fn blocks(&self) -> &[u32] {
        &self.blocks
    }

    pub fn leaves(&self) -> &[u32] {
        &self.leaves
    }

    pub fn parents(&self) -> &[u32] {
        &self.parents
    }

    fn part<'a>(&self, list: &'a [u32], which: usize, level: u32) -> &'a [u32] {
        &list[self.starts[level as usize - 1][which]..self.starts[level as usize][which]]
    }

    pub fn blocks_of(&self, level: u32) -> &[u32] {
        self.part(&self.blocks, 0, level)
    }

    /// The parents of `blocks_of(level + 1)`.
    pub fn parents_of(&self, level: u32) -> &[u32] {
        self.part(&self.parents, 2, level)
    }

    /// The leaves of all levels coarser than `level`.
    pub fn leaves_above(&self, level: u32) -> &[u32] {
        &self.leaves[..self.starts[level as usize - 1][1]]
    }

    /// Makes it the blocks in one range of each level.
    pub(super) fn fill<const D: usize>(&mut self, tree: &Tree<D>, ranges: &[Range<u32>]) {
        [&mut self.blocks, &mut self.leaves, &mut self.parents].into_iter().for_each(Vec::clear);
        for range in ranges {
            self.blocks.extend(range.clone());
            self.leaves.extend(tree.leaves_among(range.clone()));
        }
        self.parents.extend(ranges[1..].iter().flat_map(|range| tree.parents_of(range.clone())));
        self.index(tree);
    }

    /// Finds `starts`.
    pub(super) fn index<const D: usize>(&mut self, tree: &Tree<D>) {
        let lists = [&self.blocks, &self.leaves, &self.parents];
        let start = |level: u32| lists.map(|list| list.partition_point(|&block| block < tree.first_of(level)));
        self.starts = (1..=tree.finest_level() + 1).map(start).collect();
    }
}
