//! How far all the loads together let a step go.

use super::load::{Load, inside};
use super::pace::Pace;
use super::rows;
use crate::case::{Case, CaseError, Time};
use crate::expr::{Interval, Waveform};

#[derive(Clone, Debug)]
pub struct Loads {
    loads: Vec<Load>,
    pace: Pace,
    /// By table, the departure that counts as straight.
    allowances: Vec<f64>,
}

impl Loads {
    pub fn new(case: &Case, time: &Time) -> Result<Self, CaseError> {
        let pace = Pace::new(time);
        let loads: Vec<_> = case.loads().into_iter().map(|(signal, origin)| Load::new(signal, origin, &pace)).collect();
        loads.iter().try_for_each(|load| load.check_switches(time.end, &pace))?;
        let allowances = case.tables.iter().map(|named| rows::allowance(&named.table, &pace)).collect();
        Ok(Self { loads, pace, allowances })
    }

    pub fn is_empty(&self) -> bool {
        self.loads.is_empty()
    }

    /// All else answers for the time that was last given here.
    pub fn advance(&mut self, now: f64) -> Result<(), CaseError> {
        self.loads.iter_mut().try_for_each(|load| load.advance(now, &self.pace))
    }

    pub fn shortest_step(&self, now: f64) -> f64 {
        self.pace.shortest(now)
    }

    pub fn next_switch(&self) -> f64 {
        self.loads.iter().filter_map(Load::next_switch).fold(f64::INFINITY, f64::min)
    }

    fn waveforms(&self) -> impl Iterator<Item = &Waveform> {
        self.loads.iter().flat_map(|load| &load.demands).filter_map(|demand| demand.waveform.as_ref())
    }

    /// The rise to the first peak that lies ahead.
    pub fn next_rise(&self, now: f64) -> Option<Interval> {
        let rise = |waveform: &Waveform| {
            waveform.next_peak(now).map(|peak| Interval { low: now.max(peak - waveform.width()), high: peak })
        };
        self.waveforms().filter_map(rise).min_by(|a, b| a.high.total_cmp(&b.high))
    }

    /// The first and the last time of a step at which formulas are evaluated. At a switch they lie a rounding error
    /// within the step, so that its stages see the limit from their own side.
    pub fn interior(&self, start: f64, end: f64) -> Interval {
        let last = self.loads.iter().map(|load| inside(load.last_switch(), &self.pace)).fold(start, f64::max);
        let next = self.next_switch();
        let high = if next.is_finite() { end.min(next - self.pace.resolution.at(next)) } else { end };
        Interval { low: last.min(high), high }
    }

    /// How far towards `target` the tables let a step from `now` go.
    pub fn up_to_a_row(&self, now: f64, target: f64) -> f64 {
        let played = self.loads.iter().flat_map(Load::played);
        let ends =
            played.map(|played| rows::limit(played, self.allowances[played.table.number], [now, target], &self.pace));
        ends.fold(target, f64::min)
    }

    /// The end of the step from `now` that was meant to reach `target`.
    pub fn limit(&self, now: f64, target: f64) -> f64 {
        let target = self.up_to_a_row(now, target);
        let demands = || self.loads.iter().flat_map(|load| &load.demands);
        let barrier = demands().map(|demand| demand.sees).fold(self.next_switch(), f64::min);
        let target = if barrier + self.pace.shortest(barrier) <= target { barrier } else { target };
        let admits = |end: f64| demands().all(|demand| demand.admits(self.interior(now, end), &self.pace));
        if admits(target) {
            return target;
        }
        // Lengths that are powers of two recur, and so do their matrices.
        let (shortest, mut length) = (self.pace.shortest(now), (target - now).log2().ceil().exp2() / 2.0);
        while length > 2.0 * shortest && !admits(now + length) {
            length /= 2.0;
        }
        // A long step goes right up to the foot of a pulse.
        let width = self.waveforms().map(Waveform::width).fold(f64::INFINITY, f64::min);
        let (mut end, mut refused) = (now + length.max(shortest), target.min(now + 2.0 * length));
        while refused - end > width.max(self.pace.shortest(refused)) {
            let middle = end.midpoint(refused);
            *(if admits(middle) { &mut end } else { &mut refused }) = middle;
        }
        if end + self.pace.shortest(end) > target { target } else { end }
    }
}
