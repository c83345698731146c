//! The times of the steps. A step is shortened to land on the end, and on each output time.

use crate::case::{Cadence, Time};

/// A step that misses a stop by less than this share of itself lands on it.
const SLACK: f64 = 1e-7;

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
    end: f64,
    step: f64,
    /// The time between stops.
    interval: f64,
    /// Times are products of these counts, since a running sum would drift.
    stops_passed: u32,
    steps_since_stop: u32,
}

impl Clock {
    pub fn new(time: &Time, cadence: Cadence) -> Self {
        let interval = if let Cadence::Interval(interval) = cadence { interval.min(time.end) } else { time.end };
        Self { now: 0.0, end: time.end, step: time.step, interval, stops_passed: 0, steps_since_stop: 0 }
    }

    fn stop(&self, number: u32) -> f64 {
        let time = f64::from(number) * self.interval;
        if time > self.end - SLACK * self.step.min(self.interval) { self.end } else { time }
    }

    pub fn next_span(&self) -> Span {
        let stop = self.stop(self.stops_passed + 1);
        let whole = self.stop(self.stops_passed) + f64::from(self.steps_since_stop + 1) * self.step;
        let end = if whole > stop - SLACK * self.step { stop } else { whole };
        let lengths = [self.step, self.interval];
        let length = lengths.into_iter().find(|length| (end - self.now - length).abs() <= SLACK * length);
        Span { start: self.now, end, length: length.unwrap_or(end - self.now) }
    }

    pub fn tick(&mut self) {
        self.now = self.next_span().end;
        self.steps_since_stop += 1;
        if self.now == self.stop(self.stops_passed + 1) {
            (self.stops_passed, self.steps_since_stop) = (self.stops_passed + 1, 0);
        }
    }

    pub fn is_at_a_stop(&self) -> bool {
        self.steps_since_stop == 0
    }

    pub fn has_ended(&self) -> bool {
        self.now == self.end
    }

    pub fn steps_planned(&self) -> u32 {
        let steps = |length: f64| (length / self.step - SLACK).ceil().max(1.0);
        let whole_intervals = (self.end / self.interval - SLACK).ceil() - 1.0;
        (whole_intervals * steps(self.interval) + steps(self.end - whole_intervals * self.interval)) as u32
    }
}
