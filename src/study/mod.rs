//! Studies of a case: how its results converge, and how the preconditioners do on its systems.

mod compare;
mod converge;
mod spectrum;
mod trials;

pub use compare::{Comparison, Deepening, compare, deepen};
pub use converge::{Quantity, Refinement, converge};
pub use spectrum::{Spectra, spectra};
