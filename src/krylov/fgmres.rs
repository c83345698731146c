//! Saad's flexible GMRES, restarted. It keeps each preconditioned vector, so the preconditioner may vary.

use std::ops::ControlFlow::Break;

use num_complex::ComplexFloat;

use super::monitor::{Ended, Flow, Monitor, Outcome};
use super::{Problem, Scalar};

pub fn fgmres<P: Problem>(problem: &mut P, length: u32, vectors: &mut Vec<P::Vector>, monitor: &mut Monitor) -> Ended {
    monitor.start(problem, &mut vectors[0])?;
    loop {
        cycle(problem, length as usize, vectors, monitor)?;
    }
}

/// Up to `length` iterations, from one restart to the next. `vectors` holds r and a spare, and then in turn each basis
/// vector v and its preconditioned z.
fn cycle<P: Problem>(problem: &mut P, length: usize, vectors: &mut Vec<P::Vector>, monitor: &mut Monitor) -> Flow {
    let (mut least_squares, mut norm) = (Hessenberg::new(monitor.residual), monitor.residual);
    if let [r, _, v, ..] = &mut vectors[..] {
        problem.combine(P::Scalar::ZERO, v, [((1.0 / norm).into(), r)]);
    }
    let mut refused = None;
    for j in 0..length {
        refused = monitor.count();
        if refused.is_some() {
            break;
        }
        vectors.resize_with(vectors.len().max(2 * j + 5), || problem.vector());
        let (earlier, [z, next, ..]) = vectors.split_at_mut(2 * j + 3) else { break };
        let [_, spare, basis @ ..] = earlier else { break };
        problem.precondition(&mut basis[2 * j], z, spare);
        let (mut column, mut square) = (Vec::with_capacity(j + 1), 0.0);
        let mut along = problem.apply(z, next, Some(&basis[0])).0;
        // Modified Gram-Schmidt.
        for i in 0..=j {
            problem.combine(P::Scalar::ONE, next, [(-along, &basis[2 * i])]);
            column.push(along);
            let dots = problem.dots(next, &basis[2 * j.min(i + 1)], next);
            (along, square) = (dots.0, dots.1.re());
        }
        let Some(smaller) = least_squares.push(column, square.sqrt()) else { break };
        norm = smaller;
        if monitor.is_due::<P>(norm) {
            break;
        }
        problem.combine((1.0 / square.sqrt()).into(), next, []);
    }

    let [r, direction, basis @ ..] = &mut vectors[..] else { return Break(Outcome::Stalled) };
    for (j, weight) in least_squares.solve().into_iter().enumerate().rev() {
        let kept = if j + 1 == least_squares.columns.len() { P::Scalar::ZERO } else { P::Scalar::ONE };
        problem.combine(kept, direction, [(weight, &basis[2 * j + 1])]);
    }
    if !least_squares.columns.is_empty() {
        // This spoils r, which is computed anew.
        problem.step(P::Scalar::ONE, [direction; 3], r);
    }
    match refused {
        Some(outcome) => Break(monitor.end(problem, r, outcome)),
        None => monitor.restart(problem, r, norm),
    }
}

/// The small least-squares problem, kept triangular by Givens rotations.
struct Hessenberg<S> {
    columns: Vec<Vec<S>>,
    rotations: Vec<(S, f64)>,
    rhs: Vec<S>,
}

impl<S: Scalar> Hessenberg<S> {
    fn new(norm: f64) -> Self {
        Self { columns: Vec::new(), rotations: Vec::new(), rhs: vec![norm.into()] }
    }

    /// Takes a column and the entry `below` it, and returns the norm of the residual. `None` for one that is of no use.
    fn push(&mut self, mut column: Vec<S>, below: f64) -> Option<f64> {
        let rotate = |(cosine, sine): (S, f64), a: S, b: S| (cosine.conj() * a + b * sine, cosine * b - a * sine);
        for (k, &rotation) in self.rotations.iter().enumerate() {
            (column[k], column[k + 1]) = rotate(rotation, column[k], column[k + 1]);
        }
        let last = self.columns.len();
        let length = Some(column[last].modulus().hypot(below)).filter(|length| length.is_normal())?;
        let rotation = (column[last] * (1.0 / length), below / length);
        let (reached, left) = rotate(rotation, self.rhs[last], S::ZERO);
        (column[last], self.rhs[last]) = (length.into(), reached);
        self.columns.push(column);
        self.rotations.push(rotation);
        self.rhs.push(left);
        Some(left.modulus())
    }

    fn solve(&self) -> Vec<S> {
        let mut weights = self.rhs[..self.columns.len()].to_vec();
        for (j, column) in self.columns.iter().enumerate().rev() {
            let weight = weights[j] / column[j];
            (0..j).for_each(|i| weights[i] -= column[i] * weight);
            weights[j] = weight;
        }
        weights
    }
}
