//! Krylov solvers, preconditioned on the right, which know no storage; and Anderson's method.

mod anderson;
mod bicgstab;
mod cg;
mod fgmres;
mod iterate;
mod monitor;
mod problem;
mod richardson;
mod scalar;
#[cfg(test)]
mod tests;

pub use anderson::{Anderson, Part};
pub use iterate::{iterate, work_space};
pub use monitor::{Monitor, Outcome, Pace};
pub use problem::{Problem, TRUSTED_IN_DOUBLE};
pub use scalar::{Complex64, Scalar};
