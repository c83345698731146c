//! Whether the results meet `adapt.accuracy`, and how much finer a run would have to be.

use serde::{Deserialize, Serialize};

use super::estimate::{Estimate, Uncertainty};
use super::evidence::Kind;
use super::richardson::STALLED;
use super::tally::Tally;
use crate::case::{Adapt, Case, Fineness};
use crate::simulation::room_for_cells;

/// The mesh and the steps each aim for this share of what is allowed, so that one more run is usually enough.
const AIM: f64 = 0.35;

/// The most that one run is finer than the last. A steady run loses nothing by going in small strides.
const STRIDE: [f64; 2] = [3.0, 8.0];

/// How often a steady run is refined, and a transient one started again.
const MOST_ATTEMPTS: [usize; 2] = [10, 3];

/// Refining goes on only while it lowers the worst uncertainty by this factor.
const WORTHWHILE: f64 = 1.3;

/// A mesh with this share of its budget gains little from a lower threshold.
const SPENT: f64 = 0.6;

/// The unknowns of all solves that a new start may take, at the default accuracy: a few minutes' work. A tighter
/// accuracy asks for more, and gets it in proportion.
const MOST_WORK: f64 = 5e8;

/// At the deepest level, a result whose changes fall by less than this is held back by a singular point.
const SINGULAR: f64 = 1.4;

/// The flow through a wall whose value moves converges no faster than this in time: the order reduction of
/// Runge-Kutta schemes.
const FLOW_ORDER: f64 = 1.5;

/// A run that fell short.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Attempt {
    pub fineness: Fineness,
    /// Its worst uncertainty, over what is allowed.
    pub excess: f64,
}

/// What keeps the mesh from being refined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// The case's own levels, or its own criterion or threshold.
    Level,
    Threshold,
    Budget,
    Memory,
    /// The finest cells that double precision can tell apart.
    Depth,
}

/// What keeps a run from trying again, though the case would let it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    /// By this factor.
    Work(f64),
    NoGain,
}

/// The results of a run against what the case asks.
pub struct Verdict<'a> {
    /// As the run has it.
    pub case: &'a Case,
    pub tally: &'a Tally,
    pub uncertainty: &'a Uncertainty,
    /// The results that miss the accuracy, the worst first; and apart from them, those that have no limit.
    pub missing: Vec<&'a Estimate>,
    pub diverging: Vec<&'a Estimate>,
}

impl<'a> Verdict<'a> {
    pub fn new(case: &'a Case, tally: &'a Tally, uncertainty: &'a Uncertainty) -> Self {
        let mut verdict = Self { case, tally, uncertainty, missing: Vec::new(), diverging: Vec::new() };
        let is_judged =
            |estimate: &&Estimate| matches!(estimate.kind, Kind::Probe | Kind::Flow | Kind::Field | Kind::Event);
        let mut missing: Vec<_> = uncertainty.estimates.iter().filter(is_judged).collect();
        missing.retain(|estimate| verdict.excess(estimate) > 1.0);
        missing.sort_by(|a, b| verdict.excess(b).total_cmp(&verdict.excess(a)));
        (verdict.diverging, verdict.missing) = missing.into_iter().partition(|estimate| verdict.diverges(estimate));
        verdict
    }

    pub fn allowed(&self, estimate: &Estimate) -> f64 {
        self.case.adapt.accuracy * estimate.scale
    }

    pub fn excess(&self, estimate: &Estimate) -> f64 {
        // An unknown that is zero throughout, as far as a close solve can tell, has no scale and nothing to miss.
        let is_close = self.case.solver.linear.tolerance < self.case.adapt.accuracy.powi(2);
        let is_zero = estimate.scale == 0.0 || is_close && estimate.scale <= estimate.solver;
        if estimate.bound() > 0.0 && !is_zero { (estimate.bound() / self.allowed(estimate)).min(f64::MAX) } else { 0.0 }
    }

