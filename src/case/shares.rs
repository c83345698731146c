//! Which formula of a coefficient applies where.

use super::coefficient::Coefficient;
use super::domain::Domain;
use super::error::Result;
use super::formula::{Allowed, Formula};
use super::quadrature::Scale;
use crate::expr::{Expr, Points};

impl Coefficient {
    /// Each distinct formula, with a coefficient that is 1 where it applies and 0 elsewhere.
    pub fn indicators(&self, domain: &Domain) -> Vec<(&Formula, Self)> {
        let is_same = |a: &Formula, b: &Formula| a.expr == b.expr && a.allowed == b.allowed;
        let mut found: Vec<(&Formula, Self)> = Vec::new();
        for (_, formula) in self.parts() {
            if found.iter().all(|(known, _)| !is_same(known, formula)) {
                let indicator = |own: &Formula| Formula {
                    expr: Expr::number(is_same(own, formula).into()),
                    allowed: Allowed::Finite,
                    ..own.clone()
                };
                let overrides = self.overrides.iter().map(|(region, own)| (region.clone(), indicator(own)));
                found.push((formula, Self::new(indicator(&self.base), overrides.collect(), Scale::Total, domain)));
            }
        }
        found
    }

    /// The formula at each of `points`.
    pub fn formulas_at(&self, points: &Points, time: f64) -> Result<Vec<&Formula>> {
        let mut formulas = vec![&self.base; points.len()];
        for (region, formula) in &self.overrides {
            let inside = formulas.iter_mut().zip(region.contains(points, time)?).filter(|(_, inside)| *inside);
            inside.for_each(|(own, _)| *own = formula);
        }
        Ok(formulas)
    }
}
