//! What the data of a case ask of the steps: to land on each switch, and to resolve each pulse.
//!
//! All of it is a function of the case and the time alone, so a resumed run needs nothing from its checkpoint. With
//! fixed steps it does not depend on the end either.

mod demand;
mod limit;
mod load;
mod pace;
mod rows;

pub use limit::Loads;
