//! Sparse approximate inverse rows for every block of the tree, their update, and the preconditioners of
//! Wang & de Sturler that apply them.

mod coarsen;
mod hierarchy;
mod inverse;
mod migrate;
mod passes;
#[cfg(test)]
mod reference;
mod rows;
mod sai2;
mod sai_mc;
#[cfg(test)]
mod tests;
mod worklist;

pub use hierarchy::{Hierarchy, RowCounts, family_slot};
pub use inverse::Leeway;
pub use passes::{Passes, Write};
pub use sai_mc::SaiMc;
