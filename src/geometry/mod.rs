//! Shapes: one simplex, and the macro mesh of simplices that describes a domain.

mod faces;
mod flaws;
mod import;
mod macro_mesh;
mod search;
pub mod simplex;
mod solid;
#[cfg(test)]
pub mod tests;

pub use faces::{Faces, NONE, split_slot};
pub use macro_mesh::{Group, MacroMesh, SIDE_NAMES, SLACK};
pub use search::{Search, compact_order};
pub use solid::Solid;
