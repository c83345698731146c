//! A solid that closed surfaces of triangles bound, as an STL file gives it.
//!
//! A point on the surface counts as moved by (ε, ε², ε³), so a box holds its lower faces and not its upper ones. All
//! queries decide by exact signs under that one rule, and so agree with each other.

mod body;
mod closing;
mod exact;
mod shells;
mod surface;
#[cfg(test)]
mod tests;
mod triangle;

pub use body::Solid;
