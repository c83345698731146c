//! Ties the fine cells on a coarse-fine interface to one another.
//!
//! The coarse cells see only the means of their fine neighbours. A field line that ends between two siblings would be
//! held by the weak diffusion alone, and the error of the strong flux would pile up on it. So the energy gains two
//! squares for each row of four fine cells, as stiff as the strong direction: their third difference, and the gap
//! between their second difference and the coarse cells'. Both vanish for a quadratic u, so they leak next to nothing.

use std::array;

use super::conductivity::{Tensor, weakest};
use crate::blocks::mesh::{Cell, Forest, Side};

/// The factors on the four fine cells, and then on three coarse ones.
const DIFFERENCES: [&[f64]; 2] = [&[-1.0, 3.0, -3.0, 1.0], &[1.0, -1.0, -1.0, 1.0, -0.5, 1.0, -0.5]];

/// A side of a fine leaf that meets a coarse one.
#[derive(Clone, Copy)]
pub struct Interface {
    pub fine: u32,
    pub side: Side,
}

/// Those on the sides of a leaf.
pub fn interfaces<const D: usize>(forest: &Forest<D>, leaf: u32) -> impl Iterator<Item = Interface> {
    let links = forest.links(leaf);
    let finer = links.finer.iter().flat_map(move |side| {
        let children = forest.children(links.beyond(side)).enumerate();
        children
            .filter(move |(number, _)| number >> side.axis & 1 != side.end)
            .map(move |(_, fine)| Interface { fine, side: side.opposite() })
    });
    links.coarser.iter().map(move |side| Interface { fine: leaf, side }).chain(finer)
}

impl Interface {
    /// Hands `add` the stiffness, the cells and the factors of each square. `k` is the tensor at its centre.
    pub fn ties<const D: usize>(
        self,
        forest: &Forest<D>,
        k: &Tensor<D>,
        metric: f64,
        mut add: impl FnMut(f64, &[(u32, Cell)], &[f64]),
    ) {
        let (place, coarse) = (forest.place(self.fine), forest.coarse_neighbour(self.fine, self.side));
        let (widths, volume) = (forest.grid.widths(place.level), metric * forest.grid.volume(place.level));
        // What an isotropic tensor lacks, as a conductance across the widest way through a cell.
        let excess = (0..D).map(|axis| k[axis][axis]).sum::<f64>() - D as f64 * weakest(k);
        let stiffness = excess.max(0.0) * volume / widths.into_iter().fold(0.0, f64::max).powi(2);
        for axis in (0..D).filter(|&axis| axis != self.side.axis) {
            for first in self.side.cells::<D>().filter(|cell| cell.along(axis) == 0) {
                let across = first.in_parent::<D>(place.child_number()).beyond(self.side);
                let cells: [_; 7] = array::from_fn(|turn| match turn {
                    0..4 => (self.fine, first.with(axis, turn)),
                    _ => (coarse, across.with(axis, across.along(axis) / 2 + turn - 4)),
                });
                for factors in DIFFERENCES {
                    add(stiffness / factors.iter().map(|factor| factor * factor).sum::<f64>(), &cells, factors);
                }
            }
        }
    }
}
