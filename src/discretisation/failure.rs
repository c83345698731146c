//! The ways in which a run can fail.

use std::io;
use std::path::Path;

use super::step::Step;
use crate::case::{Advection, Case, CaseError};
use crate::formats::archive::Unreadable;
use crate::formats::matrix_market::MarketError;
use crate::formats::text::{Keyword, TextError};
use crate::krylov::Outcome;
use crate::settings::{Method, Preconditioner};
use crate::sparse::Solved;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug, serde::Serialize, serde::Deserialize, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Case(#[from] CaseError),
    /// The mesh needs more memory than there is.
    #[error(transparent)]
    Outgrown(CaseError),
    #[error(transparent)]
    Checkpoint(#[from] Unreadable),
    #[error("the run was interrupted\n  help: add --resume to go on")]
    Interrupted,
    /// A command line that does not fit the case.
    #[error("{message}\n  help: {remedy}")]
    Usage { message: String, remedy: String },
    #[error("cannot {action} {path}: {cause}")]
    Io { action: String, path: String, cause: String },
    #[error("{message}\n  help: {remedy}")]
    Solver { message: String, remedy: String },
}

impl Failure {
    pub fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action: action.into(), path: path.display().to_string(), cause: cause.to_string() }
    }

    pub fn in_file(path: &Path) -> impl FnOnce(TextError) -> Self {
        move |fault| Self::Usage { message: format!("{}: {}", path.display(), fault.message), remedy: fault.remedy }
    }

    pub fn market(path: &Path) -> impl FnOnce(MarketError) -> Self {
        move |error| match error {
            MarketError::Io(cause) => Self::io("read", path)(cause),
            MarketError::Malformed(fault) => Self::in_file(path)(fault),
        }
    }

    /// One that the summary tells in the same words.
    pub fn echo(&self) -> Self {
        serde_json::to_value(self)
            .and_then(serde_json::from_value)
            .expect("ranks tell each other of failures in this way")
    }

    pub fn unsolvable(TextError { message, remedy }: TextError) -> Self {
        Self::Solver { message, remedy }
    }

    pub fn unsolved(case: &Case, step: &Step, solved: &Solved) -> Self {
        let when = step.name(case);
        let solver = format!("{} with {}", solved.method.word(), step.preconditioner.word());
        let how = if solved.outcome == Outcome::OutOfIterations { "ran out of iterations" } else { "stalled" };
        let message = match solved.residual {
            _ if !solved.residual.is_finite() => {
                format!("{when} failed: the residual of {solver} is no longer a finite number")
            }
            residual => format!(
                "{when} failed: {solver} {how} at a residual of {residual:.2e} after {} iterations; the tolerance is {:e}",
                solved.iterations, case.solver.linear.tolerance
            ),
        };
        let chosen = case.solver.linear.preconditioner != Preconditioner::Auto;
        let central = case.equation.has_flow() && case.equation.advection == Advection::Central;
        let options = [
            (chosen, "solver.preconditioner = \"auto\""),
            (case.solver.linear.method != Method::Auto, "solver.method = \"auto\""),
            (solved.outcome == Outcome::OutOfIterations, "a larger solver.max_iterations"),
            (central, "equation.advection = \"auto\""),
            (case.time.is_some(), "a shorter time.step"),
            (solved.residual < 1e-3, "a looser solver.tolerance"),
            (true, "checking that the coefficients allow a bounded solution"),
        ];
        let options: Vec<_> = options.into_iter().filter_map(|(fits, option)| fits.then_some(option)).collect();
        Self::Solver { message, remedy: format!("try {}", options.join(", or ")) }
    }
}
