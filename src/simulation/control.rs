//! Step-size control: judges a step by its estimated error, as a share of the range of u.
//!
//! A solution that grows from nothing has no range yet, and so a large relative error at any step. Control then looks
//! ahead: it takes one long step to see how far u will move, keeps that distance, and discards the step.

use super::attempt::Attempt;
use super::clock::{Clock, Span};
use crate::parallel::{Extent, Merge};

/// The next step aims this far below the tolerance, so that few are rejected.
const SAFETY: f64 = 0.85;

/// The least and the greatest factor from one step to the next. The estimate says little beyond them.
const FACTORS: [f64; 2] = [0.1, 4.0];

/// A step that moves u by this share of its range shows that the range is still being made.
const YOUNG: f64 = 0.25;

/// A finer mesh shows faster modes, which call for a shorter step, which calls for a finer mesh. They also die the
/// soonest, so a step that is repeated for its mesh is shortened by no more than this.
const AFTER_REMESH: f64 = 1.0 / 16.0;

/// Where only a small share of the domain changes, the error there may be this many times the tolerance.
const LOCALLY: f64 = 10.0;

/// An estimate above this share of the change is that of a mode which the step damps, or of noise.
const FADING: f64 = 0.6;

/// Units in the last place of u that rounding can leave in the estimate.
const ROUNDING: f64 = 256.0;

/// Crank-Nicolson rings when this share of the range flips from step to step.
const RINGING: f64 = 0.05;

pub struct Control {
    /// The values of u so far.
    pub range: Extent,
    /// How far looking ahead has shown that u will move.
    pub foreseen: f64,
    /// Whether Crank-Nicolson has begun to ring.
    pub rings: bool,
    present: Present,
}

/// What is known of the step that is being attempted.
#[derive(Default)]
struct Present {
    has_looked_ahead: bool,
    is_looking_ahead: bool,
    /// A length that was accepted on a coarser mesh.
    accepted: Option<f64>,
}

pub enum Verdict {
    /// With the factor on the step's length that the next may have, if steps are chosen.
    Accept(Option<f64>),
    /// The clock has a shorter step ready.
    Reject,
    /// Attempt this span, tell [`Control::foresee`] how far u moved, and then attempt the step again. u is taken to
    /// move no further than the given distance.
    LookAhead(Span, f64),
    /// No step is short enough.
    Stuck,
}

impl Control {
    pub const MOST_GROWTH: f64 = FACTORS[1];

    pub fn new(range: Extent, foreseen: f64, rings: bool) -> Self {
        Self { range, foreseen, rings, present: Present::default() }
    }

    pub fn begin_step(&mut self) {
        self.present = Present::default();
    }

    /// Takes the `distance`, if it has asked for that.
    pub fn foresee(&mut self, distance: f64) {
        if std::mem::take(&mut self.present.is_looking_ahead) {
            self.foreseen = self.foreseen.max(distance);
        }
    }

    /// `before` is the extent of u at the start of the step, and `change` that of its change.
    pub fn judge(
        &mut self,
        attempt: &Attempt,
        length: f64,
        [before, change]: [Extent; 2],
        clock: &mut Clock,
    ) -> Verdict {
        self.range = self.range.merge(before);
        let scale = self.range.span().max(change.magnitude()).max(self.foreseen);
        self.rings |= attempt.ringing > RINGING * scale + before.rounding(ROUNDING * ROUNDING);
        let Some((error, tolerance)) = attempt.error.zip(clock.tolerance()) else { return Verdict::Accept(None) };
        // A step from a jump has the same error beside it whatever its length, so there the mean has to do.
        let local = match clock.is_at_a_switch() {
            true => attempt.active.max(1.0 / LOCALLY),
            false => (1.0 / (LOCALLY * attempt.active)).max(1.0),
        };
        let ratio = local * error / (tolerance * scale + before.rounding(ROUNDING));
        let shortest = clock.least_step(attempt.has_front);
        let factor = (SAFETY / ratio.sqrt()).max(shortest / length).clamp(FACTORS[0], FACTORS[1]);
        let least = self.present.accepted.map_or(0.0, |accepted| AFTER_REMESH * accepted).max(shortest);
        if ratio > 1.0 && length * SAFETY > least {
            let is_young = change.magnitude() >= YOUNG * scale;
            if is_young && !std::mem::replace(&mut self.present.has_looked_ahead, true) {
                // Unless the data rise, only a feedback could move u faster than now, and one long step misjudges that.
                let (span, data_rise) = clock.span_ahead();
                let farthest = if data_rise { f64::MAX } else { change.magnitude() * span.length / length };
                self.present.is_looking_ahead = true;
                return Verdict::LookAhead(span, farthest);
            }
            if clock.cut(factor.max(least / length)) {
                return Verdict::Reject;
            }
            if !is_young {
                return Verdict::Stuck;
            }
        }
        self.present.accepted.get_or_insert(length);
        // What is left of a flash spreads as a power of the time, far below the range that u has had. Steps keep pace
        // with that, but not with what dies away within one.
        let present = tolerance * before.span().max(change.magnitude()) + before.rounding(ROUNDING);
        let is_fading = error > FADING * attempt.active * change.magnitude();
        let by_present = (SAFETY / (local * error / present).sqrt()).max(clock.steady_pace(length) / length).max(1.0);
        Verdict::Accept(Some(if is_fading { factor } else { factor.min(by_present) }))
    }
}
