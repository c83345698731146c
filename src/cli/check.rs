//! `saimc check`.

use std::sync::Arc;

use serde::Serialize;

use super::Result;
use super::console::Console;
use crate::case::{Cadence, Case, short};
use crate::formats::text::Keyword;
use crate::formats::text::printable;
use crate::parallel::memory::{in_units, shortage};
use crate::simulation::{memory_needed, model};

/// A frame's size on the disk, roughly.
const FRAME_BYTES_PER_CELL: f64 = 40.0;

/// More frames than this are seldom meant.
const MANY_FRAMES: f64 = 5000.0;

#[derive(Serialize)]
struct Outlook<'a> {
    format: u32,
    title: &'a str,
    dimension: usize,
    steady: bool,
    nonlinear: bool,
    /// `None` where it is not known beforehand.
    steps: Option<u32>,
    frames: Option<f64>,
    /// Of the first mesh, and of a uniform one at `max_level`.
    cells: usize,
    most_cells: f64,
    memory_bytes: f64,
    most_memory_bytes: f64,
    /// For cells of `min_level`, and of `max_level`.
    peclet: Option<f64>,
    finest_peclet: Option<f64>,
    warnings: Vec<String>,
}

pub fn run(case: Case, console: &Console) -> Result<()> {
    let case = Arc::new(case);
    let mut warnings = case.warnings();
    warnings.iter().for_each(|warning| console.alert("warning", warning));
    let (first, dimension) = (model(case.clone(), None)?.status(), case.domain.dimension());
    let most_cells = case.mesh.cells(case.mesh.max_level);
    let frames = match (case.output.cadence, &case.time) {
        _ if !case.output.vtk => Some(0.0),
        (Cadence::Interval(interval), Some(time)) => Some(1.0 + (time.end / interval - 1e-7).ceil()),
        (Cadence::Steps(every), _) => first.steps_planned.map(|steps| f64::from(1 + steps.div_ceil(every))),
        _ => None,
    };
    if let Some(frames) = frames.filter(|&frames| frames > MANY_FRAMES) {
        let size = in_units(frames * first.cells as f64 * FRAME_BYTES_PER_CELL);
        warnings.push(format!("the run writes {frames} frames, about {size} on the first mesh\n  help: set output.every or output.interval"));
        warnings.last().inspect(|warning| console.alert("warning", warning));
    }
    let outlook = Outlook {
        format: 1,
        title: &case.title,
        dimension,
        steady: case.time.is_none(),
        nonlinear: case.is_nonlinear(),
        steps: first.steps_planned,
        frames,
        cells: first.cells,
        most_cells,
        memory_bytes: memory_needed(&case, first.cells as f64),
        most_memory_bytes: memory_needed(&case, most_cells),
        peclet: case.cell_peclet(case.mesh.min_level),
        finest_peclet: case.cell_peclet(case.mesh.max_level),
        warnings,
    };
    print(console, &case, &outlook, first.finest_level);
    console.results(&outlook)
}

fn print(console: &Console, case: &Case, outlook: &Outlook<'_>, finest: u32) {
    let line = |name: &str, text: String| console.say(&format!("  {name:<9}{text}"));
    console.say(&printable(outlook.title));
    let geometry = if case.domain.is_axisymmetric() { " axisymmetric" } else { "" };
    line(
        "problem",
        format!("{}D{geometry}, {}", outlook.dimension, if outlook.nonlinear { "nonlinear" } else { "linear" }),
    );
    line(
        "time",
        case.time.as_ref().map_or("steady".to_owned(), |time| {
            let steps = outlook.steps.map_or("controlled steps".to_owned(), |steps| {
                format!("{steps} step{}", if steps == 1 { "" } else { "s" })
            });
            format!("{steps} of {} to t = {}", time.scheme.word(), short(time.end))
        }),
    );
    let (most, max_level) = (outlook.most_cells, case.mesh.max_level);
    let cells =
        if case.mesh.macro_mesh.is_some() { ["triangles", "tetrahedra"][outlook.dimension - 2] } else { "cells" };
    line(
        "mesh",
        format!(
            "{} {cells} at first, to level {finest}; at most {most}, if all is refined to level {max_level}",
            outlook.cells
        ),
    );
    if let Some(part) = &case.domain.macro_mesh {
        let groups: Vec<_> = part.bodies.iter().map(|group| &*group.name).collect();
        line("walls", printable(&case.boundary.names.join(", ")));
        line("groups", if groups.is_empty() { "none".to_owned() } else { printable(&groups.join(", ")) });
    }
    let short_of = shortage(outlook.most_memory_bytes)
        .map_or(String::new(), |room| format!(", but {} {}", in_units(room.bytes), room.cause));
    line(
        "memory",
        format!(
            "about {} at first; at most {}{short_of}",
            in_units(outlook.memory_bytes),
            in_units(outlook.most_memory_bytes)
        ),
    );
    if let Some((coarse, fine)) = outlook.peclet.zip(outlook.finest_peclet) {
        line(
            "flow",
            format!("cell Péclet number up to {} at min_level, and {} at max_level", short(coarse), short(fine)),
        );
    }
    line("frames", outlook.frames.map_or("as many as the steps turn out to give".to_owned(), short));
    console.say(&match outlook.warnings.len() {
        0 => "The case is valid.".to_owned(),
        1 => "The case is valid, with 1 warning.".to_owned(),
        count => format!("The case is valid, with {count} warnings."),
    });
}
