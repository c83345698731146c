//! The refinement indicator of Wang & de Sturler.

use super::block::{Cell, Shape, Side};
use super::forest::Forest;
use super::ghost::from_coarser;
use super::tiles::{along_edge, around, for_sides};
use crate::parallel::{Isa, LANES, Lanes, Tile, Window, sweep, vectorized};

/// For each leaf, by block number: the largest half difference between a cell's two neighbours along an axis.
/// At a wall it is the difference to the one neighbour. Parents must hold the means of their children.
pub fn steepness<const D: usize>(forest: &Forest<D>, u: &[Tile<f64>]) -> Vec<f64> {
    let mut steepness = vec![0.0; forest.len()];
    sweep(forest.leaves(), Window::new(&mut steepness, 1), |leaves, mut steepness| {
        vectorized!(|isa| for &leaf in leaves {
            steepness[leaf as usize] = largest_difference(isa, forest, u, leaf) / 2.0;
        })
    });
    steepness
}

#[inline(always)]
fn largest_difference<I: Isa, const D: usize>(isa: I, forest: &Forest<D>, u: &[Tile<f64>], leaf: u32) -> f64 {
    let links = forest.links(leaf);
    let mut largest = isa.splat(0.0f64);
    for z in 0..Shape::<D>::TILES {
        let mut values = around(isa, u, links, leaf, z);
        if links.walls.union(links.coarser).any() {
            for_sides!(D, |side| {
                let inner = values.sides[side.axis][side.end];
                if links.walls.has(side) {
                    let extrapolated = values.centre + values.centre - values.sides[side.axis][1 - side.end];
                    values.sides[side.axis][side.end] = along_edge(inner, extrapolated, side, z);
                } else if links.coarser.has(side) {
                    let ghosts = isa.load(&interpolated_ghosts(forest, u, leaf, side, z));
                    values.sides[side.axis][side.end] = along_edge(inner, ghosts, side, z);
                }
            });
        }
        for [below, above] in values.sides {
            largest = largest.max(above - below).max(below - above);
        }
    }
    let mut lanes = largest.tile();
    for width in [8, 4, 2, 1] {
        for lane in 0..width {
            lanes[lane] = if lanes[lane] > lanes[lane + width] { lanes[lane] } else { lanes[lane + width] };
        }
    }
    lanes[0]
}

/// The ghost values beyond a side that meets a coarser leaf, each in the lane of the cell that reads it.
fn interpolated_ghosts<const D: usize>(
    forest: &Forest<D>,
    u: &[Tile<f64>],
    leaf: u32,
    side: Side,
    z: usize,
) -> Tile<f64> {
    let mut ghosts = [0.0; LANES];
    if let Some(place) = forest.grid.beyond(forest.place(leaf), side) {
        let coarse = forest.coarse_neighbour(leaf, side);
        for cell in side.cells::<D>().filter(|cell: &Cell| cell.tile() == z) {
            ghosts[cell.lane()] = from_coarser(forest, u.as_flattened(), coarse, place, cell.beyond(side));
        }
    }
    ghosts
}
