//! The balance of a step: stored = inflow + sources.
//!
//! The discretisation conserves exactly, so the defect is the sum of the solver's residual. That can be far above the
//! tolerance, which is relative to the largest rows and not to the flows. Adding one constant to δ removes it: this is
//! the Galerkin correction in the space of constants, which can only lessen the error's energy.

use super::range::limited;
use super::stage::{Stages, Work};
use crate::case::InterfaceScheme;
use crate::discretisation::Flows;
use crate::expr::Interval;

/// A defect of up to this many times the tolerance is closed by a constant. A larger one calls for a better solve.
pub const CLOSABLE: f64 = 1e3;

/// Units in the last place of u that rounding leaves in the flows.
const ROUNDING: f64 = 16.0;

/// The terms of the balance: rates, or their integrals over time.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    /// Σ V du/dt; only if capacity changes.
    pub stored: f64,
    pub inflow: f64,
    /// The same by side. It is empty until something has been added.
    pub sides: Vec<f64>,
    pub sources: f64,
    /// The sum of the magnitudes of each side's inflow, and of the sources.
    pub gross: f64,
}

impl Budget {
    /// The rates at one state. `supplied` is the integral of the source that K leaves out.
    pub fn new(Flows { inflow: sides, production }: Flows, supplied: f64) -> Self {
        let sources = supplied + production;
        let gross = sides.iter().map(|flow| flow.abs()).sum::<f64>() + sources.abs();
        Self { stored: 0.0, inflow: sides.iter().sum(), sides, sources, gross }
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        self.stored += weight * other.stored;
        self.inflow += weight * other.inflow;
        self.sides.resize(other.sides.len().max(self.sides.len()), 0.0);
        self.sides.iter_mut().zip(&other.sides).for_each(|(own, other)| *own += weight * other);
        self.sources += weight * other.sources;
        self.gross += weight.abs() * other.gross;
    }

    /// What has come in through a side.
    pub fn through(&self, side: usize) -> f64 {
        self.sides.get(side).copied().unwrap_or(0.0)
    }
}

impl Stages {
    /// Closes the balance of a step, whose last stage had this `weight` in `budget` and ended with `inflow`.
    /// Returns false if the defect was large enough to call for a better solve.
    pub fn close_balance(
        &mut self,
        work: &mut Work<'_>,
        u: &[f64],
        weight: f64,
        budget: &mut Budget,
        inflow: &mut [f64],
    ) -> bool {
        let (case, layout) = (work.case, work.equations.layout());
        let is_transient = !case.is_steady();
        if case.mesh.interface != InterfaceScheme::Conservative || self.storage.is_some() {
            return true;
        }
        let [stored, moved] = if is_transient { self.stored(&layout, None) } else { [0.0; 2] };
        let stored = if case.equation.capacity.changes() { budget.stored } else { stored };
        let (defect, allowed) =
            (budget.inflow + budget.sources - stored, case.solver.linear.tolerance * (budget.gross + moved));
        if defect.abs() <= allowed {
            return true;
        }

        // The flows are linear in u, so any constant gives their response.
        let (size, range) = (layout.extent(self.change()).magnitude(), layout.extent(u));
        let probe = size.max(range.magnitude());
        work.equations.fill_free(probe, &mut self.rhs);
        let [before, after] =
            [&[][..], &self.rhs].map(|lift| Budget { gross: 0.0, ..Budget::new(work.equations.flows(u, lift), 0.0) });
        let capacity = if is_transient { layout.sum(|_, mass| mass) } else { 0.0 };
        let made = |rates: &Budget| rates.inflow + rates.sources;
        let stiffness = capacity * probe - weight * (made(&after) - made(&before));
        let share = defect / stiffness;
        let is_small = share.abs() <= CLOSABLE * case.solver.linear.tolerance;
        let leaves_range = self.has_iterated && {
            let (now, lift) = (layout.cells().extent(&self.trial), (share * probe).abs());
            limited(
                case,
                layout.inputs,
                case.elapsed(work.step.time),
                Interval { low: now.min - lift, high: now.max + lift },
            )
            .next()
            .is_some()
        };
        if is_small && stiffness > 0.0 && !leaves_range {
            let (mut change, lift) = (self.take_change(), &*self.rhs);
            layout.update(&mut change, |index, change| *change += share * lift[index]);
            self.put_change(change);
            budget.add(weight * share, &after);
            budget.add(-weight * share, &before);
            budget.stored += capacity * probe * share;
            inflow
                .iter_mut()
                .zip(after.sides.iter().zip(&before.sides))
                .for_each(|(flow, (after, before))| *flow += share * (after - before));
        }
        defect.abs() <= CLOSABLE * allowed
            || share.abs() <= ROUNDING * f64::EPSILON
            || work.equations.floats() && !is_transient
    }
}
