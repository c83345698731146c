//! Real and complex numbers under one name.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{AddAssign, Mul, MulAssign, SubAssign};

pub use num_complex::Complex64;
use num_complex::ComplexFloat;

pub trait Scalar:
    ComplexFloat<Real = f64>
    + Debug
    + Default
    + Send
    + Sync
    + 'static
    + From<f64>
    + Sum
    + Mul<f64, Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    const IS_COMPLEX: bool;
    const ZERO: Self;
    const ONE: Self;

    /// A real number drops `im`.
    fn from_parts(re: f64, im: f64) -> Self;

    fn modulus(self) -> f64;

    /// The square of the modulus.
    fn square(self) -> f64;
}

impl Scalar for f64 {
    const IS_COMPLEX: bool = false;
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;

    fn from_parts(re: f64, _: f64) -> Self {
        re
    }

    fn modulus(self) -> f64 {
        self.abs()
    }

    fn square(self) -> f64 {
        self * self
    }
}

impl Scalar for Complex64 {
    const IS_COMPLEX: bool = true;
    const ZERO: Self = Self::new(0.0, 0.0);
    const ONE: Self = Self::new(1.0, 0.0);

    fn from_parts(re: f64, im: f64) -> Self {
        Self::new(re, im)
    }

    fn modulus(self) -> f64 {
        Some(self.norm_sqr()).filter(|square| square.is_normal()).map_or_else(|| self.norm(), f64::sqrt)
    }

    fn square(self) -> f64 {
        self.norm_sqr()
    }
}
