//! Whether one smooth component of a load has to be resolved, and whether a step resolves it.
//!
//! Chosen steps resolve every outer component, since an error estimate sees only what its stages sample. Fixed steps,
//! and inner components, answer only to pulses. A step is judged by its error of quadrature beside the pulse's area,
//! and not its height: a long step that ends in a low tail gives that tail a large weight.

use super::pace::Pace;
use crate::expr::{Component, Interval, Waveform};

/// A window that holds too much to examine is narrowed by this factor, at most so many times.
const NARROWING: f64 = 16.0;
const MOST_NARROWINGS: i32 = 5;

/// A narrowed window with this many rises and no pulse shows a wave.
const WAVE: usize = 64;

/// Fixed steps follow by themselves what takes this share of a step for a rise.
const SLOW: f64 = 0.5;

/// Between two switches, a component that changes by this share of its size is a pulse.
const SWING: f64 = 0.25;

/// A step this many times as wide as the pulse needs only to be nearly a parabola, to this share of its change. It lies
/// on a background or a far tail, which the pulse's area says nothing of.
const BROAD: f64 = 8.0;
const PARABOLIC: f64 = 1e-3;

/// What passes through the domain within a pulse gets at most so many steps for its motion.
const PASSAGE: f64 = 64.0;

#[derive(Clone, Debug)]
pub struct Demand {
    pub component: Component,
    /// The switches at which the component begins and ends.
    pub life: Interval,
    /// It has to be made anew at this time.
    pub expires: f64,
    /// It knows nothing beyond this time.
    pub sees: f64,
    /// `None` if any step will do.
    pub waveform: Option<Waveform>,
    area: f64,
    /// The longest step while the envelope is wide.
    stride: f64,
}

impl Demand {
    pub fn new(component: Component, life: Interval, now: f64, pace: &Pace) -> Self {
        // A window's verdict is taken at its start, so that it does not depend on when it is first asked for.
        let start = ((now / pace.window).floor() * pace.window).max(life.low);
        let first = Self::narrowing(&component, life, start, pace);
        if now < first.expires { first } else { Self::narrowing(&component, life, now, pace) }
    }

    fn narrowing(component: &Component, life: Interval, now: f64, pace: &Pace) -> Self {
        let examine = |narrowings: i32| {
            let length = pace.window / NARROWING.powi(narrowings);
            let edge = |windows: f64| ((now / length).floor() + windows) * length;
            let time = Interval { low: edge(-1.0).max(life.low), high: edge(2.0).min(life.high).min(pace.horizon) };
            (Waveform::new(&component.signal, time, pace.resolution), time, edge(1.0), edge(2.0))
        };
        let widest = examine(0);
        let (widest_expires, widest_sees) = (widest.2, widest.3);
        let narrowed =
            (1..=MOST_NARROWINGS).take_while(|_| !widest.0.is_complete).map(examine).find(|found| found.0.is_complete);
        let (waveform, time, expires, sees) = narrowed.unwrap_or(widest);

        let (component, area, stride) = (component.clone(), 0.0, f64::INFINITY);
        let mut demand = Self { component, life, expires, sees, waveform: None, area, stride };
        if demand.is_pulse(&waveform, time, pace) {
            demand.area = waveform.height() * waveform.width();
            demand.stride = (waveform.width() / 2.0).max(waveform.time_wide() / PASSAGE);
            demand.waveform = Some(waveform);
        } else if pace.step.is_none() && demand.component.is_outer && waveform.height() > 0.0 {
            demand.area = waveform.height().max(waveform.magnitude()) * waveform.width();
            demand.waveform = Some(waveform);
        } else if waveform.rises() >= WAVE {
            (demand.expires, demand.sees) = (widest_expires, widest_sees);
        }
        demand
    }

    fn is_pulse(&self, waveform: &Waveform, time: Interval, pace: &Pace) -> bool {
        let Self { component: Component { signal, is_outer }, life, .. } = self;
        if waveform.rises() == 0 && !signal.is_envelope() || pace.step.is_some_and(|step| waveform.rise >= SLOW * step)
        {
            return false;
        }
        // An argument with more features than can be counted is a wave, such as the carrier of a pulse.
        if !is_outer && !waveform.is_complete {
            return false;
        }
        // An argument may well be infinite where its function is smooth, as in exp(-1/t).
        let margin = pace.shortest(time.high);
        let around = Interval { low: time.low - margin, high: time.high + margin };
        if !is_outer && waveform.rise < margin && !signal.over(around).is_finite() {
            return false;
        }
        let is_brief =
            pace.step.is_some() && life.high - life.low <= pace.reach && waveform.rise < time.high - time.low;
        is_brief && *is_outer && waveform.height() >= SWING * waveform.magnitude()
            || waveform.has_pulse([time.low == life.low, time.high == life.high], pace.reach)
    }

    pub fn admits(&self, step: Interval, pace: &Pace) -> bool {
        let Some(waveform) = &self.waveform else { return true };
        let (length, departure) = (step.high - step.low, waveform.departure(step));
        let error =
            length * departure.from_chord.max(if pace.is_first_order { departure.from_last / 2.0 } else { 0.0 });
        let is_smooth = length > BROAD * waveform.width() && departure.from_parabola <= PARABOLIC * departure.from_last;
        (error <= pace.tolerance * self.area || is_smooth && error.is_finite())
            && (!departure.is_wide || length <= self.stride)
    }
}
