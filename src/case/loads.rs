//! The data of a case that vary in time, as signals.

use super::Case;
use super::error::Origin;
use super::formula::Formula;
use super::shapes::Region;
use crate::expr::{Interval, Signal};

impl Case {
    /// Each formula of the equations and the walls, while its region or patch holds, with the key to blame for it.
    pub fn loads(&self) -> Vec<(Signal, Origin)> {
        let mut loads = Vec::new();
        self.of_unknowns().for_each(|case| case.add_loads(&mut loads));
        loads
    }

    fn add_loads(&self, loads: &mut Vec<(Signal, Origin)>) {
        let whole = self.domain.extent();
        let initial = self.equation.initial.base().expr.bounds(&whole, 0.0);
        let typical = if initial.is_finite() { initial } else { Interval::point(1.0) };

        let mut add = |formula: &Formula, condition: Option<&Formula>, extent: &[Interval]| {
            let Some(blamed) = condition.into_iter().chain([formula]).find(|formula| formula.varies_in_time()) else {
                return;
            };
            let signal = |formula: &Formula| Signal::new(&formula.expr, extent, typical);
            let load = condition.map_or(signal(formula), |condition| signal(formula).while_holds(&signal(condition)));
            if loads.iter().all(|(known, _)| *known != load) {
                loads.push((load, blamed.origin.clone()));
            }
        };
        for (region, formula) in self.equation.coefficients().flat_map(|coefficient| coefficient.parts()) {
            match region {
                Some(Region::Where(condition)) => add(formula, Some(condition), &whole),
                Some(Region::Box(extent)) => {
                    let within = |(own, all): (&Interval, &Interval)| {
                        let [low, high] = [own.low, own.high].map(|end| end.clamp(all.low, all.high));
                        Interval { low, high }
                    };
                    add(formula, None, &extent.iter().zip(&whole).map(within).collect::<Vec<_>>());
                }
                _ => add(formula, None, &whole),
            }
        }
        self.equation.points.iter().flat_map(|point| point.formulas()).for_each(|formula| add(formula, None, &whole));
        for side in 0..self.boundary.names.len() {
            let extent = self.extent(Some(side));
            for patch in self.boundary.patches(side) {
                patch.condition.formulas().for_each(|formula| add(formula, patch.holds_where.as_ref(), &extent));
            }
        }
    }
}
