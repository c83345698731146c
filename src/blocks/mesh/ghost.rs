//! Values beyond a block's edge, and between cell centres.
//!
//! A ghost cell is a copy where the neighbour is a leaf of the same level, a restriction where it is
//! refined, and an interpolation where it is coarser. Parents must hold the means of their children.

use std::array;

use super::block::{Cell, Place, Side};
use super::forest::Forest;
use super::tiles::{along_edge, around, for_sides};
use super::tree::NULL_BLOCK;
use crate::parallel::{Isa, LANES, Real, Stencil, Tile};

/// The value on the wall at a side of a leaf's cell, given the value in that cell.
pub trait WallValues: Fn(u32, Cell, Side, f64) -> f64 + Sync {}
impl<F: Fn(u32, Cell, Side, f64) -> f64 + Sync> WallValues for F {}

/// How to fill the ghost cells that no block holds. What is not asked for is extrapolated linearly.
#[derive(Clone, Copy)]
pub struct Ghosts<'a> {
    /// Mirrors the cell in the wall's value.
    pub walls: Option<&'a dyn WallValues>,
    /// Interpolates in a coarser leaf.
    pub interpolates: bool,
}

/// The values of plane `z` of a leaf and of their neighbours, ghosts included.
#[inline(always)]
pub fn surroundings<I: Isa, T: Real, const D: usize>(
    isa: I,
    forest: &Forest<D>,
    u: &[Tile<T>],
    ghosts: Ghosts<'_>,
    leaf: u32,
    z: usize,
) -> Stencil<T::Lanes<I>, D> {
    let links = forest.links(leaf);
    let (mut values, absent) = (around(isa, u, links, leaf, z), links.walls.union(links.coarser));
    if absent.any() {
        for_sides!(D, |side| if absent.has(side) {
            let edge = match ghost_tile(forest, u.as_flattened(), ghosts, leaf, side, z) {
                Some(tile) => isa.load(&tile),
                None => values.centre + values.centre - values.sides[side.axis][1 - side.end],
            };
            values.sides[side.axis][side.end] = along_edge(values.sides[side.axis][side.end], edge, side, z);
        });
    }
    values
}

/// The ghost values beyond a side, each in the lane of the cell that reads it.
pub(super) fn ghost_tile<T: Real, const D: usize>(
    forest: &Forest<D>,
    u: &[T],
    ghosts: Ghosts<'_>,
    leaf: u32,
    side: Side,
    z: usize,
) -> Option<Tile<T>> {
    let (mut tile, cells) = ([0.0; LANES], side.cells::<D>().filter(|cell| cell.tile() == z));
    match forest.grid.beyond(forest.place(leaf), side) {
        None => {
            let walls = ghosts.walls?;
            cells.for_each(|cell| {
                let own = u[cell.of::<D>(leaf)].into();
                tile[cell.lane()] = 2.0 * walls(leaf, cell, side, own) - own
            });
        }
        Some(place) if ghosts.interpolates => {
            let coarse = forest.coarse_neighbour(leaf, side);
            cells.for_each(|cell| tile[cell.lane()] = from_coarser(forest, u, coarse, place, cell.beyond(side)));
        }
        Some(_) => return None,
    }
    Some(tile.map(T::of))
}

/// The neighbour of a cell on its own level, if the forest has one.
#[inline]
fn neighbour<T: Real, const D: usize>(forest: &Forest<D>, u: &[T], block: u32, cell: Cell, side: Side) -> Option<f64> {
    let owner = if cell.touches(side) { forest.links(block).beyond(side) } else { block };
    (owner != NULL_BLOCK).then(|| u[cell.beyond(side).of::<D>(owner)].into())
}

