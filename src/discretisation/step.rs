//! What one step did.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::case::{Case, short};
use crate::formats::text::Keyword;
use crate::krylov::Outcome;
use crate::parallel::ranks::{Ranks, Traffic};
use crate::settings::{Method, Preconditioner};
use crate::sparse::Solved;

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
    /// The largest mean factor by which an iteration reduced the residual, and the last preconditioner's density.
    pub rate: f64,
    pub density: f64,
    /// What `auto` gave up on, with the iterations of each, as in `multigrid:5 amg:6`.
    pub abandoned: String,
    /// On simplices, and otherwise zero: the unknowns of the system on faces, the largest of CG's estimates of the
    /// preconditioned condition number, and the off-diagonal entries of the matrices of all levels.
    pub faces: usize,
    pub condition: f64,
    pub level_entries: usize,
    /// The work of the busiest rank over that of an even share, and the blocks that changed ranks before this step.
    pub imbalance: f64,
    pub blocks_moved: usize,
    /// The blocks that the busiest rank went through to change the mesh, with a cache line of shared bits as one more.
    pub remesh_work: usize,
    /// From rank to rank since the step before, by all of them; and the operations in which all took part.
    pub bytes_sent: u64,
    pub messages: u64,
    pub collectives: u64,
}

impl Step {
    /// For messages.
    pub fn name(&self, case: &Case) -> String {
        let time = if case.time.is_some() { format!(" (t = {})", short(self.time)) } else { String::new() };
        let of = if case.unknowns.are_named { format!(" of {}", case.name()) } else { String::new() };
        format!("step {}{of}{time}", self.step)
    }

    pub fn count_traffic(&mut self, ranks: &Ranks) {
        let Traffic { messages, bytes, collectives } = ranks.take_traffic();
        (self.bytes_sent, self.messages, self.collectives) = (bytes, messages, collectives);
        [self.blocks_moved, self.remesh_work] =
            ranks.fold([self.blocks_moved, self.remesh_work], |a, b| [a[0] + b[0], a[1].max(b[1])]);
        self.imbalance = self.imbalance.max(1.0);
    }

    pub fn count(&mut self, solved: &Solved) {
        self.solves += 1;
        self.iterations = self.iterations.max(solved.iterations);
        self.residual = self.residual.max(solved.residual);
        (self.method, self.preconditioner, self.density) = (solved.method, solved.preconditioner, solved.density);
        (self.condition, self.level_entries) = (self.condition.max(solved.condition), solved.entries);
        self.rate = self.rate.max(solved.rate.min(f64::MAX));
        (self.update_s, self.solve_s) = (self.update_s + solved.update_s, self.solve_s - solved.update_s);
        for (preconditioner, iterations) in &solved.abandoned {
            self.abandoned +=
                &format!("{}{}:{iterations}", if self.abandoned.is_empty() { "" } else { " " }, preconditioner.word());
        }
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
