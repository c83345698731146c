//! The container of a checkpoint: named sections under one checksum.
//!
//! ```text
//! "SAIMCKPT"   format: u32   { name's length: u8, name, content's length: u64, content }   CRC-32 of all that: u32
//! ```
//!
//! All is little-endian. A reader passes over sections that it does not know, so a format can gain some.

mod container;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use container::Unreadable;
#[cfg(test)]
pub use container::sealed;
pub use reader::Reader;
pub use writer::Writer;

/// The name of the latest in a run's folder.
pub const CHECKPOINT: &str = "checkpoint.saimc";
