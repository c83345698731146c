//! Sparse approximate inverse rows for every block of the tree, and the cycles that apply them.

mod agenda;
mod coarsen;
mod corrections;
mod hierarchy;
mod inverse;
mod migrate;
mod multigrid;
mod passes;
#[cfg(test)]
mod reference;
mod root;
mod sai;
#[cfg(test)]
mod tests;

pub use corrections::Corrections;
pub use hierarchy::{Hierarchy, RowCounts};
pub use inverse::Leeway;
pub use multigrid::Multigrid;
pub use root::RootSolver;
