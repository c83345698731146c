//! The shapes that divide a coefficient, one above another, in a tree that finds those near a place.
//!
//! Each point has a *label*: one more than the number of the uppermost member that holds it, or 0 if none does.

use std::ops::Range;
use std::sync::Arc;

use super::Extent;
use super::member::Member;
use super::region::{Region, corners};
use crate::case::error::Result;
use crate::case::formula::Formula;
use crate::expr::{Interval, Points};
use crate::geometry::simplex::{Point, midpoint};
use crate::geometry::{Search, compact_order};

/// No more members than this are quicker to try in turn than to look up.
const FEW: usize = 4;

/// Points that are labelled together. A block has as many at most, so they lie near one another.
const CHUNK: usize = 64;

pub struct Shapes {
    /// The regions, then the cutouts, and then the surfaces that only have a contact resistance and so give no label.
    pub members: Vec<Arc<Member>>,
    /// The labels of the cutouts.
    pub cutouts: Range<u32>,
    pub domain: Extent,
    /// Whether any surface is curved or oblique, has a contact resistance or is a wall. Otherwise cells hold only
    /// layers.
    pub is_curved: bool,
    pub has_contacts: bool,
    pub varies_in_time: bool,
    /// Whether it has neither a cutout nor a solid.
    pub has_only_formulas: bool,
    /// The members that hold some of the domain, in the order of the tree.
    order: Vec<u32>,
    search: Search,
}

impl Shapes {
    pub fn new(domain: Extent, [regions, cutouts, contacts]: [&[Arc<Member>]; 3]) -> Self {
        let members = [regions, cutouts, contacts].concat();
        let placed: Vec<(u32, [Point; 2])> =
            (0..).zip(&members).filter_map(|(number, member)| Some((number, corners(&member.bounds?)))).collect();
        let order =
            compact_order(&placed.iter().map(|(_, [lower, upper])| midpoint(*lower, *upper)).collect::<Vec<_>>());
        let first = regions.len() as u32 + 1;
        Self {
            search: Search::of_boxes(order.len(), |k| placed[order[k] as usize].1),
            order: order.iter().map(|&k| placed[k as usize].0).collect(),
            cutouts: first..first + cutouts.len() as u32,
            is_curved: members
                .iter()
                .any(|member| member.is_curved || member.contact.is_some() || member.wall.is_some()),
            varies_in_time: members.iter().any(|member| member.region.varies_in_time()),
            has_only_formulas: cutouts.is_empty()
                && !members.iter().any(|member| matches!(member.region.body(), Region::Solid(_))),
            has_contacts: members.iter().any(|member| member.contact.is_some()),
            domain,
            members,
        }
    }

    pub fn dimension(&self) -> usize {
        self.domain.iter().filter(|along| along.width() > 0.0).count()
    }

    pub fn is_cut_out(&self, label: u32) -> bool {
        self.cutouts.contains(&label)
    }

    /// The number of a cutout's wall among the cutouts' names.
    pub fn wall(&self, label: u32) -> usize {
        self.members[label as usize - 1].wall.unwrap_or_default()
    }

    /// Each with its elements of the macro mesh.
    pub fn groups_with_contact(&self) -> impl Iterator<Item = (&Formula, &[u32])> {
        self.members.iter().filter_map(|member| match &member.region {
            Region::Group(roots) => Some((member.contact.as_ref()?, &roots[..])),
            _ => None,
        })
    }

    /// The members that may hold some of a box, the uppermost first.
    pub fn candidates(&self, extent: &[Interval]) -> Vec<u32> {
        if self.members.len() <= FEW {
            return (0..self.members.len() as u32).rev().collect();
        }
        let (mut found, [lower, upper]) = (Vec::new(), corners(extent));
        // Rounding can put a point just outside the domain.
        let [lower, upper] = [lower, upper].map(|corner| {
            std::array::from_fn(|axis| corner[axis].clamp(self.domain[axis].low, self.domain[axis].high))
        });
        self.search.visit([lower, upper], |k| {
            let meets = |own: Extent| (0..3).all(|axis| own[axis].low <= upper[axis] && lower[axis] <= own[axis].high);
            found.extend(Some(self.order[k]).filter(|&number| self.members[number as usize].bounds.is_some_and(meets)));
        });
        found.sort_unstable_by(|a, b| b.cmp(a));
        found
    }

    /// Of `points`. No condition is asked about a point that a member above it holds.
    pub fn labels(&self, points: &Points, time: f64) -> Result<Vec<u32>> {
        let mut labels = vec![0; points.len()];
        let is_dear = self.members.len() > FEW
            || self.members.iter().any(|member| matches!(member.region.body(), Region::Solid(_)));
        let chunk = if is_dear { CHUNK } else { points.len().max(1) };
        for first in (0..points.len()).step_by(chunk) {
            let mut open: Vec<usize> = (first..points.len().min(first + chunk)).collect();
            let extent: Extent = std::array::from_fn(|axis| match &points.coordinates[axis][..] {
                [] => Interval::point(0.0),
                all => open.iter().fold(Interval::EMPTY, |hull, &k| hull.hull(Interval::point(all[k]))),
            });
            for number in self.candidates(&extent).into_iter().filter(|&number| number + 1 < self.cutouts.end) {
                let region = &self.members[number as usize].region;
                let is_quick = matches!(region.body(), Region::Box(_) | Region::Group(_));
                let inside = match (!is_quick).then(|| region.covers(&extent, time)).flatten() {
                    Some(false) => continue,
                    Some(true) => vec![true; open.len()],
                    None if open.len() == points.len() => region.contains(points, time)?,
                    None => region.contains(&points.select(&open), time)?,
                };
                let mut inside = inside.into_iter();
                open.extract_if(.., |_| inside.next() == Some(true)).for_each(|k| labels[k] = number + 1);
            }
        }
        Ok(labels)
    }
}

impl std::fmt::Debug for Shapes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.members.fmt(f)
    }
}
