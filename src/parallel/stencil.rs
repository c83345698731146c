//! One item for a cell and one for each of its face neighbours.

use bytemuck::{Pod, Zeroable};

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub struct Stencil<T, const D: usize> {
    pub centre: T,
    /// By axis, then lower and upper end.
    pub sides: [[T; 2]; D],
}

impl<T: Copy, const D: usize> Stencil<T, D> {
    #[inline(always)]
    pub fn filled(item: T) -> Self {
        Self { centre: item, sides: [[item; 2]; D] }
    }

    #[inline(always)]
    pub fn map<U: Copy>(&self, each: impl Fn(&T) -> U) -> Stencil<U, D> {
        let mut mapped = Stencil::filled(each(&self.centre));
        for axis in 0..D {
            mapped.sides[axis] = [each(&self.sides[axis][0]), each(&self.sides[axis][1])];
        }
        mapped
    }
}

// SAFETY: a `repr(C)` struct of nothing but `T`s has no padding, and any bits that `T` allows are valid.
unsafe impl<T: Zeroable, const D: usize> Zeroable for Stencil<T, D> {}
unsafe impl<T: Pod, const D: usize> Pod for Stencil<T, D> {}
