//! The names of a run's files.

pub const LISTING: &str = "solution.pvd";
pub const CHECKPOINT: &str = "checkpoint.saimc";
pub const PREVIOUS_CHECKPOINT: &str = "checkpoint.previous.saimc";
pub const SUMMARY: &str = "summary.json";
pub const REPORT: &str = "report.html";
pub const STEPS: &str = "steps.csv";
pub const READINGS: &str = "readings.csv";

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

pub fn frame_number(name: &str) -> Option<usize> {
    name.strip_prefix("frames/frame_")?.strip_suffix(".vtu")?.parse().ok().filter(|&number| frame(number) == name)
}

pub fn is_of_a_run(name: &str) -> bool {
    TOP.contains(&name) || frame_number(name).is_some()
}

/// Of a file until it is whole. It is hidden, so that no pattern for the finished files matches it.
pub fn partial(name: &str) -> String {
    format!(".{}.partial", name.replace('/', "-"))
}
