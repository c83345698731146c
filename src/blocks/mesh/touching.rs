//! The blocks and cells that touch one another, if only at a corner.

use std::array;

use super::block::{Cell, Shape, Side};
use super::forest::Forest;
use super::tree::NULL_BLOCK;

/// The offsets from a block to itself and to all around it, with the first axis running fastest.
pub fn offsets<const D: usize>() -> impl Iterator<Item = [i32; D]> + Clone {
    (0..3i32.pow(D as u32)).map(|number| array::from_fn(|axis| number / 3i32.pow(axis as u32) % 3 - 1))
}

impl<const D: usize> Forest<D> {
    /// The block of the same level that is an `offset` of at most 1 away, or else the leaf that covers its place.
    /// Beyond a wall it is the null block.
    pub fn adjacent(&self, block: u32, offset: [i32; D]) -> u32 {
        let step = |block, axis: usize| self.links(block).beyond(Side { axis, end: usize::from(offset[axis] > 0) });
        let (along_axes, place) = ((0..D).filter(|&axis| offset[axis] != 0).fold(block, step), self.place(block));
        if along_axes != NULL_BLOCK || place.level == 1 {
            return along_axes;
        }
        let in_parent: [i32; D] = array::from_fn(|axis| (place.at[axis] & 1) as i32 + offset[axis]);
        match self.adjacent(self.parent(block), in_parent.map(|at| at >> 1)) {
            above if self.is_leaf(above) => above,
            above => self.first_child(above) + (0..D).map(|axis| (in_parent[axis] as u32 & 1) << axis).sum::<u32>(),
        }
    }

    /// The leaves that touch `leaf`, and itself. Some may come twice.
    pub fn touching(&self, leaf: u32) -> Vec<u32> {
        let mut found = Vec::new();
        offsets().for_each(|offset| self.collect_facing(self.adjacent(leaf, offset), offset, &mut found));
        found
    }

    fn collect_facing(&self, block: u32, offset: [i32; D], found: &mut Vec<u32>) {
        if self.is_leaf(block) {
            return found.extend(Some(block).filter(|&block| block != NULL_BLOCK));
        }
        let faces = |child: &usize| (0..D).all(|axis| offset[axis] != 2 * (child >> axis & 1) as i32 - 1);
        for child in (0..Shape::<D>::CHILDREN).filter(faces) {
            self.collect_facing(self.first_child(block) + child as u32, offset, found);
        }
    }

    /// The leaf and the cell that lie in an `orthant` of a `vertex` of `leaf`, which counts from 0 to 4 along each axis.
    /// `around` has what is `adjacent` at each of the `offsets`. `None` if no cell there has the vertex as a corner.
    pub fn cell_at(&self, leaf: u32, around: &[u32], vertex: [u32; D], orthant: usize) -> Option<(u32, Cell)> {
        let (place, upper) = (self.place(leaf), |axis: usize| (orthant >> axis & 1) as u32);
        let number = (0..D).rev().fold(0, |number, axis| 3 * number + (vertex[axis] + upper(axis)).div_ceil(4));
        let mut block = Some(around[number as usize]).filter(|&block| block != NULL_BLOCK)?;
        let coarser = place.level - u32::from(self.links(block).level);
        let mut cell = Cell(0);
        for axis in 0..D {
            let plane = 4 * place.at[axis] + vertex[axis];
            (plane.trailing_zeros() >= coarser).then_some(())?;
            cell = cell.with(axis, ((plane >> coarser) + upper(axis) + 3) as usize % 4);
        }
        while !self.is_leaf(block) {
            let (child, inner) = cell.in_child::<D>(!orthant);
            (block, cell) = (self.first_child(block) + child as u32, inner);
        }
        Some((block, cell))
    }
}
