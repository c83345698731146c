//! What one step did.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::case::{Method, Preconditioner};
use crate::krylov::Outcome;
use crate::linear::Solved;
use crate::multilevel::RowCounts;

/// The names are part of the summary's format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Step {
    pub step: u32,
    pub time: f64,
    pub dt: f64,
    pub cells: usize,
    pub max_level: u32,
    pub solves: u32,
    pub iterations: u32,
    pub residual: f64,
    pub preconditioner: Preconditioner,
    pub method: Method,
    /// Whether a solve ended above the tolerance because rounding allowed no better.
    pub at_floor: bool,
    /// Attempts given up for a shorter step, and for a finer mesh.
    pub cuts: u32,
    pub repeats: u32,
    pub rows_added: usize,
    pub rows_dropped: usize,
    pub rows_recomputed: usize,
    pub adapt_s: f64,
    pub assemble_s: f64,
    pub update_s: f64,
    pub solve_s: f64,
    pub output_s: f64,
}

impl Step {
    pub(super) fn count(&mut self, rows: RowCounts, solved: &Solved) {
        self.rows_added += rows.added;
        self.rows_dropped += rows.dropped;
        self.rows_recomputed += rows.recomputed;
        self.solves += 1;
        self.iterations = self.iterations.max(solved.iterations);
        self.residual = self.residual.max(solved.residual);
        self.method = solved.method;
        self.at_floor |= solved.outcome == Outcome::AtFloor;
    }
}

/// Adds the wall time of `work` to `seconds`.
pub fn timed<R>(seconds: &mut f64, work: impl FnOnce() -> R) -> R {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}
