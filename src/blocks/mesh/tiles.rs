//! The geometry of a block as shuffles of tiles: neighbours, restriction and prolongation.
//!
//! No ghost layer is stored between blocks of one level. The neighbours of a tile's sixteen cells
//! across one side are one shuffle of that tile and the next.

use super::block::{Shape, Side};
use super::links::Links;
use crate::parallel::{Isa, LANES, Lanes, Picks, Real, Stencil, Tile};

/// Builds [`Picks`] from a rule: for the lane at `(x, y)`, which operand and which `(x, y)` in it.
macro_rules! picks {
    (|$x:ident, $y:ident| $source:expr) => {{
        let mut picks = [0; LANES];
        let mut lane = 0;
        while lane < LANES {
            let ($x, $y) = (lane % 4, lane / 4);
            let (operand, x, y): (usize, usize, usize) = $source;
            picks[lane] = (LANES * operand + 4 * y + x) as u8;
            lane += 1;
        }
        picks
    }};
}

/// From a tile and the one beyond a side, each cell's neighbour on that side.
const SHIFT: [[Picks; 2]; 2] = [
    [picks!(|x, y| ((x == 0) as usize, (x + 3) % 4, y)), picks!(|x, y| ((x == 3) as usize, (x + 1) % 4, y))],
    [picks!(|x, y| ((y == 0) as usize, x, (y + 3) % 4)), picks!(|x, y| ((y == 3) as usize, x, (y + 1) % 4))],
];

/// The second operand along a side, the first elsewhere.
const EDGE: [[Picks; 2]; 2] = [
    [picks!(|x, y| ((x == 0) as usize, x, y)), picks!(|x, y| ((x == 3) as usize, x, y))],
    [picks!(|x, y| ((y == 0) as usize, x, y)), picks!(|x, y| ((y == 3) as usize, x, y))],
];

/// A tile's cells in the reverse order along an axis.
const MIRROR: [Picks; 2] = [picks!(|x, y| (0, 3 - x, y)), picks!(|x, y| (0, x, 3 - y))];

/// From two tiles in a row along an axis, the lower or the upper cell of each pair.
const HALVE: [[Picks; 2]; 2] = [
    [picks!(|x, y| (x / 2, 2 * x % 4, y)), picks!(|x, y| (x / 2, 2 * x % 4 + 1, y))],
    [picks!(|x, y| (y / 2, x, 2 * y % 4)), picks!(|x, y| (y / 2, x, 2 * y % 4 + 1))],
];

/// A child's tile from two of its parent's: the first in the lower half of each parent cell along `axis`.
const fn spread(axis: usize, child: usize) -> Picks {
    picks!(|x, y| ([x, y][axis] % 2, 2 * (child % 2) + x / 2, 2 * (child / 2) + y / 2))
}

const SPREAD: [[Picks; 2]; 4] = [
    [spread(0, 0), spread(1, 0)],
    [spread(0, 1), spread(1, 1)],
    [spread(0, 2), spread(1, 2)],
    [spread(0, 3), spread(1, 3)],
];

/// Expands `body` for each side in turn, so that the shuffles in it have constant picks.
macro_rules! for_sides {
    ($dimensions:expr, |$side:ident| $body:expr) => {
        $crate::blocks::mesh::tiles::for_sides!(@each $dimensions, $side, $body, 0 1 2 3 4 5)
    };
    (@each $dimensions:expr, $side:ident, $body:expr, $($index:literal)+) => {{$(
        if const { $index < 2 * $dimensions } {
            let $side = $crate::blocks::mesh::Side { axis: $index / 2, end: $index % 2 };
            $body;
        }
    )+}};
}
pub(crate) use for_sides;

/// The index of plane `z` of a block or slot.
#[inline(always)]
pub fn tile<const D: usize>(block: usize, z: usize) -> usize {
    block * Shape::<D>::TILES + z
}

/// All the tiles of a block or a slot.
#[inline(always)]
pub fn tiles<const D: usize>(block: usize) -> std::ops::Range<usize> {
    tile::<D>(block, 0)..tile::<D>(block + 1, 0)
}

/// The tile beyond `side` of plane `z`: whether it is in the next block, and its plane there.
#[inline(always)]
pub fn step(side: Side, z: usize) -> (bool, usize) {
    if side.axis < 2 { (true, z) } else { (z == 3 * side.end, (z + 3 + 2 * side.end) % 4) }
}

/// Each cell's neighbour on `side`, from its own tile and the tile beyond.
#[inline(always)]
pub fn shift<T, V: Lanes<T>>(own: V, beyond: V, side: Side) -> V {
    if side.axis < 2 { own.pick(beyond, &SHIFT[side.axis][side.end]) } else { beyond }
}

/// A tile that can stand beyond a `side` of this one, so that the cells on that side are their own neighbours.
#[inline(always)]
pub fn mirrored<T, V: Lanes<T>>(own: V, side: Side) -> V {
    if side.axis < 2 { own.pick(own, &MIRROR[side.axis]) } else { own }
}