/// The value in `cell` of the absent block at `place`, by linear interpolation in the leaf `coarse` above it.
fn from_coarser<T: Real, const D: usize>(forest: &Forest<D>, u: &[T], coarse: u32, place: Place<D>, cell: Cell) -> f64 {
    let above = cell.in_parent::<D>(place.child_number());
    let centre = u[above.of::<D>(coarse)].into();
    (0..D).fold(centre, |value, axis| {
        let toward = Side { axis, end: cell.along(axis) % 2 };
        let difference = match neighbour(forest, u, coarse, above, toward) {
            Some(next) => next - centre,
            None => centre - u[above.beyond(toward.opposite()).of::<D>(coarse)].into(),
        };
        value + difference / 4.0
    })
}

/// The level of the leaf that holds a point of the domain.
pub fn level_at<const D: usize>(forest: &Forest<D>, point: [f64; D]) -> u32 {
    let (grid, finest) = (&forest.grid, forest.finest_level());
    let at = array::from_fn(|axis| (grid.position(finest, point)[axis] as u32 / 4).min(grid.blocks(finest, axis) - 1));
    forest.level(forest.find(Place { level: finest, at }))
}

/// The value at a point, to second order: multilinear between the nearest cell centres of `level`, and the walls.
pub fn interpolate<const D: usize>(
    forest: &Forest<D>,
    u: &[f64],
    walls: &impl WallValues,
    level: u32,
    point: [f64; D],
) -> f64 {
    // It is linear in the cells and the walls, so each rank gives the terms of its own.
    forest.ranks.sum(Cells { forest, u, walls }.between_centres(level, forest.grid.position(level, point)))
}

/// A field with its values on the walls.
pub(super) struct Cells<'a, const D: usize> {
    pub forest: &'a Forest<D>,
    pub u: &'a [f64],
    pub walls: &'a dyn WallValues,
}

impl<const D: usize> Cells<'_, D> {
    /// Interpolates on the uniform mesh at `level`, at a position counted in its cells.
    fn between_centres(&self, level: u32, position: [f64; D]) -> f64 {
        let position = position.map(|position| position - 0.5);
        let corners = (0..1 << D).map(|corner: usize| {
            let index = array::from_fn(|axis| position[axis].floor() as i64 + (corner >> axis & 1) as i64);
            let weight: f64 = (0..D).map(|axis| 1.0 - (position[axis] - index[axis] as f64).abs()).product();
            weight * self.value(level, index)
        });
        corners.sum()
    }

    /// The value of a cell of the uniform mesh at `level`, or of the layer just outside it.
    fn value(&self, level: u32, mut index: [i64; D]) -> f64 {
        let Self { forest, u, walls } = *self;
        let count = |axis: usize| 4 * i64::from(forest.grid.blocks(level, axis));
        for axis in (0..D).filter(|&axis| forest.grid.periodic[axis]) {
            index[axis] = index[axis].rem_euclid(count(axis));
        }
        let inside: [i64; D] = array::from_fn(|axis| index[axis].clamp(0, count(axis) - 1));
        let place = Place { level, at: inside.map(|index| index as u32 / 4) };
        let cell = (0..D).fold(Cell(0), |cell, axis| cell.with(axis, inside[axis] as usize % 4));
        let block = forest.find(place);
        let held = forest.level(block) == level;

        let shifted = |axis: usize, by: i64| {
            let mut index = index;
            index[axis] += by * (inside[axis] - index[axis]);
            self.value(level, index)
        };
        let mut outside = (0..D).filter(|&axis| index[axis] != inside[axis]);
        match (outside.next(), outside.next()) {
            (None, _) if held && !forest.owns(block) => 0.0,
            (Some(_), None) if held && forest.is_leaf(block) && !forest.owns(block) => 0.0,
            (None, _) if held => u[cell.of::<D>(block)],
            (None, _) => self.between_centres(level - 1, index.map(|index| (index as f64 + 0.5) / 2.0)),
            (Some(axis), None) if held && forest.is_leaf(block) => {
                let (side, value) = (Side { axis, end: usize::from(index[axis] > 0) }, u[cell.of::<D>(block)]);
                2.0 * walls(block, cell, side, value) - value
            }
            (Some(axis), _) => 2.0 * shifted(axis, 1) - shifted(axis, 2),
        }
    }
}
