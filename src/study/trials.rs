//! What the studies of preconditioners share.

use crate::case::{self, Case};
use crate::discretisation::{Failure, Result, Trials};
use crate::settings::{Method, Preconditioner, Settings};
use crate::simulation::Simulation;

/// The case's solver, with another preconditioner. All use BiCGStab, so that iterations compare; but for GMSLR, which
/// varies from one application to the next.
pub fn settings(case: &Case, preconditioner: Preconditioner) -> case::Solver {
    let mut solver = case.solver.clone();
    let method = if preconditioner == Preconditioner::Gmslr { Method::Fgmres } else { Method::Bicgstab };
    (solver.linear.preconditioner, solver.linear.method) = (preconditioner, method);
    solver
}

/// The case, driven by a preconditioner that is likely to get through it.
pub fn driven(case: &Case) -> Case {
    let mut case = case.clone();
    let linear = &mut case.solver.linear;
    (linear.preconditioner, linear.method) = (Preconditioner::Auto, Method::Auto);
    linear.max_iterations = linear.max_iterations.max(Settings::default().max_iterations);
    case
}

pub fn trials(simulation: &mut Simulation) -> Result<&mut dyn Trials> {
    let [unknown] = &mut simulation.unknowns[..] else {
        return Err(Failure::Usage {
            message: "this command studies the systems of one unknown, and the case has several".into(),
            remedy: "write them out with `saimc run --export STEP`, and try each with `saimc solve`".into(),
        });
    };
    let message = "this command studies the preconditioners on blocks, and does not support simplices";
    let remedy =
        "run the case with --set solver.preconditioner=NAME; steps.csv has the iterations and the condition number";
    unknown.engine.trials().ok_or_else(|| Failure::Usage { message: message.into(), remedy: remedy.into() })
}
