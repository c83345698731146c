//! Studies of a case: how its results converge, and how the preconditioners do on its systems.

mod compare;
mod converge;
mod spectrum;

pub use compare::{Comparison, Deepening, Trial, compare, deepen};
pub use converge::{Quantity, Refinement, Run, converge};
pub use spectrum::{Spectra, spectra};

use crate::case::{self, Case, Method, Preconditioner};
use crate::simulation::Failure;

type Result<T> = std::result::Result<T, Failure>;

/// The case's solver, with another preconditioner. All use BiCGStab, so that iterations compare.
fn settings(case: &Case, preconditioner: Preconditioner) -> case::Solver {
    case::Solver { preconditioner, method: Method::Bicgstab, ..case.solver.clone() }
}

/// The case, driven by a preconditioner that is likely to get through it.
fn driven(case: &Case) -> Case {
    let mut case = case.clone();
    (case.solver.preconditioner, case.solver.max_iterations) =
        (Preconditioner::Auto, case.solver.max_iterations.max(1000));
    case
}

fn unit_vector(size: usize, index: usize) -> Vec<f64> {
    (0..size).map(|k| f64::from(k == index)).collect()
}
