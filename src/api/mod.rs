//! All that the library promises.

mod case;
mod error;
mod matrix;
mod simulation;

pub use case::Case;
pub use error::{Error, ErrorKind};
pub use matrix::{Matrix, Solution};
pub use simulation::{Cell, Simulation, State, Step};
