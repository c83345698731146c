//! saimc against its peers and against itself: `cargo bench`, or `cargo bench -- pfmg update` for some parts.
//!
//! The two sides of each ratio run in turn, several times, and must reach the same answer. Each part
//! keeps its rows in a file, so the table and the chart can be gathered over several runs.

mod chart;
mod coupled;
mod data;
mod programs;
mod ranks;
mod runs;
mod scaling;
mod shapes;
mod speed;
mod table;

use std::fs;
use std::path::Path;
use std::process::ExitCode;

use programs::{Result, scratch};
use table::{HEADER, Table};

type Part = fn(&mut Table) -> Result<()>;

const PARTS: [(&str, Part); 18] = [
    ("pfmg", speed::pfmg),
    ("boomeramg", speed::boomeramg),
    ("hard", speed::hard),
    ("simplices", speed::simplices),
    ("shapes", shapes::shapes),
    ("unknowns", coupled::unknowns),
    ("gray-scott", coupled::gray_scott),
    ("data", data::data),
    ("runs", runs::runs),
    ("update", speed::update),
    ("frames", speed::frames),
    ("uncertainty", speed::uncertainty),
    ("threads", scaling::threads),
    ("ranks", ranks::ranks),
    ("size", scaling::size),
    ("levels", scaling::levels),
    ("adaptivity", scaling::adaptivity),
    ("bandwidth", scaling::bandwidth),
];

fn run() -> Result<()> {
    let (flags, wanted): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|argument| argument.starts_with('-'));
    // `cargo test --all-targets` starts this too, on an unoptimised build.
    if !flags.iter().any(|flag| flag == "--bench") {
        return Ok(());
    }
    let names = PARTS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        return Err(format!("there is no part `{unknown}`; choose from {}", names.join(", ")).into());
    }
    let rows_of = |name: &str| scratch(&format!("rows-{name}.md"));
    print!("{HEADER}");
    for (name, part) in PARTS.iter().filter(|(name, _)| wanted.is_empty() || wanted.contains(&name.to_string())) {
        let mut table = Table::default();
        part(&mut table)?;
        fs::write(rows_of(name), table.0)?;
    }
    let rows: String = names.iter().filter_map(|name| fs::read_to_string(rows_of(name)).ok()).collect();
    fs::write(scratch("performance.md"), HEADER.to_owned() + &rows)?;
    println!("\nThe latest rows of every part are in {}", scratch("performance.md").display());
    let published = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/images/speed.png");
    let is_whole = names.iter().all(|name| rows_of(name).exists());
    chart::draw(&rows, &if is_whole { published } else { scratch("speed.png") })
}

fn main() -> ExitCode {
    run().inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
