//! What a kernel needs to know of a block's surroundings.

use super::block::{Shape, Side, Sides};
use super::tree::{NULL_BLOCK, Tree};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Links<const D: usize> {
    /// The blocks of the same level beyond each side, parents or leaves.
    pub neighbours: [[u32; 2]; D],
    pub walls: Sides,
    /// Sides that meet a leaf of the level above. Balance allows these only on a leaf.
    pub coarser: Sides,
    /// Sides of a leaf that meet a parent.
    pub finer: Sides,
    pub level: u8,
    /// Whether this is the first child of a family with no interface on any side.
    pub heads_plain_family: bool,
}

impl<const D: usize> Links<D> {
    pub(super) const NONE: Self = Self {
        neighbours: [[NULL_BLOCK; 2]; D],
        walls: Sides::NONE,
        coarser: Sides::NONE,
        finer: Sides::NONE,
        level: 0,
        heads_plain_family: false,
    };

    #[inline(always)]
    pub fn beyond(&self, side: Side) -> u32 {
        self.neighbours[side.axis][side.end]
    }

    /// What lies beyond each side in turn.
    #[inline(always)]
    pub fn beside(self) -> impl Iterator<Item = u32> {
        Side::all::<D>().map(move |side| self.beyond(side))
    }

    /// With the `finer` sides that this `block` has in a tree.
    #[inline(always)]
    pub(super) fn within(mut self, tree: &Tree<D>, block: u32) -> Self {
        if tree.is_leaf(block) {
            Side::all::<D>().for_each(|side| self.finer.set(side, !tree.is_leaf(self.beyond(side))));
        }
        self
    }

    /// Writes those of the children of this `parent`.
    #[inline]
    pub(super) fn hand_down(&self, tree: &Tree<D>, parent: u32, family: &mut [Self]) {
        let (first, family) = (tree.first_child(parent), &mut family[..Shape::<D>::CHILDREN]);
        let cousins = self.neighbours.map(|ends| ends.map(|neighbour| tree.first_child(neighbour)));
        for (number, own) in family.iter_mut().enumerate() {
            let mut links = Self { level: self.level + 1, ..Self::NONE };
            for axis in 0..D {
                let outer = Side { axis, end: number >> axis & 1 };
                let (mirror, cousins) = ((number ^ 1 << axis) as u32, cousins[axis][outer.end]);
                links.neighbours[axis][1 - outer.end] = first + mirror;
                links.neighbours[axis][outer.end] = if cousins == NULL_BLOCK { NULL_BLOCK } else { cousins + mirror };
                links.walls.set(outer, self.walls.has(outer));
                links.coarser.set(outer, cousins == NULL_BLOCK && !self.walls.has(outer));
            }
            *own = links.within(tree, first + number as u32);
        }
        family[0].heads_plain_family = family.iter().all(|links| !links.coarser.union(links.finer).any());
    }
}
