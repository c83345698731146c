//! Studies of a case: how its results converge, and how the preconditioners do on its systems.

mod compare;
mod converge;
mod spectrum;

pub use compare::{Comparison, Deepening, Trial, compare, deepen};
pub use converge::{Quantity, Refinement, Run, converge};
pub use spectrum::{Spectra, spectra};

use crate::case::{self, Case};
use crate::settings::Method;
use crate::settings::Preconditioner;
use crate::simulation::Failure;

type Result<T> = std::result::Result<T, Failure>;

/// The case's solver, with another preconditioner. All use BiCGStab, so that iterations compare; but for GMSLR, which
/// varies from one application to the next.
fn settings(case: &Case, preconditioner: Preconditioner) -> case::Solver {
    let mut solver = case.solver.clone();
    let method = if preconditioner == Preconditioner::Gmslr { Method::Fgmres } else { Method::Bicgstab };
    (solver.linear.preconditioner, solver.linear.method) = (preconditioner, method);
    solver
}

/// The case, driven by a preconditioner that is likely to get through it.
fn driven(case: &Case) -> Case {
    let mut case = case.clone();
    (case.solver.linear.preconditioner, case.solver.linear.max_iterations) =
        (Preconditioner::Auto, case.solver.linear.max_iterations.max(1000));
    case.solver.linear.method = Method::Auto;
    case
}

fn unit_vector(size: usize, index: usize) -> Vec<f64> {
    (0..size).map(|k| f64::from(k == index)).collect()
}
