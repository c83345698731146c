//! The Matrix Market format.

mod read;
mod write;

pub use read::{Content, MarketError, read};
pub use write::{write_matrix, write_vector};
