//! Refines and coarsens a forest by one level, keeping the 2:1 balance.
//!
//! Each rank decides for its own blocks. All that the others learn of that is a bit for each block.

use bytemuck::{Pod, Zeroable};

use super::bits::Bits;
use super::block::Shape;
use super::forest::Forest;
use super::remesh::Remesh;
use super::tree::{NULL_BLOCK, Tree};
use crate::parallel::{Buffer, distinct};

/// Bytes in a cache line, which is about the size of a block's description.
const LINE: usize = 64;

/// What a criterion wants for a leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Mark(u8);

impl Mark {
    pub const COARSEN: Self = Self(0);
    pub const STAY: Self = Self(1);
    pub const REFINE: Self = Self(2);

    /// From 0 to 2, in that order.
    pub fn number(self) -> usize {
        self.0.into()
    }
}

/// By block. Only those of a rank's own leaves count.
pub type Marks = Buffer<Mark>;

impl<const D: usize> Forest<D> {
    pub fn marks(&self, mark: impl Fn(u32) -> Mark) -> Marks {
        let mut marks = self.by_block();
        self.leaves().iter().for_each(|&leaf| marks[leaf as usize] = mark(leaf));
        marks
    }

    /// Builds in `next` the forest that `marks` ask for; `None` if that is this one.
    ///
    /// Balance refines further leaves where it must. A family goes only if all of it is marked and the
    /// balance survives.
    pub fn adapt(&self, marks: &[Mark], next: &mut Self) -> Option<Remesh> {
        let mut wanted = self.splits.clone();
        let mut bytes = Some(self.decide(marks, &mut wanted)).filter(|&told| told > 0)?;
        let (mut splits, mut parents) = (Bits::zeros(self.head_of(wanted.count())), Vec::new());
        // The new number of the first child of a block, or of the next that has children.
        let head = |block: u32| self.head_of(wanted.rank(block));
        parents.extend(self.blocks_of(1).iter().filter(|&&root| wanted.has(root)));
        for &parent in self.own().parents().iter().filter(|&&parent| wanted.has(parent)) {
            let family = self.children(parent).zip(head(parent)..);
            parents.extend(family.filter(|&(old, _)| wanted.has(old)).map(|(_, new)| new));
        }
        bytes += splits.flip(&self.ranks, &parents);
        next.succeed(self, Tree::new(self.roots().len(), splits), head);
        assert!(!cfg!(test) || next.is_balanced());
        bytes += wanted.bytes() + next.splits.bytes();
        let work = next.roots().len() + next.described.len() * Shape::<D>::CHILDREN + bytes / LINE;
        Some(Remesh { work, ..self.compare(&wanted, next) })
    }

    /// Turns this forest's `splits` into those that are wanted, and returns the bytes that told of changes. It works from
    /// the finest level up, so that a family can go together with the finer ones beside it.
    fn decide(&self, marks: &[Mark], splits: &mut Bits) -> usize {
        let (mut bytes, mut asked) = (0, Vec::new());
        for level in self.levels().rev() {
            let leaves = &self.leaves_above(level + 1)[self.leaves_above(level).len()..];
            let changing =
                distinct(leaves.iter().copied().filter(|&leaf| marks[leaf as usize] == Mark::REFINE).chain(asked));
            bytes += splits.flip(&self.ranks, &changing);
            let needed = changing
                .iter()
                .flat_map(|&leaf| self.links(leaf).coarser.iter().map(move |side| self.coarse_neighbour(leaf, side)));
            let willing = |child: u32| self.is_leaf(child) && marks[child as usize] == Mark::COARSEN;
            // Siblings are among the neighbours, so this also sees one that balance has refined.
            let unneeded = |child: u32| self.links(child).beside().all(|near| !splits.has(near));
            let parents = if level > 1 { self.parents_of(level - 1) } else { &[] }.iter().copied();
            let emptied =
                parents.filter(|&parent| self.children(parent).all(willing) && self.children(parent).all(unneeded));
            asked = self.hand_to_owners(needed.chain(emptied));
        }
        bytes
    }

    /// With `next`, in which just the `wanted` blocks of this forest have children.
    fn compare(&self, wanted: &Bits, next: &Self) -> Remesh {
        let head = |parent: u32| if wanted.has(parent) { self.head_of(wanted.rank(parent)) } else { NULL_BLOCK };
        let families = self.described.iter().map(|&parent| [self.first_child(parent), head(parent)]).collect();
        let remesh = Remesh { families, owned: self.ranges.clone(), ..Remesh::default() };
        let (mut origin, mut changed, mut departed) = (next.by_block(), [Vec::new(), Vec::new()], Vec::new());
        let mut note = |[old, new]: [u32; 2]| {
            origin[new as usize] = old;
            if self.is_leaf(old) != next.is_leaf(new) {
                changed[usize::from(next.is_leaf(new))].push(new);
            }
        };
        let survivors = || remesh.renumbering(self).filter(|&[_, new]| new != NULL_BLOCK);
        survivors().for_each(&mut note);
        if !self.ranks.is_alone() {
            departed =
                distinct(survivors().filter(|&[old, new]| self.owns(old) && !next.owns(new)).map(|[_, new]| new));
            for &parent in next.own().parents() {
                let old = wanted.select(next.family_of(next.first_child(parent)));
                let children = self.children(old).zip(next.children(parent)).filter(|_| !self.is_leaf(old));
                children.chain([(old, parent)]).for_each(|pair| note(pair.into()));
            }
        }
        let [refined, coarsened] = changed.map(distinct);
        let dropped = coarsened.iter().flat_map(|&leaf| self.children(origin[leaf as usize])).collect();
        Remesh { origin, refined, coarsened, dropped, departed, ..remesh }
    }
}
