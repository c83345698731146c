//! A cell or a face as the image of a box, so that one way of dividing boxes serves blocks and simplices.

use std::array::from_fn;

use crate::expr::{Interval, Variation};
use crate::geometry::Coordinates;
use crate::geometry::simplex::{Point, Simplex, along, bounds, length, minus};

/// A box in a shape's own coordinates. It has no width along the axes that the shape lacks.
pub type Piece = [Interval; 3];

/// An edge this near to a piece's side, as a share of the piece or of its position, lies on that side.
const MARGINS: [f64; 2] = [1e-11, 16.0 * f64::EPSILON];

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// Its own coordinates are those of space.
    Box(Piece),
    /// Duffy's map of the unit box: p₀ + a (p₁ − p₀ + b (p₂ − p₁ + c (p₃ − p₂))).
    Simplex(Simplex),
}

/// A range without its margins.
pub fn inside(along: Interval) -> Interval {
    let margin = (MARGINS[0] * along.width()).max(MARGINS[1] * along.size()).min(along.width() / 4.0);
    Interval { low: along.low + margin, high: along.high - margin }
}

pub fn interior(&[x, y, z]: &Piece) -> Piece {
    [inside(x), inside(y), inside(z)]
}

/// The pieces below and above a plane.
pub fn divided(piece: &Piece, axis: usize, at: f64) -> [Piece; 2] {
    let [mut below, mut above] = [*piece; 2];
    (below[axis].high, above[axis].low) = (at, at);
    [below, above]
}

/// The product of the widths that are not zero.
#[inline]
pub fn measure(piece: &Piece) -> f64 {
    piece.map(|along| if along.high > along.low { along.high - along.low } else { 1.0 }).into_iter().product()
}

impl Shape {
    /// From as many intervals as there are dimensions. A face has no width along one of them.
    pub fn of_box(extent: &[Interval]) -> Self {
        Self::Box(from_fn(|axis| extent.get(axis).copied().unwrap_or(Interval::point(0.0))))
    }

    pub fn whole(&self) -> Piece {
        match self {
            Self::Box(extent) => *extent,
            Self::Simplex(simplex) => from_fn(|axis| Interval { low: 0.0, high: f64::from(axis < simplex.dimension) }),
        }
    }

    /// The box around it.
    pub fn extent(&self) -> Piece {
        match self {
            Self::Box(extent) => *extent,
            Self::Simplex(simplex) => {
                let [lower, upper] = bounds(simplex.points);
                from_fn(|axis| Interval { low: lower[axis], high: upper[axis] })
            }
        }
    }

    pub(super) fn dimension(&self) -> usize {
        self.whole().iter().filter(|along| along.width() > 0.0).count()
    }

    /// Its length, area or volume, roughly.
    pub(super) fn size(&self) -> f64 {
        let Self::Simplex(Simplex { dimension, points }) = self else { return measure(&self.whole()) };
        (1..=*dimension).map(|k| length(minus(points[k], points[k - 1])) / k as f64).product()
    }

    pub(super) fn point(&self, at: Point) -> Point {
        let Self::Simplex(Simplex { points, .. }) = self else { return at };
        let step =
            |beyond: Point, k: usize| along([0.0; 3], at[k], along(minus(points[k + 1], points[k]), 1.0, beyond));
        along(points[0], 1.0, (0..3).rev().fold([0.0; 3], step))
    }

    /// The power of each own coordinate in the Jacobian of the map.
    pub(super) fn powers(&self) -> [i32; 3] {
        let Self::Simplex(simplex) = self else { return [0; 3] };
        from_fn(|axis| simplex.dimension.saturating_sub(axis + 1) as i32)
    }

    /// How x, y and z vary over the interior of a piece.
    pub(super) fn coordinates(&self, piece: &Piece) -> [Variation; 3] {
        let inner = interior(piece);
        if let Self::Box(_) = self {
            return from_fn(|k| Variation::linear(inner[k], from_fn(|axis| f64::from(axis == k) * piece[k].width())));
        }
        let corners: [Point; 8] =
            from_fn(|corner| self.point(from_fn(|axis| [inner[axis].low, inner[axis].high][corner >> axis & 1])));
        let [lower, upper] = bounds(corners);
        from_fn(|k| {
            let change = |axis: usize, corner: usize| (corners[corner ^ 1 << axis][k] - corners[corner][k]).abs();
            let slopes = from_fn(|axis| (0..8).map(|corner| change(axis, corner)).fold(0.0, f64::max));
            Variation::linear(Interval { low: lower[k], high: upper[k] }, slopes)
        })
    }
}

/// The mean metric over a `part` of x, beside that over the `whole`.
pub fn widening(coordinates: Coordinates, part: Interval, whole: Interval) -> f64 {
    let [part, whole] = [part, whole].map(|along| coordinates.mean_metric(along.middle(), along.width()));
    part / whole
}

/// The share of itself by which the metric changes over a `width` around `x`.
pub fn growth(coordinates: Coordinates, width: f64, x: f64) -> f64 {
    if coordinates.is_radial() { coordinates.power() as f64 * width / x } else { 0.0 }
}
