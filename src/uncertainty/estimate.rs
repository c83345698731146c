//! A bound on the error of each result, from the mesh, the steps and the solver.

use super::evidence::Kind;

#[derive(Clone, Debug, Default)]
pub struct Estimate {
    /// The number of its unknown, and the keys under which the summary has that, if it has a name.
    pub unknown: usize,
    pub(super) prefix: String,
    /// The keys of the result there.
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
        self.prefix.clone() + &self.path.join(".")
    }

    pub fn bound(&self) -> f64 {
        (self.mesh + self.steps + self.solver).min(f64::MAX)
    }
}

/// Of all results.
#[derive(Clone, Debug)]
pub struct Uncertainty {
    /// Of the unknowns.
    pub names: Vec<String>,
    pub estimates: Vec<Estimate>,
    /// By unknown and line, the bound at each point.
    pub lines: Vec<Vec<Vec<f64>>>,
    /// By unknown, where the error of the mesh is largest, and where that of the steps is.
    pub(super) places: Vec<[Option<Vec<f64>>; 2]>,
}

impl Uncertainty {
    pub fn of(&self, unknown: usize) -> impl Iterator<Item = &Estimate> {
        self.estimates.iter().filter(move |estimate| estimate.unknown == unknown && estimate.kind != Kind::Event)
    }

    /// Of those that have happened.
    pub fn events(&self) -> impl Iterator<Item = &Estimate> {
        self.estimates.iter().filter(|estimate| estimate.kind == Kind::Event)
    }

    pub fn find(&self, unknown: usize, path: &[&str]) -> Option<&Estimate> {
        self.of(unknown).chain(self.events()).find(|estimate| estimate.path == path)
    }
}
