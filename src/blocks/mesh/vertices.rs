//! Values at the corners of cells, which join up into one continuous function.
//!
//! A vertex has the mean of the cells around it on its own level, or on a wall that of the wall's faces. If one of
//! those cells is absent, it takes the value that the level above has there, so a hanging vertex lies on the coarse
//! cell's edge. Blocks that share a vertex do the same arithmetic for it, and get the same bits.

use std::array;

use rayon::prelude::*;

use super::block::{Cell, Side};
use super::forest::Forest;
use super::ghost::{Cells, WallValues};
use super::tree::NULL_BLOCK;

/// A block's cells and the layer around them, 6 along each axis; then its vertices, in the first 5.
type Lattice = [f64; 216];

const STRIDES: [usize; 3] = [1, 6, 36];

/// Fewer leaves do not repay another thread.
const WORTH_SHARING: usize = 4096;

/// Leaf by leaf, 5 along each axis with x fastest. Parents must hold the means of their children.
pub fn vertex_values<const D: usize>(forest: &Forest<D>, u: &[f64], walls: &dyn WallValues) -> Vec<f64> {
    let (count, cells) = (5usize.pow(D as u32), Cells { forest, u, walls });
    let mut values = vec![0.0; count * forest.leaves().len()];
    let leaves = values.par_chunks_mut(count).zip(forest.leaves()).with_min_len(WORTH_SHARING);
    let workspace = || [0.0; 216];
    leaves.for_each_init(workspace, |lattice, (values, &leaf)| {
        cells.find_vertices(leaf, lattice);
        for (vertex, value) in values.iter_mut().enumerate() {
            *value = lattice[position(digits::<D>(vertex, 5))];
        }
    });
    values
}

#[inline(always)]
fn digits<const D: usize>(number: usize, base: usize) -> [usize; D] {
    array::from_fn(|axis| number / base.pow(axis as u32) % base)
}

#[inline(always)]
fn position<const D: usize>(digits: [usize; D]) -> usize {
    (0..D).map(|axis| digits[axis] * STRIDES[axis]).sum()
}

#[inline(always)]
fn mean(a: f64, b: f64) -> f64 {
    0.5 * a + 0.5 * b
}

impl<const D: usize> Cells<'_, D> {
    fn find_vertices(&self, block: u32, lattice: &mut Lattice) {
        let (walls, mut complete) = (self.forest.links(block).walls, true);
        for index in 0..6usize.pow(D as u32) {
            let value = self.around(block, digits(index, 6));
            complete &= value.is_some();
            lattice[index] = value.unwrap_or(f64::NAN);
        }
        for axis in 0..D {
            let ([lower, upper], stride) = ([0, 1].map(|end| walls.has(Side { axis, end })), STRIDES[axis]);
            for first in (0..6usize.pow(D as u32 - 1)).map(|line| line % stride + line / stride * 6 * stride) {
                let line: [f64; 6] = array::from_fn(|k| lattice[first + k * stride]);
                for k in 0..5 {
                    let (below, above) = (k + usize::from(upper && k == 4), k + usize::from(!lower || k > 0));
                    lattice[first + k * stride] = mean(line[below], line[above]);
                }
            }
        }
        if !complete {
            self.fill_from_parent(block, lattice);
        }
    }

    fn fill_from_parent(&self, block: u32, lattice: &mut Lattice) {
        let (child, mut coarse) = (self.forest.place(block).child_number(), [0.0; 216]);
        self.find_vertices(self.forest.parent(block), &mut coarse);
        for at in (0..5usize.pow(D as u32)).map(|vertex| digits::<D>(vertex, 5)) {
            if lattice[position(at)].is_nan() {
                let nearest =
                    |corner: usize, axis: usize| (4 * (child >> axis & 1) + at[axis] + (corner >> axis & 1)) / 2;
                let mut corners: [f64; 8] =
                    array::from_fn(|corner| coarse[position::<D>(array::from_fn(|axis| nearest(corner, axis)))]);
                for half in [4, 2, 1] {
                    (0..half).for_each(|k| corners[k] = mean(corners[k], corners[k + half]));
                }
                lattice[position(at)] = corners[0];
            }
        }
    }

    /// An entry of the lattice: a cell, or beyond a wall the value on it. `None` if the cell is absent.
    #[inline(always)]
    fn around(&self, block: u32, at: [usize; D]) -> Option<f64> {
        let (mut owner, mut cell, mut walls, mut crossed) = (block, Cell(0), [Side { axis: 0, end: 0 }; D], 0);
        for axis in 0..D {
            let (side, mut along) = (Side { axis, end: at[axis] / 5 }, (at[axis] + 3) % 4);
            if at[axis].is_multiple_of(5) && self.forest.links(block).walls.has(side) {
                (walls[crossed], along) = (side, 3 * side.end);
                crossed += 1;
            } else if at[axis].is_multiple_of(5) {
                owner = self.forest.links(owner).beyond(side);
            }
            cell = cell.with(axis, along);
        }
        (owner != NULL_BLOCK)
            .then(|| if crossed == 0 { self.u[cell.of::<D>(owner)] } else { self.on(&walls[..crossed], owner, cell) })
    }

    /// The value where a cell meets all of `walls`.
    fn on(&self, walls: &[Side], block: u32, cell: Cell) -> f64 {
        match *walls {
            [] => self.u[cell.of::<D>(block)],
            [side] if self.forest.is_leaf(block) => (self.walls)(block, cell, side, self.u[cell.of::<D>(block)]),
            [side] => {
                let child = self.forest.first_child(block)
                    + (0..D).map(|axis| (cell.along(axis) as u32 / 2) << axis).sum::<u32>();
                let first = (0..D).fold(cell, |fine, axis| fine.with(axis, 2 * (cell.along(axis) % 2)));
                let faces = first.siblings::<D>().filter(|fine| fine.touches(side));
                faces.map(|fine| self.on(walls, child, fine) / f64::from(1 << (D - 1))).sum()
            }
            // Three estimates, all exact for a linear u. Their median follows a wall that has a given value.
            [first, second, ref rest @ ..] => {
                let [one, other] = [first, second].map(|side| [&[side], rest].concat());
                let along = |walls: &[Side], toward: Side| {
                    1.5 * self.on(walls, block, cell) - 0.5 * self.on(walls, block, cell.beyond(toward.opposite()))
                };
                let across = self.on(&one, block, cell) + self.on(&other, block, cell) - self.on(rest, block, cell);
                let (a, b) = (along(&one, second), along(&other, first));
                across.max(a.min(b)).min(a.max(b))
            }
        }
    }
}
