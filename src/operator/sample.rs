//! Coefficients on the cells of blocks.

use std::array;

use super::{BATCH, Result};
use crate::case::Coefficient;
use crate::expr::{Interval, Points};
use crate::mesh::tiles::{for_sides, tile};
use crate::mesh::{Cell, Forest, Grid, Place, Shape, Side};
use crate::parallel::{LANES, Tile, Window, sweep, vectorized};

/// Along `axis`: the centres of a block's cells, between those of its neighbours. At a wall the cell repeats.
#[inline(always)]
fn centres_along<const D: usize>(grid: &Grid<D>, place: Place<D>, axis: usize) -> [f64; 6] {
    let (first, width) = (4 * place.at[axis], grid.widths(place.level)[axis]);
    let last = 4 * grid.blocks(place.level, axis) - 1;
    array::from_fn(|k| grid.lower[axis] + (f64::from((first + k as u32).saturating_sub(1).min(last)) + 0.5) * width)
}

/// A point for each lane of each block, with the coordinate that `along` gives for each of its four planes.
#[inline(always)]
fn lattice<const D: usize>(places: &[Place<D>], extra: usize, along: impl Fn(Place<D>, usize) -> [f64; 4]) -> Points {
    let mut points = Points::default();
    vectorized!(|_isa| for axis in 0..D {
        let all = &mut points.coordinates[axis];
        all.reserve(places.len() * (Shape::<D>::STRIDE + extra));
        for &place in places {
            let planes = along(place, axis);
            for z in 0..Shape::<D>::TILES {
                let tile: Tile<f64> = match axis {
                    0 => array::from_fn(|lane| planes[lane % 4]),
                    1 => array::from_fn(|lane| planes[lane / 4]),
                    _ => [planes[z]; LANES],
                };
                all.extend_from_slice(&tile);
            }
        }
    });
    points
}

fn centres<const D: usize>(grid: &Grid<D>, places: &[Place<D>], extra: usize) -> Points {
    lattice(places, extra, |place, axis| {
        let [_, a, b, c, d, _] = centres_along(grid, place, axis);
        [a, b, c, d]
    })
}

/// The centres of the cells of `places`, laid out as a field is.
pub fn cell_centres<const D: usize>(grid: &Grid<D>, places: &[Place<D>]) -> Points {
    centres(grid, places, 0)
}

/// `cell_centres`, and after them the centres beyond each block, side by side.
pub(super) fn centres_with_halos<const D: usize>(grid: &Grid<D>, places: &[Place<D>]) -> Points {
    let mut points = centres(grid, places, 2 * D * Shape::<D>::FACES);
    vectorized!(|_isa| for_sides!(D, |along| if along.end == 0 {
        for &place in places {
            let line = centres_along(grid, place, along.axis);
            for_sides!(D, |side| {
                let mut halo = [line[5 * side.end]; LANES];
                if side.axis != along.axis {
                    // A face's number is its cell's, without the coordinate across the side.
                    let digit = 2 * (along.axis - usize::from(along.axis > side.axis));
                    halo = array::from_fn(|face| line[1 + (face >> digit) % 4]);
                }
                points.coordinates[along.axis].extend_from_slice(&halo[..Shape::<D>::FACES]);
            });
        }
    }));
    points
}

/// The centre of each cell's face on `side`.
pub(super) fn face_centres<const D: usize>(grid: &Grid<D>, places: &[Place<D>], side: Side) -> Points {
    lattice(places, 0, |place, axis| array::from_fn(|k| grid.face(place, Cell(0).with(axis, k), side)[axis]))
}

/// The box of `cells` cells a side that starts at `first`.
fn extent<const D: usize>(grid: &Grid<D>, place: Place<D>, first: Cell, cells: u32) -> [Interval; D] {
    let index = place.index(first);
    array::from_fn(|axis| Interval {
        low: grid.plane(place.level, axis, index[axis]),
        high: grid.plane(place.level, axis, index[axis] + cells),
    })
}

/// The mean of a coefficient over each cell: its value at the centre, with regions counted by their shares.
pub fn cell_means<const D: usize>(
    coefficient: &Coefficient,
    grid: &Grid<D>,
    places: &[Place<D>],
    time: f64,
) -> Result<Vec<f64>> {
    let mut means = match coefficient.constant() {
        Some(value) => vec![value; places.len() * Shape::<D>::STRIDE],
        None => coefficient.at(&cell_centres(grid, places), time)?,
    };
    for (&place, means) in places.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)) {
        means[Shape::<D>::CELLS..].fill(0.0);
        if coefficient.has_regions() && !coefficient.is_whole(&extent(grid, place, Cell(0), 4), time) {
            for cell in Cell::all::<D>() {
                let extent = extent(grid, place, cell, 1);
                if !coefficient.is_whole(&extent, time) {
                    means[cell.0] = coefficient.mean(extent, time)?;
                }
            }
        }
    }
    Ok(means)
}

/// Writes the cell means of the block of each `(position, block)` at its position.
pub(super) fn store<const D: usize>(
    coefficient: &Coefficient,
    forest: &Forest<D>,
    time: f64,
    jobs: &[(u32, u32)],
    output: Window<'_, Tile<f64>>,
) -> Result<()> {
    sweep(jobs, output, |jobs, mut output| {
        for batch in jobs.chunks(BATCH) {
            let places: Vec<_> = batch.iter().map(|&(_, block)| forest.place(block)).collect();
            let means = cell_means(coefficient, &forest.grid, &places, time)?;
            for (k, &(position, _)) in batch.iter().enumerate() {
                for z in 0..Shape::<D>::TILES {
                    output[tile::<D>(position as usize, z)] = means.as_chunks().0[tile::<D>(k, z)];
                }
            }
        }
        Ok(())
    })
}

/// Gives the leaves of `field` the cell means of a coefficient.
pub fn fill<const D: usize>(
    coefficient: &Coefficient,
    forest: &Forest<D>,
    time: f64,
    field: &mut [Tile<f64>],
) -> Result<()> {
    let jobs: Vec<_> = forest.leaves().iter().map(|&leaf| (leaf, leaf)).collect();
    store(coefficient, forest, time, &jobs, Window::new(field, Shape::<D>::TILES))
}
