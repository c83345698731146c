//! All that the library promises.

mod case;
mod error;
mod figures;
mod matrix;
mod session;
mod settings;
mod simulation;
mod slice;
mod uncertainty;
mod unknown;

pub use case::{Case, Draft};
pub use error::{Error, ErrorKind};
pub use figures::{Line, Region};
pub use matrix::{Matrix, Solution};
pub use session::{Restart, Session};
pub use simulation::{Simulation, Step};
pub use slice::Slice;
pub use uncertainty::{Uncertainty, Warning};
pub use unknown::{Cell, State, Unknown};
