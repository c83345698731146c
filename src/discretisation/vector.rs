//! A vector of unknowns.

use std::ops::{Deref, DerefMut};

use crate::parallel::{Buffer, Tile};

/// It reads as a slice of numbers, and is aligned for vector lanes.
#[derive(Default)]
pub struct Vector(pub Buffer<Tile<f64>>);

impl Deref for Vector {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        self.0.as_flattened()
    }
}

impl DerefMut for Vector {
    fn deref_mut(&mut self) -> &mut [f64] {
        self.0.as_flattened_mut()
    }
}
