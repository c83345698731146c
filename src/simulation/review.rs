//! The warnings that a step calls for.

use super::engine::memory_needed;
use super::time_loop::Simulation;
use crate::case::Case;
use crate::discretisation::{Code, Step, Warning};
use crate::parallel::memory::{in_units, shortage};

/// Why a solve may end above its tolerance.
pub const ROUNDING_FLOOR: &str = "rounding the solution to double precision leaves that much";

impl Simulation {
    /// Without those whose kind is among the `earlier` ones.
    pub fn review(&self, step: &Step, earlier: &[Warning]) -> Vec<Warning> {
        let is_new = |code: Code| earlier.iter().all(|warning| warning.code != code);
        let mut found = Vec::new();
        if self.rings() && is_new(Code::Ringing) {
            let advice = "the step is too long for a sudden change, so u will oscillate; use scheme = \"sdirk2\"";
            let message = format!("Crank-Nicolson rings by step {}: {advice}", self.steps_taken());
            found.push(Code::Ringing.saying(message));
        }
        if step.at_floor && is_new(Code::Rounding) {
            let reached =
                format!("step {} stopped at a residual of {:.1e}, above the tolerance", step.step, step.residual);
            found.push(Code::Rounding.saying(format!("{reached}: {ROUNDING_FLOOR}")));
        }
        found.extend(is_new(Code::Memory).then(|| crowding(&self.case, step.cells)).flatten());
        found
    }
}

/// A warning if memory, and not `mesh.max_cells`, is about to limit a mesh of so many `cells`.
fn crowding(case: &Case, cells: usize) -> Option<Warning> {
    let room = case.mesh.budget.and(shortage(memory_needed(case, case.mesh.most_cells().min(2.0 * cells as f64))))?;
    Some(Code::Memory.saying(format!(
        "only {} {}, so the mesh may stay coarser than mesh.max_cells allows\n  help: find more memory, or set output.vtk = false",
        in_units(room.bytes),
        room.cause
    )))
}
