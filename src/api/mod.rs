//! All that the library promises.

mod case;
mod error;
mod matrix;
mod simulation;
mod uncertainty;

pub use case::Case;
pub use error::{Error, ErrorKind};
pub use matrix::{Matrix, Solution};
pub use simulation::{Cell, Simulation, State, Step};
pub use uncertainty::{Uncertainty, Warning};
