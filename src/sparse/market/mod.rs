//! The Matrix Market format.

mod read;
#[cfg(test)]
mod tests;
mod write;

pub use read::{Content, MarketError, read};
pub use write::{write_matrix, write_vector};
