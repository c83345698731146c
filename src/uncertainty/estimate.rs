//! A bound on the error of each result, from the mesh, the steps and the solver.

use super::evidence::Kind;

#[derive(Clone, Debug, Default)]
pub struct Estimate {
    /// The keys of the result in the summary.
    pub path: Vec<String>,
    pub value: f64,
    pub(super) kind: Kind,
    /// What `adapt.accuracy` is a share of.
    pub(super) scale: f64,
    pub(super) mesh: f64,
    pub(super) steps: f64,
    pub(super) solver: f64,
    /// By which its changes fall from mesh to mesh, if they go one way.
    pub(super) ratio: Option<f64>,
}

impl Estimate {
    pub fn name(&self) -> String {
        self.path.join(".")
    }

    pub fn bound(&self) -> f64 {
        (self.mesh + self.steps + self.solver).min(f64::MAX)
    }
}

/// Of all results.
#[derive(Clone, Debug)]
pub struct Uncertainty {
    pub estimates: Vec<Estimate>,
    /// Where the error of the mesh is largest, and where that of the steps is.
    pub(super) places: [Option<Vec<f64>>; 2],
}

impl Uncertainty {
    pub fn find(&self, path: &[&str]) -> Option<&Estimate> {
        self.estimates.iter().find(|estimate| estimate.path == path)
    }
}
