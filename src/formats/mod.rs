//! Bytes in and out. Nothing here knows what the data are for.

pub mod archive;
pub mod gmsh;
pub mod matrix_market;
pub mod npy;
pub mod stl;
pub mod text;
