//! A source that drops as u passes a level, such as a thermostat or an uptake that ends at zero.
//!
//! u can come to rest on that level, where the source has whatever value holds it there. No iteration finds that at a
//! jump, so the jump becomes a ramp that is too narrow to show in u. It lies on the side where the source is stronger.

use super::along_u::Site;
use super::coefficient::Coefficient;
use super::formula::Formula;
use crate::expr::{Interval, Points};

/// The width of a ramp: this share of the size of u, which is far above the step of a difference, and at most this
/// share of its range.
const RAMP: (f64, f64) = (3e-6, 1e-3);

/// Within this share of its width from a ramp, a difference still finds its slope.
const FRINGE: f64 = 0.02;

impl Coefficient {
    pub fn has_ramps(&self) -> bool {
        self.parts().any(|(_, formula)| formula.ramp > 0.0)
    }

    /// Turns its drops into ramps. u is likely to have the values of some `data` in the domain.
    pub(super) fn ease_drops<'a>(&mut self, domain: &[Interval], data: impl Iterator<Item = &'a Formula>) {
        let given = data.map(|formula| formula.expr.bounds(domain, 0.0)).filter(|bounds| bounds.is_finite());
        let levels = self.parts().flat_map(|(_, formula)| formula.expr.levels_of_u()).map(Interval::point);
        let range = given.chain(levels).fold(Interval::EMPTY, Interval::hull);
        let widths = [RAMP.0 * range.size(), RAMP.1 * range.width()]
            .into_iter()
            .filter(|&width| width.is_normal() && width > 0.0);
        let ramp = widths.reduce(f64::min).unwrap_or(RAMP.0 * RAMP.1);
        for formula in &mut self.formulas {
            formula.ramp = if formula.expr.switches_in_u().is_empty() { 0.0 } else { ramp };
        }
    }
}

impl Formula {
    /// The range of u over which it drops at a `level`, if it does, with its values at the ends.
    fn ramp_at(&self, site: Site<'_>, level: f64) -> Option<(Interval, [f64; 2])> {
        let at = |u: f64| self.unchecked(site, u);
        let ([below, falling], [above, rising]) = (at(level - self.ramp), at(level + self.ramp));
        let drops = below - above > 4.0 * self.ramp * falling.abs().max(rising.abs());
        let low = if below.abs() > above.abs() { level - self.ramp } else { level };
        drops.then_some((Interval { low, high: low + self.ramp }, [below, above]))
    }

    /// Replaces the values of the points that lie on a ramp.
    pub(super) fn ease(&self, points: &Points, time: f64, values: &mut [f64]) {
        for level in self.expr.levels_of_u() {
            for (k, &u) in points.u.iter().enumerate().filter(|(_, u)| (*u - level).abs() <= self.ramp) {
                let found = self.ramp_at(Site { point: &points.get(k), time, inputs: (points, k) }, level);
                if let Some((along, [below, above])) = found.filter(|(along, _)| along.contains(u)) {
                    values[k] = below + (above - below) * (u - along.low) / self.ramp;
                }
            }
        }
    }

    /// Whether it may have a ramp within a range of u.
    pub fn may_drop(&self, u: Interval) -> bool {
        self.ramp > 0.0
            && self.expr.levels_of_u().any(|level| u.low - self.ramp <= level && level <= u.high + self.ramp)
    }

    /// Where a move from one value of u to another ends: at the first ramp that it enters, or at its aim if it leaves
    /// one.
    /// `None` if it does neither.
    pub fn ramp_along(&self, site: Site<'_>, [from, to]: [f64; 2]) -> Option<f64> {
        let near = self.expr.levels_of_u().filter(|_| self.may_drop(Interval::spanning([from, to])));
        let ends = near.filter_map(|level| {
            let (along, _) = self.ramp_at(site, level)?;
            let edge = |u: f64| u.clamp(along.low, along.high);
            match [from, to].map(|u| (u - edge(u)).abs() <= FRINGE * self.ramp) {
                [true, is_on] => (!is_on).then_some(to),
                [false, is_on] => (is_on || edge(from) != edge(to)).then_some(edge(from)),
            }
        });
        ends.min_by(|a, b| (a - from).abs().total_cmp(&(b - from).abs()))
    }
}
