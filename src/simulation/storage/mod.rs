//! What the cells hold, where that is not linear in u: a `storage`, or a capacity that depends on u.
//!
//! The stages then step each cell's content h, and u is where the cell's law has that content. So energy is conserved
//! at any step, however much of it lies in a narrow peak of the capacity or in a jump at a melting point.

mod cells;
mod crossing;
mod family;
mod law;
mod phase;

pub use cells::{Progress, Storage};
