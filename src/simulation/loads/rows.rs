//! How far a table that is read in time lets a step go.
//!
//! A step lands on each row, unless many rows together are nearly straight. A logger's scatter counts as straight: it is
//! sampled, so step-size control and the uncertainty see what it does to u.

use super::pace::Pace;
use crate::expr::{Playback, Tabulated};

/// Fewer rows than this are not worth passing.
const FEW: usize = 8;

/// The share of their spread by which rows may leave their chord, for each unit of the pace's tolerance: 1e-3 by default.
const DEPARTURE: f64 = 160.0;

/// The scatter is so many times this quantile of how far a row is from the chord of its neighbours. That is seven standard
/// deviations of a normal error, or a step and a half of a coarse display.
const SCATTER: (f64, f64) = (3.0, 0.95);

/// More than this share of the spread is no scatter, but the signal.
const MOST_SCATTER: f64 = 0.1;

/// The farthest that one of some `points` is from the chord of the first and the last.
fn departure(points: &[[f64; 2]]) -> f64 {
    let ([from, low], [to, high]) = (points[0], points[points.len() - 1]);
    points.iter().map(|[at, value]| (value - low - (at - from) / (to - from) * (high - low)).abs()).fold(0.0, f64::max)
}

/// The departure that counts as straight.
pub fn allowance(Tabulated { points, .. }: &Tabulated, pace: &Pace) -> f64 {
    let mean = |of: &dyn Fn(f64) -> f64| {
        let areas = points.windows(2).map(|pair| (pair[1][0] - pair[0][0]) * of(pair[0][1]).midpoint(of(pair[1][1])));
        areas.sum::<f64>() / (points[points.len() - 1][0] - points[0][0])
    };
    // About the range of a wave. A brief spike, however high, hardly adds to it.
    let level = mean(&|value| value);
    let spread = 3.0 * mean(&|value| (value - level).abs());
    let mut bends: Vec<_> = points.windows(3).map(departure).chain([0.0]).collect();
    let rank = (SCATTER.1 * (bends.len() - 1) as f64) as usize;
    let scatter = SCATTER.0 * *bends.select_nth_unstable_by(rank, f64::total_cmp).1;
    (DEPARTURE * pace.tolerance * spread).max(scatter.min(MOST_SCATTER * spread))
}

/// The end of the step from `now` that was meant to reach `target`.
pub fn limit(Playback { table, rate, offset }: &Playback, allowance: f64, [now, target]: [f64; 2], pace: &Pace) -> f64 {
    let (points, count) = (&table.points, table.points.len());
    // Rows are counted in the order of time, in which a table may be read backwards.
    let index = |row: usize| if *rate > 0.0 { row } else { count - 1 - row };
    let time_of = |point: &[f64; 2]| (point[0] - offset) / rate;
    let time = |row: usize| time_of(&points[index(row)]);
    let passed = now + pace.shortest(now);
    let before = points.partition_point(|point| (time_of(point) <= passed) == (*rate > 0.0));
    let next = if *rate > 0.0 { before } else { count - before };
    if next == count {
        return target;
    }
    let is_straight = |last: usize| {
        let ends = [index(next - 1), index(last)];
        departure(&points[ends[0].min(ends[1])..=ends[0].max(ends[1])]) <= allowance
    };
    let (mut last, mut rows) = (next, FEW);
    while next > 0 && next + rows <= count && (last == next || time(last) < target) && is_straight(next + rows - 1) {
        (last, rows) = (next + rows - 1, 2 * rows);
    }
    match time(last) {
        end if end + pace.shortest(end) <= target => end,
        // A chosen step leaves no sliver before a row.
        end if pace.step.is_none() && end > target + pace.shortest(end) && end - target < target - now => {
            now.midpoint(end)
        }
        _ => target,
    }
}
