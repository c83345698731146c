//! Which formulas of a case read a table beyond its points.

use super::formula::Formula;
use super::{Case, Coefficient, Result};
use crate::expr::{Input, InputValues, Interval, Points};

/// The number of a table, and the argument at which it is read.
pub type Overreach = (usize, f64);

/// Says of a table's number whether it counts.
pub type Watched<'a> = &'a (dyn Fn(usize) -> bool + Sync);

impl Case {
    /// The initial state counts only at the start.
    fn with_tables(&self, time: f64) -> impl Iterator<Item = &Coefficient> {
        let all = self.equation.coefficients().chain((time == 0.0).then_some(&self.equation.initial));
        all.filter(|coefficient| coefficient.formulas.iter().any(|formula| formula.expr.has_tables()))
    }

    /// Whether a coefficient or a wall may do so, for some range of u and of the `inputs`.
    pub fn may_overreach(
        &self,
        time: f64,
        u: Interval,
        inputs: &dyn Fn(Input) -> Interval,
        watched: Watched<'_>,
    ) -> bool {
        let inside = self.with_tables(time).flat_map(|coefficient| &coefficient.formulas);
        let (domain, all) = (self.domain.extent(), inside.chain(self.boundary.formulas().map(|(_, formula)| formula)));
        let mut all = all.filter(|formula| formula.expr.has_tables());
        all.any(|formula| formula.expr.overreach((&domain, time), (u, inputs), watched).is_some())
    }

    /// Of the formulas that no state changes: shapes, contacts, points and the exact solution.
    pub fn overreach_of_data(&self, time: f64, watched: Watched<'_>) -> Vec<Overreach> {
        let (equation, domain) = (&self.equation, self.domain.extent());
        let shapes = equation.regions.iter().flat_map(|(member, _)| {
            member.region.condition().into_iter().chain(member.contact.iter().map(|contact| &contact.expr))
        });
        let others = equation.points.iter().flat_map(|point| point.formulas()).chain(&equation.exact);
        let all = shapes.chain(others.map(|formula| &formula.expr)).filter(|expr| expr.has_tables());
        all.filter_map(|expr| expr.overreach((&domain, time), (Interval::ANYTHING, &|_| Interval::ANYTHING), watched))
            .collect()
    }

    /// Of the coefficients at some `points` that have their u, and of the conditions there if they lie on a `wall`.
    /// Each point has the inputs of one of the `cells`.
    pub fn overreach_at(
        &self,
        (points, wall, time): (&Points, Option<usize>, f64),
        (inputs, cells): (&dyn InputValues, &[usize]),
        watched: Watched<'_>,
    ) -> Result<Vec<Overreach>> {
        let at = |formula: &Formula, k: usize| {
            let place: Vec<_> = points.get(k).into_iter().map(Interval::point).collect();
            let inputs = |input| Interval::point(inputs.value(input, cells[k]));
            formula.expr.overreach((&place, time), (Interval::point(points.u[k]), &inputs), watched)
        };
        let mut found = Vec::new();
        for coefficient in self.with_tables(time) {
            let formulas = coefficient.formulas_at(points, time)?.into_iter().enumerate();
            found.extend(formulas.filter_map(|(k, formula)| at(formula.filter(|own| own.expr.has_tables())?, k)));
        }
        for (patch, own) in wall.map(|side| self.boundary.shares(side, points, time)).transpose()?.into_iter().flatten()
        {
            found
                .extend(patch.condition.formulas().flat_map(|formula| own.iter().filter_map(move |&k| at(formula, k))));
        }
        Ok(found)
    }
}
