//! How far each result may be from the truth, and what to do when that is further than `adapt.accuracy` allows.
//!
//! Companion simulations solve the same case on coarser or finer meshes, and with halved steps. Richardson's
//! extrapolation turns their differences into a bound for each result.

mod accuracy;
mod companions;
mod estimate;
mod events;
mod evidence;
mod figure;
mod richardson;
mod rules;
mod run;
mod shortfall;
mod tally;
#[cfg(test)]
mod tests;

pub use estimate::Uncertainty;
pub use figure::plus_minus;
pub use richardson::{Change, Trend};
pub use run::Run;
