//! One region or cutout, with what makes it quick to find and to cross.

use std::array::from_fn;
use std::collections::VecDeque;

use super::Extent;
use super::region::{Region, corners};
use crate::case::formula::Formula;
use crate::expr::{Branches, Interval, LevelSet};
use crate::geometry::simplex::{Point, bounds};

/// The box around a condition is narrowed until this many pieces of it are left, or it has been halved this often.
const ENCLOSING: (usize, usize) = (12, 150);

/// The pieces of a box that a search for a surface may look into.
const SEARCHED: usize = 200;

/// The lines along each axis that show whether all of a surface is normal to the axes.
const PROBING_LINES: usize = 24;

/// Irrational strides, which spread those lines evenly.
const STRIDES: Point = [0.819_172_513_4, 0.671_043_606_7, 0.549_700_477_9];

/// A normal with a larger second component is oblique.
const ALIGNED: f64 = 1e-4;

#[derive(Debug)]
pub struct Member {
    pub region: Region,
    /// Where regions overlap, that of the higher rank wins.
    pub rank: usize,
    /// The resistance of its surface.
    pub contact: Option<Formula>,
    /// For a cutout, the number of its wall among the cutouts' names.
    pub wall: Option<usize>,
    /// The box around it, within the domain; `None` if it holds none of that.
    pub bounds: Option<Extent>,
    /// Whether some of its surface is not normal to an axis.
    pub is_curved: bool,
    level: Option<LevelSet>,
}

fn middle(extent: &Extent) -> Point {
    extent.map(Interval::middle)
}

/// Along the axis on which it has the largest share of the `whole`.
fn halves(extent: &Extent, whole: &Extent) -> [Extent; 2] {
    let share = |axis: usize| if whole[axis].width() > 0.0 { extent[axis].width() / whole[axis].width() } else { 0.0 };
    let (axis, mut halves) = ((0..3).max_by(|&a, &b| share(a).total_cmp(&share(b))).unwrap_or(0), [*extent; 2]);
    (halves[0][axis].high, halves[1][axis].low) = (extent[axis].middle(), extent[axis].middle());
    halves
}

impl Member {
    pub fn new(region: Region, rank: usize, domain: &Extent) -> Self {
        let level = region.condition().map(LevelSet::new);
        let mut member = Self { region, rank, contact: None, wall: None, bounds: None, is_curved: false, level };
        member.bounds = member.enclose(domain);
        member.is_curved = match member.region.body() {
            Region::Solid(_) => true,
            Region::Where(_) => member.bounds.is_some_and(|bounds| member.has_oblique_normal(&bounds)),
            _ => false,
        };
        member
    }

    /// As a cutout with the wall of this number.
    pub fn of_wall(self, wall: usize) -> Self {
        Self { wall: Some(wall), ..self }
    }

    pub fn with_contact(self, contact: Option<Formula>) -> Self {
        Self { contact, ..self }
    }

    fn enclose(&self, domain: &Extent) -> Option<Extent> {
        let [lower, upper] = match &self.region {
            Region::Box(extent) => corners(extent),
            Region::Solid(solid) => solid.bounds(),
            Region::Where(_) if !self.region.varies_in_time() => {
                let mut pieces = vec![*domain];
                for _ in 0..ENCLOSING.1 {
                    if pieces.len() > ENCLOSING.0 {
                        break;
                    }
                    pieces = pieces.iter().flat_map(|piece| halves(piece, domain)).collect();
                    pieces.retain(|piece| self.region.covers(piece, 0.0) != Some(false));
                }
                bounds(pieces.iter().flat_map(|piece| corners(piece)))
            }
            _ => corners(domain),
        };
        let within: Extent = from_fn(|axis| Interval {
            low: lower[axis].max(domain[axis].low),
            high: upper[axis].min(domain[axis].high),
        });
        within.iter().all(|along| along.low <= along.high).then_some(within)
    }

