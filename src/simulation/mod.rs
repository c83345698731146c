//! The time loop, with its schemes, its step control and its nonlinear iteration. It knows no kind of mesh.

mod balance;
mod checkpoint;
mod clock;
mod companion;
mod control;
mod diagnosis;
mod engine;
mod limiter;
mod loads;
mod measure;
mod nonlinear;
mod range;
mod scheme;
mod stage;
mod steady;
mod storage;
#[cfg(test)]
mod tests;
mod time_loop;

pub use engine::{memory_needed, room_for_cells};
pub use measure::{Balance, Measures, Reading};
pub use time_loop::Simulation;

pub use crate::discretisation::{
    Cells, Code, Elements, Failure, Frame, Leaves, Plane, Snapshot, Step, Triangle, Warning, timed,
};
