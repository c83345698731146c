//! The same case at another resolution: for `adapt.accuracy`, for the estimate of uncertainty, and for `converge`.

use serde::{Deserialize, Serialize};

use super::Case;
use super::choices::{Criterion, Reference, Scheme};
use super::mesh::Adapt;
use super::settings::Time;
use crate::settings::Settings;

/// Beyond this factor on the default threshold and tolerance, neither would still find the features of a solution.
const LOOSEST: f64 = 100.0;

/// The factors by which cells are narrower, and steps shorter, than the case has them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fineness {
    pub mesh: f64,
    pub steps: f64,
}

impl Fineness {
    pub const GIVEN: Self = Self { mesh: 1.0, steps: 1.0 };
}

impl Adapt {
    /// So that the mesh keeps its pattern when its cells are narrower by `factor`.
    pub fn narrow(&mut self, factor: f64) {
        self.threshold /= if self.criterion == Criterion::Error { factor * factor } else { factor };
    }
}

impl Time {
    pub fn shorten(&mut self, factor: f64) {
        self.step = self.step.map(|step| step / factor);
        // The estimate of a step's error is of second order in its length.
        self.tolerance = self.tolerance.map(|tolerance| tolerance / (factor * factor));
        self.pace = (self.pace / factor).min(1.0);
    }

    /// That of the scheme, on a smooth solution.
    pub fn order(&self) -> f64 {
        if self.scheme == Scheme::BackwardEuler { 1.0 } else { 2.0 }
    }
}

impl Case {
    /// A loose accuracy starts coarser than the default. A tight one starts finer only if no estimate will show how
    /// much it needs.
    pub(super) fn follow_accuracy(&mut self) {
        let most = if self.output.uncertainty { 1.0 } else { f64::INFINITY };
        let factor = (Adapt::ACCURACY / self.adapt.accuracy).clamp(1.0 / LOOSEST, most).sqrt();
        self.tighten(Fineness { mesh: factor, steps: factor });
    }

    fn tighten(&mut self, fineness: Fineness) {
        if self.adapt.is_free {
            self.adapt.narrow(fineness.mesh);
        }
        self.time.iter_mut().filter(|time| time.is_free).for_each(|time| time.shorten(fineness.steps));
    }

    /// As far as the case leaves the mesh and the steps free.
    pub fn finer(&self, fineness: Fineness) -> Self {
        let mut case = self.clone();
        case.tighten(fineness);
        // The criterion cannot see an error that grows from where u is flat, as it does ahead of a reacting front.
        if let Some(budget) = self.mesh.budget.filter(|_| self.mesh.is_free && self.adapt.is_free) {
            let level = (self.mesh.min_level + fineness.mesh.log2() as u32).min(budget.free_level.saturating_sub(1));
            case.mesh.min_level = level.max(self.mesh.min_level);
            case.mesh.initial_level = case.mesh.min_level;
        }
        case
    }

    /// For a run whose mesh and steps follow another's. It has the default solver, so that the error of the case's
    /// own shows as a difference, and it writes nothing.
    pub fn for_companion(&self, levels: i32) -> Self {
        let mut case = self.clone();
        case.mesh.finer_than_run = levels;
        (case.mesh.max_level, case.mesh.budget) = (self.mesh.resolvable_level.max(self.mesh.max_level), None);
        case.solver.linear = Settings { damping: self.solver.linear.damping, ..Settings::default() };
        (case.solver.relative_to, case.solver.coarsest_level, case.solver.threshold) = (Reference::Initial, None, 0.0);
        (case.output.uncertainty, case.output.vtk, case.events) = (false, false, Vec::new());
        case
    }
}
