//! Geometric multigrid on the tree, smoothed by the rows of the sparse approximate inverse.

mod band;
mod lines;
mod roots;
mod v_cycle;

pub use band::Band;
pub use lines::Lines;
pub use roots::RootSolver;
pub use v_cycle::Multigrid;
