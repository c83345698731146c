//! What each unknown of a run adds up on its way, for judging its results and the cost of better ones.

use serde::{Deserialize, Serialize};

use crate::parallel::{Extent, Merge};
use crate::simulation::{Step, Unknown};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Tally {
    /// The least and the greatest u of any state.
    range: [f64; 2],
    /// That the solves may have left in u.
    pub solver_error: f64,
    /// The cells of all solves of the run.
    pub work: f64,
    pub most_cells: f64,
    pub finest_level: u32,
}

impl Tally {
    pub fn new(run: &Unknown) -> Self {
        let Extent { min, max } = run.range();
        Self {
            range: [min, max],
            solver_error: 0.0,
            work: 0.0,
            most_cells: run.engine.cells() as f64,
            finest_level: run.engine.finest_level(),
        }
    }

    pub fn range(&self) -> Extent {
        Extent::of(self.range)
    }

    pub fn count(&mut self, run: &Unknown, step: &Step) {
        // A steady step owes nothing to those before it.
        let (range, carried) =
            if !run.case.is_steady() { (self.range(), self.solver_error) } else { (Extent::EMPTY, 0.0) };
        let Extent { min, max } = range.merge(run.range());
        *self = Self {
            range: [min, max],
            solver_error: carried + run.solver_error,
            work: self.work + f64::from(step.solves) * step.cells as f64,
            most_cells: self.most_cells.max(step.cells as f64),
            finest_level: self.finest_level.max(step.max_level),
        };
    }
}