    fn diverges(&self, estimate: &Estimate) -> bool {
        let stalls = estimate.ratio.is_some_and(|ratio| STALLED.contains(&ratio));
        estimate.kind == Kind::Flow && stalls && estimate.mesh > estimate.steps && self.is_deepest()
    }

    pub fn is_deepest(&self) -> bool {
        self.tally.finest_level >= self.case.mesh.deepest_level()
    }

    /// `None` if a lower threshold is allowed, and would refine the mesh.
    pub fn limit(&self) -> Option<Limit> {
        let Case { mesh, adapt, .. } = self.case;
        let is_capped = self.is_deepest() && mesh.deepest_level() == mesh.max_level;
        let spends = |cells: f64| self.tally.most_cells > SPENT * cells;
        let is_singular = |worst: &&Estimate| worst.ratio.is_some_and(|ratio| ratio < SINGULAR);
        // Cells short of the case's own level are refined further only for an accuracy that was asked for.
        if is_capped && (!adapt.is_free || adapt.accuracy >= Adapt::ACCURACY || spends(mesh.most_cells())) {
            Some(Limit::Level)
        } else if self.is_deepest() && !is_capped && self.missing.first().is_some_and(is_singular) {
            Some(Limit::Depth)
        } else if spends(room_for_cells(self.case)) {
            Some(Limit::Memory)
        } else if mesh.budget.is_some() && spends(mesh.most_cells()) {
            Some(Limit::Budget)
        } else {
            (!adapt.is_free).then_some(Limit::Threshold)
        }
    }

    /// By how much the mesh and the steps must be finer, as far as they are `free`. Where the rest of an error is
    /// too large anyway, they only need not add much to it.
    pub fn needed(&self, free: [bool; 2]) -> Fineness {
        let (mut factors, order) = ([1.0f64; 2], self.case.time.as_ref().map_or(1.0, |time| time.order()));
        for estimate in &self.missing {
            let parts = [estimate.mesh, estimate.steps];
            let rest = (0..2).filter(|&k| !free[k]).map(|k| parts[k]).sum::<f64>() + estimate.solver;
            let room = self.allowed(estimate) - rest;
            let aim = AIM * if room > AIM * self.allowed(estimate) { room } else { rest };
            let order = if estimate.kind == Kind::Flow { order.min(FLOW_ORDER) } else { order };
            let orders = [estimate.ratio.map_or(2.0, |ratio| ratio.log2().clamp(1.0, 2.0)), order];
            for k in (0..2).filter(|&k| free[k] && (room > 0.0 || parts[k] > rest)) {
                factors[k] = factors[k].max((parts[k] / aim).powf(1.0 / orders[k]));
            }
        }
        Fineness { mesh: factors[0], steps: factors[1] }
    }

    /// How much finer to try next, after some `attempts`. `Ok(None)` if there is no need, or the case allows nothing.
    pub fn next(&self, attempts: &[Attempt]) -> Result<Option<Fineness>, Obstacle> {
        let is_transient = usize::from(self.case.time.is_some());
        let needed = self.needed([self.limit().is_none(), self.case.time.as_ref().is_some_and(|time| time.is_free)]);
        let Some(&worst) = self.missing.first().filter(|_| needed != Fineness::GIVEN) else { return Ok(None) };
        let has_stalled = attempts.last().is_some_and(|last| WORTHWHILE * self.excess(worst) > last.excess);
        if attempts.len() >= MOST_ATTEMPTS[is_transient] || has_stalled && attempts.len() > 1 - is_transient {
            return Err(Obstacle::NoGain);
        }
        let [mesh, steps] = [needed.mesh, needed.steps].map(|factor| factor.min(STRIDE[is_transient]));
        let growth = mesh.powi(self.case.domain.dimension() as i32);
        let cost = growth.min(self.case.mesh.most_cells() / self.tally.most_cells).max(1.0) * steps;
        let affordable = MOST_WORK * (Adapt::ACCURACY / self.case.adapt.accuracy).max(1.0);
        if is_transient == 1 && cost * self.tally.work > affordable {
            return Err(Obstacle::Work(cost));
        }
        Ok(Some(Fineness { mesh, steps }))
    }
}
