//! Assembled matrices, real or complex: their preconditioners, the choice among those, and their files.

mod amg;
mod coarsening;
mod dissection;
mod distributed;
mod fallback;
mod gmslr;
mod ilut;
mod inverse;
mod low_rank;
mod lu;
pub mod market;
mod matching;
mod matrix;
mod multigrid;
mod ordering;
mod preconditioner;
mod problem;
mod rows;
mod session;
mod singular;
mod smoother;
mod solve;
mod solved;
mod spai;
mod spanning;
#[cfg(test)]
mod tests;
mod vector;

pub use coarsening::Coarsening;
pub use dissection::Bisection;
pub use distributed::DistributedMatrix;
pub use fallback::{Fallback, bytes_per_row};
pub use inverse::Inverse;
pub use lu::Lu;
pub use matrix::{Entries, Matrix};
pub use preconditioner::build;
pub use rows::Rows;
pub use smoother::{Relaxation, less};
pub use solve::{Report, solve};
pub use solved::{Solved, VANISHED};
pub use spanning::spanning;
pub use vector::{add, dot};
