//! The times of the steps.
//!
//! Whole steps form a grid, which starts anew at each *stop*: an output time, or the end. The loads may cut a step
//! short of its point of the grid; the next then aims for the same point.

use std::io;
use std::sync::OnceLock;

use super::loads::Loads;
use crate::case::{Cadence, Case, Time};
use crate::discretisation::Result;
use crate::expr::Interval;
use crate::formats::archive::{Reader, Unreadable, Writer};

/// A step that misses a stop by less than this share of itself lands on it.
const SLACK: f64 = 1e-7;

/// The step is kept while control would lengthen it by less than this, so that the preconditioner is too.
const WORTH_GROWING: f64 = 1.3;

/// The first chosen step, and the first after a switch, is at most this share of the time to the next switch or the
/// end.
const FIRST_SHARE: f64 = 1e-3;
const SHARE_AFTER_SWITCH: f64 = 1.0 / 16.0;

/// What has gone on undisturbed for some time changes little in this share of it.
const PACE: f64 = 0.05;

/// A front that is carried along never settles, and following it more closely than to this share of the domain in a
/// step would take too many.
const FINEST_TRAVEL: f64 = 5e-4;

/// A fixed step whose iteration fails is cut to no less than this share of `time.step`.
const DEEPEST_CUT: f64 = 1e-9;

/// Cuts are counted ahead for so many steps.
const MOST_REHEARSED: u32 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    /// The first and the last time at which formulas are evaluated. At a switch they lie just within the step.
    pub start: f64,
    pub end: f64,
    /// `end − start`, but for rounding: whole steps have exactly one length, so that they share one matrix.
    pub length: f64,
    /// The time after the step.
    pub reached: f64,
    pub follows_a_switch: bool,
}

impl Span {
    pub fn halves(self) -> [Self; 2] {
        let length = self.length / 2.0;
        let middle = (self.reached - length).max(self.start).min(self.end);
        let first = Self { end: middle, length, reached: middle, ..self };
        [first, Self { start: middle, length, follows_a_switch: false, ..self }]
    }
}

#[derive(Clone, Debug)]
pub struct Clock {
    pub now: f64,
    /// The time of the data that the present state has seen: `now`, or just before it at a switch.
    pub sampled: f64,
    /// Since when the data have changed no faster than they do now.
    calm_since: f64,
    /// The time in which the flow goes that far; zero if nothing flows.
    travel_time: f64,
    /// The same for the velocities that formulas give.
    given_travel_time: f64,
    time: Time,
    loads: Loads,
    step: f64,
    /// The time between output times; infinite if there are none.
    interval: f64,
    /// Times are products of counts, since a running sum would drift.
    stops_passed: u32,
    anchor: f64,
    steps_since_anchor: u32,
    planned: OnceLock<Option<u32>>,
}

