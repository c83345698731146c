//! All that the library promises.

mod case;
mod error;
mod simulation;

pub use case::Case;
pub use error::{Error, ErrorKind};
pub use simulation::{Cell, Simulation, State, Step};
