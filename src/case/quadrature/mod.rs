//! The mean of a coefficient over a cell or a face, whatever lies between the points at which it is sampled.
//!
//! A `Survey` of the whole domain tells where the centre of a cell will do. Elsewhere a `Rule` is fitted to the cell.

mod interpolant;
mod planes;
mod profile;
mod rule;
mod sampling;
mod shape;
mod survey;
mod surveyor;

pub use interpolant::Interpolant;
pub use profile::{Profile, Scale};
pub use rule::Rule;
pub use sampling::{GAUSS, Sampling};
pub use shape::Shape;
pub use survey::Survey;
pub use surveyor::Surveyor;
