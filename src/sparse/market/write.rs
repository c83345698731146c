//! Numbers are written with every digit that they need to read back the same.

use std::io::{Result, Write};

use crate::krylov::Scalar;
use crate::sparse::Matrix;

pub fn write_matrix(out: &mut impl Write, matrix: &Matrix<f64>) -> Result<()> {
    writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
    writeln!(out, "{} {} {}", matrix.rows(), matrix.columns(), matrix.nonzeros())?;
    matrix.triplets().try_for_each(|(row, column, value)| writeln!(out, "{} {} {value:e}", row + 1, column + 1))
}

pub fn write_vector<T: Scalar>(out: &mut impl Write, vector: &[T]) -> Result<()> {
    writeln!(out, "%%MatrixMarket matrix array {} general", if T::IS_COMPLEX { "complex" } else { "real" })?;
    writeln!(out, "{} 1", vector.len())?;
    vector.iter().try_for_each(|value| match T::IS_COMPLEX {
        true => writeln!(out, "{:e} {:e}", value.re(), value.im()),
        false => writeln!(out, "{:e}", value.re()),
    })
}
