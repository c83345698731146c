//! What an indicator is held against, on any kind of mesh.

use crate::case::{Adapt, Criterion};
use crate::parallel::Extent;

/// A step is taken again if it leaves an error this many times the threshold.
pub const OUTRUN: f64 = 4.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Refine,
    Both,
}

pub struct Limit {
    refine_above: f64,
    /// An excess.
    pub coarsen_up_to: f64,
}

impl Limit {
    /// For a u of this `range`. Differences below `noise` are the solver's doing, and those below `rounding` units
    /// in the last place are the indicator's own; neither is a reason to refine.
    pub fn new(adapt: &Adapt, range: Extent, noise: f64, rounding: f64) -> Self {
        let refine_above = (adapt.threshold * range.span()).max(noise + range.rounding(rounding));
        // Coarsening doubles a difference and quadruples a second one; both shares leave a margin of two or more.
        let hysteresis = if adapt.criterion == Criterion::Gradient { 0.25 } else { 0.1 };
        Self { refine_above, coarsen_up_to: hysteresis }
    }

    /// An indicator over the limit.
    pub fn excess(&self, indicator: f64) -> f64 {
        if indicator > 0.0 { indicator / self.refine_above } else { 0.0 }
    }
}
