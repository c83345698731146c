//! The sides of a symmetric tile, with each face in its plane stored once.
//!
//! A cell's upper side is its neighbour's lower one, except on the *rim* of the tile. So the lower sides along x and y are
//! kept, then the four faces of each rim, and in three dimensions both sides along z.

use std::ops::Range;

use bytemuck::Pod;

use super::lanes::{LANES, Lanes, Picks, Tile, identical};

/// Half a tile, which holds both rims.
pub type Half<S> = [S; LANES / 2];

/// The places of the halves that begin the lower sides along x and y, the rims, and the two sides along z.
const LOWER: [usize; 2] = [0, 2];
const RIMS: usize = 4;
const ALONG_Z: [usize; 2] = [5, 7];

/// The upper sides along x and y, from the lower ones and the rims.
const UPPER: [Picks; 2] = [
    [1, 2, 3, 16, 5, 6, 7, 17, 9, 10, 11, 18, 13, 14, 15, 19],
    [4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 20, 21, 22, 23],
];

/// Those of one tile. Numbers narrower than `f64` would save less than the shuffles cost, and are not kept so.
#[inline(always)]
pub const fn halves<S, const D: usize>() -> usize {
    if D > 1 && size_of::<S>() == size_of::<f64>() { 4 * D - 3 } else { 0 }
}

#[inline(always)]
pub fn of_tile<S, const D: usize>(index: usize) -> Range<usize> {
    index * halves::<S, D>()..(index + 1) * halves::<S, D>()
}

/// Whether the cells of a tile agree on the faces between them, and it can be kept so.
#[inline(always)]
pub fn are_shared<S: Pod, const D: usize>(sides: &[[Tile<S>; 2]; D]) -> bool {
    let mut agree = halves::<S, D>() > 0;
    for axis in 0..D.min(2) {
        let [lower, mut upper] = sides[axis];
        for lane in 0..LANES {
            if let Some(&next) = lower.get(usize::from(UPPER[axis][lane])) {
                upper[lane] = next;
            }
        }
        agree = agree && identical(&upper, &sides[axis][1]);
    }
    agree
}

/// The halves in use come first.
#[inline(always)]
pub fn fold<S: Pod, const D: usize>(sides: &[[Tile<S>; 2]; D]) -> [Half<S>; 9] {
    let ([[lower_x, x], [lower_y, y]], mut halves) = ([sides[0], sides[1 % D]], [[S::zeroed(); LANES / 2]; 9]);
    halves[RIMS] = [x[3], x[7], x[11], x[15], y[12], y[13], y[14], y[15]];
    for (first, tile) in
        [(LOWER[0], lower_x), (LOWER[1], lower_y), (ALONG_Z[0], sides[D - 1][0]), (ALONG_Z[1], sides[D - 1][1])]
    {
        halves[first..first + 2].as_flattened_mut().copy_from_slice(&tile);
    }
    halves
}

#[inline(always)]
fn tile_at<S>(halves: &[Half<S>], first: usize) -> &Tile<S> {
    &halves[first..first + 2].as_flattened().as_chunks().0[0]
}

/// The inverse of `fold`: hands `each` every axis with its two sides, in the lanes that `load` makes of a tile.
#[inline(always)]
pub fn unfold<S: Pod, T, V: Lanes<T>, const D: usize>(
    halves: &[Half<S>],
    load: impl Fn(&Tile<S>) -> V,
    mut each: impl FnMut(usize, [V; 2]),
) {
    let (rims, x) = (load(tile_at(&[halves[RIMS]; 2], 0)), load(tile_at(halves, LOWER[0])));
    each(0, [x, x.pick(rims, &UPPER[0])]);
    let y = load(tile_at(halves, LOWER[1]));
    each(1 % D, [y, y.pick(rims, &UPPER[1])]);
    if D == 3 {
        each(D - 1, [load(tile_at(halves, ALONG_Z[0])), load(tile_at(halves, ALONG_Z[1]))]);
    }
}

pub fn of_cell<S: Pod>(halves: &[Half<S>], lane: usize, [axis, end]: [usize; 2]) -> S {
    if axis == 2 {
        return tile_at(halves, ALONG_Z[end])[lane];
    }
    let lane = if end == 0 { lane } else { UPPER[axis][lane].into() };
    if lane < LANES { tile_at(halves, LOWER[axis])[lane] } else { halves[RIMS][lane - LANES] }
}
