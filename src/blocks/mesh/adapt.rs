//! Refines and coarsens a forest by one level, keeping the 2:1 balance.

use std::ops::Range;

use super::block::Shape;
use super::forest::{Forest, NULL_BLOCK};

/// What a criterion wants for a leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Coarsen,
    Stay,
    Refine,
}

/// How a forest came from the one before. Every list ascends.
#[derive(Debug, Default)]
pub struct Remesh {
    /// For each block, its number in the old forest; the null block if it is new.
    pub origin: Vec<u32>,
    /// Leaves that became parents, by their new numbers.
    pub refined: Vec<u32>,
    /// Parents that became leaves, by their new numbers.
    pub coarsened: Vec<u32>,
    /// The blocks that are gone, by their old numbers.
    pub dropped: Vec<u32>,
    /// The blocks that go from this rank to another, by their new numbers.
    pub departed: Vec<u32>,
    /// This rank's blocks in the old forest, unless it is alone.
    owned: Option<Vec<Range<u32>>>,
}

impl Remesh {
    pub fn added<const D: usize>(&self, forest: &Forest<D>) -> impl Iterator<Item = u32> {
        self.refined.iter().flat_map(|&parent| forest.children(parent))
    }

    /// Of a block by its old number.
    pub fn was_own(&self, old: u32) -> bool {
        self.owned.as_ref().is_none_or(|owned| owned.iter().any(|range| range.contains(&old)))
    }
}

impl<const D: usize> Forest<D> {
    /// Gives every rank the marks that each has for its own blocks.
    pub fn pool_marks(&self, marks: &mut [Mark]) {
        if !self.ranks.is_alone() {
            let mut numbers: Vec<_> = marks.iter().map(|&mark| mark as u8).collect();
            self.pool(&mut numbers);
            let kinds = [Mark::Coarsen, Mark::Stay, Mark::Refine];
            marks.iter_mut().zip(numbers).for_each(|(mark, number)| *mark = kinds[usize::from(number)]);
        }
    }

    /// Builds in `next` the forest that `marks`, one for each block, ask for; `None` if that is this one.
    ///
    /// Balance refines further leaves where it must. A family goes only if all of it is marked and the
    /// balance survives.
    pub fn adapt(&self, marks: &[Mark], next: &mut Self) -> Option<Remesh> {
        let mut splits: Vec<bool> = (0..self.len() as u32).map(|block| !self.is_leaf(block)).collect();
        let refines = self.refine_marked(marks, &mut splits);
        let coarsens = self.coarsen_marked(marks, &mut splits);
        if !refines && !coarsens {
            return None;
        }

        let mut remesh = Remesh { origin: Vec::with_capacity(self.len() * 5 / 4), ..Remesh::default() };
        remesh.origin.extend(0..self.first_of(2));
        next.grow(|block, _| {
            let old = remesh.origin[block as usize];
            match (self.is_leaf(old), splits[old as usize]) {
                (true, true) => {
                    remesh.refined.push(block);
                    remesh.origin.extend(std::iter::repeat_n(NULL_BLOCK, Shape::<D>::CHILDREN));
                }
                (false, true) => remesh.origin.extend(self.children(old)),
                (false, false) => {
                    remesh.coarsened.push(block);
                    remesh.dropped.extend(self.children(old));
                }
                (true, false) => {}
            }
            splits[old as usize]
        });
        assert!(!cfg!(test) || next.is_balanced());
        next.inherit(self);
        remesh.owned = self.share.as_ref().map(|share| share.ranges.clone());
        for (level, old) in next.levels().zip(remesh.owned.iter().flatten()) {
            let blocks = next.all().blocks_of(level).iter().copied();
            let was_own = blocks.filter(|&block| old.contains(&remesh.origin[block as usize]));
            remesh.departed.extend(was_own.filter(|&block| !next.owns(block)));
        }
        Some(remesh)
    }

    fn refine_marked(&self, marks: &[Mark], splits: &mut [bool]) -> bool {
        let marked = self.all().leaves().iter().filter(|&&leaf| marks[leaf as usize] == Mark::Refine);
        let mut pending: Vec<u32> = marked.copied().collect();
        let any = !pending.is_empty();
        while let Some(leaf) = pending.pop() {
            if !std::mem::replace(&mut splits[leaf as usize], true) {
                pending.extend(self.links(leaf).coarser.iter().map(|side| self.coarse_neighbour(leaf, side)));
            }
        }
        any
    }

    /// Works from the finest level up, so that a family can go together with the finer ones beside it.
    fn coarsen_marked(&self, marks: &[Mark], splits: &mut [bool]) -> bool {
        let mut any = false;
        for level in (1..self.finest_level()).rev() {
            for &parent in self.all().parents_of(level) {
                let willing = |child: u32| self.is_leaf(child) && marks[child as usize] == Mark::Coarsen;
                // Siblings are among the neighbours, so this also sees one that balance has refined.
                let unneeded =
                    |child: u32| self.links(child).neighbours.as_flattened().iter().all(|&n| !splits[n as usize]);
                if self.children(parent).all(willing) && self.children(parent).all(unneeded) {
                    splits[parent as usize] = false;
                    any = true;
                }
            }
        }
        any
    }
}
