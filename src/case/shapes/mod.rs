//! The shapes of regions and cutouts, and how they cut a line or a box.
//!
//! A shape need only say whether it holds a box, and where a line crosses its surface. Everything else is found from
//! lines: the share of a cell or a face that each material has, and the area and the normal of each wall.

mod comb;
mod facet;
mod member;
mod nearby;
mod region;
mod section;
mod stack;
#[cfg(test)]
mod tests;

pub use comb::comb;
pub use member::Member;
pub use nearby::{Crossing, Line, Nearby};
pub use region::{Region, corners};
pub use section::{Part, Section, Wall};
pub use stack::Shapes;

use crate::expr::Interval;

/// A box. It has no width along the axes that it lacks.
pub type Extent = [Interval; 3];
