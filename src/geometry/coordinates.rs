//! What a length along x stands for: itself, a ring, or a shell.

use std::f64::consts::TAU;

use crate::formats::text::keywords;

keywords!(Coordinates { Cartesian = "cartesian", Axisymmetric = "axisymmetric", Spherical = "spherical" });

impl Coordinates {
    /// Whether x is a radius.
    #[inline]
    pub fn is_radial(self) -> bool {
        self != Self::Cartesian
    }

    /// That of x in the metric.
    pub fn power(self) -> usize {
        self as usize
    }

    /// What turns a Cartesian area or volume at `x` into the true one.
    #[inline]
    pub fn metric(self, x: f64) -> f64 {
        self.mean_metric(x, 0.0)
    }

    /// Its mean over a `width` around `x`.
    #[inline]
    pub fn mean_metric(self, x: f64, width: f64) -> f64 {
        match self {
            Self::Cartesian => 1.0,
            Self::Axisymmetric => TAU * x,
            Self::Spherical => 2.0 * TAU * (x * x + width * width / 12.0),
        }
    }

    /// The mean of x over the same, weighted by the metric.
    pub fn centroid(self, x: f64, width: f64) -> f64 {
        let variance = width * width / 12.0;
        match self {
            Self::Cartesian => x,
            Self::Axisymmetric => x + variance / x,
            Self::Spherical => x + 2.0 * x * variance / (x * x + variance),
        }
    }

    /// On a shape whose x is at most `farthest`. On the axis itself, weights would all be zero.
    pub fn up_to(self, farthest: f64) -> Self {
        if farthest > 0.0 { self } else { Self::Cartesian }
    }
}
