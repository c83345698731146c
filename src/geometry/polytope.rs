//! A cell of either kind of mesh, and what two of them have in common.

use std::array::from_fn;

use smallvec::SmallVec;

use super::coordinates::Coordinates;
use super::macro_mesh::SLACK;
use super::simplex::{Point, Simplex, along, bounds, dot, length, midpoint, minus};

#[derive(Clone, Copy, Debug)]
pub enum Polytope {
    /// Its lower and its upper corner, which are alike beyond the dimension.
    Box([Point; 2]),
    Simplex(Simplex),
}

/// A face: its centre, and an outward normal.
type Face = [Point; 2];

impl Polytope {
    pub fn bounds(&self) -> [Point; 2] {
        match self {
            Self::Box(corners) => *corners,
            Self::Simplex(simplex) => bounds(simplex.points),
        }
    }

    /// Along the axis on which it is widest.
    pub fn width(&self) -> f64 {
        let [lower, upper] = self.bounds();
        minus(upper, lower).into_iter().fold(0.0, f64::max)
    }

    pub fn corners(&self) -> SmallVec<[Point; 8]> {
        match self {
            Self::Box(ends) => (0..8).map(|corner| from_fn(|axis| ends[corner >> axis & 1][axis])).collect(),
            Self::Simplex(simplex) => simplex.corners().into(),
        }
    }

    pub fn faces(&self) -> SmallVec<[Face; 6]> {
        match *self {
            Self::Box(ends @ [lower, upper]) => {
                let face = |side: usize| {
                    let [mut centre, mut normal] = [midpoint(lower, upper), [0.0; 3]];
                    (centre[side / 2], normal[side / 2]) = (ends[side % 2][side / 2], [-1.0, 1.0][side % 2]);
                    [centre, normal]
                };
                (0..6).filter(|side| lower[side / 2] < upper[side / 2]).map(face).collect()
            }
            Self::Simplex(simplex) => {
                let face = |(corner, normal): (usize, Point)| {
                    [simplex.face_centroid(corner), normal.map(|n| n / length(normal))]
                };
                simplex.normals().into_iter().enumerate().take(simplex.dimension + 1).map(face).collect()
            }
        }
    }

    pub fn holds(&self, point: Point) -> bool {
        match self {
            Self::Box([lower, upper]) => (0..3).all(|axis| lower[axis] <= point[axis] && point[axis] <= upper[axis]),
            Self::Simplex(simplex) => simplex.depth(point) >= -SLACK,
        }
    }

    /// Its true volume, and the centroid of that.
    pub fn measure(&self, coordinates: Coordinates) -> (f64, Point) {
        match *self {
            Self::Box([lower, upper]) => {
                let (widths, mut centre) = (minus(upper, lower), midpoint(lower, upper));
                let volume = widths.iter().filter(|&&width| width > 0.0).product::<f64>()
                    * coordinates.mean_metric(centre[0], widths[0]);
                centre[0] = coordinates.centroid(centre[0], widths[0]);
                (volume, centre)
            }
            Self::Simplex(simplex) => {
                let centre = simplex.centroid();
                // A radius moves a triangle's centroid by the covariance of x with the position, over the mean of x.
                let pull = |corner: &Point| {
                    if coordinates.is_radial() && centre[0] > 0.0 { (corner[0] / centre[0] - 1.0) / 12.0 } else { 0.0 }
                };
                let moved = simplex
                    .corners()
                    .iter()
                    .fold(centre, |moved, corner| along(moved, pull(corner), minus(*corner, centre)));
                (simplex.volume() * coordinates.metric(centre[0]), moved)
            }
        }
    }

    /// Calls `each` with pieces that together are what it has in common with an `other`.
    pub fn intersect(&self, other: &Self, each: &mut impl FnMut(Self)) {
        match (self, other) {
            (Self::Box(a), Self::Box(b)) => {
                let ends: [Point; 2] =
                    [from_fn(|axis| a[0][axis].max(b[0][axis])), from_fn(|axis| a[1][axis].min(b[1][axis]))];
                if (0..3).all(|axis| ends[0][axis] < ends[1][axis] || a[0][axis] == a[1][axis]) {
                    each(Self::Box(ends));
                }
            }
            (Self::Simplex(simplex), other) | (other, Self::Simplex(simplex)) => {
                let (faces, slack) = (other.faces(), SLACK * self.width().min(other.width()));
                let parts = |[centre, normal]: &Face| {
                    simplex.corners().iter().all(|&corner| dot(minus(corner, *centre), *normal) >= -slack)
                };
                if !faces.iter().any(parts) {
                    clip(*simplex, &faces, slack, each);
                }
            }
        }
    }
}

/// Splits an edge that crosses the first face, until no edge crosses any.
fn clip(simplex: Simplex, faces: &[Face], slack: f64, each: &mut impl FnMut(Polytope)) {
    let [[centre, normal], rest @ ..] = faces else { return each(Polytope::Simplex(simplex)) };
    let heights = simplex.points.map(|corner| dot(minus(corner, *centre), *normal));
    let find = |sign: f64| heights[..=simplex.dimension].iter().position(|height| sign * height > slack);
    match (find(-1.0), find(1.0)) {
        (None, _) => {}
        (_, None) => clip(simplex, rest, slack, each),
        (Some(inner), Some(outer)) => {
            let (from, to) = (simplex.points[inner], simplex.points[outer]);
            let crossing = along(from, heights[inner] / (heights[inner] - heights[outer]), minus(to, from));
            // Rounding must not leave the new corner off the face, to be split again.
            let slack = slack.max(dot(minus(crossing, *centre), *normal).abs());
            for replaced in [inner, outer] {
                let mut half = simplex;
                half.points[replaced] = crossing;
                half.points[3] = half.points[simplex.dimension];
                clip(half, faces, slack, each);
            }
        }
    }
}
