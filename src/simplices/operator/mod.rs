//! The equation on simplices, by lowest-order mixed finite elements.

mod assembly;
mod contact;
mod points;
mod quadrature;
mod raviart_thomas;
mod recovery;
mod walls;

pub use assembly::{Operator, fill_initial, volume};
pub use contact::has_contact;
pub use quadrature::{extent, rule};
pub use raviart_thomas::Element;
#[cfg(test)]
pub use raviart_thomas::Tensor;
pub use recovery::{Ramp, corner_values, families, project, vertex_means};
pub use walls::{Law, Wall};
