//! The part of the domain that a `[[region]]` covers.

use std::sync::Arc;

use super::Result;
use super::document::Node;
use super::domain::Domain;
use super::formula::{Allowed, Formula};
use super::mesh_file::{choose_among, find};
use super::reader::Table;
use crate::expr::{Expr, Interval, Points, Scope};
use crate::formats::text::printable;

#[derive(Clone, Debug)]
pub enum Region {
    Box(Vec<Interval>),
    Where(Formula),
    /// Elements of the macro mesh, in ascending order.
    Group(Arc<[u32]>),
}

impl Region {
    pub fn read(table: &Table<'_>, scope: &Scope, domain: &Domain) -> Result<Self> {
        let dimension = domain.dimension();
        let corners = "the lower and the upper corner, as in [[0, 0], [0.5, 1]]";
        match (table.get("box"), table.get("where"), table.get("group")) {
            (None, None, Some(name)) => Self::group(name, domain),
            (None, Some(condition), None) => Ok(Self::Where(Formula::read(condition, scope, Allowed::Finite)?)),
            (Some(node), None, None) => {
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
                "a region needs either `box` or `where`, or with a mesh file `group`",
                "write box = [[0, 0], [0.5, 1]] or where = \"hypot(x, y) < 0.3\"",
            )),
        }
    }

    fn group(node: &Node, domain: &Domain) -> Result<Self> {
        let (name, refuse) = (node.text()?, |message: &str, remedy: &str| Err(node.origin.error(message, remedy)));
        let Some(macro_mesh) = &domain.macro_mesh else {
            return refuse("only a mesh from a file has groups", "set mesh.file, or use `box` or `where`");
        };
        match (find(&macro_mesh.bodies, name), find(&macro_mesh.walls, name)) {
            (Some(group), _) => Ok(Self::Group(group.members.clone())),
            (None, Some(_)) => refuse("this group holds faces, and no elements", "name it as a key of [boundary]"),
            (None, None) => refuse(
                &format!("the mesh has no group of elements named `{:.60}`", printable(name)),
                &choose_among(name, macro_mesh.bodies.iter().map(|group| &*group.name)),
            ),
        }
    }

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

    pub(super) fn condition(&self) -> Option<&Expr> {
        if let Self::Where(condition) = self { Some(&condition.expr) } else { None }
    }

    /// With its condition rewritten.
    pub(super) fn with(&self, rewrite: impl Fn(&Expr) -> Expr) -> Self {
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
        }
    }

    /// A plane of a box's surface that passes through `other`, as its axis and position.
    pub fn cut(&self, other: &[Interval]) -> Option<(usize, f64)> {
        let Self::Box(extent) = self else { return None };
        let mut planes = extent.iter().enumerate().flat_map(|(axis, own)| [(axis, own.low), (axis, own.high)]);
        planes.find(|&(axis, at)| other[axis].low < at && at < other[axis].high)
    }
}
