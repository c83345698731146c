//! How one cell follows Newton's method along its law.
//!
//! The linear solve predicts a change of u, and with the law's slope a change of content. Where the law is curved they
//! disagree, and the cell goes only as far as the nearer of the two. So it stops in a peak or a jump that it would
//! have leapt, and does not shoot out of one. Within a jump u is held, and only the content changes.
//!
//! A front could still swing to and fro past its place for ever. So a cell that has crossed its jump once in a stage
//! crosses it again only when no other cell has turned, as in a method of active sets.

use super::crossing::{RESOLUTION, narrow};
use super::law::{Law, Point};
use crate::case::{CaseError, Result};

/// The change of content may differ from the prediction by this share, and the step still count as Newton's.
const CURVED: f64 = 0.3;

/// A capacity that rises by this factor within one move acts as a melting point.
const PEAK: f64 = 5.0;

/// A cell in a jump is given this many times more mass than anything that pulls at it, which holds its u.
const HELD: f64 = 1e4;

/// The share of a jump that a held cell may seem to lose only because it is not held perfectly.
const LEAK: f64 = 1e-6;

/// From a flat stretch of its law, a cell takes this share of the rise ahead, so as to find a slope there.
const FOOTHOLD: f64 = 1e-3;

/// Units in the last place of a content that rounding may leave in a difference.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug, Default)]
pub struct Phase {
    pub now: Point,
    /// The points below and above the jump that it is in.
    pub jump: Option<[Point; 2]>,
    /// The sign of the change that brought it into the jump; zero if it began there.
    entered: f64,
    has_crossed: bool,
}

/// How a cell has moved.
pub enum Move {
    /// As predicted.
    Straight,
    /// Its law turned on the way.
    Turned,
    /// It stays at the edge of its jump until the others have settled.
    Waiting,
    /// Its law ends or falls ahead.
    Blocked(CaseError),
}

impl Phase {
    /// Within a jump if the law has one at `u` that holds `content`, and otherwise on the law at `u`.
    pub fn find(law: &Law<'_>, u: f64, content: f64) -> Result<Self> {
        let now = law.at(u)?;
        if ((content - now.content).abs() > ROUNDING * content.abs() || now.slope == 0.0) && law.has_storage() {
            let step = (2.0 * f64::EPSILON * u.abs()).max(2.0 * RESOLUTION);
            if let [Ok(below), Ok(above)] = [u - step, u + step].map(|u| law.at(u))
                && (below.content..=above.content).contains(&content)
                && is_jump([below, above])
            {
                return Ok(Self { now: Point { content, ..now }, jump: Some([below, above]), ..Self::default() });
            }
        }
        Ok(Self { now, ..Self::default() })
    }

    /// Its V in the linear system. `scale` is a typical difference in u.
    pub fn mass(&self, law: &Law<'_>, shift: f64, scale: f64) -> f64 {
        let held = |rise: f64| HELD * (rise / scale + law.conductance(self.now.u) / shift);
        match self.jump {
            Some([below, above]) => held(above.content - below.content),
            None if self.now.slope.is_finite() => self.now.slope,
            None => held(law.at(self.now.u + scale / HELD).map_or(0.0, |ahead| ahead.content - self.now.content)),
        }
    }

    pub fn is_far_steeper_than(&self, other: &Self) -> bool {
        self.jump.is_some() || self.now.slope > PEAK * other.now.slope
    }

    /// Whether a predicted change of content is more than rounding.
    pub fn is_moved_by(&self, gain: f64) -> bool {
        gain.abs() > 4.0 * ROUNDING * self.now.content.abs()
    }

    /// Takes the predicted `change` of u, and `gain` of content. It `is_calm` if no cell turned in the last move.
    pub fn advance(&mut self, law: &Law<'_>, change: f64, gain: f64, is_calm: bool) -> Move {
        let (from, sign) = (self.now, change.signum());
        if let Some([below, above]) = self.jump {
            self.now.content += gain;
            if (below.content..=above.content).contains(&self.now.content) {
                return Move::Straight;
            }
            let (edge, crosses) = (if gain > 0.0 { above } else { below }, gain * self.entered >= 0.0);
            // Beside a flat stretch only the jump holds u, so the solver's error is no reason to leave it.
            if edge.slope == 0.0 && (self.now.content - edge.content).abs() <= LEAK * (above.content - below.content) {
                self.now.content = edge.content;
                return Move::Straight;
            }
            if crosses && self.has_crossed && !is_calm {
                self.now.content = edge.content;
                return Move::Waiting;
            }
            (self.now, self.jump, self.has_crossed) = (edge, None, self.has_crossed || crosses);
            return Move::Turned;
        }
        let noise = ROUNDING * from.content.abs();
        let at = |u: f64| {
            law.at(u)
                .and_then(|to| if sign * (to.content - from.content) < -noise { law.refuse_falling(u) } else { Ok(to) })
        };
        let rise = |to: &Point| sign * (to.content - from.content);
        let (full, mut wanted) = (at(from.u + change), gain.abs());
        match &full {
            Ok(to) if rise(to) <= (1.0 + CURVED) * wanted + noise => {
                self.now = *to;
                return if rise(to) + noise >= (1.0 - CURVED) * wanted || to.u == from.u {
                    Move::Straight
                } else {
                    Move::Turned
                };
            }
            Ok(to) if wanted == 0.0 => wanted = FOOTHOLD * rise(to),
            _ => {}
        }
        let ends = [(from.u, Some(-wanted)), (from.u + change, full.ok().map(|to| rise(&to) - wanted))];
        let ends = narrow(ends, CURVED * wanted, |u| at(u).ok().map(|to| rise(&to) - wanted));
        let [near, far] = ends.map(|(u, _)| at(u));
        self.now = near.unwrap_or(from);
        match far {
            Err(obstacle) => return Move::Blocked(obstacle),
            Ok(far) if is_jump([self.now, far]) => {
                let u = if far.u.abs() < self.now.u.abs() { far.u } else { self.now.u };
                self.jump = Some(if sign > 0.0 { [self.now, far] } else { [far, self.now] });
                self.entered = sign;
                let wanted = if gain == 0.0 { sign * (self.now.content - from.content) } else { wanted };
                self.now = Point { u, content: from.content + sign * wanted, ..far };
            }
            Ok(far) => self.now = far,
        }
        Move::Turned
    }
}

/// Whether the contents at two neighbouring values of u differ by more than their slopes and rounding explain.
fn is_jump([a, b]: [Point; 2]) -> bool {
    let smooth = 4.0 * a.slope.max(b.slope) * (b.u - a.u).abs() + 4.0 * ROUNDING * a.content.abs().max(b.content.abs());
    (b.content - a.content).abs() > smooth
}
