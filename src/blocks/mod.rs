//! The tree engine: finite volumes on a forest of blocks, solved with the sparse approximate inverses of
//! Wang & de Sturler, whose rows come and go with the blocks.

mod adapt;
mod coupling;
mod criteria;
mod cut;
mod data;
mod drawing;
mod engine;
mod equations;
mod ilu;
mod jumps;
mod memory;
mod mesh;
mod multigrid;
mod observation;
mod operator;
mod sai;
mod solver;
mod surfaces;
mod trials;

pub use engine::{restore, start};
pub use memory::footprint;
