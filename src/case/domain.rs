//! `[domain]`: where the equation holds.

use std::sync::Arc;

use super::Result;
use super::document::Node;
use super::error::Origin;
use super::reader::{Table, short};
use super::shapes::{Extent, Member, Shapes};
use crate::expr::{Interval, Scope};
use crate::geometry::simplex::{length, minus, padded};
use crate::geometry::{Coordinates, MacroMesh};

/// Within these lengths a volume, and its square, are in the range of double precision.
const LENGTHS: std::ops::Range<f64> = 1e-60..1e60;

/// A point that misses a wall by this share of the domain is on it, but for rounding.
const ON_THE_WALL: f64 = 1e-12;

/// The same for a curved wall, whose points are typed to a few digits, as a share of its cutout.
const ON_A_CUTOUT: f64 = 1e-4;

#[derive(Clone, Debug)]
pub struct Domain {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub coordinates: Coordinates,
    /// That of `mesh.file`. The corners are then those of the box around it.
    pub macro_mesh: Option<Arc<MacroMesh>>,
    pub cutouts: Arc<Shapes>,
    /// The names of their walls, and the table of each.
    pub(super) cutout_names: Vec<String>,
    pub(super) cutout_origins: Vec<Origin>,
}

fn space(lower: &[f64], upper: &[f64]) -> Extent {
    std::array::from_fn(|axis| Interval { low: padded(lower)[axis], high: padded(upper)[axis] })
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
        let (dimension, coordinates) = (lower.len(), table.keyword("geometry", Coordinates::Cartesian)?);
        let cutouts = Arc::new(Shapes::new(space(&lower, &upper), [&[]; 3]));
        let (cutout_names, cutout_origins) = Default::default();
        let domain = Self { lower, upper, coordinates, macro_mesh, cutouts, cutout_names, cutout_origins };
        if let Some(axis) = (0..dimension).find(|&axis| !LENGTHS.contains(&domain.length(axis))) {
            let (lower, upper) = (short(domain.lower[axis]), short(domain.upper[axis]));
            let message = format!("along {} the domain runs from {lower} to {upper}", ["x", "y", "z"][axis]);
            let origin = table.origin_of(if table.get("upper").is_some() { "upper" } else { "lower" });
            return Err(origin.error(message, "`upper` must exceed `lower`, by between 1e-60 and 1e60"));
        }
        if domain.is_radial() && (dimension + coordinates.power() > 3 || domain.lower[0] < 0.0) {
            let (message, remedy) = match coordinates {
                Coordinates::Spherical => {
                    ("x is the radius", "give one dimension, as in upper = [1], and no negative x")
                }
                _ => ("x is the radius, and y the axis", "give at most two dimensions, and no negative x"),
            };
            return Err(table.origin_of("geometry").error(message, remedy));
        }
        Ok(domain)
    }

    #[inline]
    pub fn is_radial(&self) -> bool {
        self.coordinates.is_radial()
    }

    #[inline]
    pub fn metric(&self, x: f64) -> f64 {
        self.coordinates.metric(x)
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

    /// The same in three dimensions.
    pub(super) fn space(&self) -> Extent {
        space(&self.lower, &self.upper)
    }

    pub(super) fn take_out(&mut self, cutouts: &[Arc<Member>], names: Vec<String>) {
        (self.cutouts, self.cutout_names) = (Arc::new(Shapes::new(self.space(), [&[], cutouts, &[]])), names);
    }

    pub fn has_cutouts(&self) -> bool {
        !self.cutouts.members.is_empty()
    }

    /// That of the first, in a case that has cutouts.
    pub fn cutout_origin(&self) -> &Origin {
        &self.cutout_origins[0]
    }

    /// For a side that is the wall of cutouts, its number among those.
    pub fn cutout_of(&self, side: usize) -> Option<usize> {
        side.checked_sub(2 * self.dimension()).filter(|_| self.has_cutouts())
    }

    /// The point itself if no cutout holds it, or one on the wall if it is only just within a cutout.
    fn clear_of_cutouts(&self, point: Vec<f64>) -> Option<Vec<f64>> {
        let (at, space) = (padded(&point), self.space());
        let label = self.cutouts.near(&at.map(Interval::point), 0.0).label_at(at);
        let Some(bounds) = label.checked_sub(1).and_then(|number| self.cutouts.members[number as usize].bounds) else {
            return Some(point);
        };
        let reach = ON_A_CUTOUT * bounds.iter().map(|along| along.width()).fold(0.0, f64::max);
        let around: Extent = std::array::from_fn(|axis| Interval {
            low: (at[axis] - reach).max(space[axis].low),
            high: (at[axis] + reach).min(space[axis].high),
        });
        let nearby = self.cutouts.near(&around, 0.0);
        // Along the axes, and along the diagonals for a corner.
        let end = |k: usize| {
            std::array::from_fn(|axis| [at[axis], around[axis].low, around[axis].high][k / 3usize.pow(axis as u32) % 3])
        };
        let exits = (1..3usize.pow(point.len() as u32)).map(end).filter(|&end| end != at).filter_map(|end| {
            let line = nearby.trace(at, end);
            let (_, open, _) = line.stretches().find(|&(label, ..)| label == 0)?;
            Some(line.point((open.low + 1e-3).min(open.middle())))
        });
        let nearest = exits.min_by(|a, b| length(minus(*a, at)).total_cmp(&length(minus(*b, at))));
        nearest.map(|exit| exit[..point.len()].to_vec())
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
            None => self.clear_of_cutouts(point.iter().enumerate().map(admit).collect::<Option<_>>()?),
        }
    }

    /// The same for a point that a `node` gives, and that has to be in the domain.
    pub(super) fn admit_for(&self, node: &Node, point: &[f64]) -> Result<Vec<f64>> {
        self.admit(point).ok_or_else(|| node.origin.error("this point is outside the domain", self.advice()))
    }

    /// The remedy for a point that it does not admit.
    pub fn advice(&self) -> String {
        let inside = " that an element holds; at first order a curved wall is made of flat faces, so move a point on it a little inwards";
        format!(
            "choose a point between {:?} and {:?}{}",
            self.lower,
            self.upper,
            match self.macro_mesh {
                Some(_) => inside,
                None if self.has_cutouts() => " that no cutout holds; it may lie on a cutout's wall",
                None => "",
            }
        )
    }
}
