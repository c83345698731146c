//! The names of a run's files.

use crate::case::Case;
pub use crate::formats::archive::CHECKPOINT;

pub const LISTING: &str = "solution.pvd";
pub const PREVIOUS_CHECKPOINT: &str = "checkpoint.previous.saimc";
pub const SUMMARY: &str = "summary.json";
pub const REPORT: &str = "report.html";
pub const STEPS: &str = "steps.csv";
pub const READINGS: &str = "readings.csv";

/// The folder of `output.lines`.
pub const LINES: &str = "lines/";

/// What refers to other files comes first, so that removing them in this order never leaves a dangling reference.
pub const TOP: [&str; 14] = [
    LISTING,
    PREVIOUS_CHECKPOINT,
    CHECKPOINT,
    SUMMARY,
    REPORT,
    STEPS,
    READINGS,
    "readings.png",
    "solution.png",
    "history.png",
    "timing.png",
    "A.mtx",
    "b.mtx",
    "x.mtx",
];

pub fn frame(number: usize) -> String {
    format!("frames/frame_{number:05}.vtu")
}

/// A frame that ranks wrote: the list of its pieces.
pub fn divided_frame(number: usize) -> String {
    format!("frames/frame_{number:05}.pvtu")
}

/// A rank's piece of a frame, as the list of pieces names it.
pub fn piece(number: usize, rank: usize) -> String {
    format!("piece_{number:05}_{rank}.vtu")
}

/// The number of a frame, or of a piece of one.
pub fn frame_number(name: &str) -> Option<usize> {
    let file = name.strip_prefix("frames/")?;
    let mut numbers = file.split(['_', '.']).filter_map(|part| part.parse().ok());
    let number = numbers.next()?;
    let is_piece = numbers.next().is_some_and(|rank| piece(number, rank) == file);
    (is_piece || frame(number) == name || divided_frame(number) == name).then_some(number)
}

/// The files that each unknown has. Those of the first have these names.
const OF_EACH: [&str; 4] = ["solution.png", "A.mtx", "b.mtx", "x.mtx"];

/// One of those for the unknown of `case`, as in `solution.2.T.png`. Its number keeps `c` and `C` apart on any file system.
pub fn of_unknown(file: &str, case: &Case) -> String {
    if case.number == 0 {
        file.to_owned()
    } else {
        file.replace('.', &format!(".{}.{}.", case.number + 1, case.name()))
    }
}

fn is_of_an_unknown(name: &str) -> bool {
    let [stem, number, _, ending] = name.split('.').collect::<Vec<_>>()[..] else { return false };
    number.parse::<u8>().is_ok() && !name.contains('/') && OF_EACH.contains(&&*format!("{stem}.{ending}"))
}

/// The name of the line that a file is of.
pub fn line_of(name: &str) -> Option<&str> {
    let (line, ending) = name.strip_prefix(LINES)?.split_once('.')?;
    (["csv", "png"].contains(&ending) && !line.contains(['/', '\\'])).then_some(line)
}

pub fn is_of_a_run(name: &str) -> bool {
    TOP.contains(&name) || line_of(name).is_some() || is_of_an_unknown(name) || frame_number(name).is_some()
}

/// The name of a file until it is whole. It is hidden, so that no pattern for the finished files matches it.
pub fn partial(name: &str) -> String {
    format!(".{}.partial", name.replace('/', "-"))
}
