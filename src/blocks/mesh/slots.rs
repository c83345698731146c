//! Homes for data that outlive a remesh.
//!
//! Block numbers shift whenever the forest changes, but a block keeps its slot for life, so its rows
//! never move. Slot 0 belongs to the null block, and only described blocks have others.

use super::forest::Forest;
use super::remesh::Remesh;
use super::tree::NULL_BLOCK;
use crate::parallel::distinct;

/// More than any mesh has leaves.
const MOST: u32 = 1 << 27;

#[derive(Debug, Default)]
pub struct Slots {
    of: Vec<u32>,
    /// All zero.
    spare: Vec<u32>,
    /// Descending, so that new blocks fill the gaps in order.
    free: Vec<u32>,
    highest: u32,
}

impl Slots {
    /// No slots yet, for a forest of `blocks` numbers.
    pub fn new(blocks: usize) -> Self {
        Self { of: vec![0; blocks], ..Self::default() }
    }

    /// With the `slots` that `blocks` had in a checkpoint. `None` if those make no sense.
    pub fn holding(numbers: usize, blocks: &[u32], slots: &[f64]) -> Option<Self> {
        let mut taken: Vec<u32> = slots.iter().map(|&slot| slot as u32).collect();
        let mut held = Self::new(numbers);
        blocks.iter().zip(&taken).for_each(|(&block, &slot)| held.of[block as usize] = slot);
        taken.sort_unstable();
        held.highest = Some(taken.last().copied().unwrap_or(0))
            .filter(|&highest| highest < MOST && taken.first() != Some(&0) && taken.is_sorted_by(|a, b| a < b))?;
        held.free = (1..held.highest).rev().filter(|slot| taken.binary_search(slot).is_err()).collect();
        Some(held)
    }

    #[inline(always)]
    pub fn of(&self, block: u32) -> usize {
        self.of[block as usize] as usize
    }

    pub fn all(&self) -> &[u32] {
        &self.of
    }

    /// The length of a store that these slots index.
    pub fn len(&self) -> usize {
        self.highest as usize + 1
    }

    /// Skips slots until the next is a multiple of `step`.
    pub fn align(&mut self, step: usize) {
        self.highest = self.len().next_multiple_of(step) as u32 - 1;
    }

    pub fn assign(&mut self, blocks: impl IntoIterator<Item = u32>) {
        for block in blocks {
            self.of[block as usize] = self.free.pop().unwrap_or_else(|| {
                self.highest += 1;
                self.highest
            });
        }
    }

    /// Takes up the new numbering, and frees the slots of dropped blocks and of `released` ones.
    pub fn follow<const D: usize>(&mut self, forest: &Forest<D>, remesh: &Remesh, released: &[u32]) {
        self.spare.resize(forest.len(), 0);
        remesh.renumbering(forest).for_each(|[old, new]| match std::mem::take(&mut self.of[old as usize]) {
            slot if new == NULL_BLOCK => self.free.push(slot),
            slot => self.spare[new as usize] = slot,
        });
        std::mem::swap(&mut self.of, &mut self.spare);
        self.release(released.iter().copied());
    }

    pub fn release(&mut self, blocks: impl Iterator<Item = u32>) {
        self.free.extend(blocks.map(|block| std::mem::take(&mut self.of[block as usize])));
        // What another rank owns has no slot to give.
        self.free.retain(|&slot| slot != 0);
        self.free.sort_unstable_by(|a, b| b.cmp(a));
    }

    /// Leaves just `blocks` with slots. Those that have brought one through a `remesh` keep it.
    pub fn hold<const D: usize>(
        &mut self,
        forest: &Forest<D>,
        remesh: Option<&Remesh>,
        blocks: impl IntoIterator<Item = u32>,
    ) {
        let mut wanted = distinct(blocks);
        let brought = remesh.into_iter().flat_map(|remesh| remesh.renumbering(forest)).map(|[_, new]| new);
        self.release(brought.filter(|block| wanted.binary_search(block).is_err()));
        wanted.retain(|&block| self.of(block) == 0);
        self.assign(wanted);
    }

    /// `(slot, block)` for each of `blocks`, in the order in which a sweep can write to their slots.
    pub fn jobs(&self, blocks: impl IntoIterator<Item = u32>) -> Vec<(u32, u32)> {
        let mut jobs: Vec<_> = blocks.into_iter().map(|block| (self.of[block as usize], block)).collect();
        jobs.sort_by_key(|job| job.0);
        jobs
    }
}
