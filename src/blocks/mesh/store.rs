//! A forest and its fields in a checkpoint.

use std::io;

use super::block::Shape;
use super::forest::{Field, Forest};
use super::grid::Grid;
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::parallel::{Ranks, Tile};

/// One byte for each block, in the order of their numbers: 1 for a parent.
const TREE: &str = "tree";

/// From several ranks: their number, and where each one's blocks begin. Fields are saved as by one rank.
const CUTS: &str = "cuts";

impl<const D: usize> Forest<D> {
    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        if let Some(share) = &self.share {
            writer.numbers(CUTS, &[vec![self.ranks.size() as f64], share.cuts.numbers()].concat())?;
        }
        writer.bytes(TREE, &(1..self.len() as u32).map(|block| u8::from(!self.is_leaf(block))).collect::<Vec<_>>())
    }

    pub fn restore(grid: Grid<D>, deepest: u32, ranks: &Ranks, reader: &Reader) -> Result<Self, Unreadable> {
        let splits = reader.bytes(TREE)?;
        let forest = Self::grown(grid, |block, level| {
            splits.get(block as usize - 1) == Some(&1)
                && level < deepest
                && (0..D).all(|axis| grid.blocks(level, axis) < 1 << 28)
        });
        let whole = forest.blocks().len() == splits.len() && forest.is_balanced();
        let cuts = reader.numbers(CUTS).ok().filter(|_| Self::has_same_ranks(ranks, reader)).unwrap_or_default();
        whole.then(|| forest.spread(ranks, cuts.get(1..).unwrap_or_default())).ok_or_else(|| Unreadable::section(TREE))
    }

    /// Whether as many ranks wrote a checkpoint as now read it.
    pub fn has_same_ranks(ranks: &Ranks, reader: &Reader) -> bool {
        reader.numbers(CUTS).ok().and_then(|cuts| cuts.first().copied()).unwrap_or(1.0) == ranks.size() as f64
    }

    /// Saves `width` values for each leaf. Only the first rank's `writer` gets them.
    pub fn save_leaves<'a>(
        &self,
        writer: &mut Writer<'_>,
        name: &str,
        width: usize,
        values: impl Fn(u32) -> &'a [f64],
    ) -> io::Result<()> {
        writer.streamed(name, width * self.leaves_before(self.len() as u32), |write| self.stream(width, values, write))
    }

    /// The values of this rank's leaves.
    pub fn restore_leaves(&self, reader: &Reader, name: &str, width: usize) -> Result<Vec<f64>, Unreadable> {
        let all = width * self.leaves_before(self.len() as u32);
        let runs = self.levels().filter_map(|level| {
            let (first, last) = self.blocks_of(level).first().zip(self.blocks_of(level).last())?;
            Some(width * self.leaves_before(*first)..width * self.leaves_before(last + 1))
        });
        let values = reader.some_of(name, all, runs).ok().filter(|values| values.iter().all(|value| value.is_finite()));
        self.ranks.agree(values.ok_or_else(|| Unreadable::section(name)))
    }

    /// Saves the leaves' cells, with each leaf at the position that `home` gives it in `field`.
    pub fn save_field(
        &self,
        writer: &mut Writer<'_>,
        name: &str,
        field: &[Tile<f64>],
        home: impl Fn(u32) -> u32,
    ) -> io::Result<()> {
        self.save_leaves(writer, name, Shape::<D>::CELLS, |leaf| Self::cells_of(field, home(leaf)))
    }

    pub fn restore_field(&self, reader: &Reader, name: &str) -> Result<Field<f64>, Unreadable> {
        Ok(self.unflatten(&self.restore_leaves(reader, name, Shape::<D>::CELLS)?))
    }
}
