//! Runs the method that is asked for.

use std::ops::ControlFlow::Break;

use super::monitor::{Monitor, Outcome};
use super::problem::Problem;
use super::{bicgstab, cg, fgmres, richardson};
use crate::settings::Method;

/// For each vector that a method starts with, whether it hands that to the preconditioner.
pub fn work_space(method: Method) -> &'static [bool] {
    match method {
        Method::Auto | Method::Bicgstab => &[true, true, true, false, true, false],
        Method::Cg => &[true, true, false, false, true],
        Method::Richardson => &[true; 3],
        Method::Fgmres => &[false, true, true],
    }
}

/// Improves the problem's solution. `vectors` is work space, which grows as needed; only FGMRES allocates besides.
pub fn iterate<P: Problem>(
    method: Method,
    restart: u32,
    problem: &mut P,
    vectors: &mut Vec<P::Vector>,
    monitor: &mut Monitor,
) -> Outcome {
    fn some<'a, P: Problem, const N: usize>(problem: &P, vectors: &'a mut Vec<P::Vector>) -> &'a mut [P::Vector; N] {
        vectors.resize_with(vectors.len().max(N), || problem.vector());
        &mut vectors.as_chunks_mut().0[0]
    }
    let Break(outcome) = match method {
        Method::Auto | Method::Bicgstab => bicgstab::bicgstab(problem, some(problem, vectors), monitor),
        Method::Cg => cg::cg(problem, some(problem, vectors), monitor),
        Method::Richardson => richardson::richardson(problem, some(problem, vectors), monitor),
        Method::Fgmres => {
            some::<P, 3>(problem, vectors);
            fgmres::fgmres(problem, restart, vectors, monitor)
        }
    };
    outcome
}
