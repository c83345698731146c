//! What the time loop asks of an engine, and what the engines share.

mod cores;
mod coupling;
mod criteria;
mod engine;
mod equations;
mod failure;
pub mod features;
mod frame;
mod layout;
mod memory;
mod overlay;
mod rationing;
mod snapshot;
mod step;
mod tangent;
mod vector;
mod warning;

pub use cores::Cores;
pub use coupling::{Coupling, Inputs, OnWall, Shared};
pub use criteria::{Direction, Limit, OUTRUN};
pub use engine::{
    Adaptation, Carried, Comparison, Contents, Engine, Export, Exported, Inspection, Moment, Observation, Persistence,
    Trial, Trials,
};
pub use equations::{Correction, Equations, Flows, Linear};
pub use failure::{Failure, Result};
pub use frame::{Cells, Clipping, Elements, Frame, Leaf, Leaves, Opening, Remnant, Shard};
pub use layout::{Geometry, Layout, Runs};
pub use memory::{Footprint, OUTGROWN};
pub use overlay::{Marks, Overlay, Pixel};
pub use rationing::Rationing;
pub use snapshot::{Plane, Snapshot, Triangle, quantised};
pub use step::{Step, timed};
pub use tangent::Tangent;
pub use vector::Vector;
pub use warning::{Code, Warning};
