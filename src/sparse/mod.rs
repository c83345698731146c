//! Assembled matrices, real or complex: their preconditioners, the choice among those, and their files.

mod amg;
mod coarsening;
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
pub use distributed::DistributedMatrix;
pub use fallback::{Fallback, bytes_per_row};
pub use inverse::build;
pub use lu::Lu;
pub use matrix::Matrix;
pub use rows::Rows;
pub use smoother::Relaxation;
pub use solve::{Report, solve};
pub use solved::{Solved, VANISHED};
pub use vector::{add, dot};

/// What stands in for the inverse of a matrix.
pub trait Inverse<T>: Send + Sync {
    /// z ← P r.
    fn apply(&mut self, r: &[T], z: &mut [T]);

    /// The entries that it stores, for each of the matrix's.
    fn density(&self) -> f64 {
        0.0
    }

    /// Operations in one application, at two for each entry that it reads.
    fn flops(&self) -> usize {
        0
    }
}
