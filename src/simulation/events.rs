//! The times at which results first reach their levels.
//!
//! A step in which one does is taken back. Shorter steps from the same start then find the time, by regula falsi in its
//! Illinois form. So the time is as accurate as the steps are, and the run goes on with the step that it would have taken.

use super::attempt::Attempt;
use super::clock::Span;
use super::time_loop::Simulation;
use super::unknown::Unknown;
use super::watch::{Occurrence, Watch};
use crate::discretisation::{Failure, Result, Vector};

/// The search ends when the reading has passed its level by this share of its change over the step, or when the time is
/// known to this share of the step. The second is for a reading that jumps.
const CLOSE: f64 = 1e-5;

/// Regula falsi gives way to bisection after so many trials.
const MOST_SECANTS: u32 = 12;

/// The excess of a reading that is not a number, such as the mean of an empty region.
const UNKNOWN: f64 = -1e300;

/// What an unknown needs to take a step back.
pub(super) struct Start {
    u: Vector,
    /// Those of a storage law, and its initial total.
    contents: Option<(Vector, f64)>,
}

impl Unknown {
    fn start(&self) -> Start {
        let copy = |from: &[f64]| {
            let mut copy = Vector::default();
            self.engine.layout().copy(from, &mut copy);
            copy
        };
        Start {
            u: copy(&self.u),
            contents: self.stages.storage.as_ref().map(|own| (copy(&own.contents.amounts), own.initial)),
        }
    }
}

impl Simulation {
    /// Of each event, if it has happened.
    pub fn occurrences(&self) -> impl Iterator<Item = Option<Occurrence>> {
        self.watches.iter().map(|watch| match *watch {
            Watch::Met(met) if met.elapsed <= self.elapsed() => Some(met),
            _ => None,
        })
    }

    /// The same as the t of the case.
    pub fn event_times(&self) -> Vec<Option<f64>> {
        self.occurrences().map(|met| Some(self.case.time_after(met?.elapsed))).collect()
    }

    fn waiting(&self) -> Vec<usize> {
        (0..self.watches.len()).filter(|&k| matches!(self.watches[k], Watch::Waiting(_))).collect()
    }

    /// Of some `events`, in the present state with the flows of some `attempts` that have yet to be counted.
    fn excesses(&mut self, events: &[usize], attempts: &[Attempt], time: f64) -> Result<Vec<f64>> {
        let (all, mut excesses) = (&self.case.events, vec![UNKNOWN; events.len()]);
        for (number, unknown) in self.unknowns.iter_mut().enumerate() {
            let own: Vec<_> = (0..events.len()).filter(|&k| all[events[k]].unknown == number).collect();
            let counted = (unknown.budget.clone(), unknown.inflow.clone());
            attempts.get(number).inspect(|attempt| unknown.count(attempt));
            let readings = unknown.read(&own.iter().map(|&k| all[events[k]].gauge).collect::<Vec<_>>(), time);
            (unknown.budget, unknown.inflow) = counted;
            own.into_iter()
                .zip(readings?)
                .for_each(|(k, reading)| excesses[k] = all[events[k]].excess(reading).max(UNKNOWN));
        }
        Ok(excesses)
    }

    pub(super) fn watch_from_the_start(&mut self) -> Result<()> {
        let excesses = self.excesses(&(0..self.case.events.len()).collect::<Vec<_>>(), &[], 0.0)?;
        let watch = |excess| {
            if excess < 0.0 {
                Watch::Waiting(excess)
            } else {
                Watch::Met(Occurrence { elapsed: 0.0, doubt: 0.0, lag: 0.0 })
            }
        };
        self.watches = excesses.into_iter().map(watch).collect();
        self.heed_stops();
        Ok(())
    }

    /// Ends the run at the first event that stops it.
    pub(super) fn heed_stops(&mut self) {
        for (watch, _) in self.watches.iter().zip(&self.case.events).filter(|(_, event)| event.stops) {
            if let (Watch::Met(met), Some(clock)) = (watch, &mut self.clock) {
                clock.end_by(met.elapsed);
            }
        }
    }

