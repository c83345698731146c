//! Assembled matrices.

pub mod market;
