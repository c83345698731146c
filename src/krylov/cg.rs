//! Conjugate gradients, for a symmetric positive definite matrix.
//!
//! This is Notay's flexible form, which makes each direction A-orthogonal to the one before explicitly.
//! It tolerates a preconditioner that is not quite symmetric, as one made of SAI rows is not.

use super::monitor::{Monitor, Next, Outcome};
use super::{Problem, Scalar};

pub fn cg<P: Problem>(problem: &mut P, [r, z, p, q, spare]: &mut [P::Vector; 5], monitor: &mut Monitor) -> Outcome {
    if let Some(outcome) = monitor.start(problem, r) {
        return outcome;
    }
    // p · A p of the direction before, if there is one.
    let mut energy = None;
    loop {
        if let Some(outcome) = monitor.begin(problem, r) {
            return outcome;
        }
        problem.precondition(r, z, spare);
        let (descent, overlap) = problem.dots(z, r, if energy.is_some() { q } else { r });
        problem.combine(
            energy.map_or(P::Scalar::ZERO, |energy: f64| -overlap / energy.into()),
            p,
            [(P::Scalar::ONE, z)],
        );
        let curvature = problem.apply(p, q, None).0.re();
        let alpha = descent.conj() / curvature.into();
        let next = if alpha.modulus().is_normal() && curvature > 0.0 {
            let norm = problem.step(alpha, [p, q, q], r).0;
            monitor.judge(problem, r, norm)
        } else {
            monitor.recover(problem, r)
        };
        energy = match next {
            Next::Continue => Some(curvature),
            Next::Restart => None,
            Next::Stop(outcome) => return outcome,
        };
    }
}
