//! One triangle or tetrahedron. A triangle lies in the plane z = 0, and its fourth entry of anything is unused.

use std::array::from_fn;

pub type Point = [f64; 3];

/// From one with fewer coordinates.
pub fn padded(point: &[f64]) -> Point {
    from_fn(|axis| point.get(axis).copied().unwrap_or(0.0))
}

#[inline]
pub fn minus(a: Point, b: Point) -> Point {
    from_fn(|axis| a[axis] - b[axis])
}

/// a + factor · b.
#[inline]
pub fn along(a: Point, factor: f64, b: Point) -> Point {
    from_fn(|axis| a[axis] + factor * b[axis])
}

#[inline]
pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

#[inline]
pub fn midpoint(a: Point, b: Point) -> Point {
    from_fn(|axis| 0.5 * (a[axis] + b[axis]))
}

#[inline]
pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// The lower and the upper corner of the box around some points.
pub fn bounds(points: impl IntoIterator<Item = Point>) -> [Point; 2] {
    points.into_iter().fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[lower, upper], point| {
        [from_fn(|axis| lower[axis].min(point[axis])), from_fn(|axis| upper[axis].max(point[axis]))]
    })
}

#[derive(Clone, Copy, Debug)]
pub struct Simplex {
    pub dimension: usize,
    pub points: [Point; 4],
}

impl Simplex {
    #[inline]
    pub fn of(dimension: usize, vertices: [u32; 4], points: &[Point]) -> Self {
        Self { dimension, points: from_fn(|k| points[vertices[k.min(dimension)] as usize]) }
    }

    #[inline]
    pub fn corners(&self) -> &[Point] {
        &self.points[..=self.dimension]
    }

    #[inline]
    pub fn centroid(&self) -> Point {
        let sum = self.corners().iter().fold([0.0; 3], |sum, &corner| along(sum, 1.0, corner));
        sum.map(|sum| sum / (self.dimension + 1) as f64)
    }

    /// Face k lies opposite corner k.
    #[inline]
    pub fn face(&self, face: usize) -> impl Iterator<Item = Point> + use<> {
        let points = self.points;
        (0..=self.dimension).filter(move |&k| k != face).map(move |k| points[k])
    }

    /// A face as a simplex of its own, which has only corners and a centroid.
    pub fn facet(&self, face: usize) -> Self {
        let corner = |k: usize| self.points[k + usize::from(k >= face)];
        Self { dimension: self.dimension - 1, points: from_fn(|k| corner(k.min(self.dimension - 1))) }
    }

    /// A coordinate that the face's corners share is kept exactly.
    pub fn face_centroid(&self, face: usize) -> Point {
        let first = self.points[usize::from(face == 0)];
        self.face(face).fold(first, |sum, corner| along(sum, 1.0 / self.dimension as f64, minus(corner, first)))
    }

    /// Positive if the corners are in VTK's order.
    #[inline]
    pub fn signed_volume(&self) -> f64 {
        let [a, b, c] = [1, 2, 3].map(|k| minus(self.points[k], self.points[0]));
        if self.dimension == 2 { cross(a, b)[2] / 2.0 } else { dot(cross(a, b), c) / 6.0 }
    }

    #[inline]
    pub fn volume(&self) -> f64 {
        self.signed_volume().abs()
    }

    /// For each face, the outward normal whose length is its area.
    #[inline]
    pub fn normals(&self) -> [Point; 4] {
        let [a, b, c] = [1, 2, 3].map(|k| minus(self.points[k], self.points[0]));
        let (inward, factor) = match self.dimension {
            2 => ([[b[1], -b[0], 0.0], [-a[1], a[0], 0.0], [0.0; 3]], -1.0),
            _ => ([cross(b, c), cross(c, a), cross(a, b)], -0.5),
        };
        let [p, q, r] = inward.map(|normal| along([0.0; 3], factor * dot(inward[0], a).signum(), normal));
        [from_fn(|axis| -(p[axis] + q[axis] + r[axis])), p, q, r]
    }

    /// Each is zero on the face of its position.
    pub fn barycentric(&self, point: Point) -> [f64; 4] {
        let (normals, scale) = (self.normals(), self.dimension as f64 * self.volume());
        from_fn(|k| dot(normals[k], minus(self.points[usize::from(k == 0)], point)) / scale)
    }

    /// The least barycentric coordinate, which is negative outside.
    pub fn depth(&self, point: Point) -> f64 {
        self.barycentric(point)[..=self.dimension].iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// Its ends, as corners.
    pub fn longest_edge(&self) -> [usize; 2] {
        let edges = (1..=self.dimension).flat_map(|b| (0..b).map(move |a| [a, b]));
        let size = |&[a, b]: &[usize; 2]| length(minus(self.points[a], self.points[b]));
        edges.max_by(|first, second| size(first).total_cmp(&size(second))).unwrap_or([0, 1])
    }
}
