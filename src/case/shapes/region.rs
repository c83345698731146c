//! A piece of space: that of a `[[region]]`, a `[[cutout]]` or a patch.

use std::sync::Arc;

use crate::case::error::Result;
use crate::case::formula::Formula;
use crate::expr::{Branches, Edge, EdgeForm, Expr, Interval, Points, Variation};
use crate::geometry::Solid;
use crate::geometry::simplex::{Point, padded};

#[derive(Clone, Debug)]
pub enum Region {
    Box(Vec<Interval>),
    Where(Formula),
    Solid(Arc<Solid>),
    /// All but a box or a solid.
    Outside(Box<Region>),
    /// Elements of the macro mesh, in ascending order.
    Group(Arc<[u32]>),
}

/// The lower and the upper corner.
pub fn corners(extent: &[Interval]) -> [Point; 2] {
    let along = |axis: usize| extent.get(axis).copied().unwrap_or(Interval::point(0.0));
    [std::array::from_fn(|axis| along(axis).low), std::array::from_fn(|axis| along(axis).high)]
}

impl Region {
    /// Whether it may hold some of a box that lies in the macro mesh's element `root`.
    pub fn may_hold(&self, root: u32, extent: &[Interval], time: f64) -> bool {
        match self {
            Self::Group(members) => members.binary_search(&root).is_ok(),
            _ => self.covers(extent, time) != Some(false),
        }
    }

    pub fn varies_in_time(&self) -> bool {
        matches!(self, Self::Where(condition) if condition.varies_in_time())
    }

    pub fn condition(&self) -> Option<&Expr> {
        if let Self::Where(condition) = self { Some(&condition.expr) } else { None }
    }

    /// The box or the solid whose surface it has.
    pub fn body(&self) -> &Self {
        if let Self::Outside(body) = self { body } else { self }
    }

    /// With its condition rewritten.
    pub fn with(&self, rewrite: impl Fn(&Expr) -> Expr) -> Self {
        match self {
            Self::Where(condition) => Self::Where(condition.clone().replaced(rewrite(&condition.expr))),
            _ => self.clone(),
        }
    }

    pub fn contains(&self, points: &Points, time: f64) -> Result<Vec<bool>> {
        match self {
            Self::Group(members) => Ok(points.roots.iter().map(|root| members.binary_search(root).is_ok()).collect()),
            Self::Where(condition) => {
                Ok(condition.evaluate(points, time)?.into_iter().map(|value| value != 0.0).collect())
            }
            Self::Box(extent) => {
                let mut inside = vec![true; points.len()];
                for (along, coordinates) in extent.iter().zip(&points.coordinates) {
                    for (inside, &coordinate) in inside.iter_mut().zip(coordinates) {
                        *inside &= (along.low <= coordinate) & (coordinate < along.high);
                    }
                }
                Ok(inside)
            }
            Self::Solid(solid) => Ok((0..points.len()).map(|k| solid.contains(padded(&points.get(k)))).collect()),
            Self::Outside(body) => Ok(body.contains(points, time)?.into_iter().map(|inside| !inside).collect()),
        }
    }

    /// The same for one point, of a region that is free of t. Notes the outcome of each condition on the way. Any
    /// group may hold the point.
    pub fn holds(&self, point: Point, branches: &mut Branches) -> bool {
        match self {
            Self::Group(_) => true,
            Self::Box(extent) => extent.iter().zip(point).all(|(along, at)| along.low <= at && at < along.high),
            Self::Where(condition) => condition.expr.trace(point, branches) != 0.0,
            Self::Solid(solid) => solid.contains(point),
            Self::Outside(body) => !body.holds(point, branches),
        }
    }

    /// Whether the region holds all of a box or none of it; `None` if its edge may cross the box.
    /// A group is no matter of position, and crosses no element.
    pub fn covers(&self, other: &[Interval], time: f64) -> Option<bool> {
        match self {
            Self::Group(_) => Some(false),
            Self::Where(condition) => condition.expr.bounds(other, time).truth(),
            Self::Box(extent) => {
                let mut axes = extent.iter().zip(other);
                if axes.clone().any(|(own, other)| own.high <= other.low || other.high <= own.low) {
                    return Some(false);
                }
                axes.all(|(own, other)| own.low <= other.low && other.high <= own.high).then_some(true)
            }
            Self::Solid(solid) => solid.covers(corners(other)),
            Self::Outside(body) => body.covers(other, time).map(|covers| !covers),
        }
    }

    /// The same over a piece on which the coordinates vary as given, with the edge that crosses it. A group may hold
    /// any piece, but crosses none.
    pub fn over(&self, coordinates: &[Variation; 3]) -> (Option<bool>, Option<Edge>) {
        let extent = coordinates.map(|along| along.range);
        let edge = match self.body() {
            Self::Group(_) => return (None, None),
            Self::Where(condition) => {
                let holds = condition.expr.variation(coordinates, true);
                return (holds.range.truth(), holds.edge);
            }
            Self::Box(_) => {
                self.cut(&extent).map(|(axis, at)| Edge { axis, form: EdgeForm::Aligned, plane: Some((axis, at)) })
            }
            _ => {
                let length = |axis: usize| coordinates.iter().map(|along| along.coefficient(axis, 1)).sum::<f64>();
                let longest = (0..3).max_by(|&a, &b| length(a).total_cmp(&length(b)));
                longest.map(|axis| Edge { axis, form: EdgeForm::Flat, plane: None })
            }
        };
        let covers = self.covers(&extent, 0.0);
        (covers, edge.filter(|_| covers.is_none()))
    }

    /// The planes of a box's surface that pass through `other`, as their axes and positions.
    pub fn planes(&self, other: &[Interval]) -> impl Iterator<Item = (usize, f64)> {
        let extent = if let Self::Box(extent) = self.body() { &extent[..] } else { &[] };
        let planes = extent.iter().enumerate().flat_map(|(axis, own)| [(axis, own.low), (axis, own.high)]);
        planes.filter(|&(axis, at)| other[axis].low < at && at < other[axis].high)
    }

    /// The first of them.
    pub fn cut(&self, other: &[Interval]) -> Option<(usize, f64)> {
        self.planes(other).next()
    }
}
