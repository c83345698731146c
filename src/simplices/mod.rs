//! The simplex engine: mixed finite elements on bisected triangles and tetrahedra, with the multilevel solver of
//! Chugunov, Svyatski, Tyrtyshnikov & Vassilevski (2006).

mod coupling;
mod criteria;
mod engine;
mod equations;
mod memory;
mod mesh;
mod observation;
mod operator;
mod solver;
#[cfg(test)]
mod tests;

pub use engine::{restore, start};
pub use memory::footprint;
