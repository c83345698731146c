//! Which formula of a coefficient applies where.

use super::coefficient::Coefficient;
use super::domain::Domain;
use super::error::Result;
use super::formula::Formula;
use super::quadrature::Scale;
use crate::expr::Points;

impl Coefficient {
    /// Each distinct formula, with a coefficient that is 1 where it applies and 0 elsewhere.
    pub fn indicators(&self, domain: &Domain) -> Vec<(&Formula, Self)> {
        let is_same = |a: &Formula, b: &Formula| a.expr == b.expr && a.allowed == b.allowed;
        let mut found: Vec<(&Formula, Self)> = Vec::new();
        for formula in &self.formulas {
            if found.iter().all(|(known, _)| !is_same(known, formula)) {
                let formulas = self.formulas.iter().map(|own| own.with_value(is_same(own, formula).into())).collect();
                found.push((formula, Self::new(formulas, self.shapes.clone(), Scale::Total, domain.coordinates)));
            }
        }
        found
    }

    /// The formula at each of `points`; `None` in a cutout.
    pub fn formulas_at(&self, points: &Points, time: f64) -> Result<Vec<Option<&Formula>>> {
        Ok(self.shapes.labels(points, time)?.into_iter().map(|label| self.formula(label)).collect())
    }
}
