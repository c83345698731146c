//! Shapes: one simplex, the macro mesh of simplices that describes a domain, solids, and a function given cell by cell.

mod cellwise;
mod coordinates;
mod faces;
mod flaws;
mod import;
mod macro_mesh;
mod polytope;
mod search;
pub mod simplex;
mod solid;
mod splitting;
#[cfg(test)]
pub mod tests;
mod warp;

pub use cellwise::Cellwise;
pub use coordinates::Coordinates;
pub use faces::{Faces, NONE, split_slot};
pub use macro_mesh::{Group, MacroMesh, SIDE_NAMES, SLACK};
pub use polytope::Polytope;
pub use search::{Search, compact_order, meet};
pub use solid::Solid;
pub use warp::Warps;
