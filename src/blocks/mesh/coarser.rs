//! Ever coarser meshes over the leaves, cell by cell, for a cycle on assembled matrices.

use std::collections::HashMap;

use super::block::{Cell, Shape};
use super::forest::Forest;

/// A mesh this small is the last.
const FEWEST_CELLS: usize = 64;

/// For each mesh but the last, the cell of the next that holds each of its own. The first is in the order of
/// [`Forest::collect`]. Every whole family of cells becomes its parent, on whatever level.
pub fn coarser_cells<const D: usize>(forest: &Forest<D>) -> Vec<Vec<u32>> {
    let places = forest.all_leaves().map(|leaf| forest.place(leaf));
    let mut cells: Vec<_> =
        places.flat_map(|place| Cell::all::<D>().map(move |cell| (place.level, place.index(cell)))).collect();
    let mut meshes = Vec::new();
    while cells.len() > FEWEST_CELLS {
        // Above the roots a family can be cut short by the domain, so those wait until all are there.
        let on_roots = cells.iter().all(|&(level, _)| level <= 1);
        let parent = |&(level, index): &(u32, [u32; D])| (level.saturating_sub(1), index.map(|index| index / 2));
        let mut sizes = HashMap::new();
        cells.iter().for_each(|cell| *sizes.entry(parent(cell)).or_insert(0) += 1);
        let (mut numbers, mut coarser) = (HashMap::new(), Vec::new());
        let holder = |cell: &(u32, [u32; D])| {
            let joins = on_roots || cell.0 > 1 && sizes[&parent(cell)] == Shape::<D>::CHILDREN;
            *numbers.entry(if joins { parent(cell) } else { *cell }).or_insert_with_key(|&cell| {
                coarser.push(cell);
                coarser.len() as u32 - 1
            })
        };
        meshes.push(cells.iter().map(holder).collect());
        cells = coarser;
    }
    meshes
}
