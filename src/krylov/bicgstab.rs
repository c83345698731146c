//! Van der Vorst's BiCGStab, restarted when it breaks down. An iteration applies A and the preconditioner twice.

use super::monitor::{Monitor, Next, Outcome};
use super::{Problem, Scalar};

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
    let (zero, one) = (P::Scalar::ZERO, P::Scalar::ONE);
    problem.combine(zero, shadow, [(one, r)]);
    problem.combine(zero, p, [(one, r)]);
    let mut rho = P::Scalar::from(monitor.residual * monitor.residual);
    loop {
        if let Some(outcome) = monitor.begin(problem, r) {
            return Some(outcome);
        }
        problem.precondition(p, z, t);
        let alpha = rho / problem.apply(z, v, Some(shadow)).0;
        if let Err(outcome) = advance(problem, monitor, alpha, [z, v, v], r) {
            return outcome;
        }

        problem.precondition(r, z, t);
        let (along, square) = problem.apply(z, t, Some(r));
        let omega = along.conj() / square.into();
        let next_rho = match advance(problem, monitor, omega, [z, t, shadow], r) {
            Ok(next_rho) => next_rho,
            Err(outcome) => return outcome,
        };

        let beta = next_rho / rho * (alpha / omega);
        problem.combine(beta, p, [(one, r), (-beta * omega, v)]);
        rho = next_rho;
    }
}

/// Takes a step, unless its length shows a breakdown, and returns its dot product. The error is the
/// outcome, or `None` for a restart.
fn advance<P: Problem>(
    problem: &mut P,
    monitor: &mut Monitor,
    length: P::Scalar,
    vectors: [&P::Vector; 3],
    r: &mut P::Vector,
) -> Result<P::Scalar, Option<Outcome>> {
    let (next, dot) = if length.modulus().is_normal() {
        let (norm, dot) = problem.step(length, vectors, r);
        (monitor.judge(problem, r, norm), dot)
    } else {
        (monitor.recover(problem, r), P::Scalar::ZERO)
    };
    match next {
        Next::Continue => Ok(dot),
        Next::Restart => Err(None),
        Next::Stop(outcome) => Err(Some(outcome)),
    }
}
