//! The times of the steps. A step is shortened to land on the end, and on each output time.

use std::io;

use crate::case::{Cadence, Time, short};
use crate::discretisation::Result;
use crate::formats::archive::{Reader, Unreadable, Writer};

/// A step that misses a stop by less than this share of itself lands on it.
const SLACK: f64 = 1e-7;

/// Under control a run has at least this many steps, lest one pass over a load that comes and goes.
const FEWEST_STEPS: f64 = 20.0;

/// The step is kept while control would lengthen it by less than this, so that the preconditioner is too.
const WORTH_GROWING: f64 = 1.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub start: f64,
    pub end: f64,
    /// `end − start`, but for rounding: whole steps have exactly one length, so that they share one matrix.
    pub length: f64,
}

#[derive(Clone, Debug)]
pub struct Clock {
    pub now: f64,
    time: Time,
    step: f64,
    /// The time between stops.
    interval: f64,
    /// Times are products of counts, since a running sum would drift.
    stops_passed: u32,
    anchor: f64,
    steps_since_anchor: u32,
}

impl Clock {
    pub fn new(time: &Time, cadence: Cadence) -> Self {
        let interval = if let Cadence::Interval(interval) = cadence { interval.min(time.end) } else { time.end };
        Self {
            now: 0.0,
            time: time.clone(),
            step: time.step,
            interval,
            stops_passed: 0,
            anchor: 0.0,
            steps_since_anchor: 0,
        }
    }

    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        writer.numbers("clock", &[self.now, self.step, self.anchor, self.steps_since_anchor.into(), self.time.step])
    }

    /// The end, the step and the stops may differ from those that were saved.
    pub fn restore(time: &Time, cadence: Cadence, reader: &Reader) -> Result<Self> {
        let [now, step, anchor, steps, given_step] = reader.array("clock")?;
        if !(now >= 0.0 && step > 0.0 && step.is_finite() && steps <= f64::from(u32::MAX / 2)) {
            return Err(Unreadable::section("clock").into());
        }
        if now > time.end {
            let message = format!("the checkpoint is already at t = {}", short(now));
            return Err(time.end_origin.error(message, "give a later end, or start anew without --resume").into());
        }
        let mut clock = Self { now, step, anchor, steps_since_anchor: steps as u32, ..Self::new(time, cadence) };
        let (nearest, slack) = ((now / clock.interval).round() as u32, SLACK * step.min(clock.interval));
        clock.stops_passed = nearest - u32::from(clock.stop(nearest) > now + slack && nearest > 0);
        // A run that ended on a whole step goes on counting them, as one that had not ended there would.
        if given_step != time.step || time.tolerance.is_none() && step > time.step {
            clock.set_step(time.step);
        } else if now - clock.stop(clock.stops_passed) <= slack
            || !(0.0..=slack).contains(&(anchor + steps.floor() * step - now).abs())
        {
            clock.set_step(step);
        }
        Ok(clock)
    }

    fn stop(&self, number: u32) -> f64 {
        let time = f64::from(number) * self.interval;
        if time > self.time.end - SLACK * self.interval { self.time.end } else { time }
    }

    pub fn next_span(&self) -> Span {
        let stop = self.stop(self.stops_passed + 1);
        let whole = self.anchor + f64::from(self.steps_since_anchor + 1) * self.step;
        let end = if whole > stop - SLACK * self.step { stop } else { whole };
        let length =
            [self.step, self.interval].into_iter().find(|length| (end - self.now - length).abs() <= SLACK * length);
        Span { start: self.now, end, length: length.unwrap_or(end - self.now) }
    }

    fn set_step(&mut self, step: f64) {
        (self.step, self.anchor, self.steps_since_anchor) = (step, self.now, 0);
    }

    /// Shortens the step for another attempt. False if it is already too short to be of use.
    pub fn cut(&mut self, factor: f64) -> bool {
        self.set_step(factor * self.next_span().length);
        self.step > 1e-9 * self.time.step.min(self.time.end) && self.step > 1e-12 * self.now
    }

    /// Shortens the step for accuracy. False at the shortest that control may choose: a solution that grows from
    /// nothing has a large relative error at any step.
    pub fn refine(&mut self, factor: f64) -> bool {
        let (length, shortest) =
            (self.next_span().length, self.time.step.min(self.time.tolerance.unwrap_or(1.0) * self.time.end));
        let can = length > (1.0 + SLACK) * shortest;
        if can {
            self.set_step(shortest.max(factor * length));
        }
        can
    }

    /// Accepts the next span. `growth` is the factor on its length that step-size control allows the next.
    pub fn tick(&mut self, growth: Option<f64>) {
        let span = self.next_span();
        (self.now, self.steps_since_anchor) = (span.end, self.steps_since_anchor + 1);
        if self.now == self.stop(self.stops_passed + 1) {
            self.stops_passed += 1;
            if !self.has_ended() {
                self.set_step(self.step);
            }
        }
        match growth.map(|growth| (growth * span.length).min(self.time.end / FEWEST_STEPS)) {
            Some(step) if step > WORTH_GROWING * self.step => self.set_step(step),
            // After a cut, a fixed step comes back by degrees.
            None if self.step < self.time.step => self.set_step(self.time.step.min(2.0 * self.step)),
            _ => {}
        }
    }

    pub fn tolerance(&self) -> Option<f64> {
        self.time.tolerance
    }

    pub fn is_at_a_stop(&self) -> bool {
        self.now == self.stop(self.stops_passed)
    }

    pub fn has_ended(&self) -> bool {
        self.now == self.time.end
    }

    /// `None` under step-size control. Cuts can add more.
    pub fn steps_planned(&self) -> Option<u32> {
        let steps = |length: f64| (length / self.time.step - SLACK).ceil().max(1.0);
        let whole_intervals = (self.time.end / self.interval - SLACK).ceil() - 1.0;
        let steps = whole_intervals * steps(self.interval) + steps(self.time.end - whole_intervals * self.interval);
        self.time.tolerance.is_none().then_some(steps as u32)
    }
}
