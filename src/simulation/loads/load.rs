//! One formula as time passes: its branch, the switches that come next, and what its components demand.

use std::collections::VecDeque;

use super::demand::Demand;
use super::pace::Pace;
use crate::case::{CaseError, Origin, short};
use crate::expr::{Component, Interval, Playback, Signal};

/// In one formula. Each takes a step at least.
const MOST_SWITCHES: u32 = 1_000_000;

/// A component that outlasts so many switches is taken to last for ever.
const LOOKAHEAD: usize = 8;

/// Before a run, so many short stretches of it are searched. Each would have `CROWDED` switches if there were twice the
/// limit.
const PROBES: u32 = 64;
const CROWDED: u32 = 8;

/// A formula between two switches.
#[derive(Clone, Debug)]
struct Branch {
    since: f64,
    signal: Signal,
    /// The tables that it reads at a steady rate are no part of its components.
    played: Vec<Playback>,
    components: Vec<Component>,
}

#[derive(Clone, Debug)]
pub struct Load {
    signal: Signal,
    origin: Origin,
    /// The present one, and some that follow.
    branches: VecDeque<Branch>,
    /// There is no other switch before this time.
    searched: f64,
    switches: u32,
    /// For each component of the present branch, when it began.
    births: Vec<f64>,
    pub demands: Vec<Demand>,
    /// Until then nothing above changes.
    expires: f64,
}

impl Load {
    pub fn new(signal: Signal, origin: Origin, pace: &Pace) -> Self {
        let first = branch_after(&signal, 0.0, pace);
        Self {
            births: vec![0.0; first.components.len()],
            branches: [first].into(),
            searched: inside(0.0, pace),
            signal,
            origin,
            switches: 0,
            demands: Vec::new(),
            expires: 0.0,
        }
    }

    /// Refuses at once what would reach the limit only after a million steps.
    pub fn check_switches(&self, end: f64, pace: &Pace) -> Result<(), CaseError> {
        let length = end * f64::from(CROWDED) / f64::from(2 * MOST_SWITCHES);
        let is_crowded = |probe: &u32| {
            let start = end * (f64::from(*probe) + std::f64::consts::FRAC_1_PI) / f64::from(PROBES);
            let next = |&since: &f64| {
                let (branch, low) = (branch_after(&self.signal, since, pace), inside(since, pace));
                self.signal.next_switch(
                    &branch.signal,
                    Interval { low, high: low.max(start + length) },
                    pace.resolution,
                )
            };
            std::iter::successors(Some(start), next).nth(CROWDED as usize).is_some()
        };
        if (0..PROBES).filter(is_crowded).count() > PROBES as usize / 2 { Err(self.too_many()) } else { Ok(()) }
    }

    fn too_many(&self) -> CaseError {
        let message = format!("this switches more than {MOST_SWITCHES} times before the end, and a step lands on each");
        self.origin.error(message, "give its mean over a cycle, or end sooner")
    }

    pub fn played(&self) -> &[Playback] {
        &self.branches[0].played
    }

    pub fn last_switch(&self) -> f64 {
        self.branches[0].since
    }

    /// `None` if it is not within a window.
    pub fn next_switch(&self) -> Option<f64> {
        self.branches.get(1).map(|branch| branch.since)
    }

    pub fn advance(&mut self, now: f64, pace: &Pace) -> Result<(), CaseError> {
        let is_passed = |time: f64| time < now + pace.shortest(now);
        if now < self.expires && !self.next_switch().is_some_and(is_passed) {
            return Ok(());
        }
        let window = (now / pace.window).floor();
        loop {
            self.search(((window + 2.0) * pace.window).min(pace.horizon), pace);
            if !self.next_switch().is_some_and(is_passed) {
                break;
            }
            self.pass_switch()?;
        }
        let mut known = std::mem::take(&mut self.demands);
        for (component, &born) in self.branches[0].components.iter().zip(&self.births) {
            let successor = self.branches.iter().find(|branch| !branch.components.contains(component));
            let life = Interval {
                low: if born > 0.0 { inside(born, pace) } else { 0.0 },
                high: successor.map_or(f64::INFINITY, |branch| branch.since - pace.resolution.at(branch.since)),
            };
            let holds = |demand: &Demand| demand.component == *component && demand.life == life && now < demand.expires;
            let kept = known.iter().position(holds).map(|index| known.swap_remove(index));
            let demand = kept.unwrap_or_else(|| Demand::new(component.clone(), life, now, pace));
            self.check_flash(&demand, now, pace)?;
            self.demands.push(demand);
        }
        self.expires = self.demands.iter().map(|demand| demand.expires).fold((window + 1.0) * pace.window, f64::min);
        Ok(())
    }

    fn check_flash(&self, demand: &Demand, now: f64, pace: &Pace) -> Result<(), CaseError> {
        let waveform =
            demand.waveform.as_ref().filter(|_| demand.component.is_outer && !demand.component.signal.is_envelope());
        match waveform.and_then(|waveform| waveform.flash(|time| 4.0 * pace.shortest(time))).filter(|&time| time >= now)
        {
            Some(time) => Err(self.origin.error(
                format!(
                    "the pulse at t = {} is too brief for double precision to resolve at that time",
                    short(pace.start + time)
                ),
                "widen it and keep its area, or move it nearer to the start",
            )),
            None => Ok(()),
        }
    }

    /// Looks for switches up to `horizon`, a window at a time, so that each is found the same whenever it is looked
    /// for.
    fn search(&mut self, horizon: f64, pace: &Pace) {
        while self.searched < horizon && self.branches.len() <= LOOKAHEAD {
            let high = (((self.searched / pace.window).floor() + 1.0) * pace.window).min(horizon);
            let (last, time) = (&self.branches[self.branches.len() - 1], Interval { low: self.searched, high });
            let switch = self.signal.next_switch(&last.signal, time, pace.resolution);
            self.searched = switch.map_or(high, |switch| inside(switch, pace));
            self.branches.extend(switch.map(|switch| branch_after(&self.signal, switch, pace)));
        }
    }

    fn pass_switch(&mut self) -> Result<(), CaseError> {
        let [old, new] = [&self.branches[0], &self.branches[1]];
        let birth = |component| {
            old.components.iter().position(|known| known == component).map_or(new.since, |k| self.births[k])
        };
        self.births = new.components.iter().map(birth).collect();
        self.branches.pop_front();
        self.switches += 1;
        if self.switches > MOST_SWITCHES { Err(self.too_many()) } else { Ok(()) }
    }
}

/// Just after a switch, and clear of its rounding.
pub fn inside(switch: f64, pace: &Pace) -> f64 {
    switch + 2.0 * pace.resolution.at(switch)
}

fn branch_after(signal: &Signal, since: f64, pace: &Pace) -> Branch {
    let signal = signal.branch(Interval::point(inside(since, pace)));
    let (played, rest) = signal.split_tables();
    Branch { since, played, components: rest.components(), signal }
}
