//! Van der Vorst's BiCGStab, restarted when it breaks down. An iteration applies A and the preconditioner twice.

use num_complex::ComplexFloat;

use super::monitor::{Ended, Monitor};
use super::{Problem, Scalar};

pub fn bicgstab<P: Problem>(problem: &mut P, vectors: &mut [P::Vector; 6], monitor: &mut Monitor) -> Ended {
    let ([r, z, p, v, t, shadow], zero, one) = (vectors, P::Scalar::ZERO, P::Scalar::ONE);
    monitor.start(problem, r)?;
    'restart: loop {
        problem.combine(zero, shadow, [(one, r)]);
        problem.combine(zero, p, [(one, r)]);
        let mut rho: P::Scalar = (monitor.residual * monitor.residual).into();
        loop {
            monitor.begin(problem, r)?;
            problem.precondition(p, z, t);
            let alpha = rho / problem.apply(z, v, Some(shadow)).0;
            let Some(_) = monitor.advance(problem, alpha, [z, v, v], r)? else { continue 'restart };

            problem.precondition(r, z, t);
            let (along, square) = problem.apply(z, t, Some(r));
            let omega = along.conj() / square.into();
            let Some(next_rho) = monitor.advance(problem, omega, [z, t, shadow], r)? else { continue 'restart };

            let beta = next_rho / rho * (alpha / omega);
            problem.combine(beta, p, [(one, r), (-beta * omega, v)]);
            rho = next_rho;
        }
    }
}
