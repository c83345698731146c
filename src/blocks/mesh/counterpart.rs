//! Two forests over one grid, side by side.

use super::adapt::Mark;
use super::block::{Cell, Shape};
use super::forest::{Field, Forest, NULL_BLOCK};
use crate::parallel::{Mail, Tile};

impl<const D: usize> Forest<D> {
    /// For each block, that of `other` in the same place, or else the leaf that covers it.
    fn counterparts(&self, other: &Self) -> Vec<u32> {
        let mut found: Vec<u32> = (0..self.first_of(2)).collect();
        for &parent in self.all().parents() {
            let above = found[parent as usize];
            match other.is_leaf(above) {
                true => found.extend(std::iter::repeat_n(above, Shape::<D>::CHILDREN)),
                false => found.extend(other.children(above)),
            }
        }
        found
    }

    /// Whether a block has descendants so many levels down.
    fn reaches(&self, block: u32, depth: i32) -> bool {
        depth <= 0 || !self.is_leaf(block) && self.children(block).any(|child| self.reaches(child, depth - 1))
    }

    /// Marks that lead towards `other` with each leaf some `levels` finer, but none beyond `deepest`.
    pub fn marks_towards(&self, other: &Self, levels: i32, deepest: u32) -> Vec<Mark> {
        let (counterparts, mut marks) = (self.counterparts(other), vec![Mark::Stay; self.len()]);
        let splits = |block: u32| {
            let (level, there) = (self.links(block).level, counterparts[block as usize]);
            u32::from(level) < deepest && other.reaches(there, 1 - levels + i32::from(level - other.links(there).level))
        };
        for &leaf in self.all().leaves() {
            marks[leaf as usize] = match self.parent(leaf) {
                _ if splits(leaf) => Mark::Refine,
                parent if parent == NULL_BLOCK || splits(parent) => Mark::Stay,
                _ => Mark::Coarsen,
            };
        }
        marks
    }

    /// The means of `u` over the cells of `other`. Parents must hold the means of their children.
    pub fn project(&self, u: &[Tile<f64>], other: &Self) -> Field<f64> {
        let (counterparts, mut mail) = (other.counterparts(self), Mail::new(&self.ranks));
        for &leaf in other.all().leaves().iter().filter(|&&leaf| self.owns(counterparts[leaf as usize])) {
            let (place, block) = (other.place(leaf), counterparts[leaf as usize]);
            let (depth, parcel) = (place.level - self.place(block).level, mail.to(other.owner(leaf)).put(leaf));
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
