//! Keeps SDIRK2 within the bounds of the data.
//!
//! No linear scheme of second order is bounded at every step (Bolley & Crouzeix, 1978). Where u has passed a level
//! that the data cannot carry it past, a little is cut off and given to the cells that have room, which keeps the
//! order and the content. If it is more than a little, the caller falls back on backward Euler, which is bounded.

use super::stage::{Stages, Work};
use crate::case::Advection;
use crate::expr::{Interval, Ranges};

/// The share of the range of u that may be cut off a cell.
const LITTLE: f64 = 0.01;

/// With a storage law nothing is cut off, and backward Euler takes over from this share on.
const LITTLE_WITH_STORAGE: f64 = 1e-6;

/// The most that this may alter the change of any other cell, as a share of that change.
const RESHAPING: f64 = 0.05;

/// The error of a solve can be this many times its tolerance, as a share of the change.
const NOISE: f64 = 10.0;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Overshoot {
    /// No more than the solver's error.
    None,
    Little,
    TooMuch,
}

impl Stages {
    /// Brings u + δ within the bounds that hold over some `times`, for such `inputs`. If that would take too much, it does so only
    /// `regardless`.
    pub fn limit(
        &mut self,
        work: &Work<'_>,
        (times, inputs): (Interval, Ranges<'_>),
        u: &[f64],
        regardless: bool,
    ) -> Overshoot {
        let (case, layout) = (work.case, work.equations.layout());
        if case.equation.has_flow() && case.equation.advection == Advection::Central {
            return Overshoot::None;
        }
        let (mut change, cells) = (self.take_change(), layout.cells());
        layout.update(&mut self.rhs, |index, after| *after = u[index] + change[index]);
        let (before, after) = (layout.extent(u), layout.extent(&self.rhs));
        let in_cells = if layout.cells_end == layout.end { after } else { cells.extent(&self.rhs) };
        let mut cuts = Vec::new();
        for (sign, start, reached, in_cells) in
            [(-1.0, before.min, after.min, in_cells.min), (1.0, before.max, after.max, in_cells.max)]
        {
            let level =
                (sign * (reached - start) > 0.0).then(|| case.barrier(times, [start, reached], inputs)).flatten();
            let passed = level.filter(|&level| sign * (reached - level) > 0.0);
            cuts.extend(passed.map(|level| (sign, level, sign * (in_cells - level))));
        }
        let mut worst = Overshoot::None;
        for (sign, level, overshoot) in cuts {
            let range = before.span().max(after.span());
            let noise =
                NOISE * case.solver.linear.tolerance * cells.extent(&change).magnitude() + after.rounding(NOISE);
            let room = |index: usize, change: f64| sign * (level - (u[index] + change));
            let excess = layout.sum(|index, mass| mass * (-room(index, change[index])).max(0.0));
            let spare = |index: usize, change: f64| room(index, change).clamp(0.0, change.abs());
            let share = excess / layout.sum(|index, mass| mass * spare(index, change[index]));
            let is_little = match self.storage {
                Some(_) => overshoot <= LITTLE_WITH_STORAGE * range,
                None => overshoot <= LITTLE * range && share <= RESHAPING,
            };
            if overshoot > noise {
                worst = worst.max(if is_little { Overshoot::Little } else { Overshoot::TooMuch });
            }
            if self.storage.is_none()
                && (worst < Overshoot::TooMuch || regardless)
                && (share <= 1.0 || overshoot <= noise)
            {
                let share = if share <= 1.0 { share } else { 0.0 };
                layout.update(&mut change, |index, change| match room(index, *change) {
                    ..0.0 => *change = level - u[index],
                    _ if index < layout.cells_end => *change += sign * share * spare(index, *change),
                    _ => {}
                });
            }
        }
        self.put_change(change);
        worst
    }
}
