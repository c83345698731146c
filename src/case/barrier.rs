//! The maximum principle: levels that the data of a case cannot carry u past.
//!
//! A constant that starts above u stays above it if, at that value of u, no source and no wall would raise it.
//! The same holds from below. Interval bounds prove that for a whole step, or fail to.

use super::choices::Form;
use super::condition::Condition;
use super::formula::Formula;
use super::{Case, Coefficient};
use crate::expr::{Interval, Points, Ranges};

/// Enough to find a level to the last bits of the interval that holds it.
const BISECTIONS: usize = 60;

/// A flow is free of divergence if that is below this share of its gradient, at each of so many points.
const DIVERGENCE: (f64, u32) = (1e-5, 40);

impl Case {
    /// The nearest such level from `start` to `reached`, over some `times`. `reached` is an extreme of u after a step,
    /// and lies beyond the one before it.
    pub fn barrier(&self, times: Interval, [start, reached]: [f64; 2], inputs: Ranges<'_>) -> Option<f64> {
        // What is stored stays, so a law that changes moves u by itself.
        let changes =
            |formula: &Formula| formula.is_storage() && (formula.varies_in_time() || !formula.inputs().is_empty());
        if self.equation.storage.iter().flat_map(Coefficient::parts).any(|(_, formula)| changes(formula)) {
            return None;
        }
        let (sign, domain) = ((reached - start).signum(), self.extent(None));
        let push = |formula: &Formula, extent: &[Interval], level: f64, factor: f64| {
            let bounds = formula.expr.bounds_given(extent, times, Interval::point(level), inputs);
            if factor == 0.0 { 0.0 } else { (sign * factor * bounds.low).max(sign * factor * bounds.high) }
        };
        let inside = |coefficient: &Coefficient, level: f64, factor: f64| {
            coefficient.parts().map(|(_, formula)| push(formula, &domain, level, factor)).fold(f64::MIN, f64::max)
        };
        let walls = std::cell::LazyCell::new(|| {
            let sides =
                (0..self.boundary.names.len()).map(|side| (self.extent(Some(side)), self.boundary.patches(side)));
            (sides.collect::<Vec<_>>(), self.keeps_constants(times.high))
        });
        let vanishes = |all: &[Coefficient], level: f64| {
            all.iter().all(|along| inside(along, level, 1.0) == 0.0 && inside(along, level, -1.0) == 0.0)
        };
        let holds = |level: f64| {
            inside(&self.equation.source, level, 1.0) + inside(&self.equation.reaction, level, level) <= 0.0
                && self.equation.points.iter().all(|point| push(&point.rate, &domain, level, 1.0) <= 0.0)
                && (level == 0.0 || walls.1)
                && (vanishes(&self.equation.drive, level) || vanishes(&self.equation.diffusion, level))
                && walls.0.iter().all(|(extent, patches)| {
                    patches.iter().all(|patch| match &patch.condition {
                        Condition::Value(datum) | Condition::Transfer { ambient: datum, .. } => {
                            push(datum, extent, level, 1.0) <= sign * level
                        }
                        Condition::Flux(flux) => push(flux, extent, level, 1.0) <= 0.0,
                        Condition::Insulated | Condition::Outflow | Condition::Periodic | Condition::Mean(_) => true,
                    })
                })
        };
        let zero = Some(0.0).filter(|_| start * reached < 0.0);
        let mut ends = [start, [start].into_iter().chain(zero).chain([reached]).find(|&level| holds(level))?];
        for _ in 0..if ends[1] == start { 0 } else { BISECTIONS } {
            let middle = (ends[0] + ends[1]) / 2.0;
            ends[usize::from(holds(middle))] = middle;
        }
        Some(ends[1])
    }

