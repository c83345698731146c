//! x ← x + P r: the preconditioner alone, as a stationary iteration.

use super::monitor::{Monitor, Next, Outcome};
use super::{Problem, Scalar};

/// A residual that has grown by this factor will not come back.
const DIVERGED: f64 = 1e8;

pub fn richardson<P: Problem>(problem: &mut P, [r, z, image]: &mut [P::Vector; 3], monitor: &mut Monitor) -> Outcome {
    if let Some(outcome) = monitor.start(problem, r) {
        return outcome;
    }
    loop {
        if let Some(outcome) = monitor.begin(problem, r) {
            return outcome;
        }
        problem.precondition(r, z, image);
        problem.apply(z, image, None);
        let norm = problem.step(P::Scalar::ONE, [z, image, image], r).0;
        if let Next::Stop(outcome) = monitor.judge(problem, r, norm) {
            return outcome;
        }
        if norm > DIVERGED * monitor.initial {
            return monitor.end(problem, r, Outcome::Stalled);
        }
    }
}
