//! Medians, and the table of results in Markdown.

use crate::Result;

/// The median of each figure over some rounds.
pub fn medians<const N: usize>(rounds: usize, mut round: impl FnMut() -> Result<[f64; N]>) -> Result<[f64; N]> {
    let mut all = (0..rounds).map(|_| round()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|k| {
        all.sort_by(|a, b| a[k].total_cmp(&b[k]));
        all[rounds / 2][k]
    }))
}

pub fn agree(what: &str, difference: f64) -> Result<()> {
    if difference.abs() <= 1e-6 { Ok(()) } else { Err(format!("{what}: the answers differ by {difference:e}").into()) }
}

pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

pub struct Table {
    /// For the chart: the work, and how many times faster than the peer.
    pub speedups: Vec<(String, f64)>,
}

impl Table {
    pub fn start() -> Self {
        println!("| Work | Result | Target | From |\n|---|---|---|---|");
        Self { speedups: Vec::new() }
    }

    pub fn row(&self, work: &str, (value, unit): (f64, &str), target: Target, from: &str) {
        let verdict = |met: bool| if met { "" } else { ": **missed**" };
        let target = match target {
            Target::AtLeast(least) => format!("≥ {least}{}", verdict(value >= least)),
            Target::AtMost(most) => format!("≤ {most}{}", verdict(value <= most)),
            Target::None => String::new(),
        };
        println!(
            "| {work} | {value:.*}{unit} | {target} | {from} |",
            [2, 1, 0][usize::from(value >= 30.0) + usize::from(value >= 100.0)]
        );
    }

    /// `ours` and `theirs` are nanoseconds an unknown.
    pub fn speedup(&mut self, work: &str, [ours, theirs]: [f64; 2], least: f64) {
        self.row(
            work,
            (theirs / ours, "× faster"),
            Target::AtLeast(least),
            &format!("{ours:.0} against {theirs:.0} ns an unknown"),
        );
        self.speedups.push((work.to_owned(), theirs / ours));
    }
}
