//! saimc against hypre and against itself: `cargo bench`, or `cargo bench -- pfmg update` for some parts.
//!
//! The two sides of each ratio run in turn, several times, and must reach the same answer.

mod chart;
mod programs;
mod ranks;
mod scaling;
mod speed;
mod table;

use std::process::ExitCode;

use table::Table;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
type Part = fn(&mut Table) -> Result<()>;

const PARTS: [(&str, Part); 12] = [
    ("pfmg", speed::pfmg),
    ("boomeramg", speed::boomeramg),
    ("hard", speed::hard),
    ("simplices", speed::simplices),
    ("update", speed::update),
    ("frames", speed::frames),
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
    let mut table = Table::start();
    for (_, part) in PARTS.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name)) {
        part(&mut table)?;
    }
    chart::draw(&table.speedups)
}

fn main() -> ExitCode {
    run().inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
