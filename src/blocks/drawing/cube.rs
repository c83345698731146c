//! One cell as the unit cube, and where the walls of cutouts cross it.

use std::array::from_fn;

use crate::case::{Extent, Nearby, Section};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, dot, length, minus};

/// The cell is narrowed by these shares on each side, which takes its corners off any diagonal through the mesh's.
const INSET: Point = [1.3e-7, 3.1e-7, 7.3e-7];

/// The weight that holds a corner in place along a direction of which its planes say nothing, as along a ridge.
const ANCHOR: f64 = 1e-4;

/// A corner that is nearer than this share of a cell to a flat wall does not show.
const SHALLOW: f64 = 1e-3;

/// A search for the wall goes this many times as far as the corner that it expects.
const OVERSHOOT: f64 = 1.1;

/// A point of the cube. On a wall its normal points into the cutout, and elsewhere that is zero.
#[derive(Clone, Copy, Debug)]
pub struct Spot {
    pub at: Point,
    pub normal: Point,
}

pub struct Cube<'a> {
    nearby: Nearby<'a>,
    extent: Extent,
}

impl Spot {
    pub fn plain(at: Point) -> Self {
        Self { at, normal: [0.0; 3] }
    }
}

pub fn normalised(vector: Point) -> Point {
    vector.map(|entry| entry / length(vector).max(f64::MIN_POSITIVE))
}

pub fn cross(a: Point, b: Point) -> Point {
    from_fn(|k| a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3])
}

pub fn mean(points: impl Iterator<Item = Point>) -> Point {
    let (sum, count) = points.fold(([0.0; 3], 0.0), |(sum, count), point| (along(sum, 1.0, point), count + 1.0));
    sum.map(|entry| entry / count)
}

/// Solves a symmetric system by Cramer's rule.
pub fn solve(rows: [Point; 3], right: Point) -> Point {
    let minors: [Point; 3] = from_fn(|k| cross(rows[(k + 1) % 3], rows[(k + 2) % 3]));
    minors.map(|minor| dot(minor, right) / dot(rows[0], minors[0]))
}

impl<'a> Cube<'a> {
    /// `cutouts` has no other shapes.
    pub fn new(cutouts: &Nearby<'a>, interior: Extent) -> Self {
        let extent = from_fn(|axis| {
            let (own, inset) = (interior[axis], INSET[axis] * interior[axis].width());
            Interval { low: own.low + inset, high: own.high - inset }
        });
        Self { nearby: cutouts.within(&extent).studied(&extent), extent }
    }

    fn place(&self, at: Point) -> Point {
        from_fn(|axis| self.extent[axis].low + at[axis] * self.extent[axis].width())
    }

    pub fn is_open(&self, at: Point) -> bool {
        self.nearby.label_at(self.place(at)) == 0
    }

    /// Whether a line starts in the open, and each place at which that changes.
    pub fn crossings(&self, from: Point, to: Point) -> (bool, Vec<Spot>) {
        let line = self.nearby.trace(self.place(from), self.place(to));
        let walls = line.stretches().filter_map(|(label, _, end)| end.filter(|end| (end.label == 0) != (label == 0)));
        let spots = walls.map(|wall| {
            let sign = if wall.label == 0 { -1.0 } else { 1.0 };
            let normal = normalised(from_fn(|axis| sign * wall.normal[axis] * self.extent[axis].width()));
            Spot { at: along(from, wall.at, minus(to, from)), normal }
        });
        (line.first == 0, spots.collect())
    }

    /// Where the wall is met on the way from `start` to the nearest point on the tangent planes of some `spots`. That
    /// is the corner of a wall that has one, and the crest of a curved one.
    pub fn corner(&self, start: Point, spots: &[Spot]) -> Option<Spot> {
        let (mut rows, mut right): ([Point; 3], _) = (from_fn(|a| from_fn(|b| ANCHOR * f64::from(a == b))), [0.0; 3]);
        for &Spot { at, normal } in spots {
            rows = from_fn(|axis| along(rows[axis], normal[axis], normal));
            right = along(right, dot(normal, minus(at, start)), normal);
        }
        let way = solve(rows, right);
        let room = |axis: usize| (f64::from(way[axis] > 0.0) - start[axis]) / way[axis];
        let reach = (0..3).filter(|&axis| way[axis] != 0.0).map(room).fold(OVERSHOOT, f64::min);
        (reach * length(way) > SHALLOW).then_some(())?;
        let end = along(start, reach, way);
        let found = self.crossings(start, end).1.first().copied();
        // A corner that lies on the cell's own face is met just beyond it.
        let at = found.map(|spot| spot.at).or(((reach - 1.0).abs() < SHALLOW).then_some(end))?;
        Some(Spot { at, normal: normalised(mean(spots.iter().map(|spot| spot.normal))) })
    }

    /// How many of its faces are open anywhere.
    pub fn open_faces(&self, dimension: usize) -> usize {
        let is_open = |&face: &usize| {
            let (mut extent, own) = (self.extent, self.extent[face / 2]);
            extent[face / 2] = Interval::point([own.low, own.high][face % 2]);
            Section::new(&self.nearby, &extent).parts.iter().any(|part| part.label == 0)
        };
        (0..2 * dimension).filter(is_open).count()
    }
}
