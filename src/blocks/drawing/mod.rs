//! What a frame shows of a case's shapes: the open part of each cell, u on its walls, and its material.

mod cube;
mod faces;
mod fits;
mod gallery;
mod opening;
mod shards;

pub use gallery::Gallery;
