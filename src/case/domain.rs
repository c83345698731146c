//! `[domain]`: where the equation holds.

use std::sync::Arc;

use super::Result;
use super::choices::Geometry;
use super::reader::{Table, short};
use crate::expr::{Interval, Scope};
use crate::geometry::MacroMesh;
use crate::geometry::simplex::padded;

/// Within these lengths a volume, and its square, are in the range of double precision.
const LENGTHS: std::ops::Range<f64> = 1e-60..1e60;

/// A point that misses a wall by this share of the domain is on it, but for rounding.
const ON_THE_WALL: f64 = 1e-12;

#[derive(Clone, Debug)]
pub struct Domain {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    geometry: Geometry,
    /// That of `mesh.file`. The corners are then those of the box around it.
    pub macro_mesh: Option<Arc<MacroMesh>>,
}

impl Domain {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, macro_mesh: Option<Arc<MacroMesh>>) -> Result<Self> {
        let table = root.table("domain")?;
        let corner = table.get("upper").or(table.get("lower"));
        let dimension = corner.map_or(Ok(2), |node| node.list("a corner, as in [1, 1]").map(<[_]>::len))?.clamp(1, 3);
        let corner = |key: &str, default: f64| -> Result<Vec<f64>> {
            let corner = table.read(key, |node| node.by_axis(dimension, |node| node.number(scope)))?;
            Ok(corner.unwrap_or(vec![default; dimension]))
        };
        let [lower, upper] = match &macro_mesh {
            Some(macro_mesh) => macro_mesh.bounds().map(|corner| corner[..macro_mesh.dimension].to_vec()),
            None => [corner("lower", 0.0)?, corner("upper", 1.0)?],
        };
        let (dimension, geometry) = (lower.len(), table.keyword("geometry", Geometry::Cartesian)?);
        let domain = Self { lower, upper, geometry, macro_mesh };
        if let Some(axis) = (0..dimension).find(|&axis| !LENGTHS.contains(&domain.length(axis))) {
            let (lower, upper) = (short(domain.lower[axis]), short(domain.upper[axis]));
            let message = format!("along {} the domain runs from {lower} to {upper}", ["x", "y", "z"][axis]);
            let origin = table.origin_of(if table.get("upper").is_some() { "upper" } else { "lower" });
            return Err(origin.error(message, "`upper` must exceed `lower`, by between 1e-60 and 1e60"));
        }
        if domain.is_axisymmetric() && (dimension == 3 || domain.lower[0] < 0.0) {
            return Err(table
                .origin_of("geometry")
                .error("x is the radius, and y the axis", "give at most two dimensions, and no negative x"));
        }
        Ok(domain)
    }

    #[inline]
    pub fn is_axisymmetric(&self) -> bool {
        self.geometry == Geometry::Axisymmetric
    }

    /// What turns a Cartesian area or volume at `x` into the true one.
    #[inline]
    pub fn metric(&self, x: f64) -> f64 {
        if self.is_axisymmetric() { std::f64::consts::TAU * x } else { 1.0 }
    }

    pub fn dimension(&self) -> usize {
        self.lower.len()
    }

    pub fn length(&self, axis: usize) -> f64 {
        self.upper[axis] - self.lower[axis]
    }

    pub fn extent(&self) -> Vec<Interval> {
        self.lower.iter().zip(&self.upper).map(|(&low, &high)| Interval { low, high }).collect()
    }

    /// `None` unless the point is in the domain, or misses a wall only by rounding.
    pub fn admit(&self, point: &[f64]) -> Option<Vec<f64>> {
        let admit = |(axis, &at): (usize, &f64)| {
            Some(at.clamp(self.lower[axis], self.upper[axis]))
                .filter(|inside| (inside - at).abs() <= ON_THE_WALL * self.length(axis))
        };
        match &self.macro_mesh {
            _ if point.len() != self.dimension() => None,
            Some(macro_mesh) => macro_mesh.holding(padded(point)).next().map(|_| point.to_vec()),
            None => point.iter().enumerate().map(admit).collect(),
        }
    }

    /// The remedy for a point that it does not admit.
    pub fn advice(&self) -> String {
        let inside =
            " that an element holds; a curved wall is made of flat faces, so move a point on it a little inwards";
        format!(
            "choose a point between {:?} and {:?}{}",
            self.lower,
            self.upper,
            if self.macro_mesh.is_some() { inside } else { "" }
        )
    }
}