impl Clock {
    pub fn new(case: &Case, time: &Time) -> Result<Self> {
        let mut loads = Loads::new(case, time)?;
        loads.advance(0.0)?;
        let travel_time = FINEST_TRAVEL * time.pace * case.crossing_time(time.end).unwrap_or(0.0);
        Ok(Self {
            now: 0.0,
            sampled: 0.0,
            calm_since: 0.0,
            travel_time,
            given_travel_time: travel_time,
            step: time.step.unwrap_or(FIRST_SHARE * loads.next_switch().min(time.end)),
            time: time.clone(),
            loads,
            interval: if let Cadence::Interval(interval) = case.output.cadence { interval } else { f64::INFINITY },
            stops_passed: 0,
            anchor: 0.0,
            steps_since_anchor: 0,
            planned: OnceLock::new(),
        })
    }

    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let given_step = self.time.step.unwrap_or(0.0);
        writer.numbers("clock", &[self.now, self.step, self.anchor, self.steps_since_anchor.into(), given_step])?;
        writer
            .numbers("stops", &[self.stops_passed.into(), self.interval, self.time.end, self.sampled, self.calm_since])
    }

    /// The end, the step and the stops may differ from those that were saved.
    pub fn restore(case: &Case, time: &Time, reader: &Reader) -> Result<Self> {
        let [now, step, anchor, steps, given_step] = reader.array("clock")?;
        // The first checkpoints had no such section.
        let [stops, interval, end, sampled, calm_since] =
            if reader.has("stops") { reader.array("stops")? } else { [0.0, 0.0, now, now, 0.0] };
        let is_count = |count: f64| count <= f64::from(u32::MAX / 2);
        if !((0.0..=now).contains(&sampled) && step > 0.0 && step.is_finite() && is_count(steps) && is_count(stops)) {
            return Err(Unreadable::section("clock").into());
        }
        if now > time.end {
            let message = format!("the checkpoint is already at {}", case.moment(now));
            return Err(time.end_origin.error(message, "give a later end, or start anew without --resume").into());
        }
        let mut clock =
            Self { now, sampled, calm_since, step, anchor, steps_since_anchor: steps as u32, ..Self::new(case, time)? };
        clock.loads.advance(now)?;
        if now < end.min(time.end) && interval == clock.interval {
            clock.stops_passed = stops as u32;
        } else {
            clock.find_stop();
        }
        let is_too_long = time.fixed_step().is_some_and(|fixed| step > fixed);
        if let Some(step) = time.step.filter(|&step| step != given_step || is_too_long) {
            clock.set_step(step);
        }
        Ok(clock)
    }

    /// Places a run among stops that are new to it. One that ended on a whole step goes on counting them, as one that
    /// had not ended there would.
    fn find_stop(&mut self) {
        let (nearest, slack) = ((self.now / self.period()).round() as u32, SLACK * self.step.min(self.period()));
        self.stops_passed = nearest - u32::from(self.stop(nearest) > self.now + slack && nearest > 0);
        let whole = self.anchor + f64::from(self.steps_since_anchor) * self.step;
        if self.now - self.stop(self.stops_passed) <= slack || !(0.0..=slack).contains(&(whole - self.now).abs()) {
            self.set_step(self.step);
        }
    }

    /// The time between stops.
    fn period(&self) -> f64 {
        self.interval.min(self.time.end)
    }

    fn stop(&self, number: u32) -> f64 {
        let time = f64::from(number) * self.period();
        if time > self.time.end - SLACK * self.period() { self.time.end } else { time }
    }

    /// The next point of the grid.
    fn target(&self) -> f64 {
        let stop = self.stop(self.stops_passed + 1);
        let whole = self.anchor + f64::from(self.steps_since_anchor + 1) * self.step;
        if whole > stop - (SLACK * self.step).max(self.loads.shortest_step(stop)) { stop } else { whole }
    }

    fn span(&self, start: f64, reached: f64) -> Span {
        let (Interval { low, high }, length) = (self.loads.interior(start, reached), reached - start);
        let whole = [self.step, self.period()].into_iter().find(|whole| (length - whole).abs() <= SLACK * whole);
        Span { start: low, end: high, length: whole.unwrap_or(length), reached, follows_a_switch: low > start }
    }

    pub fn next_span(&self) -> Span {
        self.span(self.now, self.loads.limit(self.now, self.target()))
    }

    /// The first `share` of the next `span`.
    pub fn part_of(&self, span: Span, share: f64) -> Span {
        let reached = self.now + (share * span.length).max(2.0 * self.loads.shortest_step(self.now));
        if share < 1.0 && reached < span.reached { self.span(self.now, reached) } else { span }
    }

    pub fn end_at(&mut self, end: f64) {
        self.time.end = end;
    }

    /// Ends the run at a time, or at once if that has passed.
    pub fn end_by(&mut self, end: f64) {
        self.time.end = self.time.end.min(end.max(self.now));
    }

    /// Whether the data have just begun or switched.
    pub fn is_at_a_switch(&self) -> bool {
        self.now == self.calm_since
    }

    /// A step that is short enough for whatever the data set going, if it starts so much `later`.
    pub fn steady_pace(&self, later: f64) -> f64 {
        self.pace() * (self.now + later - self.calm_since) / self.time.weight(self.now)
    }

    fn pace(&self) -> f64 {
        PACE * self.time.pace
    }

    /// The step that control need not go below, whatever the error. With a `front` that melts or wets, u moves by stairs
    /// as it passes from cell to cell. They are the mesh's error, and no step should follow them.
    pub fn least_step(&self, front: bool) -> f64 {
        if front { self.steady_pace(0.0) } else { self.steady_pace(0.0).min(self.travel_time) }
    }

    /// Takes the least time in which the flux of an unknown could now carry another across the domain.
    pub fn note_crossing(&mut self, crossing_time: Option<f64>) {
        let times =
            crossing_time.map(|time| FINEST_TRAVEL * self.time.pace * time).into_iter().chain([self.given_travel_time]);
        self.travel_time = times.filter(|&time| time > 0.0).reduce(f64::min).unwrap_or(0.0);
    }

    /// The time until the next switch or the end.
    fn time_left(&self) -> f64 {
        self.loads.next_switch().min(self.time.end) - self.now
    }

    /// One long step that shows how far the data will drive u: up the rise of the next pulse, or to the next row of a table, if there is one.
    pub fn span_ahead(&self) -> (Span, bool) {
        let last = self.now + self.time_left();
        match self.loads.next_rise(self.now).map(|rise| (rise.low, rise.high.min(last))) {
            Some((start, end)) if end - start > self.loads.shortest_step(end) => (self.span(start, end), true),
            _ => {
                let row = self.loads.up_to_a_row(self.now, last);
                (self.span(self.now, row), row < last)
            }
        }
    }

    fn set_step(&mut self, step: f64) {
        (self.step, self.anchor, self.steps_since_anchor) = (step.max(self.loads.shortest_step(self.now)), self.now, 0);
    }

    /// Shortens the step for another attempt. False if it is already too short to be of use.
    pub fn cut(&mut self, factor: f64) -> bool {
        let length = self.next_span().length;
        let deepest = self.time.fixed_step().map_or(0.0, |step| DEEPEST_CUT * step.min(self.time.end));
        let can = factor * length > deepest && length > 2.0 * self.loads.shortest_step(self.now);
        if can {
            self.set_step(factor * length);
        }
        can
    }

    /// Accepts the next span. `growth` is the factor on its length that step-size control allows the next.
    pub fn tick(&mut self, growth: Option<f64>) -> Result<()> {
        let (span, target, switch) = (self.next_span(), self.target(), self.loads.next_switch());
        (self.now, self.sampled) = (span.reached, span.end);
        self.loads.advance(self.now)?;
        let is_whole = self.now == target;
        self.steps_since_anchor += u32::from(is_whole);
        if self.now == self.stop(self.stops_passed + 1) {
            self.stops_passed += 1;
            if !self.has_ended() {
                self.set_step(self.step);
            }
        }
        let has_switched = switch < self.now + self.loads.shortest_step(self.now);
        if has_switched {
            self.calm_since = self.now;
        } else if !is_whole {
            self.calm_since = self.calm_since.max(self.now - span.length * self.time.weight(self.now) / self.pace());
        }
        match (growth.map(|growth| growth * span.length), self.time.fixed_step()) {
            (Some(_), _) if has_switched && !self.has_ended() => {
                self.set_step(self.step.min(SHARE_AFTER_SWITCH * self.time_left()))
            }
            (Some(step), _) if step > WORTH_GROWING * self.step || !is_whole => self.set_step(step),
            // After a cut, a fixed step comes back by degrees.
            (None, Some(fixed)) if self.step < fixed && is_whole => self.set_step(fixed.min(2.0 * self.step)),
            _ => {}
        }
        Ok(())
    }

    /// Accepts a span that another clock chose.
    pub fn follow(&mut self, span: Span) {
        (self.now, self.sampled) = (span.reached, span.end);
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

    /// `None` under step-size control, if an event may stop the run, or if the loads cut too many to count. Cuts for an iteration can add more.
    pub fn steps_planned(&self, case: &Case) -> Option<u32> {
        *self.planned.get_or_init(|| {
            let (step, period) =
                (self.time.fixed_step().filter(|_| !case.events.iter().any(|event| event.stops))?, self.period());
            let steps = |length: f64| (length / step - SLACK).ceil().max(1.0);
            let periods = (self.time.end / period - SLACK).ceil() - 1.0;
            let on_grid = (periods * steps(period) + steps(self.time.end - periods * period)) as u32;
            if self.loads.is_empty() {
                return Some(on_grid);
            }
            let (mut rehearsal, mut is_cut) = (Self::new(case, &self.time).ok()?, false);
            for steps in 1..=MOST_REHEARSED {
                let target = rehearsal.target();
                rehearsal.tick(None).ok()?;
                is_cut |= rehearsal.now != target;
                if rehearsal.has_ended() {
                    return Some(steps);
                }
            }
            (!is_cut).then_some(on_grid)
        })
    }
}
