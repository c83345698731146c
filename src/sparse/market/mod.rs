//! Matrices and vectors, real or complex, from and to Matrix Market files.

#[cfg(test)]
mod tests;

use std::io::{self, Write};

use super::matrix::Matrix;
use crate::formats::matrix_market::{self, Content};
use crate::formats::text::Result;
use crate::krylov::Scalar;

pub fn matrix<T: Scalar>(content: Content) -> Result<Matrix<T>> {
    let entries =
        content.triplets()?.iter().map(|&(i, j, value)| (i as usize, j as usize, T::from_parts(value.re, value.im)));
    Ok(Matrix::from_triplets(content.shape, entries))
}

pub fn vector<T: Scalar>(content: Content, length: usize) -> Result<Vec<T>> {
    Ok(content.into_vector(length)?.into_iter().map(|value| T::from_parts(value.re, value.im)).collect())
}

pub fn write_matrix(out: &mut dyn Write, matrix: &Matrix<f64>) -> io::Result<()> {
    matrix_market::write_matrix(out, [matrix.rows(), matrix.columns(), matrix.nonzeros()], matrix.triplets())
}

pub fn write_vector<T: Scalar>(out: &mut dyn Write, vector: &[T]) -> io::Result<()> {
    matrix_market::write_vector(out, T::IS_COMPLEX, vector.iter().map(|value| [value.re(), value.im()]))
}
