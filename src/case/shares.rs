//! Which formula of a coefficient applies where.

use super::coefficient::Coefficient;
use super::domain::Domain;
use super::error::Result;
use super::formula::{Allowed, Formula};
use super::quadrature::Scale;
use super::region::Region;
use crate::expr::{Expr, Points};

/// Each jump doubles the formulas, so only this many are split off.
const MOST_JUMPS: u32 = 4;

/// Adds the `regions` in which a `formula` takes each side of its jumps in space, `within` a condition. Returns what is
/// left of it where all of their conditions fail.
fn split(formula: &Formula, within: Option<&Expr>, jumps: u32, regions: &mut Vec<(Region, Formula)>) -> Formula {
    let Some((test, sides)) = formula.expr.split_in_space().filter(|_| jumps > 0) else { return formula.clone() };
    let [fails, holds] = sides.map(|side| formula.clone().replaced(side));
    let (rest, test) =
        (split(&fails, within, jumps - 1, regions), within.map_or(test.clone(), |within| within.and(&test)));
    let condition = Formula { expr: test.clone(), allowed: Allowed::Finite, ..formula.clone() };
    let first = regions.len();
    let inner = split(&holds, Some(&test), jumps - 1, regions);
    regions.insert(first, (Region::Where(condition), inner));
    rest
}

impl Coefficient {
    /// The same with the jumps of its base formula as regions, so that a cell has a share of each side.
    pub(super) fn with_jumps_as_regions(self, domain: &Domain) -> Self {
        let mut regions = Vec::new();
        let base = split(&self.base, None, MOST_JUMPS, &mut regions);
        regions.extend(self.overrides);
        Self::new(base, regions, Scale::Total, domain)
    }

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
