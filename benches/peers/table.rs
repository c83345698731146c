//! Medians, and the table of results in Markdown.

use crate::programs::Result;

pub const HEADER: &str = "| Work | Result | From |\n|---|---|---|\n";

/// It follows a ratio against hypre, and marks the rows that the chart shows.
pub const AGAINST_HYPRE: &str = "× hypre's speed";

/// Answers that differ by more than this are not of the same problem. It is 100 times the loosest tolerance.
const AGREEMENT: f64 = 1e-6;

/// The median of each figure over some rounds.
pub fn medians<const N: usize>(rounds: usize, mut round: impl FnMut() -> Result<[f64; N]>) -> Result<[f64; N]> {
    let mut all = (0..rounds).map(|_| round()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|k| {
        all.sort_by(|a, b| a[k].total_cmp(&b[k]));
        all[rounds / 2][k]
    }))
}

pub fn agree(what: &str, difference: f64) -> Result<()> {
    if difference.abs() <= AGREEMENT {
        Ok(())
    } else {
        Err(format!("{what}: the answers differ by {difference:e}").into())
    }
}

/// The rows of one part of the benchmark, which are printed as they come.
#[derive(Default)]
pub struct Table(pub String);

impl Table {
    pub fn row(&mut self, work: &str, (value, unit): (f64, &str), from: &str) {
        let decimals = 2 - usize::from(value >= 10.0) - usize::from(value >= 100.0);
        let row = format!("| {work} | {value:.decimals$}{unit} | {from} |\n");
        print!("{row}");
        self.0 += &row;
    }

    /// `ours` and `theirs` are nanoseconds an unknown.
    pub fn speedup(&mut self, work: &str, [ours, theirs]: [f64; 2]) {
        self.row(work, (theirs / ours, AGAINST_HYPRE), &format!("{ours:.0} against {theirs:.0} ns an unknown"));
    }
}
