//! Step-size control: judges a step by its estimated error, as a share of the range that u has had so far.

use super::clock::Clock;
use super::scheme::Attempt;
use crate::parallel::{Extent, Merge};

/// The next step aims this far below the tolerance, so that few are rejected.
const SAFETY: f64 = 0.85;

/// The least and the greatest factor from one step to the next. The estimate says little beyond them.
const FACTORS: [f64; 2] = [0.1, 4.0];

/// Crank-Nicolson rings when this share of the range flips from step to step.
const RINGING: f64 = 0.05;

pub struct Control {
    /// The values of u so far.
    pub range: Extent,
    /// Whether Crank-Nicolson has begun to ring.
    pub rings: bool,
}

pub enum Verdict {
    /// With the factor on the step's length that the next may have, if steps are chosen.
    Accept(Option<f64>),
    /// The clock has a shorter step ready.
    Reject,
}

impl Control {
    /// `before` is the extent of u at the start of the step, and `change` that of its change.
    pub fn judge(&mut self, attempt: &Attempt, before: Extent, change: Extent, clock: &mut Clock) -> Verdict {
        self.range = self.range.merge(before);
        let scale = self.range.span().max(change.magnitude());
        self.rings |= attempt.ringing > RINGING * scale + 1e-9 * before.magnitude();
        let Some((error, tolerance)) = attempt.error.zip(clock.tolerance()) else { return Verdict::Accept(None) };
        let ratio = error / (tolerance * scale + before.rounding(256.0));
        let factor = (SAFETY / ratio.sqrt()).clamp(FACTORS[0], FACTORS[1]);
        if ratio > 1.0 && clock.refine(factor) { Verdict::Reject } else { Verdict::Accept(Some(factor)) }
    }
}
