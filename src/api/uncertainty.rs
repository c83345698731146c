//! How far the results of a simulation can be trusted.

use std::collections::BTreeMap;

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
    /// Of the whole field, as a root mean square.
    pub l2: f64,
}

impl Uncertainty {
    pub(super) fn new(all: &uncertainty::Uncertainty, unknown: usize) -> Self {
        let bound = |key: &str| all.find(unknown, &[key]).map_or(0.0, uncertainty::Estimate::bound);
        let table = |key: &str| {
            let own = all.of(unknown).filter(|estimate| estimate.path[0] == key);
            own.map(|estimate| (estimate.path[1].clone(), estimate.bound())).collect()
        };
        let [u_min, u_max, integral, volume, l2] = ["u_min", "u_max", "integral", "volume", "l2"].map(bound);
        Self { u_min, u_max, integral, volume, probes: table("probes"), inflow: table("inflow"), l2 }
    }
}

/// As the summary lists it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Warning {
    /// `accuracy` if a result misses `adapt.accuracy`, and `uncertainty` if that is unknown.
    pub code: String,
    /// The result, the cause, and the setting that would help.
    pub message: String,
}

impl Warning {
    pub(super) fn new(simulation::Warning { code, message }: simulation::Warning) -> Self {
        Self { code: format!("{code:?}").to_lowercase(), message }
    }
}
