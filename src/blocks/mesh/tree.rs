//! The shape of a forest, and the numbers of its blocks.
//!
//! Blocks are numbered level by level, and along the Morton curve within a level, so a range of numbers is a compact piece
//! of the domain. Siblings are consecutive, and families are in the order of their parents. One bit for each block, set for
//! a parent, therefore tells the whole shape: the children of the kth parent are the kth family.

use std::ops::Range;

use super::bits::Bits;
use super::block::Shape;
use crate::parallel::Ranks;

/// It stands wherever a block is absent, and every field is zero on it.
pub const NULL_BLOCK: u32 = 0;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tree<const D: usize> {
    pub(super) splits: Bits,
    /// The first block after the roots.
    first_child: u32,
    /// The first block of each level from 1, and then the number of blocks.
    firsts: Vec<u32>,
}

impl<const D: usize> Tree<D> {
    const FAMILY: u32 = Shape::<D>::CHILDREN as u32;

    /// `splits` has a bit for each block, and for the null block.
    pub(super) fn new(roots: usize, mut splits: Bits) -> Self {
        splits.count();
        let first_child = 1 + roots as u32;
        let below = |&first: &u32| Some(first_child + Self::FAMILY * splits.rank(first)).filter(|&next| next > first);
        Self { firsts: std::iter::successors(Some(1), below).collect(), first_child, splits }
    }

    /// `splits` is asked about each block in turn, and is told its level.
    pub(super) fn grown(roots: usize, mut splits: impl FnMut(u32, u32) -> bool) -> Self {
        let (mut parents, mut blocks, mut level) = (Vec::new(), 1..1 + roots as u32, 1);
        while !blocks.is_empty() {
            let known = parents.len();
            parents.extend(blocks.clone().filter(|&block| splits(block, level)));
            (blocks, level) = (blocks.end..blocks.end + Self::FAMILY * (parents.len() - known) as u32, level + 1);
        }
        let mut bits = Bits::zeros(blocks.end);
        bits.flip(&Ranks::default(), &parents);
        Self::new(roots, bits)
    }

    /// How many numbers are in use, the null block's included.
    pub fn len(&self) -> usize {
        self.firsts[self.firsts.len() - 1] as usize
    }

    /// The number of unknowns, on all ranks.
    pub fn cells(&self) -> usize {
        self.leaves_before(self.len() as u32) * Shape::<D>::CELLS
    }

    pub fn finest_level(&self) -> u32 {
        self.firsts.len() as u32 - 1
    }

    /// The number of the first block of `level`; one level beyond the finest is allowed.
    #[inline]
    pub fn first_of(&self, level: u32) -> u32 {
        self.firsts[level as usize - 1]
    }

    pub fn roots(&self) -> Range<u32> {
        1..self.first_child
    }

    /// From the number alone, which is quicker than looking a scattered block up.
    #[inline]
    pub fn level(&self, block: u32) -> u32 {
        self.firsts.partition_point(|&first| first <= block) as u32
    }

    #[inline(always)]
    pub fn is_leaf(&self, block: u32) -> bool {
        !self.splits.has(block)
    }

    /// The first block of the family that has so many before it.
    #[inline(always)]
    pub(super) fn head_of(&self, family: u32) -> u32 {
        self.first_child + Self::FAMILY * family
    }

    /// The inverse of that, for any block but a root.
    #[inline(always)]
    pub(super) fn family_of(&self, block: u32) -> u32 {
        (block - self.first_child) / Self::FAMILY
    }

    /// The null block, for a leaf.
    #[inline(always)]
    pub fn first_child(&self, block: u32) -> u32 {
        if self.is_leaf(block) { NULL_BLOCK } else { self.head_of(self.splits.rank(block)) }
    }

    /// The children of a parent.
    #[inline(always)]
    pub fn children(&self, block: u32) -> Range<u32> {
        let first = self.first_child(block);
        first..first + Self::FAMILY
    }

    /// By a search. The null block, for a root.
    pub(super) fn find_parent(&self, block: u32) -> u32 {
        if block < self.first_child { NULL_BLOCK } else { self.splits.select(self.family_of(block)) }
    }

    /// Those of some whole `families`.
    pub(super) fn parents_of(&self, families: Range<u32>) -> impl Iterator<Item = u32> {
        self.splits.ones_from(self.family_of(families.start)).take(families.len() / Shape::<D>::CHILDREN)
    }

    /// How many leaves of all ranks have lower numbers.
    #[inline]
    pub fn leaves_before(&self, block: u32) -> usize {
        (block - 1 - self.splits.rank(block)) as usize
    }

    /// The leaf that has so many before it.
    pub fn nth_leaf(&self, before: usize) -> u32 {
        let (mut low, mut high) = (1, self.len() as u32);
        while high - low > 1 {
            let middle = low.midpoint(high);
            *if self.leaves_before(middle) <= before { &mut low } else { &mut high } = middle;
        }
        low
    }

    pub fn leaves_among(&self, blocks: Range<u32>) -> impl Iterator<Item = u32> + Clone {
        blocks.filter(|&block| self.is_leaf(block))
    }

    /// Of all ranks.
    pub fn all_leaves(&self) -> impl Iterator<Item = u32> + Clone {
        self.leaves_among(1..self.len() as u32)
    }
}
