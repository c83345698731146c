//! What a run knows of one event.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Watch {
    /// With the last excess, which is below zero.
    Waiting(f64),
    Met(Occurrence),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Occurrence {
    /// Since the start. It lies ahead until the run has taken its step again.
    pub elapsed: f64,
    /// What the search leaves open.
    pub doubt: f64,
    /// The time by which an error of 1 in the reading would move it.
    pub lag: f64,
}
