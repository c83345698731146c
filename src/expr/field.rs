//! Data in space that an expression can name.

use super::gridded::Gridded;
use super::interval::Interval;
use crate::geometry::Cellwise;

#[derive(Debug)]
pub enum Field {
    Gridded(Gridded),
    /// The last state of an earlier run.
    Earlier(Cellwise),
}

impl PartialEq for Field {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Gridded(own), Self::Gridded(other)) => own == other,
            _ => std::ptr::eq(self, other),
        }
    }
}

pub(super) fn corners(extent: &[Interval]) -> [[f64; 3]; 2] {
    let along = |axis: usize| extent.get(axis).copied().unwrap_or(Interval::point(0.0));
    [std::array::from_fn(|axis| along(axis).low), std::array::from_fn(|axis| along(axis).high)]
}

impl Field {
    /// Tells other data from these.
    pub fn digest(&self) -> String {
        match self {
            Self::Gridded(gridded) => gridded.digest(),
            Self::Earlier(state) => state.digest(),
        }
    }

    pub(super) fn at(&self, coordinate: impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Gridded(gridded) => gridded.at(coordinate),
            Self::Earlier(state) => {
                state.at(std::array::from_fn(|axis| if axis < state.dimension { coordinate(axis) } else { 0.0 }))
            }
        }
    }

    pub(super) fn bounds(&self, extent: &[Interval]) -> Interval {
        match self {
            Self::Gridded(gridded) => gridded.bounds(extent),
            Self::Earlier(state) => state.survey(corners(extent)).0.into(),
        }
    }
}
