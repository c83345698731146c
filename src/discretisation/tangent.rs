//! Newton's tangent of a source or a wall's inflow, as both engines put it into K.
//!
//! Only a falling slope goes into K. A rising one is left to the iteration, which keeps the system definite, and keeps
//! the iterates away from the unstable states that Newton's method would be drawn to.

use crate::case::Result;
use crate::expr::Nudge;
use crate::parallel::Extent;

pub struct Tangent {
    pub values: Vec<f64>,
    pub slopes: Vec<f64>,
}

impl Tangent {
    /// `function` gives the values with each of `u` nudged. The slopes only steer the iteration, so a difference will
    /// do, to whichever side the function has a value. At the edge of a ramp it is the steeper of the two.
    pub fn new(u: &[f64], has_ramps: bool, function: impl Fn(Nudge) -> Result<Vec<f64>>) -> Result<Self> {
        Self::within(Extent::of(u.iter().copied()).magnitude(), u, has_ramps, function)
    }

    /// The same for part of a u of this `size`.
    pub fn within(size: f64, u: &[f64], has_ramps: bool, function: impl Fn(Nudge) -> Result<Vec<f64>>) -> Result<Self> {
        let values = function(Nudge::NONE)?;
        let sides = Nudge::both_ways(size).into_iter();
        let mut slopes = vec![0.0f64; values.len()];
        for (nudge, moved) in
            sides.filter_map(|nudge| Some((nudge, function(nudge).ok()?))).take(1 + usize::from(has_ramps))
        {
            for ((slope, &u), (moved, value)) in slopes.iter_mut().zip(u).zip(moved.iter().zip(&values)) {
                *slope = slope.min((moved - value) / (nudge.of(u) - u));
            }
        }
        Ok(Self { values, slopes })
    }
}
