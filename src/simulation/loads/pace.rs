//! How a run steps, as far as its loads need to know.

use crate::case::{Scheme, Time};
use crate::expr::Resolution;

/// With fixed steps, signals are examined in windows of at least so many steps: one behind, the present, and one ahead.
const WINDOW: f64 = 16.0;

/// With fixed steps, what lasts longer than so many is no isolated pulse.
const REACH: f64 = 4.0;

/// One step's error of quadrature, as a share of the pulse's area: with fixed steps, and for each unit of
/// `time.tolerance`. A pulse then takes about a hundred steps of second order.
const QUADRATURE: f64 = 1e-5;
const QUADRATURE_OVER_TOLERANCE: f64 = 0.02;

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// `None` if steps are chosen.
    pub step: Option<f64>,
    /// A power of two, so that its multiples are exact.
    pub window: f64,
    /// Nothing is examined beyond it.
    pub horizon: f64,
    /// The longest that an isolated pulse can be.
    pub reach: f64,
    pub tolerance: f64,
    pub is_first_order: bool,
    pub resolution: Resolution,
    /// For messages.
    pub start: f64,
}

impl Pace {
    pub fn new(time: &Time) -> Self {
        let step = time.fixed_step();
        let resolution = Resolution::new(step.unwrap_or(time.end));
        Self {
            step,
            window: step.map_or(time.end, |step| WINDOW * step).log2().ceil().exp2(),
            horizon: step.map_or(time.end + 2.0 * resolution.at(time.end), |_| f64::INFINITY),
            reach: step.map_or(f64::INFINITY, |step| REACH * step),
            tolerance: time.tolerance.map_or(QUADRATURE, |tolerance| QUADRATURE_OVER_TOLERANCE * tolerance),
            is_first_order: time.scheme == Scheme::BackwardEuler,
            resolution,
            start: time.given[0],
        }
    }

    /// The shortest step that has room for its stages between the roundings at its two ends.
    pub fn shortest(&self, now: f64) -> f64 {
        8.0 * self.resolution.at(now)
    }
}
