//! Two forests over one grid, side by side.

use super::adapt::{Mark, Marks};
use super::block::{Cell, Shape};
use super::forest::{Field, Forest};
use super::tree::NULL_BLOCK;
use crate::parallel::{Buffer, Mail, Tile};

impl<const D: usize> Forest<D> {
    /// For each described block, that of `other` in the same place, or else the leaf that covers it.
    fn counterparts(&self, other: &Self) -> Buffer<u32> {
        let mut all = self.by_block();
        let found = &mut *all;
        self.roots().for_each(|root| found[root as usize] = root);
        for &parent in &self.described {
            let above = found[parent as usize];
            for (child, there) in self.children(parent).zip(other.children(above)) {
                found[child as usize] = if other.is_leaf(above) { above } else { there };
            }
        }
        all
    }

    /// Whether a block has descendants so many levels down.
    fn reaches(&self, block: u32, depth: i32) -> bool {
        depth <= 0 || !self.is_leaf(block) && self.children(block).any(|child| self.reaches(child, depth - 1))
    }

    /// Marks that lead towards `other` with each leaf some `levels` finer, but none beyond `deepest`.
    pub fn marks_towards(&self, other: &Self, levels: i32, deepest: u32) -> Marks {
        let counterparts = &*self.counterparts(other);
        let splits = |block: u32| {
            let (level, there) = (self.level(block), counterparts[block as usize]);
            level < deepest && other.reaches(there, 1 - levels + (level - other.level(there)) as i32)
        };
        self.marks(|leaf| match self.parent(leaf) {
            _ if splits(leaf) => Mark::REFINE,
            parent if parent == NULL_BLOCK || splits(parent) => Mark::STAY,
            _ => Mark::COARSEN,
        })
    }

    /// The means of `u` over the cells of `other`. Parents must hold the means of their children.
    pub fn project(&self, u: &[Tile<f64>], other: &Self) -> Field<f64> {
        let (counterparts, [mut asking, mut mail]) =
            (other.counterparts(self), [(); 2].map(|()| Mail::new(&self.ranks)));
        for pair in other.leaves().iter().map(|&leaf| [leaf, counterparts[leaf as usize]]) {
            asking.to(self.owner(pair[1])).put(pair);
        }
        for [leaf, block] in asking.deliver().rest::<[u32; 2]>() {
            let (place, parcel) = (other.place(leaf), mail.to(other.owner(leaf)).put(leaf));
            let depth = place.level - self.level(block);
            for index in Cell::all::<D>().map(|cell| place.index(cell)) {
                let cell = (0..D).fold(Cell(0), |cell, axis| cell.with(axis, (index[axis] >> depth) as usize % 4));
                parcel.put(u.as_flattened()[cell.of::<D>(block)]);
            }
        }
        let (mut arrived, mut means) = (mail.deliver(), other.field());
        while let Some(leaf) = arrived.next::<u32>() {
            arrived.take_into(&mut means.as_flattened_mut()[Cell(0).of::<D>(leaf)..][..Shape::<D>::CELLS]);
        }
        other.fetch_ghosts(&mut means);
        means
    }
}
