//! Whether a mesh resolves the formulas of a case: sources, coefficients, wall data, the initial state.
//!
//! A formula is unresolved where its samples bend sharply, or where it leaves their range between them.
//! Interval bounds show where it could, and a search inside those finds a point where it does.

use std::sync::{Arc, OnceLock};

use crate::case::{Case, Formula, Region, Sampling, Survey};
use crate::expr::{Expr, Interval};
use crate::parallel::Extent;

/// The share of a formula's size that counts as a feature.
const FEATURE: f64 = 0.02;

/// An ancestor is kept while it bends by this share of a feature, lest it be refined again at once.
pub const KEPT_SHARE: f64 = 0.5;

/// A formula that varies by less than this share of its value is as good as constant.
const FAINTEST: f64 = 1e-9;

/// The bend of a formula that hides a feature, in features: as much as its whole size.
pub const HIDDEN: f64 = 1.0 / FEATURE;

/// Boxes that one search may look into.
const SEARCH_BUDGET: usize = 150;

/// Beyond this level only u refines the mesh for a full tensor. Closed field lines surround a point where the direction
/// has no limit, and no mesh resolves that.
const TURNING_LEVEL: u32 = 5;

pub struct Datum<'a> {
    pub formula: &'a Formula,
    pub region: Option<&'a Region>,
    /// The side that it belongs to, if it is a wall's.
    pub wall: Option<usize>,
    /// That of its coefficient, unless it is a wall's.
    survey: Option<Arc<Survey>>,
    /// Diffusion and capacity matter in proportion to their local value; the others to their largest.
    local: bool,
    /// Whether it is an entry of a full tensor. Those pass near zero wherever the strong direction lines up with an axis,
    /// so they are not `local`.
    turns: bool,
    size: f64,
    time: f64,
    /// The formula at that time.
    now: OnceLock<Expr>,
}

/// The formulas that vary in space or time. Each has yet to `measure` its size.
pub fn data(case: &Case, time: f64, with_initial: bool) -> Vec<Datum<'_>> {
    let equation = &case.equation;
    let is_diffusion = |coefficient| equation.diffusion_entries().any(|entry| std::ptr::eq(entry, coefficient));
    let is_isotropic = |formula: &Formula| {
        equation.diffusion.iter().all(|along| along.parts().any(|(_, other)| other.expr == formula.expr))
    };
    let inside = equation.coefficients().chain(with_initial.then_some(&equation.initial)).flat_map(|coefficient| {
        let (conducts, survey) = (is_diffusion(coefficient), coefficient.survey(time));
        coefficient.parts().map(move |(region, formula)| {
            let turns = conducts && equation.has_cross_terms() && !is_isotropic(formula);
            let local = conducts && !turns || std::ptr::eq(coefficient, &equation.capacity);
            Datum {
                formula,
                region,
                wall: None,
                survey: survey.clone(),
                local,
                turns,
                size: 0.0,
                time,
                now: OnceLock::new(),
            }
        })
    });
    let on_wall = |(side, formula)| Datum {
        formula,
        region: None,
        wall: Some(side),
        survey: None,
        local: false,
        turns: false,
        size: 0.0,
        time,
        now: OnceLock::new(),
    };
    let mut found: Vec<Datum<'_>> = Vec::new();
    // The data of a cutout's wall show in the flow through it.
    let of_walls = case.boundary.formulas().filter(|(side, _)| case.domain.cutout_of(*side).is_none());
    for datum in inside.chain(of_walls.map(on_wall)) {
        let covers = |known: &Datum<'_>| {
            known.formula.expr == datum.formula.expr && known.wall == datum.wall && known.region.is_none()
        };
        if datum.formula.constant().is_none() && !datum.formula.varies_with_state() && !found.iter().any(covers) {
            found.push(datum);
        }
    }
    found
}

impl Datum<'_> {
    /// Whether its features are held against its size over the whole mesh.
    pub fn has_size(&self) -> bool {
        !self.local
    }

    /// From the `extent` of its samples there.
    pub fn measure(&mut self, extent: Extent) {
        self.size = extent.span().max(0.0).max(FAINTEST * extent.magnitude());
    }

    /// The finest level that it may ask for, if the mesh allows the `deepest`.
    pub fn deepest_level(&self, deepest: u32) -> u32 {
        if self.turns { deepest.min(TURNING_LEVEL) } else { deepest }
    }

    /// Whether a jump or a kink may cross a box. Quadrature finds those, and as with a region only u then refines the
    /// mesh.
    pub fn is_cut(&self, extent: &[Interval]) -> bool {
        self.survey.as_ref().is_some_and(|survey| survey.is_cut(extent))
    }

    /// Whether it is known to be smooth between the centres of a box's `cells` along a side.
    pub fn is_plain(&self, extent: &[Interval], cells: u32) -> bool {
        self.survey.as_ref().is_some_and(|survey| {
            survey.sampling_up_to(Sampling::FineGauss(0), false, extent, cells) != Sampling::Pieces
        })
    }

    /// The least change that counts, among samples of this `range`.
    pub fn feature(&self, range: Extent) -> f64 {
        FEATURE * if self.local { range.min.abs().min(range.max.abs()) } else { self.size }
    }

    /// Whether the centre of some part of a box, halved up to so many times, has a value outside `seen`.
    pub fn hides<const D: usize>(&self, whole: [Interval; D], halvings: u32, seen: Extent) -> bool {
        let now = self.now.get_or_init(|| self.formula.expr.at_time(self.time));
        let beyond = |extent: &[Interval; D]| {
            let bounds = now.bounds(extent, self.time);
            (bounds.high - seen.max).max(seen.min - bounds.low)
        };
        let is_distinct = |half: &usize| (0..D).all(|axis| half >> axis & 1 == 0 || whole[axis].low < whole[axis].high);
        let mut boxes = vec![(beyond(&whole), whole, halvings)];
        for _ in 0..SEARCH_BUDGET {
            let Some((_, extent, halvings)) = boxes.pop().filter(|&(beyond, ..)| beyond > 0.0) else { return false };
            let middle = extent.map(|along| (along.low + along.high) / 2.0);
            let at_middle = beyond(&middle.map(Interval::point));
            if at_middle > 0.0 && at_middle.is_finite() {
                return true;
            }
            let first = boxes.len();
            for half in (0..1 << D).filter(is_distinct).filter(|_| halvings > 0) {
                let part = std::array::from_fn(|axis| match half >> axis & 1 {
                    0 => Interval { high: middle[axis], ..extent[axis] },
                    _ => Interval { low: middle[axis], ..extent[axis] },
                });
                boxes.extend(Some((beyond(&part), part, halvings - 1)).filter(|&(beyond, ..)| beyond > 0.0));
            }
            boxes[first..].sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        false
    }
}