    fn has_oblique_normal(&self, bounds: &Extent) -> bool {
        let spread =
            |k: usize| from_fn(|axis| bounds[axis].low + (STRIDES[axis] * k as f64).fract() * bounds[axis].width());
        // Lines through the points on both sides of the surface are sure to cross it.
        let sides = std::iter::once_with(|| self.both_sides(bounds, 0.0)).flatten().flatten();
        (1..=PROBING_LINES).map(spread).chain(sides).any(|point: Point| {
            let mut found = Vec::new();
            for axis in (0..3).filter(|&axis| bounds[axis].width() > 0.0) {
                let ends = [bounds[axis].low, bounds[axis].high]
                    .map(|end| from_fn(|k| if k == axis { end } else { point[k] }));
                self.crossings(ends, 0.0, None, false, &mut found);
            }
            found.iter().any(|(_, normal)| normal.iter().filter(|entry| entry.abs() > ALIGNED).count() > 1)
        })
    }

    pub fn holds(&self, point: Point, time: f64) -> bool {
        match &self.level {
            Some(level) => level.at(point, time) > 0.0,
            None => self.region.holds(point, &mut Branches::default()),
        }
    }

    /// A point of a box that it holds, and one that it does not, if a search finds both.
    fn both_sides(&self, extent: &Extent, time: f64) -> Option<[Point; 2]> {
        let (first, mut pieces) = (self.holds(middle(extent), time), VecDeque::from([*extent]));
        for _ in 0..SEARCHED {
            let piece = pieces.pop_back()?;
            for half in halves(&piece, extent).into_iter().filter(|half| self.region.covers(half, time) != Some(first))
            {
                if self.holds(middle(&half), time) != first {
                    return Some([middle(extent), middle(&half)]);
                }
                // Wide pieces come first, lest bounds that are too wide lead the search astray.
                pieces.push_front(half);
            }
        }
        None
    }

    /// Whether its surface does pass through a box of which `covers` could not tell.
    pub fn is_within(&self, extent: &Extent, time: f64) -> bool {
        matches!(self.region.body(), Region::Box(_)) || self.both_sides(extent, time).is_some()
    }

    /// The axes along which no line in a box crosses its surface twice, as far as that is known.
    pub fn monotonic_axes(&self, extent: &Extent, time: f64) -> [bool; 3] {
        let is_monotonic =
            |axis: usize| self.level.as_ref().is_some_and(|level| level.is_monotonic(extent, time, axis));
        from_fn(|axis| extent[axis].width() > 0.0 && is_monotonic(axis))
    }

    /// Whether it holds the start of a line, which the caller may have `known`. Adds the share of the way at which each
    /// crossing of its surface lies, and the normal there.
    pub fn crossings(
        &self,
        [from, to]: [Point; 2],
        time: f64,
        known: Option<bool>,
        is_monotonic: bool,
        found: &mut Vec<(f64, Point)>,
    ) -> bool {
        let is_outside = matches!(self.region, Region::Outside(_));
        match (self.region.body(), &self.level) {
            (_, Some(level)) => level.crossings([from, to], time, is_monotonic, found),
            (Region::Solid(solid), _) => match known {
                Some(holds) => {
                    solid.crossings_from(from, holds != is_outside, to, found);
                    holds
                }
                None => solid.crossings(from, to, found) != is_outside,
            },
            (Region::Box(extent), _) => through_box(extent, from, to, found) != is_outside,
            _ => false,
        }
    }
}

fn through_box(extent: &[Interval], from: Point, to: Point, found: &mut Vec<(f64, Point)>) -> bool {
    let (mut enters, mut leaves) = ((f64::NEG_INFINITY, 0), (f64::INFINITY, 0));
    for (axis, along) in extent.iter().enumerate() {
        if from[axis] == to[axis] {
            if from[axis] < along.low || from[axis] >= along.high {
                return false;
            }
            continue;
        }
        let shares =
            Interval::spanning([along.low, along.high].map(|end| (end - from[axis]) / (to[axis] - from[axis])));
        enters = if shares.low > enters.0 { (shares.low, axis) } else { enters };
        leaves = if shares.high < leaves.0 { (shares.high, axis) } else { leaves };
    }
    let ends = [enters, leaves].into_iter().filter(|&(share, _)| enters.0 < leaves.0 && 0.0 < share && share <= 1.0);
    found.extend(ends.map(|(share, axis)| (share, from_fn(|k| f64::from(k == axis)))));
    enters.0 <= 0.0 && 0.0 < leaves.0
}
