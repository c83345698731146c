//! Rows of the sparse approximate inverse M, sixteen at a time.
//!
//! M has the pattern of A and minimises ‖M A − I‖_F (Wang & de Sturler, formula 3.1). Row i is therefore
//! the combination of the rows of A at cell i and its 2D neighbours that is nearest to the unit vector eᵢ.
//! Those rows are first scaled to unit 1-norm, which leaves M as it is and makes their normal equations
//! well enough conditioned for single precision, whatever the contrast. Each lane solves its own, by LDLᵀ.

use crate::blocks::mesh::tiles::{along_edge, for_sides, shift};
use crate::blocks::mesh::{Side, Sides};
use crate::parallel::{Isa, Lanes, Stencil};

/// Keeps the row of an absent neighbour, or one that depends on the others, out of the combination.
const SMALLEST_PIVOT: f32 = 1e-6;
const SMALLEST_NORM: f32 = 1e-30;

/// A row of A divided by its 1-norm. The entry in a neighbour's column is minus `couplings`.
#[derive(Clone, Copy)]
struct Row<V, const D: usize> {
    diagonal: V,
    couplings: [[V; 2]; D],
    scale: V,
}

impl<V: Copy, const D: usize> Row<V, D> {
    #[inline(always)]
    fn toward(&self, side: Side) -> V {
        self.couplings[side.axis][side.end]
    }
}

/// The rows of M for plane `z` of a block, from the rows of A in that plane and in the tile beyond each side.
#[inline(always)]
pub fn rows<I: Isa, const D: usize>(
    isa: I,
    own: Stencil<I::F32, D>,
    beyond: impl Fn(Side) -> Stencil<I::F32, D>,
    walls: Sides,
    z: usize,
) -> Stencil<I::F32, D> {
    // 1 where a cell has a neighbour on that side, 0 at a wall.
    let mut inside = [[isa.splat(1.0f32); 2]; D];
    if walls.any() {
        for_sides!(D, |side| if walls.has(side) {
            inside[side.axis][side.end] = along_edge(isa.splat(1.0f32), isa.splat(0.0f32), side, z);
        });
    }
    let centre = normalise(isa, &own, walls.any().then_some(&inside));
    let mut around = [[centre; 2]; D];
    for_sides!(D, |side| {
        let mut rows = beyond(side);
        rows.centre = shift(own.centre, rows.centre, side);
        for_sides!(D, |entry| {
            let beyond = &mut rows.sides[entry.axis][entry.end];
            *beyond = shift(own.sides[entry.axis][entry.end], *beyond, side);
        });
        let inside = if walls.any() { Some(&neighbours_inside(isa, inside, walls, side, z)) } else { None };
        around[side.axis][side.end] = normalise(isa, &rows, inside);
    });

    // The normal equations, lower triangle, with the sides first and the centre last.
    let zero = isa.splat(0.0f32);
    let (mut gram, mut right) = ([[zero; 7]; 7], [zero; 7]);
    gram[2 * D][2 * D] = square(&centre);
    right[2 * D] = centre.diagonal;
    for_sides!(D, |side| {
        let row = &around[side.axis][side.end];
        let back = row.toward(side.opposite());
        right[side.index()] = zero - back;
        gram[side.index()][side.index()] = square(row);
        gram[2 * D][side.index()] = zero - (centre.diagonal * back + centre.toward(side) * row.diagonal);
        for_sides!(D, |earlier| if earlier.index() < side.index() {
            let other = &around[earlier.axis][earlier.end];
            let through_centre = back * other.toward(earlier.opposite());
            gram[side.index()][earlier.index()] = match earlier.axis == side.axis {
                true => through_centre,
                false => through_centre + row.toward(earlier) * other.toward(side),
            };
        });
    });
    solve::<I, D>(isa, &mut gram, &mut right);

    let mut inverse = Stencil::filled(right[2 * D] * centre.scale);
    for_sides!(D, |side| inverse.sides[side.axis][side.end] = right[side.index()] * around[side.axis][side.end].scale);
    inverse
}

/// `inside` for the neighbours on `side`. The domain is a box, so only the entries along that axis differ.
#[inline(always)]
fn neighbours_inside<I: Isa, const D: usize>(
    isa: I,
    mut inside: [[I::F32; 2]; D],
    walls: Sides,
    side: Side,
    z: usize,
) -> [[I::F32; 2]; D] {
    let one = isa.splat(1.0f32);
    let ahead = if walls.has(side) && side.axis == 2 && z == 1 + side.end { isa.splat(0.0f32) } else { one };
    inside[side.axis][side.end] = shift(inside[side.axis][side.end], ahead, side);
    inside[side.axis][1 - side.end] = one;
    inside
}

#[inline(always)]
fn normalise<I: Isa, const D: usize>(
    isa: I,
    rows: &Stencil<I::F32, D>,
    inside: Option<&[[I::F32; 2]; D]>,
) -> Row<I::F32, D> {
    let zero = isa.splat(0.0f32);
    let (mut diagonal, mut couplings, mut norm) = (rows.centre, rows.sides, isa.splat(SMALLEST_NORM));
    for_sides!(D, |side| {
        let coupling = &mut couplings[side.axis][side.end];
        diagonal = diagonal + *coupling;
        norm = norm + coupling.max(zero - *coupling);
        if let Some(inside) = inside {
            *coupling = *coupling * inside[side.axis][side.end];
        }
    });
    let scale = isa.splat(1.0f32) / (norm + diagonal.max(zero - diagonal));
    for_sides!(D, |side| couplings[side.axis][side.end] = couplings[side.axis][side.end] * scale);
    Row { diagonal: diagonal * scale, couplings, scale }
}

#[inline(always)]
fn square<V: Lanes<f32>, const D: usize>(row: &Row<V, D>) -> V {
    let mut sum = row.diagonal * row.diagonal;
    for [lower, upper] in row.couplings {
        sum = sum + (lower * lower + upper * upper);
    }
    sum
}

/// Solves the 2D + 1 normal equations in place.
#[inline(always)]
fn solve<I: Isa, const D: usize>(isa: I, gram: &mut [[I::F32; 7]; 7], right: &mut [I::F32; 7]) {
    for_sides!(D, |side| {
        let pivot = side.index();
        let inverse = isa.splat(1.0f32) / gram[pivot][pivot].max(isa.splat(SMALLEST_PIVOT));
        for row in pivot + 1..2 * D + 1 {
            let factor = gram[row][pivot] * inverse;
            right[row] = right[row] - factor * right[pivot];
            for column in pivot + 1..2 * D + 1 {
                if column <= row {
                    gram[row][column] = gram[row][column] - factor * gram[column][pivot];
                }
            }
            gram[pivot][row] = factor;
        }
        right[pivot] = right[pivot] * inverse;
    });
    right[2 * D] = right[2 * D] / gram[2 * D][2 * D].max(isa.splat(SMALLEST_PIVOT));
    for_sides!(D, |side| {
        let pivot = 2 * D - 1 - side.index();
        for row in pivot + 1..2 * D + 1 {
            right[pivot] = right[pivot] - gram[pivot][row] * right[row];
        }
    });
}
