//! How far the results of a simulation can be trusted.

use std::collections::{BTreeMap, HashMap};

use super::figures::Named;
use super::{Line, Region};
use crate::case::Case;
use crate::{simulation, uncertainty};

/// For each figure of a [`State`](super::State), an estimated bound on its absolute error: from the mesh, the steps and
/// the solver together.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Uncertainty {
    /// Of the least value.
    pub u_min: f64,
    /// Of the greatest value.
    pub u_max: f64,
    /// Of the integral.
    pub integral: f64,
    /// Of the volume.
    pub volume: f64,
    /// Of each probe.
    pub probes: BTreeMap<String, f64>,
    /// Of the flow through each side.
    pub inflow: BTreeMap<String, f64>,
    /// Of the total of that flow.
    pub total_inflow: BTreeMap<String, f64>,
    /// Of each figure of each named region.
    pub regions: BTreeMap<String, Region>,
    /// Of the values along each line.
    pub lines: BTreeMap<String, Line>,
    /// Of the time of each event that has happened.
    pub events: BTreeMap<String, f64>,
    /// Of the whole field, as a root mean square.
    pub l2: f64,
}

impl Uncertainty {
    pub(super) fn new(all: &uncertainty::Uncertainty, case: &Case) -> Self {
        let bounds: HashMap<_, _> =
            all.of(case.number).map(|estimate| (estimate.path.join("."), estimate.bound())).collect();
        let bound = |key: &str| bounds.get(key).copied().unwrap_or(f64::NAN);
        let gauges = case.gauges().into_iter().map(|gauge| bound(&case.path(gauge).join(".")));
        let Named { probes, inflow, total_inflow, regions, lines } =
            Named::new(case, gauges, all.lines[case.number].clone());
        let [u_min, u_max, integral, volume, l2] = ["u_min", "u_max", "integral", "volume", "l2"].map(bound);
        let events = all.events().map(|estimate| (estimate.path[1].clone(), estimate.bound())).collect();
        Self { u_min, u_max, integral, volume, probes, inflow, total_inflow, regions, lines, events, l2 }
    }
}

/// As the summary lists it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Warning {
    /// `accuracy` if a result misses `adapt.accuracy`, `uncertainty` if that is unknown, and `table` if one is read beyond its points.
    /// The manual lists the others.
    pub code: String,
    /// The result, the cause, and the setting that would help.
    pub message: String,
}

impl Warning {
    pub(super) fn new(simulation::Warning { code, message }: simulation::Warning) -> Self {
        Self { code: format!("{code:?}").to_lowercase(), message }
    }
}
