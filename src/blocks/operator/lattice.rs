//! The points at which coefficients are sampled: the centres of cells and faces, laid out as fields are.

use std::array;

use crate::blocks::mesh::tiles::for_sides;
use crate::blocks::mesh::{Cell, Grid, Place, Shape, Side};
use crate::expr::Points;
use crate::parallel::{LANES, Tile, vectorized};

/// A block's number, or the null block if the forest does not hold it, and its place.
pub type Block<const D: usize> = (u32, Place<D>);

/// Along `axis`: the centres of a block's cells.
#[inline(always)]
fn centres_along<const D: usize>(grid: &Grid<D>, place: Place<D>, axis: usize) -> [f64; 4] {
    let (first, width) = (f64::from(4 * place.at[axis]), grid.widths(place.level)[axis]);
    array::from_fn(|k| grid.lower[axis] + (first + (k as f64 + 0.5)) * width)
}

/// The centre of the cells beyond a side, along its axis. At a wall the cell repeats.
#[inline(always)]
fn centre_beyond<const D: usize>(grid: &Grid<D>, place: Place<D>, Side { axis, end }: Side) -> f64 {
    let (edge, last) = (4 * place.at[axis] + 3 * end as u32, 4 * grid.blocks(place.level, axis) - 1);
    let index = match edge == [0, last][end] {
        true if grid.periodic[axis] => last - edge,
        true => edge,
        false => edge + 2 * end as u32 - 1,
    };
    grid.lower[axis] + (f64::from(index) + 0.5) * grid.widths(place.level)[axis]
}

/// A point for each lane of each block, with the coordinate that `along` gives for each of its four planes.
#[inline(always)]
fn lattice<const D: usize>(places: &[Block<D>], extra: usize, along: impl Fn(Place<D>, usize) -> [f64; 4]) -> Points {
    let mut points = Points::default();
    vectorized!(|_isa| for axis in 0..D {
        let all = &mut points.coordinates[axis];
        all.reserve(places.len() * (Shape::<D>::STRIDE + extra));
        for &(_, place) in places {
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

fn centres<const D: usize>(grid: &Grid<D>, places: &[Block<D>], extra: usize) -> Points {
    lattice(
        places,
        extra,
        #[inline(always)]
        |place, axis| centres_along(grid, place, axis),
    )
}

/// The centres of the cells of `places`, laid out as a field is.
pub fn cell_centres<const D: usize>(grid: &Grid<D>, places: &[Block<D>]) -> Points {
    centres(grid, places, 0)
}

/// `cell_centres`, and after them the centres beyond each block: side by side, or `only` beyond one.
pub(super) fn centres_with_halos<const D: usize>(grid: &Grid<D>, places: &[Block<D>], only: Option<Side>) -> Points {
    let mut points = centres(grid, places, 2 * D * Shape::<D>::FACES);
    vectorized!(|_isa| for_sides!(D, |along| if along.end == 0 {
        for &(_, place) in places {
            let line = centres_along(grid, place, along.axis);
            for_sides!(D, |side| if only.is_none_or(|only| only == side) {
                // A face's number is its cell's, without the coordinate across the side.
                let digit = 2 * (along.axis - usize::from(along.axis > side.axis));
                let halo: Tile<f64> = match side.axis == along.axis {
                    true => [centre_beyond(grid, place, side); LANES],
                    false => array::from_fn(|face| line[(face >> digit) % 4]),
                };
                points.coordinates[along.axis].extend_from_slice(&halo[..Shape::<D>::FACES]);
            });
        }
    }));
    points
}

/// The centre of each cell's face on `side`.
pub(super) fn face_centres<const D: usize>(grid: &Grid<D>, places: &[Block<D>], side: Side) -> Points {
    lattice(places, 0, |place, axis| match axis == side.axis {
        true => array::from_fn(|k| grid.face_at(place.level, axis, 4 * place.at[axis] + (k + side.end) as u32)),
        false => centres_along(grid, place, axis),
    })
}

/// The cells of some blocks. Lanes that hold none repeat the others.
pub(super) fn in_lanes<const D: usize>(blocks: &[Block<D>], field: &[f64]) -> Vec<f64> {
    // With room for a halo on one side.
    let mut values = Vec::with_capacity(blocks.len() * (Shape::<D>::STRIDE + Shape::<D>::FACES));
    for &(block, _) in blocks {
        let own = &field[Cell(0).of::<D>(block)..][..Shape::<D>::CELLS];
        (0..Shape::<D>::STRIDE / Shape::<D>::CELLS).for_each(|_| values.extend_from_slice(own));
    }
    values
}
