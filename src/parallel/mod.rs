//! Ranks, threads, vector lanes and the memory that they work on.
//!
//! Results are the same to the last bit on any number of threads and any instruction set: sums run
//! in a fixed order, and no kernel fuses a multiplication with an addition.

#[cfg(target_arch = "aarch64")]
#[allow(unsafe_code)]
mod arm;
mod buffer;
mod control_group;
mod dispatch;
mod faces;
mod isa;
mod join;
mod lanes;
pub mod memory;
mod pages;
mod pipeline;
mod plain;
pub mod ranks;
#[allow(unsafe_code)]
mod stencil;
mod store;
mod sweep;
#[cfg(test)]
mod tests;
mod tile_rows;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

pub use buffer::Buffer;
pub use dispatch::Simd;
pub(crate) use dispatch::vectorized;
pub use isa::{Isa, Real, Stored};
pub use join::join;
pub use lanes::{Bf16, LANES, Lanes, Picks, Tile, identical, reciprocal_power_of_two, total};
pub use pipeline::{Pipeline, SharedValue};
pub use ranks::{Mail, Parcel, Ranks, Route, distinct};
pub use stencil::Stencil;
pub use store::{RowReader, RowStore, RowWriter, Rows};
pub use sweep::{Extent, Job, Merge, Weight, Window, sweep};
pub use tile_rows::TileRows;
