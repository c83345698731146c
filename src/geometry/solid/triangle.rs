//! One triangle in space, against a segment, a box or another triangle. Every decision is exact.

use std::array::from_fn;

use super::exact::{Arrow, cross, is_positive, volume};
use crate::geometry::search::meet;
use crate::geometry::simplex::{Point, length};

#[derive(Clone, Copy)]
pub struct Triangle(pub [Point; 3]);

impl Triangle {
    #[inline(always)]
    pub fn bounds(&self) -> [Point; 2] {
        // Corners are finite, and a plain comparison is one instruction, where `f64::min` must look for NaN.
        let (least, most) = (|a: f64, b: f64| if a < b { a } else { b }, |a: f64, b: f64| if a > b { a } else { b });
        let [a, b, c] = &self.0;
        [from_fn(|k| least(least(a[k], b[k]), c[k])), from_fn(|k| most(most(a[k], b[k]), c[k]))]
    }

    #[inline]
    fn edges(&self) -> [Arrow; 3] {
        let [a, b, c] = self.0;
        [[a, b], [b, c], [c, a]]
    }

    /// Its length is twice the area.
    #[inline]
    fn normal(&self) -> Point {
        let [a, b, c] = self.0;
        [cross([a, b], [a, c], 0), cross([a, b], [a, c], 1), cross([a, b], [a, c], 2)]
    }

    /// A triangle that is crossed has an area, and so has this.
    pub fn unit_normal(&self) -> Point {
        let normal = self.normal();
        let length = length(normal);
        normal.map(|component| component / length)
    }

    /// Over the plane, times twice the area.
    #[inline(always)]
    fn height(&self, point: Point) -> f64 {
        let [a, b, c] = self.0;
        volume([a, b], [a, c], [a, point])
    }

    /// The share of the way at which the segment passes through, once it is moved by (ε, ε², ε³). It then meets no
    /// edge, and ends in no plane.
    #[inline]
    pub fn crossing(&self, way: Arrow) -> Option<f64> {
        let ([a, b, c], [from, to]) = (self.0, way);
        // The sense in which the line passes an edge. It is the opposite for the same edge reversed.
        let sense = is_positive(volume(way, [a, b], [a, from]), way, [a, b]);
        if (is_positive(volume(way, [b, c], [b, from]), way, [b, c]) != sense)
            | (is_positive(volume(way, [c, a], [c, from]), way, [c, a]) != sense)
        {
            return None;
        }
        let (start, end) = (self.height(from), self.height(to));
        let is_above = |height: f64| is_positive(height, [a, b], [a, c]);
        (is_above(start) != is_above(end)).then(|| start.abs() / (start.abs() + end.abs()))
    }

    /// Whether an edge of one meets the other, without lying in its plane. Two closed surfaces that have a point in
    /// common have such a pair of triangles.
    pub fn touches(&self, other: &Self) -> bool {
        meet(&self.bounds(), &other.bounds())
            && (self.edges().iter().any(|&edge| other.stops(edge))
                || other.edges().iter().any(|&edge| self.stops(edge)))
    }

    fn stops(&self, way: Arrow) -> bool {
        let side = |point: Point| self.height(point).partial_cmp(&0.0);
        side(way[0]) != side(way[1]) && {
            let senses = self.edges().map(|edge| volume(way, edge, [edge[0], way[0]]));
            senses.iter().all(|&sense| sense >= 0.0) || senses.iter().all(|&sense| sense <= 0.0)
        }
    }

    /// Whether it meets a closed box, which may be flat. If not, they are parted by a face of the box, by the
    /// triangle's plane, or by an edge as seen along an axis.
    pub fn meets(&self, bounds: &[Point; 2]) -> bool {
        if !meet(&self.bounds(), bounds) {
            return false;
        }
        let farthest = |direction: Point, sign: f64| from_fn(|k| bounds[usize::from(sign * direction[k] > 0.0)][k]);
        let normal = self.normal();
        let plane_parts = |sign: f64| sign * self.height(farthest(normal, sign)) < 0.0;
        let edge_parts = |edge @ [a, b]: Arrow, axis: usize, sign: f64| {
            let (i, j, mut left) = ((axis + 1) % 3, (axis + 2) % 3, [0.0; 3]);
            (left[i], left[j]) = (a[j] - b[j], b[i] - a[i]);
            sign * normal[axis] >= 0.0 && sign * cross(edge, [a, farthest(left, sign)], axis) < 0.0
        };
        ![1.0, -1.0].into_iter().any(|sign| {
            plane_parts(sign) || self.edges().iter().any(|&edge| (0..3).any(|axis| edge_parts(edge, axis, sign)))
        })
    }
}
