//! Keeps an iterate where the formulas of a case have a value.
//!
//! Beyond a pole or the end of a root's range there can be a second solution that means nothing, or none at all. A
//! cell whose change would take it there goes most of the way to the edge, and the other cells are not held back.
//! Likewise a cell stops where it enters the ramp at which a source drops, since the tangent from either side would
//! leap it.

use crate::case::{Case, Coefficient, Formula, Site};
use crate::discretisation::{Inputs, Layout, Result};
use crate::expr::Interval;

/// The share of the way to an edge that a cell goes.
const APPROACH: f64 = 0.9;

/// The coefficients that may have an edge or a ramp within some `reach` of u.
pub fn limited<'a>(
    case: &'a Case,
    inputs: &Inputs,
    time: f64,
    reach: Interval,
) -> impl Iterator<Item = &'a Coefficient> {
    let domain = case.domain.extent();
    let is_limited = move |formula: &Formula| {
        formula.varies_with_u()
            && (formula.may_drop(reach) || !formula.is_defined_over(&domain, time, reach, &|input| inputs.range(input)))
    };
    case.equation.coefficients().filter(move |coefficient| coefficient.parts().any(|(_, formula)| is_limited(formula)))
}

/// What held some cells back.
#[derive(Default)]
pub struct Held<'a> {
    /// A formula with an edge, if one did on this rank.
    pub edge: Option<&'a Formula>,
    /// On any rank.
    pub by_an_edge: bool,
    /// Or left one.
    pub by_a_ramp: bool,
}

impl Held<'_> {
    pub fn or(self, other: Self) -> Self {
        let (by_an_edge, by_a_ramp) = (self.by_an_edge || other.by_an_edge, self.by_a_ramp || other.by_a_ramp);
        Self { edge: self.edge.or(other.edge), by_an_edge, by_a_ramp }
    }
}

/// Shortens the `change` of `u` where it has to be.
pub fn shorten<'a>(case: &'a Case, layout: &Layout<'_>, time: f64, u: &[f64], change: &mut [f64]) -> Result<Held<'a>> {
    let (cells, mut held) = (layout.cells(), Held::default());
    let (now, moved) = (cells.extent(u), cells.extent(change));
    let reach = Interval { low: now.min + moved.min.min(0.0), high: now.max + moved.max.max(0.0) };
    for coefficient in limited(case, layout.inputs, time, reach) {
        let found = cells.map(change, |runs, mut change| {
            let centres = layout.geometry.centres(runs);
            let (formulas, mut found) = (coefficient.formulas_at(&centres, time)?, Vec::new());
            for (index, k) in runs.iter().enumerate().flat_map(|(k, &run)| cells.entries(run).zip(k * cells.stride..)) {
                let Some(formula) = formulas[k] else { continue };
                let point = centres.point(k);
                let site = Site { point: &point[..case.domain.dimension()], time, inputs: (layout.inputs, index) };
                if let Some(edge) = formula.edge_along(site, [u[index], u[index] + change[index]]) {
                    change[index] = APPROACH * (edge - u[index]);
                    found.push(Some(formula));
                }
                if let Some(ramp) = formula.ramp_along(site, [u[index], u[index] + change[index]]) {
                    change[index] = ramp - u[index];
                    found.push(None);
                }
            }
            Ok::<_, crate::case::CaseError>(found)
        });
        let found = cells.ranks.agree(found)?;
        held.edge = held.edge.or(found.iter().find_map(|edge| *edge));
        held.by_an_edge = cells.ranks.any(held.edge.is_some());
        held.by_a_ramp |= cells.ranks.any(found.iter().any(Option::is_none));
    }
    Ok(held)
}
