//! Numbers are written with every digit that they need to read back the same.

use std::io::{Result, Write};

/// `size` counts the rows, the columns and the entries.
pub fn write_matrix(
    out: &mut dyn Write,
    size: [usize; 3],
    mut entries: impl Iterator<Item = (usize, usize, f64)>,
) -> Result<()> {
    writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
    writeln!(out, "{} {} {}", size[0], size[1], size[2])?;
    entries.try_for_each(|(row, column, value)| writeln!(out, "{} {} {value:e}", row + 1, column + 1))
}

/// The entries are real and imaginary parts.
pub fn write_vector(
    out: &mut dyn Write,
    is_complex: bool,
    mut entries: impl ExactSizeIterator<Item = [f64; 2]>,
) -> Result<()> {
    writeln!(out, "%%MatrixMarket matrix array {} general", if is_complex { "complex" } else { "real" })?;
    writeln!(out, "{} 1", entries.len())?;
    entries.try_for_each(|[re, im]| if is_complex { writeln!(out, "{re:e} {im:e}") } else { writeln!(out, "{re:e}") })
}
