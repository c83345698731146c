//! A formula along an interval of u, at one point and time: its integral, and how far it has a value.
//!
//! Samples alone would pass over a narrow peak or a pole. Interval bounds tell where one could be.

use super::error::{CaseError, Result};
use super::formula::Formula;
use super::reader::short;
use crate::expr::{Expr, Input, InputValues, Interval, Points, Ranges};

/// Lobatto's rule of five points on [0, 1]. Its ends and its middle also make Simpson's.
const NODES: [f64; 5] = [0.0, 0.172_673_164_646_011_43, 0.5, 0.827_326_835_353_988_6, 1.0];
const WEIGHTS: [f64; 5] = [9.0 / 180.0, 49.0 / 180.0, 64.0 / 180.0, 49.0 / 180.0, 9.0 / 180.0];

/// If the two rules agree to this, Lobatto's is right to about its square.
const AGREEMENT: f64 = 1e-7;

/// Bounds may exceed the samples by this share, since they overestimate. A lower peak holds too little to matter.
const OVERESTIMATE: f64 = 0.02;

/// Halvings that bring an interval down to the last few bits of its length.
const HALVINGS: u32 = 48;

/// The pieces that one integral may take, and one search; beyond that, bounds that stay wide are not believed.
const PIECES: (u32, u32) = (4000, 200);

/// Beside a pole a formula is at least this many times larger than at the start of the search.
const POLE: f64 = 1e8;

/// A place in space and time.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub point: &'a [f64],
    pub time: f64,
    /// With its place among them.
    pub inputs: (&'a dyn InputValues, usize),
}

impl Site<'_> {
    fn input(&self, input: Input) -> f64 {
        self.inputs.0.value(input, self.inputs.1)
    }

    fn alone(&self, formula: &Formula, u: f64) -> Points {
        let mut inputs = vec![Vec::new(); formula.inputs().slots()];
        formula.inputs().iter().for_each(|input| inputs[input.slot()].push(self.input(input)));
        Points { u: vec![u], inputs, ..Points::from_iter([self.point]) }
    }
}

impl Formula {
    /// The value, and its derivative by u.
    pub fn with_slope(&self, site: Site<'_>, u: f64) -> Result<[f64; 2]> {
        match self.unchecked(site, u) {
            [value, _] if !self.allowed.admits(value) => {
                self.at_points(&site.alone(self, u), site.time).map(|_| [value, 0.0])
            }
            [_, slope] if self.is_storage() && slope < 0.0 => Err(self.refuse_falling(u)),
            found => Ok(found),
        }
    }

    /// The same, even where that is out of range.
    pub fn unchecked(&self, site: Site<'_>, u: f64) -> [f64; 2] {
        self.expr.with_slope(site.point, site.time, u, |input| site.input(input))
    }

    pub fn refuse_falling(&self, u: f64) -> CaseError {
        let name = self.names.own();
        let message = format!("this falls as {name} rises past {}", short(u));
        self.origin.error(message, format!("what is stored must rise with {name}, or stay"))
    }

    fn bounds_along(&self, site: Site<'_>, ends: [f64; 2]) -> Interval {
        let along = |axis: usize| Interval::point(site.point.get(axis).copied().unwrap_or(0.0));
        let point = [along(0), along(1), along(2)];
        let (time, inputs) = (Interval::point(site.time), |input| Interval::point(site.input(input)));
        self.expr.bounds_given(&point[..site.point.len()], time, Interval::spanning(ends), &inputs)
    }

    /// The mean from one value of u to another, with every peak and jump between them.
    pub fn mean_along(&self, site: Site<'_>, ends: [f64; 2]) -> Result<f64> {
        let (low, high) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        let margin = |level: f64| (f64::EPSILON * level.abs()).max(f64::MIN_POSITIVE);
        let is_within = |&level: &f64| (low..=high).contains(&level) && high - low > 4.0 * margin(level);
        // A switch at a known level divides the interval at once. Bisection finds any other.
        let point = || self.expr.point_within(Interval { low, high }).filter(is_within);
        let Some(level) = self.expr.levels_of_u().find(is_within).or_else(point) else {
            return self.mean_of_piece(site, ends, HALVINGS, &mut PIECES.0.clone());
        };
        let parts = [[low, level - margin(level)], [level + margin(level), high]];
        let (mut sum, mut length) = (0.0, 0.0);
        for [from, to] in parts.into_iter().filter(|[from, to]| from < to) {
            sum += (to - from) / (high - low) * self.mean_along(site, [from, to])?;
            length += (to - from) / (high - low);
        }
        Ok(sum / length)
    }