/// `edge` in the cells of plane `z` that touch a side of the block, and `inner` in the others.
#[inline(always)]
pub fn along_edge<T, V: Lanes<T>>(inner: V, edge: V, side: Side, z: usize) -> V {
    match side.axis {
        0 | 1 => inner.pick(edge, &EDGE[side.axis][side.end]),
        _ if z == 3 * side.end => edge,
        _ => inner,
    }
}

/// The values of plane `z` of a block and of their neighbours. An absent block reads as zero.
#[inline(always)]
pub fn around<I: Isa, T: Real, const D: usize>(
    isa: I,
    field: &[Tile<T>],
    links: Links<D>,
    block: u32,
    z: usize,
) -> Stencil<T::Lanes<I>, D> {
    isa.common(
        #[inline(always)]
        || {
            let mut values = Stencil::filled(isa.load(&field[tile::<D>(block as usize, z)]));
            for_sides!(D, |side| {
                let (leaves_block, z) = step(side, z);
                let owner = if leaves_block { links.beyond(side) } else { block };
                let beyond = isa.load(&field[tile::<D>(owner as usize, z)]);
                values.sides[side.axis][side.end] = shift(values.centre, beyond, side);
            });
            values
        },
    )
}

/// The sum over the fine cells within each cell of a parent's plane `z`; with `only`, over those on that
/// side of it. `fine` gives a plane of a child.
#[inline(always)]
pub fn restrict<T, V: Lanes<T>, const D: usize>(z: usize, only: Option<Side>, fine: impl Fn(usize, usize) -> V) -> V {
    if D < 3 {
        return restrict_plane::<T, V, D>(0, 0, only, &fine);
    }
    let (first_child, lower) = (4 * (z / 2), 2 * (z % 2));
    match only {
        Some(Side { axis: 2, end }) => restrict_plane::<T, V, D>(first_child, lower + end, only, &fine),
        _ => {
            restrict_plane::<T, V, D>(first_child, lower, only, &fine)
                + restrict_plane::<T, V, D>(first_child, lower + 1, only, &fine)
        }
    }
}

#[inline(always)]
fn restrict_plane<T, V: Lanes<T>, const D: usize>(
    first: usize,
    z: usize,
    only: Option<Side>,
    fine: &impl Fn(usize, usize) -> V,
) -> V {
    let bottom = halve(fine(first, z), fine(first + 1, z), 0, only);
    if D == 1 { bottom } else { halve(bottom, halve(fine(first + 2, z), fine(first + 3, z), 0, only), 1, only) }
}

#[inline(always)]
fn halve<T, V: Lanes<T>>(a: V, b: V, axis: usize, only: Option<Side>) -> V {
    match only {
        Some(side) if side.axis == axis => a.pick(b, &HALVE[axis][side.end]),
        _ => a.pick(b, &HALVE[axis][0]) + a.pick(b, &HALVE[axis][1]),
    }
}

/// Hands `fine` each child and plane within a parent's plane `z`, with its values: `coarse.centre` plus,
/// along each axis, the entry of `coarse.sides` for the half of the parent cell that the fine cell is in.
#[inline(always)]
pub fn prolong<I: Isa, T: Real, const D: usize>(
    isa: I,
    coarse: &Stencil<T::Lanes<I>, D>,
    z: usize,
    mut fine: impl FnMut(usize, usize, T::Lanes<I>),
) {
    for half in 0..if D == 3 { 2 } else { 1 } {
        let (centre, first_child, plane) = match D {
            3 => (coarse.centre + coarse.sides[D - 1][half], 4 * (z / 2), 2 * (z % 2) + half),
            _ => (coarse.centre, 0, 0),
        };
        let ends = [centre + coarse.sides[0][0], centre + coarse.sides[0][1]];
        fine(first_child, plane, spread_to::<I, T, D>(isa, ends, coarse, 0));
        fine(first_child + 1, plane, spread_to::<I, T, D>(isa, ends, coarse, 1));
        if D > 1 {
            fine(first_child + 2, plane, spread_to::<I, T, D>(isa, ends, coarse, 2));
            fine(first_child + 3, plane, spread_to::<I, T, D>(isa, ends, coarse, 3));
        }
    }
}

#[inline(always)]
fn spread_to<I: Isa, T: Real, const D: usize>(
    isa: I,
    [lower, upper]: [T::Lanes<I>; 2],
    coarse: &Stencil<T::Lanes<I>, D>,
    child: usize,
) -> T::Lanes<I> {
    let along_x = lower.pick(upper, &SPREAD[child][0]);
    match coarse.sides.get(1) {
        Some([below, above]) => along_x + below.pick(*above, &SPREAD[child][1]),
        None => isa.splat(T::default()).pick(along_x, &EDGE[1][0]),
    }
}
