//! A closed range of numbers.

use crate::parallel::Extent;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ANYTHING: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    #[inline(always)]
    pub fn spanning<const N: usize>(values: [f64; N]) -> Self {
        let (mut hull, mut is_defined) = (Self::EMPTY, true);
        for value in values {
            is_defined &= !value.is_nan();
            hull.low = if value < hull.low { value } else { hull.low };
            hull.high = if value > hull.high { value } else { hull.high };
        }
        if is_defined { hull } else { Self::ANYTHING }
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    pub fn width(self) -> f64 {
        if self.low == self.high { 0.0 } else { self.high - self.low }
    }

    pub fn middle(self) -> f64 {
        (self.low + self.high) / 2.0
    }

    /// The largest magnitude.
    pub fn size(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    pub(super) fn not_negative(self) -> Self {
        Self { low: self.low.max(0.0), high: self.high.max(0.0) }
    }

    pub fn magnitude(self) -> Self {
        let ends = Self::spanning([self.low.abs(), self.high.abs()]);
        Self { low: if self.contains(0.0) { 0.0 } else { ends.low }, ..ends }
    }

    /// Whether it holds `phase` plus a multiple of `period`.
    pub(super) fn meets(self, phase: f64, period: f64) -> bool {
        ((self.low - phase) / period).ceil() <= (self.high - phase) / period
    }

    /// As a condition: true throughout, false throughout, or `None` if it may be either.
    pub fn truth(self) -> Option<bool> {
        if self == Self::point(0.0) { Some(false) } else { (!self.contains(0.0)).then_some(true) }
    }

    pub(super) fn of_truth(truth: Option<bool>) -> Self {
        truth.map_or(Self { low: 0.0, high: 1.0 }, |holds| Self::point(f64::from(holds)))
    }
}

impl From<Extent> for Interval {
    fn from(Extent { min, max }: Extent) -> Self {
        Self { low: min, high: max }
    }
}
