//! The quadratic map that takes a flat simplex to a curved one: x + Σ 4 λᵢ λⱼ bᵢⱼ, where bᵢⱼ is the bulge of an edge.
//!
//! A mesh is bisected flat, and its new vertices are then moved by this map. Each element keeps straight edges, but has
//! the volume of its curved image, so that children hold together what their parent held.

use std::sync::Arc;

use super::simplex::{Point, Simplex, along, bounds, cross, dot, midpoint, minus};

pub const EDGES: [[usize; 2]; 6] = [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [2, 3]];

/// A map that shrinks any place to less than this share would fold the elements there.
const LEAST_STRETCH: f64 = 0.05;

/// Enough for Newton's method to undo a map that does not fold.
const ITERATIONS: usize = 8;

/// By element of a macro mesh; empty if none is curved.
#[derive(Clone, Default)]
pub struct Warps(pub(super) Arc<[Option<Box<Warp>>]>);

pub struct Warp {
    pub(super) simplex: Simplex,
    /// In the order of [`EDGES`].
    pub(super) bulges: [Point; 6],
}

impl Warps {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn of(&self, element: usize) -> Option<&Warp> {
        self.0.get(element)?.as_deref()
    }
}

impl Warp {
    fn edges(&self) -> impl Iterator<Item = ([usize; 2], Point)> {
        EDGES.into_iter().zip(self.bulges).filter(|([_, last], _)| *last <= self.simplex.dimension)
    }

    pub fn at(&self, flat: Point) -> Point {
        let shares = self.simplex.barycentric(flat);
        self.edges().fold(flat, |point, ([i, j], bulge)| along(point, 4.0 * shares[i] * shares[j], bulge))
    }

    /// The derivatives of the map along the axes.
    fn jacobian(&self, flat: Point) -> [Point; 3] {
        let (shares, normals) = (self.simplex.barycentric(flat), self.simplex.normals());
        let scale = -4.0 / (self.simplex.dimension as f64 * self.simplex.volume());
        std::array::from_fn(|axis| {
            let slope = |i: usize, j: usize| scale * (shares[i] * normals[j][axis] + shares[j] * normals[i][axis]);
            self.edges().fold([0, 1, 2].map(|k| f64::from(k == axis)), |column, ([i, j], bulge)| {
                along(column, slope(i, j), bulge)
            })
        })
    }

    fn stretch(&self, flat: Point) -> f64 {
        let [a, b, c] = self.jacobian(flat);
        dot(cross(a, b), c)
    }

    /// The flat point that has this image. Far from the element it may be any point outside that.
    pub fn undo(&self, point: Point) -> Point {
        let improved = |flat: Point, _| {
            let ([a, b, c], miss) = (self.jacobian(flat), minus(point, self.at(flat)));
            along(
                flat,
                1.0 / dot(cross(a, b), c),
                [cross(b, c), cross(c, a), cross(a, b)].map(|normal| dot(normal, miss)),
            )
        };
        (0..ITERATIONS).fold(point, improved)
    }

    /// That of the image of a `flat` simplex, by a rule that is exact for cubics.
    pub fn volume(&self, flat: &Simplex) -> f64 {
        let (centroid, dimension) = (flat.centroid(), flat.dimension as f64);
        let weight = (dimension + 3.0).powi(2) / (4.0 * (dimension + 1.0) * (dimension + 2.0));
        let middle = self.stretch(centroid);
        let rises = flat
            .corners()
            .iter()
            .map(|&corner| self.stretch(along(centroid, 2.0 / (dimension + 3.0), minus(corner, centroid))) - middle);
        flat.volume() * (middle + weight * rises.sum::<f64>())
    }

    fn middles(&self) -> impl Iterator<Item = (Point, Point)> {
        self.edges().map(|([i, j], bulge)| (midpoint(self.simplex.points[i], self.simplex.points[j]), bulge))
    }

    pub(super) fn folds(&self) -> bool {
        let mut nodes = self.middles().map(|(middle, _)| middle).chain(self.simplex.points);
        !nodes.all(|node| self.stretch(node) > LEAST_STRETCH)
    }

    /// Of Bézier's control points, which enclose the image.
    pub(super) fn bounds(&self) -> [Point; 2] {
        bounds(self.middles().map(|(middle, bulge)| along(middle, 2.0, bulge)).chain(self.simplex.points))
    }
}
