//! The shape of a smooth signal over a range of time: how fast it rises, whether it has an isolated pulse, and how far
//! a step departs from it.
//!
//! The range is halved until bounds show that nothing lies hidden between the samples.

use std::collections::BinaryHeap;

use super::interval::Interval;
use super::signal::Signal;
use super::switch::Resolution;

/// Between two samples a signal moves by at most this share of its height.
const SPACING: f64 = 0.125;

/// A height counts as at least this share of the values, since bounds close in only slowly on what is nearly constant.
/// What rides on so large a background is a component of its own.
const LEAST_HEIGHT: f64 = 0.01;

/// Enough for some hundreds of pulses or periods.
const MOST_SAMPLES: usize = 1 << 14;

/// The share of a value that may be rounding.
const NOISE: f64 = 64.0 * f64::EPSILON;

/// The height is divided into this many bands, and a *rise* is the time from the middle of one to that of the next.
const BANDS: f64 = 4.0;

/// A signal is *quiet* while it takes this many of its shortest rises for one. The crest of a sine takes four.
const QUIET: f64 = 8.0;

type Sample = (f64, Interval);

#[derive(Clone, Debug)]
pub struct Waveform {
    signal: Signal,
    time: Interval,
    /// The finite ones, in order.
    samples: Vec<Sample>,
    range: Interval,
    /// For the lower and the upper envelope, the times that part its rises.
    crossings: [Vec<f64>; 2],
    /// The shortest rise; at most the whole range.
    pub rise: f64,
    /// Whether the limit on samples was enough.
    pub is_complete: bool,
}

/// How far a signal departs, over one step, from simple curves through its values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Departure {
    pub from_last: f64,
    pub from_chord: f64,
    pub from_parabola: f64,
    /// Whether the envelope is wide at some time, so that something may move within it.
    pub is_wide: bool,
}

fn side(bounds: Interval, upper: bool) -> f64 {
    if upper { bounds.high } else { bounds.low }
}

impl Waveform {
    pub fn new(signal: &Signal, time: Interval, resolution: Resolution) -> Self {
        let mut samples = vec![(time.low, signal.at(time.low)), (time.high, signal.at(time.high))];
        let widen = |range: Interval, (_, value): Sample| match value.is_finite() {
            true => Interval { low: range.low.min(value.low), high: range.high.max(value.high) },
            false => range,
        };
        let mut range = samples.iter().copied().fold(Interval { low: f64::INFINITY, high: f64::NEG_INFINITY }, widen);
        // A gap between two samples, after how far the signal may move in it. Positive numbers sort as their bits do.
        let gap = |samples: &[Sample], ends: [usize; 2]| {
            let [(low, first), (high, last)] = ends.map(|end| samples[end]);
            let bounds = signal.over(Interval { low, high });
            let movement = match [first, last].map(Interval::is_finite) {
                [true, true] => (bounds.high - first.high.min(last.high)).max(first.low.max(last.low) - bounds.low),
                [false, false] => 0.0,
                _ => f64::INFINITY,
            };
            (movement.abs().to_bits(), (high - low).to_bits(), ends)
        };
        let mut gaps = BinaryHeap::from([gap(&samples, [0, 1])]);
        while let Some((movement, _, [first, last])) = gaps.pop()
            && f64::from_bits(movement) > SPACING * (range.high - range.low).max(LEAST_HEIGHT * range.magnitude().high)
            && samples.len() < MOST_SAMPLES
        {
            if let Some(middle) = resolution.halve(samples[first].0, samples[last].0) {
                let new = samples.len();
                samples.push((middle, signal.at(middle)));
                range = widen(range, samples[new]);
                gaps.extend([gap(&samples, [first, new]), gap(&samples, [new, last])]);
            }
        }
        let is_complete = samples.len() < MOST_SAMPLES;
        samples.retain(|(_, value)| value.is_finite());
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        let crossings = [false, true].map(|upper| crossings(&samples, range, upper));
        let rises = crossings
            .iter()
            .flat_map(|times| times.windows(2).map(|pair| (pair[1] - pair[0]).max(resolution.at(pair[1]))));
        let rise = rises.fold(time.high - time.low, f64::min);
        Self { signal: signal.clone(), time, samples, range, crossings, rise, is_complete }
    }

    pub fn height(&self) -> f64 {
        (self.range.high - self.range.low).max(0.0)
    }

    pub fn magnitude(&self) -> f64 {
        self.range.magnitude().high
    }

    /// The time that its fastest feature takes to reach its full height.
    pub fn width(&self) -> f64 {
        BANDS * self.rise
    }

    /// How many rises and falls it has.
    pub fn rises(&self) -> usize {
        self.crossings[1].len()
    }

    fn is_wide(&self, value: Interval) -> bool {
        value.high - value.low > self.height() / BANDS
    }

