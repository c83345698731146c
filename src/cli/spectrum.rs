//! `saimc spectrum`.

use clap::Args;
use serde::Serialize;

use super::Result;
use super::common::{Common, keyword};
use super::console::Console;
use crate::case::{Case, short};
use crate::output::FORMAT;
use crate::output::chart::{Chart, Kind};
use crate::settings::Preconditioner;
use crate::study::{Spectra, spectra};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    pub common: Common,
    /// The preconditioners to show
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = keyword::<Preconditioner>(), default_value = "none,sai,sai2,sai-mc")]
    preconditioners: Vec<Preconditioner>,
    /// The step whose system is taken; a shorter run gives its last
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..))]
    step: u32,
    /// The case's levels are lowered until its mesh has at most this many cells; the time grows with its cube
    #[arg(long, value_name = "N", default_value_t = 1500, value_parser = clap::value_parser!(u32).range(4..=20_000))]
    max_cells: u32,
}

#[derive(Serialize)]
struct Report<'a> {
    format: u32,
    title: &'a str,
    #[serde(flatten)]
    found: &'a Spectra,
}

pub fn run(options: &Options, case: &Case, console: &Console) -> Result<()> {
    console.start_progress(Some(options.preconditioners.len() as u32), "spectrum");
    let progress = |done| console.progress(done);
    let found = spectra(case, &options.preconditioners, options.step, options.max_cells as usize, progress)?;
    console.end_progress();
    if found.lowered_by > 0 {
        let ([min, max], by, cells) = (found.levels, found.lowered_by, options.max_cells);
        let note = format!("the levels were lowered by {by}, to {min} to {max}, to fit --max-cells {cells}");
        console.alert("note", &note);
    }

    let mut rows = vec![["preconditioner", "smallest |λ|", "largest |λ|", "ratio"].map(String::from).to_vec()];
    let mut charts = Vec::new();
    for spectrum in &found.spectra {
        let (name, smallest, largest) = (spectrum.preconditioner, spectrum.smallest_modulus, spectrum.largest_modulus);
        rows.push(vec![name.to_owned(), short(smallest), short(largest), short(largest / smallest)]);
        let title = if name == "none" { "A".to_owned() } else { format!("A with {name}") };
        let series = vec![(String::new(), spectrum.eigenvalues.clone())];
        charts.push(Chart::new(Kind::Scatter, &title, ["real part", "imaginary part"], series));
    }
    console.table(&format!("{}: step {}, {} cells", case.title, found.step, found.cells), &rows);

    let report = Report { format: FORMAT, title: &case.title, found: &found };
    options.common.publish(console, "spectrum", &report, charts.len().min(2), &charts)
}
