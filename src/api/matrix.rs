//! Solving a sparse system.

use std::path::Path;
use std::sync::Arc;

use super::Error;
use crate::formats::matrix_market;
use crate::krylov::{Complex64, Scalar};
use crate::settings::{Method, Preconditioner, Settings};
use crate::simulation::Failure;
use crate::sparse::{self, Coarsening, market};

/// A sparse matrix, real or complex.
#[derive(Clone, Debug)]
pub struct Matrix {
    entries: Entries,
    geometry: Coarsening,
}

type Shared<T> = Arc<sparse::Matrix<T>>;

#[derive(Clone, Debug)]
enum Entries {
    Real(Shared<f64>),
    Complex(Shared<Complex64>),
}

/// The result of a solve that succeeded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution<T> {
    /// The solution.
    pub x: Vec<T>,
    /// The iteration that found it.
    pub method: Method,
    /// The preconditioner that found it.
    pub preconditioner: Preconditioner,
    /// Of all attempts.
    pub iterations: u32,
    /// The true one, relative to the right-hand side. It exceeds the tolerance only if rounding allows no better.
    pub residual: f64,
    /// The mean factor by which an iteration reduced the residual.
    pub rate: f64,
    /// The entries of the smoothers, or of the factors and corrections, for each of the matrices that they serve.
    pub density: f64,
}

fn checked<T: Scalar>(shape: (usize, usize), triplets: &[(usize, usize, T)]) -> Result<Shared<T>, Error> {
    if shape.0.max(shape.1) > i32::MAX as usize {
        return Err(Error::input(format!("the shape {shape:?} is too large"), "keep both sides below 2³¹"));
    }
    let fits =
        |&(row, column, value): &(usize, usize, T)| row < shape.0 && column < shape.1 && value.modulus().is_finite();
    if let Some(entry) = triplets.iter().find(|entry| !fits(entry)) {
        let remedy = format!("give a finite value, and indices from 0 within {shape:?}");
        return Err(Error::input(format!("the entry {entry:?} does not fit"), remedy));
    }
    Ok(Arc::new(sparse::Matrix::from_triplets(shape, triplets.iter().copied())))
}

impl Matrix {
    fn new(entries: Entries) -> Self {
        Self { entries, geometry: Coarsening::Algebraic }
    }

    /// From its rows and columns, and a row, a column and a value for each entry. Those in one place add up.
    pub fn from_triplets(shape: (usize, usize), triplets: &[(usize, usize, f64)]) -> Result<Self, Error> {
        checked(shape, triplets).map(Entries::Real).map(Self::new)
    }

    /// As [`Matrix::from_triplets`], with complex values.
    pub fn from_complex_triplets(shape: (usize, usize), triplets: &[(usize, usize, Complex64)]) -> Result<Self, Error> {
        checked(shape, triplets).map(Entries::Complex).map(Self::new)
    }

    /// Reads a Matrix Market file, plain or gzipped.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let content = matrix_market::load(path).map_err(Failure::market(path)).map_err(Error)?;
        let entries = match content.is_complex {
            true => market::matrix(content).map(Arc::new).map(Entries::Complex),
            false => market::matrix(content).map(Arc::new).map(Entries::Real),
        };
        entries.map(Self::new).map_err(Failure::in_file(path)).map_err(Error)
    }

    /// Its rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        match &self.entries {
            Entries::Real(a) => (a.rows(), a.columns()),
            Entries::Complex(a) => (a.rows(), a.columns()),
        }
    }

    /// Gives [`Preconditioner::Multigrid`] its levels: the real prolongation to each from the next, finest first.
    /// The restrictions are their transposes, and the coarse matrices the Galerkin products.
    pub fn with_prolongations(self, prolongations: &[Self]) -> Result<Self, Error> {
        let mut size = self.shape().0;
        let remedy = "give a real one with a row for each unknown of its level";
        let levels = prolongations.iter().enumerate().map(|(number, prolongation)| match &prolongation.entries {
            Entries::Real(p) if p.rows() == std::mem::replace(&mut size, p.columns()) => Ok((**p).clone()),
            _ => Err(Error::input(format!("prolongation {number} does not fit"), remedy)),
        });
        Ok(Self { geometry: Coarsening::Given(levels.collect::<Result<_, _>>()?), ..self })
    }

    /// Solves A x = b. A singular matrix is an error, even if there is a solution.
    pub fn solve(&self, b: &[f64], settings: &Settings) -> Result<Solution<f64>, Error> {
        match &self.entries {
            Entries::Real(a) => solve(a, b, &self.geometry, settings),
            Entries::Complex(_) => Err(Error::input("the matrix is complex".into(), "call solve_complex")),
        }
    }

    /// As [`Matrix::solve`], in complex arithmetic.
    pub fn solve_complex(&self, b: &[Complex64], settings: &Settings) -> Result<Solution<Complex64>, Error> {
        match &self.entries {
            Entries::Real(a) => solve(&Arc::new(a.map(Complex64::from)), b, &self.geometry, settings),
            Entries::Complex(a) => solve(a, b, &self.geometry, settings),
        }
    }
}

fn solve<T: Scalar>(a: &Shared<T>, b: &[T], geometry: &Coarsening, settings: &Settings) -> Result<Solution<T>, Error> {
    let (x, report) =
        sparse::solve(a, b, geometry, settings).map_err(|fault| Error::input(fault.message, fault.remedy))?;
    let sparse::Report { method, preconditioner, iterations, residual, rate, density, failure, .. } = report;
    let solution = Solution { x, method, preconditioner, iterations, residual, rate, density };
    failure.map_or(Ok(solution), |fault| Err(Error(Failure::unsolvable(fault))))
}