    /// Forgets the events that were found in a step which has since been cut or refined. `before` are the watches at its start.
    pub(super) fn watch_again(&mut self, before: &[Watch]) {
        self.watches.copy_from_slice(before);
        self.clock.iter_mut().zip(&self.case.time).for_each(|(clock, time)| clock.end_at(time.end));
    }

    /// The state before a step, if an event may call for it.
    pub(super) fn starts(&self) -> Option<Vec<Start>> {
        (!self.waiting().is_empty()).then(|| self.unknowns.iter().map(Unknown::start).collect())
    }

    /// After a step over `span`: says whether an event happened in it. If so, it is located, and the step taken back.
    pub(super) fn meets_events(&mut self, starts: &[Start], span: Span, attempts: &[Attempt]) -> Result<bool> {
        let waiting = self.waiting();
        let excesses = self.excesses(&waiting, attempts, span.end)?;
        if excesses.iter().all(|&excess| excess < 0.0) {
            waiting.into_iter().zip(excesses).for_each(|(k, excess)| self.watches[k] = Watch::Waiting(excess));
            return Ok(false);
        }
        for (k, last) in waiting.into_iter().zip(excesses).filter(|&(_, excess)| excess >= 0.0) {
            let Watch::Waiting(first) = self.watches[k] else { continue };
            self.watches[k] = Watch::Met(self.locate(k, starts, span, [first, last])?);
        }
        self.heed_stops();
        self.go_back(starts).map(|()| true)
    }

    /// `ends` are the excesses at both ends of the span.
    fn locate(&mut self, event: usize, starts: &[Start], span: Span, ends: [f64; 2]) -> Result<Occurrence> {
        let clock = self.clock.clone().expect("only a transient case has events");
        let (change, mut bracket, mut excess) = (ends[1] - ends[0], [0.0, 1.0], ends[1]);
        // The aim lies a little beyond the level, so that the event holds at the time which is found.
        let (mut misses, mut moved) = (ends.map(|excess| excess - CLOSE * change / 2.0), None);
        let is_close = |excess: f64| excess > 0.0 && excess <= CLOSE * change && ends[0] > UNKNOWN;
        for trial in 0.. {
            let ([low, high], share) = (bracket, misses[0] / (misses[0] - misses[1]));
            if is_close(excess) || high - low <= CLOSE {
                break;
            }
            let is_secant = trial < MOST_SECANTS && share > 0.0 && share < 1.0;
            let share = (low + (high - low) * if is_secant { share } else { 0.5 }).max(CLOSE / 2.0);
            let found = match self.try_until(starts, clock.part_of(span, share), event) {
                // The whole step has succeeded, so what is known so far still stands.
                Err(Failure::Solver { .. }) => break,
                found => found?,
            };
            let end = usize::from(found >= 0.0);
            (bracket[end], misses[end]) = (share, found - CLOSE * change / 2.0);
            excess = if end == 1 { found } else { excess };
            if moved.replace(end) == Some(end) {
                misses[1 - end] /= 2.0;
            }
        }
        let is_a_switch = clock.is_at_a_switch() && bracket[0] == 0.0 && !is_close(excess);
        Ok(Occurrence {
            elapsed: clock.part_of(span, bracket[1]).reached,
            doubt: span.length * if is_close(excess) { CLOSE } else { CLOSE + bracket[1] - bracket[0] },
            lag: if is_a_switch { 0.0 } else { span.length / change },
        })
    }

    /// The excess of an `event` after a step from `starts`.
    fn try_until(&mut self, starts: &[Start], span: Span, event: usize) -> Result<f64> {
        self.go_back(starts)?;
        let attempts = self.system().attempt(Some(span))?;
        self.apply(span.end)?;
        Ok(self.excesses(&[event], &attempts, span.end)?[0])
    }

    fn go_back(&mut self, starts: &[Start]) -> Result<()> {
        for (Unknown { engine, u, stages, .. }, start) in self.unknowns.iter_mut().zip(starts) {
            engine.layout().copy(&start.u, u);
            if let Some((storage, (amounts, initial))) = stages.storage.as_mut().zip(start.contents.as_ref()) {
                engine.layout().copy(amounts, &mut storage.contents.amounts);
                storage.initial = *initial;
            }
        }
        self.rewind()
    }
}
