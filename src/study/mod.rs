//! Studies of the preconditioners themselves, on the systems that a case gives rise to.

mod compare;
mod spectrum;

pub use compare::{Comparison, Deepening, Trial, compare, deepen};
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
    let max_iterations = case.solver.max_iterations.max(1000);
    Case {
        solver: case::Solver { preconditioner: Preconditioner::Auto, max_iterations, ..case.solver.clone() },
        ..case.clone()
    }
}

fn unit_vector(size: usize, index: usize) -> Vec<f64> {
    (0..size).map(|k| f64::from(k == index)).collect()
}
