//! All cells along the Morton curve, on which every box of the tree is a range.

use super::block::{Cell, Shape};
use super::forest::{Forest, morton};

struct Curve<'a, const D: usize> {
    forest: &'a Forest<D>,
    /// Those of one block.
    cells: Vec<u32>,
    found: (Vec<u32>, Vec<u8>),
}

/// The cells by their numbers in [`Forest::collect`], and for each the height of the smallest box that it shares with
/// the one before. A box is halved along one axis at a time.
pub fn curve<const D: usize>(forest: &Forest<D>) -> (Vec<u32>, Vec<u8>) {
    let mut cells: Vec<_> = (0..Shape::<D>::CELLS as u32).collect();
    cells.sort_by_key(|&cell| morton::<D>(std::array::from_fn(|axis| Cell(cell as usize).along(axis) as u32)));
    let (mut curve, mut before) = (Curve { forest, cells, found: Default::default() }, 0);
    for root in forest.roots() {
        let key = morton(forest.place(root).at);
        curve.add(root, curve.height(1) + (key ^ before).checked_ilog2().unwrap_or(0));
        before = key;
    }
    curve.found
}

impl<const D: usize> Curve<'_, D> {
    /// Of the first box that holds two blocks of a level.
    fn height(&self, level: u32) -> u32 {
        D as u32 * (2 + self.forest.finest_level() - level)
    }

    fn add(&mut self, block: u32, height: u32) {
        let after = |turn: usize, least: u32| if turn == 0 { height } else { least + turn.trailing_zeros() };
        if self.forest.is_leaf(block) {
            let first = (self.forest.leaves_before(block) * Shape::<D>::CELLS) as u32;
            self.found.0.extend(self.cells.iter().map(|cell| first + cell));
            return self.found.1.extend((0..Shape::<D>::CELLS).map(|turn| after(turn, 0) as u8));
        }
        for (turn, child) in self.forest.children(block).enumerate() {
            self.add(child, after(turn, self.height(self.forest.place(child).level)));
        }
    }
}
