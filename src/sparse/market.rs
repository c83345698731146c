//! The Matrix Market format. Numbers are written with every digit that they need to read back the same.

use std::io::{Result, Write};

use sprs::CsMat;

pub fn write_matrix(out: &mut impl Write, matrix: &CsMat<f64>) -> Result<()> {
    writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
    writeln!(out, "{} {} {}", matrix.rows(), matrix.cols(), matrix.nnz())?;
    matrix.iter().try_for_each(|(value, (row, column))| writeln!(out, "{} {} {value:e}", row + 1, column + 1))
}

pub fn write_vector(out: &mut impl Write, vector: &[f64]) -> Result<()> {
    writeln!(out, "%%MatrixMarket matrix array real general")?;
    writeln!(out, "{} 1", vector.len())?;
    vector.iter().try_for_each(|value| writeln!(out, "{value:e}"))
}
