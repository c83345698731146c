//! The part of the domain that a `[[region]]` covers.

use super::Result;
use super::formula::{Allowed, Formula};
use super::reader::Table;
use crate::expr::{Interval, Points, Scope};

#[derive(Clone, Debug)]
pub enum Region {
    Box(Vec<Interval>),
    Where(Formula),
}

impl Region {
    pub fn read(table: &Table<'_>, scope: &Scope, dimension: usize) -> Result<Self> {
        let corners = "the lower and the upper corner, as in [[0, 0], [0.5, 1]]";
        match (table.get("box"), table.get("where")) {
            (None, Some(condition)) => Ok(Self::Where(Formula::read(condition, scope, Allowed::Finite)?)),
            (Some(node), None) => {
                let [lower, upper] = node.list(corners)? else {
                    return Err(node.origin.error("a box has two corners", format!("give {corners}")));
                };
                let [lower, upper] = [lower, upper].map(|corner| corner.by_axis(dimension, |node| node.number(scope)));
                let extent: Vec<_> = lower?.into_iter().zip(upper?).map(|(low, high)| Interval { low, high }).collect();
                if extent.iter().any(|along| along.low >= along.high) {
                    return Err(node.origin.error("this box is empty", format!("give {corners}")));
                }
                Ok(Self::Box(extent))
            }
            _ => Err(table.origin.error(
                "a region needs either `box` or `where`",
                "write box = [[0, 0], [0.5, 1]] or where = \"hypot(x, y) < 0.3\"",
            )),
        }
    }

    pub fn varies_in_time(&self) -> bool {
        matches!(self, Self::Where(condition) if condition.varies_in_time())
    }

    pub fn contains(&self, points: &Points, time: f64) -> Result<Vec<bool>> {
        match self {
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
        }
    }

    /// Whether the region holds all of a box or none of it; `None` if its edge may cross the box.
    pub fn covers(&self, other: &[Interval], time: f64) -> Option<bool> {
        match self {
            Self::Where(condition) => condition.expr.bounds(other, time).truth(),
            Self::Box(extent) => {
                let mut axes = extent.iter().zip(other);
                if axes.clone().any(|(own, other)| own.high <= other.low || other.high <= own.low) {
                    return Some(false);
                }
                axes.all(|(own, other)| own.low <= other.low && other.high <= own.high).then_some(true)
            }
        }
    }

    /// A plane of a box's surface that passes through `other`, as its axis and position.
    pub fn cut(&self, other: &[Interval]) -> Option<(usize, f64)> {
        let Self::Box(extent) = self else { return None };
        let mut planes = extent.iter().enumerate().flat_map(|(axis, own)| [(axis, own.low), (axis, own.high)]);
        planes.find(|&(axis, at)| other[axis].low < at && at < other[axis].high)
    }
}
