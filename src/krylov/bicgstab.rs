//! Van der Vorst's BiCGStab, restarted when it breaks down. An iteration applies A and the preconditioner twice.

use super::Problem;
use super::monitor::{Monitor, Next, Outcome};

pub fn bicgstab<P: Problem>(problem: &mut P, vectors: &mut [P::Vector; 6], monitor: &mut Monitor) -> Outcome {
    let mut outcome = monitor.start(problem, &mut vectors[0]);
    loop {
        match outcome {
            Some(outcome) => return outcome,
            None => outcome = until_restart(problem, vectors, monitor),
        }
    }
}

fn until_restart<P: Problem>(
    problem: &mut P,
    [r, z, p, v, t, shadow]: &mut [P::Vector; 6],
    monitor: &mut Monitor,
) -> Option<Outcome> {
    problem.combine(1.0, r, 0.0, shadow);
    problem.combine(1.0, r, 0.0, p);
    let mut rho = monitor.residual * monitor.residual;
    loop {
        if let Some(outcome) = monitor.begin(problem, r) {
            return Some(outcome);
        }
        problem.precondition(p, z);
        let alpha = rho / problem.apply(z, v, shadow);
        if let Err(outcome) = advance(problem, monitor, alpha, z, v, r) {
            return outcome;
        }

        problem.precondition(r, z);
        problem.apply(z, t, r);
        let (along, square) = problem.dots(t, r, t);
        let omega = along / square;
        if let Err(outcome) = advance(problem, monitor, omega, z, t, r) {
            return outcome;
        }

        let next_rho = problem.dots(r, shadow, shadow).0;
        let beta = next_rho / rho * (alpha / omega);
        problem.combine(-omega, v, 1.0, p);
        problem.combine(1.0, r, beta, p);
        rho = next_rho;
    }
}

/// Takes a step, unless its length shows a breakdown. The error is the outcome, or `None` for a restart.
fn advance<P: Problem>(
    problem: &mut P,
    monitor: &mut Monitor,
    length: f64,
    direction: &P::Vector,
    image: &P::Vector,
    r: &mut P::Vector,
) -> Result<(), Option<Outcome>> {
    let next = if length.is_normal() {
        let norm = problem.step(length, direction, image, r);
        monitor.judge(problem, r, norm)
    } else {
        monitor.recover(problem, r)
    };
    match next {
        Next::Continue => Ok(()),
        Next::Restart => Err(None),
        Next::Stop(outcome) => Err(Some(outcome)),
    }
}
