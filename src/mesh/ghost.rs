//! Values beyond a block's edge, and between cell centres.
//!
//! A ghost cell is a copy where the neighbour is a leaf of the same level, a restriction where it is
//! refined, and an interpolation where it is coarser. Parents must hold the means of their children.

use std::array;

use super::block::{Cell, Place, Side};
use super::forest::{Forest, VOID};

/// The value on the wall at a side of a leaf's cell, given the value in that cell.
pub trait WallValues: Fn(u32, Cell, Side, f64) -> f64 + Sync {}
impl<F: Fn(u32, Cell, Side, f64) -> f64 + Sync> WallValues for F {}

/// The neighbour of a cell on its own level, if the forest has one.
#[inline]
pub(super) fn neighbour<const D: usize>(
    forest: &Forest<D>,
    u: &[f64],
    block: u32,
    cell: Cell,
    side: Side,
) -> Option<f64> {
    let owner = if cell.touches(side) { forest.links(block).beyond(side) } else { block };
    (owner != VOID).then(|| u[cell.beyond(side).of::<D>(owner)])
}

/// The value in `cell` of the absent block at `place`, by linear interpolation in the leaf `coarse` above it.
pub(super) fn from_coarser<const D: usize>(
    forest: &Forest<D>,
    u: &[f64],
    coarse: u32,
    place: Place<D>,
    cell: Cell,
) -> f64 {
    let above = cell.in_parent::<D>(place.child_number());
    let centre = u[above.of::<D>(coarse)];
    (0..D).fold(centre, |value, axis| {
        let toward = Side { axis, end: cell.along(axis) % 2 };
        let difference = match neighbour(forest, u, coarse, above, toward) {
            Some(next) => next - centre,
            None => centre - u[above.beyond(toward.opposite()).of::<D>(coarse)],
        };
        value + difference / 4.0
    })
}

/// The value at a point of the domain, to second order: multilinear between the nearest cell centres and walls.
pub fn interpolate<const D: usize>(forest: &Forest<D>, u: &[f64], walls: &impl WallValues, point: [f64; D]) -> f64 {
    let grid = &forest.grid;
    let position =
        |level: u32| -> [f64; D] { array::from_fn(|axis| (point[axis] - grid.lower[axis]) / grid.widths(level)[axis]) };
    let finest = forest.finest_level();
    let at = array::from_fn(|axis| (position(finest)[axis] as u32 / 4).min(grid.blocks(finest, axis) - 1));
    let level = forest.place(forest.find(Place { level: finest, at })).level;
    between_centres(forest, u, walls, level, position(level))
}

/// Interpolates on the uniform mesh at `level`, at a position counted in its cells.
fn between_centres<const D: usize>(
    forest: &Forest<D>,
    u: &[f64],
    walls: &impl WallValues,
    level: u32,
    position: [f64; D],
) -> f64 {
    let position = position.map(|position| position - 0.5);
    let corners = (0..1 << D).map(|corner: usize| {
        let index = array::from_fn(|axis| position[axis].floor() as i64 + (corner >> axis & 1) as i64);
        let weight: f64 = (0..D).map(|axis| 1.0 - (position[axis] - index[axis] as f64).abs()).product();
        weight * cell_value(forest, u, walls, level, index)
    });
    corners.sum()
}

/// The value of a cell of the uniform mesh at `level`, or of the layer just outside it.
fn cell_value<const D: usize>(
    forest: &Forest<D>,
    u: &[f64],
    walls: &impl WallValues,
    level: u32,
    index: [i64; D],
) -> f64 {
    let inside: [i64; D] =
        array::from_fn(|axis| index[axis].clamp(0, 4 * i64::from(forest.grid.blocks(level, axis)) - 1));
    let place = Place { level, at: inside.map(|index| index as u32 / 4) };
    let cell = (0..D).fold(Cell(0), |cell, axis| cell.with(axis, inside[axis] as usize % 4));
    let block = forest.find(place);
    let held = forest.place(block).level == level;

    let shifted = |axis: usize, by: i64| {
        let mut index = index;
        index[axis] += by * (inside[axis] - index[axis]);
        cell_value(forest, u, walls, level, index)
    };
    let mut outside = (0..D).filter(|&axis| index[axis] != inside[axis]);
    match (outside.next(), outside.next()) {
        (None, _) if held => u[cell.of::<D>(block)],
        (None, _) => between_centres(forest, u, walls, level - 1, index.map(|index| (index as f64 + 0.5) / 2.0)),
        (Some(axis), None) if held && forest.is_leaf(block) => {
            let (side, value) = (Side { axis, end: usize::from(index[axis] > 0) }, u[cell.of::<D>(block)]);
            2.0 * walls(block, cell, side, value) - value
        }
        (Some(axis), _) => 2.0 * shifted(axis, 1) - shifted(axis, 2),
    }
}
