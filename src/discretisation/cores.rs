//! The *core* of a point source: a ball around it, in which u grows without bound and no mesh resolves it.
//!
//! The error that a uniform mesh leaves at a distance r from the source falls as (h/r)². So cells in the core need be no
//! finer than those at its rim, and what they hold counts neither in the range of u nor in its error.

use super::layout::{Layout, Runs};
use crate::case::Case;
use crate::expr::Points;
use crate::geometry::simplex::{Point, bounds, length, minus, padded};
use crate::geometry::{Search, compact_order};
use crate::parallel::{Extent, Window, sweep};

/// A radius is at most this share of the domain's shortest side, and this share of the way to a probe.
const OF_DOMAIN: f64 = 1.0 / 16.0;
const OF_PROBE: f64 = 0.5;

/// All cores together fill at most about this share of the domain.
const FILLED: f64 = 0.1;

/// Cells up to so many radii away are held to one width, which is this factor times the radius and the root of the
/// threshold. That is about the width which the criterion asks for there.
const HELD: f64 = 2.0;
const WIDTH: f64 = 8.0;

/// An excess that asks for no refinement.
const CONTENT: f64 = 0.5;

/// u has a range even before it has left the cores: their peaks count by this share of a cell's width over the radius.
const LEAST_RANGE: f64 = 0.25;

pub struct Cores {
    /// Each centre and radius.
    balls: Vec<(Point, f64)>,
    search: Search,
    /// The width of a cell over the radius.
    fineness: f64,
}

fn distance(point: Point, [lower, upper]: [Point; 2]) -> f64 {
    length(std::array::from_fn(|axis| point[axis] - point[axis].clamp(lower[axis], upper[axis])))
}

impl Cores {
    /// `None` if there are none. A source without a value fails the solve, and not this.
    pub fn new(case: &Case, time: f64) -> Option<Self> {
        let places = case.point_sources(time).ok()?.into_iter().map(|(place, _)| place);
        let places: Vec<_> = places.filter(|&place| case.spreading(place) > 1).collect();
        if places.is_empty() {
            return None;
        }
        let (sides, dimension) = (case.domain.extent().into_iter().map(|along| along.width()), case.domain.dimension());
        let crowded =
            (FILLED * sides.clone().product::<f64>() / places.len() as f64).powf(1.0 / dimension as f64) / 2.0;
        let largest = sides.fold(crowded, |radius, side| radius.min(OF_DOMAIN * side));
        // A source that moves may pass right over a probe.
        let are_fixed = case.equation.points.iter().all(|source| source.fixed.is_some());
        let probes = &case.output.probes[..if are_fixed { case.output.probes.len() } else { 0 }];
        let radius = |place| {
            probes.iter().map(|(_, probe)| OF_PROBE * length(minus(padded(probe), place))).fold(largest, f64::min)
        };
        let balls: Vec<_> =
            compact_order(&places).into_iter().map(|k| (places[k as usize], radius(places[k as usize]))).collect();
        let around = |k: usize| [-HELD, HELD].map(|radii| balls[k].0.map(|at| at + radii * balls[k].1));
        Some(Self {
            search: Search::of_boxes(balls.len(), around),
            balls,
            fineness: WIDTH * case.adapt.threshold.sqrt(),
        })
    }

    /// How much of its `excess` may refine a box, whose `extent` comes with the width of its cells.
    pub fn allowed(&self, excess: f64, extent: impl FnOnce() -> ([Point; 2], f64)) -> f64 {
        if excess <= CONTENT {
            return excess;
        }
        let ((extent, width), mut least) = (extent(), f64::INFINITY);
        self.search.visit(extent, |k| {
            let (centre, radius) = self.balls[k];
            least = if distance(centre, extent) <= HELD * radius { least.min(radius) } else { least };
        });
        if least.is_finite() && width <= self.fineness * least { CONTENT } else { excess }
    }

    /// What [`Runs::counted`] is without the cells whose `centres` lie in a core.
    fn counted(&self, cells: &Runs<'_>, centres: &(dyn Fn(&[u32]) -> Points + Sync)) -> Vec<u64> {
        let mut counted = cells.counted.to_vec();
        counted.resize(cells.end.div_ceil(cells.stride), u64::MAX >> (64 - cells.width));
        sweep(cells.numbers, Window::new(&mut counted, 1), |runs, mut counted| {
            let centres = centres(runs);
            for (k, &run) in runs.iter().enumerate() {
                let places =
                    || (0..cells.entries(run).len()).map(|cell| (cell, centres.point(k * cells.stride + cell)));
                let extent = bounds(places().map(|(_, place)| place));
                self.search.visit(extent, |ball| {
                    let (centre, radius) = self.balls[ball];
                    if distance(centre, extent) < radius {
                        let within = places().filter(|&(_, place)| length(minus(place, centre)) < radius);
                        within.for_each(|(cell, _)| counted[run as usize] &= !(1 << cell));
                    }
                });
            }
        });
        counted
    }

    /// Of the other cells.
    pub fn range(&self, cells: &Runs<'_>, centres: &(dyn Fn(&[u32]) -> Points + Sync), u: &[f64]) -> Extent {
        let counted = self.counted(cells, centres);
        let (whole, beyond) = (cells.extent(u), Runs { counted: &counted, ..*cells }.extent(u));
        let share = (LEAST_RANGE * self.fineness).min(1.0);
        let towards = |own: f64, peak: f64| own + share * (peak - own);
        match beyond.min <= beyond.max {
            true => Extent { min: towards(beyond.min, whole.min), max: towards(beyond.max, whole.max) },
            false => whole,
        }
    }
}

impl Layout<'_> {
    /// What [`Runs::counted`] is for some of its `cells`, without the cores at a time.
    pub fn beyond_cores(&self, cells: &Runs<'_>, case: &Case, time: f64) -> Option<Vec<u64>> {
        Some(Cores::new(case, time)?.counted(cells, &|runs| self.geometry.centres(runs)))
    }

    /// Without the peaks at point sources, which grow with every level. `None` if there are none.
    pub fn range_beyond_cores(&self, vector: &[f64], case: &Case, time: f64) -> Option<Extent> {
        Some(Cores::new(case, time)?.range(&self.cells(), &|runs| self.geometry.centres(runs), vector))
    }
}
