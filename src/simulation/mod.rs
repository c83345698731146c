//! The time loop, with its schemes, its step control and its nonlinear iteration. It knows no kind of mesh.

mod attempt;
mod balance;
mod checkpoint;
mod clock;
mod companion;
mod control;
mod diagnosis;
mod engine;
mod events;
mod iterate;
mod joint;
mod limiter;
mod loads;
mod measure;
mod nonlinear;
mod portions;
mod range;
mod readings;
mod regions;
mod review;
mod scheme;
mod stage;
mod steady;
mod storage;
mod system;
mod tables;
#[cfg(test)]
mod tests;
mod time_loop;
mod unknown;
mod watch;

pub use engine::{memory_needed, room_for_cells};
pub use measure::{Balance, Measures};
pub use review::ROUNDING_FLOOR;
pub use time_loop::Simulation;
pub use unknown::Unknown;

pub use crate::discretisation::{
    Cells, Code, Elements, Failure, Frame, Leaves, Plane, Snapshot, Step, Triangle, Warning, timed,
};
