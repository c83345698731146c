//! The equation on bisected triangles and tetrahedra, by mixed finite elements, with the multilevel solver of
//! Chugunov, Svyatski, Tyrtyshnikov & Vassilevski (2006).

mod condensed;
mod cycle;
mod element;
mod mesh;
mod operator;
mod problem;
mod quadrature;
mod recovery;
mod share;
mod smoothing;
mod solver;
mod strips;
#[cfg(test)]
mod tests;
mod transfer;
mod tree;
mod walls;

pub use condensed::Condensed;
pub use mesh::Mesh;
pub use operator::{Operator, fill_initial, volume};
pub use quadrature::{extent, rule};
pub use recovery::{Ramp, corner_values, vertex_means};
pub use share::Share;
pub use solver::{Goal, Solver};
pub use strips::STRIPS;
pub use tree::{Node, Tree};

type Result<T> = std::result::Result<T, crate::case::CaseError>;
