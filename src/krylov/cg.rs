//! Conjugate gradients, for a symmetric positive definite matrix.
//!
//! This is Notay's flexible form, which makes each direction A-orthogonal to the one before explicitly.
//! It tolerates a preconditioner that is not quite symmetric, as one made of SAI rows is not.

use num_complex::ComplexFloat;

use super::monitor::{Ended, Monitor};
use super::{Problem, Scalar};

pub fn cg<P: Problem>(problem: &mut P, [r, z, p, q, spare]: &mut [P::Vector; 5], monitor: &mut Monitor) -> Ended {
    monitor.start(problem, r)?;
    // p · A p of the direction before, if there is one.
    let mut energy = None;
    loop {
        monitor.begin(problem, r)?;
        problem.precondition(r, z, spare);
        let (descent, overlap) = problem.dots(z, r, if energy.is_some() { q } else { r });
        let beta = energy.map_or(P::Scalar::ZERO, |energy: f64| -overlap / energy.into());
        problem.combine(beta, p, [(P::Scalar::ONE, z)]);
        let curvature = problem.apply(p, q, None).0.re();
        // A step of no length counts as a breakdown.
        let alpha = if curvature > 0.0 { descent.conj() / curvature.into() } else { P::Scalar::ZERO };
        energy = monitor.advance(problem, alpha, [p, q, q], r)?.map(|_| curvature);
    }
}
