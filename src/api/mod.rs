//! All that the library promises.

mod case;
mod error;
mod figures;
mod matrix;
mod simulation;
mod uncertainty;
mod unknown;

pub use case::Case;
pub use error::{Error, ErrorKind};
pub use figures::{Line, Region};
pub use matrix::{Matrix, Solution};
pub use simulation::{Simulation, Step};
pub use uncertainty::{Uncertainty, Warning};
pub use unknown::{Cell, State, Unknown};
