//! The system on faces as a Krylov solver sees it. Each rank computes its own subdomains of every vector.

use std::cell::Cell;

use faer::{Mat, Side};

use super::share::Product;
use super::v_cycle::Cycle;
use crate::krylov::Problem;
use crate::sparse::{add, dot};

/// Of a longer run of CG, the first so many steps serve to estimate the condition number.
const MOST_LANCZOS_STEPS: usize = 200;

pub struct FaceProblem<'a> {
    pub matrix: &'a Product,
    pub cycle: &'a mut Cycle,
    pub rhs: &'a [f64],
    pub solution: &'a mut [f64],
    pub lanczos: Lanczos,
}

/// The coefficients of CG, until it first restarts.
#[derive(Default)]
pub struct Lanczos {
    /// r · z, in the present iteration.
    descent: Cell<f64>,
    /// That, and α, for each iteration.
    steps: Vec<(f64, f64)>,
    has_ended: bool,
}

impl Lanczos {
    /// The ratio of the extreme Ritz values of the preconditioned matrix, which approaches its condition number from
    /// below.
    pub fn condition(&self) -> Option<f64> {
        let beta = |k: usize| self.steps[k + 1].0 / self.steps[k].0;
        let count = self.steps.len().min(MOST_LANCZOS_STEPS);
        let tridiagonal = Mat::from_fn(count, count, |i, j| match i.wrapping_sub(j) {
            0 => 1.0 / self.steps[i].1 + i.checked_sub(1).map_or(0.0, |k| beta(k) / self.steps[k].1),
            1 => beta(j).sqrt() / self.steps[j].1,
            _ => 0.0,
        });
        let values = tridiagonal.is_all_finite().then(|| tridiagonal.self_adjoint_eigenvalues(Side::Lower).ok())??;
        Some(values.last()? / values.first()?).filter(|ratio| ratio.is_finite() && *ratio > 0.0)
    }
}

impl Problem for FaceProblem<'_> {
    type Scalar = f64;
    type Vector = Vec<f64>;

    fn vector(&self) -> Vec<f64> {
        vec![0.0; self.rhs.len()]
    }

    fn residual(&mut self, r: &mut Vec<f64>) -> f64 {
        self.lanczos.has_ended = !self.lanczos.steps.is_empty();
        let rhs = self.rhs;
        self.matrix.apply(self.solution, r, |row, product, _, r| *r = rhs[row] - product);
        let r = &r[..];
        self.matrix.rows.dots(r, [r, r]).0.sqrt()
    }

    fn floor(&self) -> f64 {
        let terms: Vec<f64> =
            self.solution.iter().enumerate().map(|(row, x)| self.matrix.matrix.diagonal(row) * x).collect();
        4.0 * f64::EPSILON * self.matrix.rows.dots(&terms, [&terms, &terms]).0.sqrt()
    }

    fn precondition(&mut self, r: &mut Vec<f64>, z: &mut Vec<f64>, _: &mut Vec<f64>) {
        self.cycle.apply(r, z);
    }

    fn apply(&mut self, x: &mut Vec<f64>, y: &mut Vec<f64>, w: Option<&Vec<f64>>) -> (f64, f64) {
        self.matrix.apply(x, y, |_, product, _, y| *y = product);
        self.matrix.rows.dots(y, [w.unwrap_or(x), y])
    }

    fn dots(&self, x: &Vec<f64>, y: &Vec<f64>, w: &Vec<f64>) -> (f64, f64) {
        let dots = self.matrix.rows.dots(x, [y, w]);
        self.lanczos.descent.set(dots.0);
        dots
    }

    fn combine<const N: usize>(&self, beta: f64, y: &mut Vec<f64>, terms: [(f64, &Vec<f64>); N]) {
        self.matrix.rows.map(y, |rows, y| {
            y.iter_mut().for_each(|y| *y = if beta == 0.0 { 0.0 } else { beta * *y });
            terms.iter().for_each(|(alpha, x)| add(y, *alpha, &x[rows.clone()]));
        });
    }

    fn step(&mut self, alpha: f64, [direction, image, w]: [&Vec<f64>; 3], r: &mut Vec<f64>) -> (f64, f64) {
        if !self.lanczos.has_ended {
            self.lanczos.steps.push((self.lanczos.descent.get(), alpha));
        }
        self.matrix.rows.map(self.solution, |rows, x| add(x, alpha, &direction[rows]));
        let [square, product] = self.matrix.rows.sum(r, |rows, r| {
            add(r, -alpha, &image[rows.clone()]);
            [dot(r, r), dot(r, &w[rows])]
        });
        (square.sqrt(), product)
    }
}
