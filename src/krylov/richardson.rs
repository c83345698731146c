//! x ← x + P r: the preconditioner alone, as a stationary iteration.

use std::ops::ControlFlow::Break;

use super::monitor::{Ended, Monitor, Outcome};
use super::{Problem, Scalar};

/// A residual that has grown by this factor will not come back.
const DIVERGED: f64 = 1e8;

pub fn richardson<P: Problem>(problem: &mut P, [r, z, image]: &mut [P::Vector; 3], monitor: &mut Monitor) -> Ended {
    monitor.start(problem, r)?;
    loop {
        monitor.begin(problem, r)?;
        problem.precondition(r, z, image);
        problem.apply(z, image, None);
        let norm = problem.step(P::Scalar::ONE, [z, image, image], r).0;
        monitor.judge(problem, r, norm)?;
        if norm > DIVERGED * monitor.initial {
            return Break(monitor.end(problem, r, Outcome::Stalled));
        }
    }
}
