//! Solves with one matrix for one right-hand side after another, and falls back on stronger preconditioners as needed.

use std::sync::Arc;
use std::time::Instant;

use super::coarsening::Coarsening;
use super::fallback::Fallback;
use super::inverse::Inverse;
use super::matrix::Matrix;
use super::preconditioner::build;
use super::problem::Plain;
use super::vector::for_each;
use crate::krylov::{Monitor, Outcome, Scalar, iterate};
use crate::parallel::Ranks;
use crate::settings::{Preconditioner, Settings};

pub struct Session<'a, T> {
    pub a: &'a Arc<Matrix<T>>,
    pub geometry: &'a Coarsening,
    pub fallback: Fallback,
    pub inverse: Box<dyn Inverse<T>>,
    pub update_s: f64,
    pub abandoned: Vec<(Preconditioner, u32)>,
}

/// The same system with its rows and columns multiplied by factors.
pub struct Scaled<T> {
    pub matrix: Matrix<T>,
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl<T: Scalar> Scaled<T> {
    pub fn new(a: &Matrix<T>, rows: Vec<f64>, columns: Vec<f64>) -> Self {
        Self { matrix: a.scaled(&rows, &columns), rows, columns }
    }
}

impl<'a, T: Scalar> Session<'a, T> {
    pub fn new(a: &'a Arc<Matrix<T>>, geometry: &'a Coarsening, settings: &Settings) -> Self {
        let (start, fallback) = (Instant::now(), Fallback::for_matrix(settings, a));
        let inverse = build(a, geometry, &fallback.settings);
        Self { a, geometry, fallback, inverse, update_s: start.elapsed().as_secs_f64(), abandoned: Vec::new() }
    }

    /// Improves `solution`, which is empty for zero. It and `rhs` belong to `form`, if there is one.
    pub fn solve(
        &mut self,
        form: Option<&Scaled<T>>,
        rhs: &[T],
        solution: &mut Vec<T>,
        monitor: &mut Monitor,
    ) -> Outcome {
        loop {
            let mut inverse = |r: &[T], z: &mut [T]| match form {
                None => self.inverse.apply(r, z),
                Some(Scaled { rows, columns, .. }) => {
                    self.inverse
                        .apply(&r.iter().zip(rows).map(|(&r, &factor)| r * (1.0 / factor)).collect::<Vec<_>>(), z);
                    for_each(z, |k, z| *z = *z * (1.0 / columns[k]));
                }
            };
            let (operator, settings) = (form.map_or(&**self.a, |form| &form.matrix), &self.fallback.settings);
            monitor.pace = self.fallback.pace();
            let mut problem = Plain { operator, inverse: &mut inverse, rhs, solution };
            let outcome = iterate(settings.method, settings.restart, &mut problem, &mut Vec::new(), monitor);
            let left = (settings.preconditioner, monitor.progress().0);
            if !self.fallback.may_switch(outcome, monitor) || !self.fallback.switch(&Ranks::default(), self.a, monitor)
            {
                return outcome;
            }
            if monitor.residual > monitor.initial || monitor.residual.is_nan() {
                solution.clear();
            }
            let start = Instant::now();
            self.inverse = build(self.a, self.geometry, &self.fallback.settings);
            self.update_s += start.elapsed().as_secs_f64();
            self.abandoned.push(left);
        }
    }
}
