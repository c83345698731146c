//! A forest of blocks of 4 cells a side, in one, two or three dimensions. It knows no equation.

mod adapt;
mod bits;
mod block;
mod block_set;
mod coarser;
mod counterpart;
mod curve;
mod cuts;
mod exchange;
mod forest;
mod ghost;
mod grid;
mod indicators;
mod links;
mod partition;
mod remesh;
mod share;
mod slots;
mod store;
#[cfg(test)]
pub mod tests;
pub mod tiles;
mod touching;
mod transfer;
mod tree;
mod vertices;

pub use adapt::{Mark, Marks};
pub use block::{Cell, Place, Shape, Side, Sides};
pub use block_set::BlockSet;
pub use coarser::coarser_cells;
pub use curve::curve;
pub use forest::{Field, Forest};
pub use ghost::{Ghosts, WallValues, interpolate, level_at, surroundings};
pub use grid::Grid;
pub use indicators::{bends, curvature, steepness};
pub use links::Links;
pub use remesh::Remesh;
pub use slots::Slots;
pub use touching::offsets;
pub use transfer::{restrict_level, restrict_to_parents, transfer};
pub use tree::NULL_BLOCK;
pub use vertices::vertex_values;
