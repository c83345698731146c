//! The domain, and the uniform mesh that each level lays over it.

use std::array;

use super::block::{Cell, Place, Side, Sides};

#[derive(Clone, Copy, Debug)]
pub struct Grid<const D: usize> {
    pub lower: [f64; D],
    pub upper: [f64; D],
    pub roots: [u32; D],
    pub periodic: [bool; D],
    /// Whether a cell is coupled to those that share only a corner with it.
    pub couples_corners: bool,
    root_widths: [f64; D],
}

impl<const D: usize> Grid<D> {
    pub fn new(lower: [f64; D], upper: [f64; D], roots: [u32; D]) -> Self {
        let root_widths = array::from_fn(|axis| (upper[axis] - lower[axis]) / f64::from(4 * roots[axis]));
        Self { lower, upper, roots, periodic: [false; D], couples_corners: false, root_widths }
    }

    #[inline]
    pub fn blocks(&self, level: u32, axis: usize) -> u32 {
        self.roots[axis] << (level - 1)
    }

    /// Whether a block ends on that `side` of the domain, which may be periodic.
    #[inline]
    pub fn is_last(&self, place: Place<D>, side: Side) -> bool {
        place.at[side.axis] == side.end as u32 * (self.blocks(place.level, side.axis) - 1)
    }

    /// The widths of a cell.
    #[inline]
    pub fn widths(&self, level: u32) -> [f64; D] {
        let halvings = f64::from_bits(u64::from(1024 - level) << 52);
        self.root_widths.map(|width| width * halvings)
    }

    #[inline]
    pub fn volume(&self, level: u32) -> f64 {
        self.widths(level).iter().product()
    }

    /// The area of a cell's face normal to `axis`.
    #[inline]
    pub fn area(&self, level: u32, axis: usize) -> f64 {
        (0..D).filter(|&other| other != axis).map(|other| self.widths(level)[other]).product()
    }

    /// Computed from the cell's index alone, so every block that asks gets the same bits.
    #[inline]
    pub fn centre(&self, place: Place<D>, cell: Cell) -> [f64; D] {
        let (index, widths) = (place.index(cell), self.widths(place.level));
        array::from_fn(|axis| self.lower[axis] + (f64::from(index[axis]) + 0.5) * widths[axis])
    }

    /// Of a point, counted in cells.
    pub fn position(&self, level: u32, point: [f64; D]) -> [f64; D] {
        array::from_fn(|axis| (point[axis] - self.lower[axis]) / self.widths(level)[axis])
    }

    /// The centre of a cell's face; exactly on the wall if it is part of one. Periodic ends share theirs.
    #[inline]
    pub fn face(&self, place: Place<D>, cell: Cell, side: Side) -> [f64; D] {
        let mut point = self.centre(place, cell);
        point[side.axis] = self.face_at(place.level, side.axis, place.index(cell)[side.axis] + side.end as u32);
        point
    }

    /// As `plane`, but periodic ends share the lower one.
    #[inline]
    pub fn face_at(&self, level: u32, axis: usize, index: u32) -> f64 {
        let wraps = self.periodic[axis] && index == 4 * self.blocks(level, axis);
        self.plane(level, axis, if wraps { 0 } else { index })
    }

    /// The coordinate of the plane below cell number `index`.
    #[inline]
    pub fn plane(&self, level: u32, axis: usize, index: u32) -> f64 {
        if index == 4 * self.blocks(level, axis) {
            return self.upper[axis];
        }
        self.lower[axis] + f64::from(index) * self.widths(level)[axis]
    }

    /// The block beyond `side`, unless a wall is there.
    #[inline]
    pub fn beyond(&self, mut place: Place<D>, side: Side) -> Option<Place<D>> {
        let (count, at) =
            (self.blocks(place.level, side.axis), (place.at[side.axis] + 2 * side.end as u32).wrapping_sub(1));
        place.at[side.axis] = if at < count { at } else { (1 - side.end as u32) * (count - 1) };
        (at < count || self.periodic[side.axis]).then_some(place)
    }

    #[inline]
    pub fn walls(&self, place: Place<D>) -> Sides {
        let mut walls = Sides::NONE;
        for side in Side::all::<D>() {
            walls.set(side, self.beyond(place, side).is_none());
        }
        walls
    }
}
