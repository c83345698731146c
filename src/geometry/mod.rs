//! Shapes: one simplex, the macro mesh of simplices that describes a domain, solids, and a function given cell by cell.

mod cellwise;
mod coordinates;
mod faces;
mod polytope;
mod splitting;
mod warp;
mod flaws;
mod import;
mod macro_mesh;
mod search;
pub mod simplex;
mod solid;
#[cfg(test)]
pub mod tests;

pub use cellwise::Cellwise;
pub use coordinates::Coordinates;
pub use polytope::Polytope;
pub use warp::Warps;
pub use faces::{Faces, NONE, split_slot};
pub use macro_mesh::{Group, MacroMesh, SIDE_NAMES, SLACK};
pub use search::{Search, compact_order};
pub use solid::Solid;