    /// For how long its envelope is wide.
    pub fn time_wide(&self) -> f64 {
        let wide = self.samples.windows(2).filter(|pair| self.is_wide(pair[0].1) && self.is_wide(pair[1].1));
        wide.map(|pair| pair[1].0 - pair[0].0).sum()
    }

    /// Whether fast rises lie between two quiet times that are at most `reach` apart. An end of the range that is
    /// `closed`, because the signal begins or ends there, can stand for one of the two. A wide envelope is never quiet.
    pub fn has_pulse(&self, closed: [bool; 2], reach: f64) -> bool {
        self.crossings.iter().any(|crossings| {
            let times = [&[self.time.low], &crossings[..], &[self.time.high]].concat();
            let (mut quiet_until, mut was_quiet, mut is_fast) = (closed[0].then_some(self.time.low), false, false);
            let is_near = |until: Option<f64>, time: f64| until.is_some_and(|until| time - until <= reach);
            for (k, pair) in times.windows(2).enumerate() {
                let length = pair[1] - pair[0];
                if length >= QUIET * self.rise && !self.is_wide(self.signal.at(pair[0].midpoint(pair[1]))) {
                    if is_fast && is_near(quiet_until, pair[0]) {
                        return true;
                    }
                    (quiet_until, was_quiet, is_fast) = (Some(pair[1]), true, false);
                } else if (1..crossings.len()).contains(&k) {
                    is_fast |= length <= 2.0 * self.rise;
                }
            }
            closed[1] && was_quiet && is_fast && is_near(quiet_until, self.time.high)
        })
    }

    /// A time at which it rises and falls back within `length`, as a function of that time.
    pub fn flash(&self, length: impl Fn(f64) -> f64) -> Option<f64> {
        let mut pulses = self.crossings[1].windows(2 * BANDS as usize - 1);
        pulses.find(|times| times[times.len() - 1] - times[0] < length(times[0])).map(|times| times[0])
    }

    /// The first time after `now` at which it is about as far from its present value as it will get.
    pub fn next_peak(&self, now: f64) -> Option<f64> {
        let (present, ahead) =
            (self.signal.at(now), &self.samples[self.samples.partition_point(|sample| sample.0 <= now)..]);
        let distance = |(_, value): &Sample| (value.high - present.high).abs().max((value.low - present.low).abs());
        let farthest = ahead.iter().map(distance).fold(0.0, f64::max);
        let is_peak = |sample: &&Sample| distance(sample) >= (1.0 - SPACING) * farthest;
        ahead.iter().find(is_peak).filter(|_| farthest > self.height() / BANDS).map(|sample| sample.0)
    }

    /// Beyond rounding. It is infinite if the signal is not finite throughout the step.
    pub fn departure(&self, step: Interval) -> Departure {
        let (length, noise) = (step.high - step.low, NOISE * self.magnitude());
        let sample = |time: f64| (time, self.signal.at(time));
        let own = [step.low, step.low + length / 4.0, step.low + length / 2.0, step.high - length / 4.0, step.high]
            .map(sample);
        if !own.iter().all(|(_, value)| value.is_finite()) {
            let far = f64::INFINITY;
            return Departure { from_last: far, from_chord: far, from_parabola: far, is_wide: false };
        }
        let [first, last] = [step.low, step.high].map(|end| self.samples.partition_point(|sample| sample.0 < end));
        let mut found = Departure::default();
        for &(time, value) in own.iter().chain(&self.samples[first..last]) {
            let share = (time - step.low) / length;
            for upper in [false, true] {
                let [start, middle, end, value] = [own[0].1, own[2].1, own[4].1, value].map(|at| side(at, upper));
                let chord = start + share * (end - start);
                let parabola = chord + 4.0 * share * (1.0 - share) * (middle - start.midpoint(end));
                found.from_last = found.from_last.max((value - end).abs() - noise);
                found.from_chord = found.from_chord.max((value - chord).abs() - noise);
                found.from_parabola = found.from_parabola.max((value - parabola).abs() - noise);
            }
            found.is_wide |= self.is_wide(value);
        }
        found
    }
}

/// The times at which one side of the envelope passes the middle of another band than it last did.
fn crossings(samples: &[Sample], range: Interval, upper: bool) -> Vec<f64> {
    let (height, mut times, mut last) = (range.high - range.low, Vec::new(), None);
    if height <= NOISE * BANDS * range.magnitude().high {
        return times;
    }
    for pair in samples.windows(2) {
        let [from, to] = [pair[0], pair[1]].map(|(_, value)| (side(value, upper) - range.low) / height * BANDS - 0.5);
        let levels = from.min(to).floor() as i32 + 1..=from.max(to).floor() as i32;
        let mut levels: Vec<_> = levels.collect();
        if to < from {
            levels.reverse();
        }
        for level in levels.into_iter().filter(|&level| last.replace(level) != Some(level)) {
            times.push(pair[0].0 + (f64::from(level) - from) / (to - from) * (pair[1].0 - pair[0].0));
        }
    }
    times
}