    fn mean_of_piece(&self, site: Site<'_>, [a, b]: [f64; 2], halvings: u32, budget: &mut u32) -> Result<f64> {
        let bounds = self.bounds_along(site, [a, b]);
        if bounds.low == bounds.high && self.allowed.admits(bounds.low) {
            return Ok(bounds.low);
        }
        let mut values = [0.0; 5];
        for (value, node) in values.iter_mut().zip(NODES) {
            [*value, _] = self.with_slope(site, if node < 1.0 { a + node * (b - a) } else { b })?;
        }
        let (mean, seen) =
            (values.iter().zip(WEIGHTS).map(|(value, weight)| value * weight).sum::<f64>(), Interval::spanning(values));
        let is_smooth = (mean - (values[0] + 4.0 * values[2] + values[4]) / 6.0).abs() <= AGREEMENT * mean.abs();
        let hidden = (bounds.high - seen.high).max(seen.low - bounds.low);
        *budget = budget.saturating_sub(1);
        if halvings == 0 || is_smooth && (hidden <= OVERESTIMATE * mean.abs() || *budget == 0) {
            return Ok(mean);
        }
        let middle = a + (b - a) / 2.0;
        let lower = self.mean_of_piece(site, [a, middle], halvings - 1, budget)?;
        Ok((lower + self.mean_of_piece(site, [middle, b], halvings - 1, budget)?) / 2.0)
    }

    /// Where a switch in u lies between the two values `across` a point, replaces its value by the mean between them.
    /// That is Kirchhoff's transformation, which makes a flow continuous in both.
    pub(super) fn across_switches(&self, points: &Points, time: f64, mut values: Vec<f64>) -> Result<Vec<f64>> {
        let switches = self.expr.switches_in_u();
        let levels: Vec<_> = self.expr.levels_of_u().collect();
        let others: Vec<_> =
            switches.iter().filter(|switch| switch.size() > 3 || switch.levels_of_u().count() == 0).collect();
        for (k, &ends) in points.across.iter().enumerate().filter(|(_, [a, b])| a != b && !switches.is_empty()) {
            let u = Interval::spanning(ends);
            let may_switch = |switch: &&Expr| {
                let point: Vec<_> = points.get(k).into_iter().map(Interval::point).collect();
                let inputs = |input| Interval::point(points.value(input, k));
                switch.bounds_given(&point, Interval::point(time), u, &inputs).width() > 0.0
            };
            if levels.iter().any(|&level| u.contains(level)) || others.iter().any(may_switch) {
                values[k] = self.mean_along(Site { point: &points.get(k), time, inputs: (points, k) }, ends)?;
            }
        }
        Ok(values)
    }

    /// Whether bounds prove that it has a value that it may have, throughout a box and a range of u.
    pub fn is_defined_over(&self, extent: &[Interval], time: f64, u: Interval, inputs: Ranges<'_>) -> bool {
        let bounds = self.expr.bounds_given(extent, Interval::point(time), u, inputs);
        self.allowed.admits(bounds.low) && self.allowed.admits(bounds.high)
    }

    /// If it has a pole or leaves its range on the way from one value of u to another, the last u before that.
    pub fn edge_along(&self, site: Site<'_>, [from, to]: [f64; 2]) -> Option<f64> {
        let value = |u: f64| Some(self.unchecked(site, u)[0]).filter(|&value| self.allowed.admits(value));
        let is_defined = |ends| {
            let bounds = self.bounds_along(site, ends);
            self.allowed.admits(bounds.low) && self.allowed.admits(bounds.high)
        };
        if is_defined([from, to]) {
            return None;
        }
        let largest = POLE * value(from)?.abs().max(value(to).map_or(0.0, f64::abs));
        let (mut reached, mut ahead) = (from, vec![(to, HALVINGS)]);
        for _ in 0..PIECES.1 {
            let (end, halvings) = ahead.pop()?;
            if is_defined([reached, end]) {
                reached = end;
            } else if halvings > 0 {
                ahead.extend([(end, halvings - 1), (reached + (end - reached) / 2.0, halvings - 1)]);
            } else if value(end).is_none_or(|value| value.abs() > largest) {
                return Some(reached);
            } else {
                reached = end;
            }
        }
        value(to).is_none().then_some(reached)
    }
}
