//! The system on faces, and the multilevel solver of Chugunov, Svyatski, Tyrtyshnikov & Vassilevski (2006).

mod condensed;
mod problem;
pub(super) mod prolongation;
mod share;
mod smoothing;
mod solve;
pub(super) mod v_cycle;

pub use condensed::Condensed;
pub use share::Share;
pub use solve::{Goal, Solver};
