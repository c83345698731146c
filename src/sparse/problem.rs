//! A system on plain vectors, as a Krylov solver sees it.

use super::matrix::Matrix;
use super::vector::{add, dot, for_each, norm};
use crate::krylov::{Problem, Scalar};

pub trait Operator<T> {
    /// y ← A x.
    fn multiply(&self, x: &[T], y: &mut [T]);

    /// The residual that merely rounding `x` can leave.
    fn floor(&self, _x: &[T]) -> f64 {
        0.0
    }
}

impl<T: Scalar> Operator<T> for Matrix<T> {
    fn multiply(&self, x: &[T], y: &mut [T]) {
        self.multiply(x, y);
    }

    fn floor(&self, x: &[T]) -> f64 {
        let square = |row| self.row(row).map(|(column, value)| (value * x[column as usize]).square()).sum::<f64>();
        2.0 * f64::EPSILON * (0..self.rows()).map(square).sum::<f64>().sqrt()
    }
}

pub struct Plain<'a, T> {
    pub operator: &'a dyn Operator<T>,
    /// z ← P r.
    pub inverse: &'a mut dyn FnMut(&[T], &mut [T]),
    pub rhs: &'a [T],
    /// Empty while it is zero, which saves a product.
    pub solution: &'a mut Vec<T>,
}

impl<T: Scalar> Problem for Plain<'_, T> {
    type Scalar = T;
    type Vector = Vec<T>;

    fn vector(&self) -> Vec<T> {
        vec![T::ZERO; self.rhs.len()]
    }

    fn residual(&mut self, r: &mut Vec<T>) -> f64 {
        let rhs = self.rhs;
        if self.solution.is_empty() {
            r.copy_from_slice(rhs);
            return norm(r);
        }
        self.operator.multiply(self.solution, r);
        for_each(r, |k, r| *r = rhs[k] - *r);
        norm(r)
    }

    fn floor(&self) -> f64 {
        if self.solution.is_empty() { 0.0 } else { self.operator.floor(self.solution) }
    }

    fn precondition(&mut self, r: &mut Vec<T>, z: &mut Vec<T>, _: &mut Vec<T>) {
        (self.inverse)(r, z);
    }

    fn apply(&mut self, x: &mut Vec<T>, y: &mut Vec<T>, w: Option<&Vec<T>>) -> (T, f64) {
        self.operator.multiply(x, y);
        (dot(y, w.unwrap_or(x)), dot(y, y).re())
    }

    fn dots(&self, x: &Vec<T>, y: &Vec<T>, w: &Vec<T>) -> (T, T) {
        (dot(x, y), dot(x, w))
    }

    fn combine<const N: usize>(&self, beta: T, y: &mut Vec<T>, terms: [(T, &Vec<T>); N]) {
        if beta != T::ONE {
            for_each(y, |_, y| *y = if beta == T::ZERO { T::ZERO } else { beta * *y });
        }
        terms.into_iter().for_each(|(alpha, x)| add(y, alpha, x));
    }

    fn step(&mut self, alpha: T, [direction, image, w]: [&Vec<T>; 3], r: &mut Vec<T>) -> (f64, T) {
        self.solution.resize(r.len(), T::ZERO);
        add(self.solution, alpha, direction);
        add(r, -alpha, image);
        (norm(r), dot(r, w))
    }
}