    /// An end of the `range` that u has had up to a `time`, and the level that it has passed on its way there although the
    /// data cannot carry it past. `None` if it has passed none by more than `adapt.accuracy`.
    pub fn breach(&self, time: f64, range: Interval) -> Option<[f64; 2]> {
        let times = Interval { low: 0.0, high: time };
        let starts = match self.time {
            Some(_) => {
                let initial =
                    self.equation.initial.parts().map(|(_, formula)| formula.expr.bounds(&self.extent(None), 0.0));
                initial.fold([f64::MAX, f64::MIN], |[low, high], own| [low.min(own.low), high.max(own.high)])
            }
            // A steady state that reacts need have no bounds.
            None if self.may_react() => return None,
            None => [range.high, range.low],
        };
        [(-1.0, starts[0], range.low), (1.0, starts[1], range.high)].into_iter().find_map(|(sign, start, reached)| {
            let level = (sign * (reached - start) > 0.0)
                .then(|| self.barrier(times, [start, reached], &|_| Interval::ANYTHING))??;
            let least = self.adapt.accuracy * range.width().max(self.adapt.accuracy * range.size());
            (sign * (reached - level) > least).then_some([reached, level])
        })
    }

    /// Whether a diffusion that depends on u is sure to be above zero over a range of it.
    pub fn conducts(&self, time: f64, u: Interval, inputs: Ranges<'_>) -> bool {
        let (domain, times) = (self.extent(None), Interval::point(time));
        let formulas = self.equation.diffusion.iter().flat_map(|along| along.parts()).map(|(_, formula)| formula);
        formulas
            .filter(|formula| formula.varies_with_u())
            .all(|formula| formula.expr.bounds_given(&domain, times, u, inputs).low > 0.0)
    }

    /// Bounds on the diffusion along the axes, over a range of u.
    pub fn diffusion_range(&self, time: f64, u: Interval, inputs: Ranges<'_>) -> Interval {
        let (domain, times) = (self.extent(None), Interval::point(time));
        let formulas = self.equation.diffusion.iter().flat_map(|along| along.parts());
        formulas.map(|(_, of)| of.expr.bounds_given(&domain, times, u, inputs)).fold(Interval::EMPTY, Interval::hull)
    }

    /// Whether the flow leaves a constant u alone. In conservative form that needs a velocity without divergence.
    fn keeps_constants(&self, time: f64) -> bool {
        let (velocity, domain) = (&self.equation.velocity, &self.domain);
        if self.equation.form == Form::Advective || !self.equation.has_velocity() && self.equation.flux_of.is_none() {
            return true;
        }
        if self.equation.flux_of.is_some()
            || velocity
                .iter()
                .any(|along| along.varies_with_state() || along.formulas.len() > 1 && along.constant().is_none())
        {
            return false;
        }
        // Irrational strides spread the points evenly.
        let place = |k: u32, axis: usize| {
            domain.lower[axis] + domain.length(axis) * (f64::from(k) * [2f64, 3.0, 5.0][axis].sqrt()).fract()
        };
        let points: Points = (1..=DIVERGENCE.1)
            .map(|k| (0..domain.dimension()).map(|axis| place(k, axis)).collect::<Vec<_>>())
            .collect();
        let (mut net, mut gross) = (vec![0.0; points.len()], 0.0f64);
        for (axis, along) in velocity.iter().enumerate() {
            let step = DIVERGENCE.0 * domain.length(axis);
            for sign in [-1.0, 1.0] {
                let mut moved = points.clone();
                moved.coordinates[axis].iter_mut().for_each(|at| *at += sign * step);
                for (k, speed) in along.base().expr.evaluate(&moved, time).into_iter().enumerate() {
                    let flow = speed * domain.metric(moved.coordinates[0][k]) / domain.metric(points.coordinates[0][k]);
                    (net[k], gross) = (net[k] + sign * flow / step, gross.max(speed.abs() / domain.length(axis)));
                }
            }
        }
        net.iter().all(|net| net.abs() <= DIVERGENCE.0 * gross)
    }
}
