//! A forest and its fields in a checkpoint.

use std::io;

use super::block::{Cell, Shape};
use super::field::Field;
use super::forest::Forest;
use super::grid::Grid;
use crate::archive::{Reader, Unreadable, Writer};
use crate::parallel::Tile;

/// One byte for each block, in the order of their numbers: 1 for a parent.
const TREE: &str = "tree";

impl<const D: usize> Forest<D> {
    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        writer.bytes(TREE, &self.blocks().iter().map(|&block| u8::from(!self.is_leaf(block))).collect::<Vec<_>>())
    }

    pub fn restore(grid: Grid<D>, deepest: u32, reader: &Reader) -> Result<Self, Unreadable> {
        let (mut forest, splits) = (Self::uniform(grid, 1), reader.bytes(TREE)?);
        forest.grow(|block, place| {
            splits.get(block as usize - 1) == Some(&1)
                && place.level < deepest
                && (0..D).all(|axis| grid.blocks(place.level, axis) < 1 << 28)
        });
        let whole = forest.blocks().len() == splits.len() && forest.is_balanced();
        whole.then_some(forest).ok_or_else(|| Unreadable::section(TREE))
    }

    /// Saves the leaves' cells, with each leaf at the position that `home` gives it in `field`.
    pub fn save_field(
        &self,
        writer: &mut Writer<'_>,
        name: &str,
        field: &[Tile<f64>],
        home: impl Fn(u32) -> u32 + Clone,
    ) -> io::Result<()> {
        let cells = move |&leaf: &u32| &field.as_flattened()[Cell(0).of::<D>(home(leaf))..][..Shape::<D>::CELLS];
        writer.gathered(name, self.leaves().iter().map(cells))
    }

    pub fn restore_field(&self, reader: &Reader, name: &str) -> Result<Field<f64>, Unreadable> {
        let values = reader.exactly(name, self.cells())?;
        values
            .iter()
            .all(|value| value.is_finite())
            .then(|| self.unflatten(&values))
            .ok_or_else(|| Unreadable::section(name))
    }
}
