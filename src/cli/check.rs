//! `saimc check`.

use std::sync::Arc;

use serde::Serialize;

use super::Result;
use super::console::Console;
use crate::case::{Body, Cadence, Case, short};
use crate::formats::text::{Keyword, printable};
use crate::output::FORMAT;
use crate::parallel::memory::{in_units, shortage};
use crate::simulation::{Simulation, memory_needed};

/// A frame's size on the disk, roughly.
const FRAME_BYTES_PER_CELL: f64 = 40.0;

/// More frames than this are seldom meant.
const MANY_FRAMES: f64 = 5000.0;

/// No more cutouts' names or solids than this are printed.
const MOST_LISTED: usize = 8;

#[derive(Serialize)]
struct Outlook<'a> {
    format: u32,
    title: &'a str,
    dimension: usize,
    steady: bool,
    nonlinear: bool,
    /// The names of the unknowns, in the groups that are solved in turn.
    unknowns: Vec<Vec<&'a str>>,
    /// `None` where it is not known beforehand.
    steps: Option<u32>,
    frames: Option<f64>,
    /// The cells of the first mesh, and the most that a mesh can have.
    cells: usize,
    most_cells: f64,
    memory_bytes: f64,
    most_memory_bytes: f64,
    /// For cells of `min_level`, and of `max_level`.
    peclet: Option<f64>,
    finest_peclet: Option<f64>,
    cutouts: usize,
    /// What those leave of the domain, on the first mesh.
    volume: f64,
    solids: Vec<Body>,
    warnings: Vec<String>,
}

pub fn run(case: Case, console: &Console) -> Result<()> {
    let case = Arc::new(case);
    let mut warnings = case.warnings();
    console.warn(&warnings);
    let (first, dimension) = (Simulation::new(case.clone())?, case.domain.dimension());
    let most_cells = case.mesh.most_cells();
    let frames = match (case.output.cadence, &case.time) {
        _ if !case.output.vtk => Some(0.0),
        (Cadence::Interval(interval), Some(time)) => Some(1.0 + (time.end / interval - 1e-7).ceil()),
        (Cadence::Steps(every), _) => first.steps_planned().map(|steps| f64::from(1 + steps.div_ceil(every))),
        _ => None,
    };
    if let Some(frames) = frames.filter(|&frames| frames > MANY_FRAMES) {
        let size =
            in_units(frames * first.engine().cells() as f64 * case.unknowns.all.len() as f64 * FRAME_BYTES_PER_CELL);
        warnings.push(format!("the run writes {frames} frames, about {size} on the first mesh\n  help: set output.every or output.interval"));
        warnings.last().inspect(|warning| console.alert("warning", warning));
    }
    let peclet = |level: u32| case.of_unknowns().filter_map(|case| case.cell_peclet(level)).reduce(f64::max);
    let outlook = Outlook {
        format: FORMAT,
        title: &case.title,
        dimension,
        steady: case.time.is_none(),
        nonlinear: case.has_nonlinear_terms(),
        unknowns: case
            .unknowns
            .groups
            .iter()
            .map(|group| group.iter().map(|&k| &*case.unknowns.all[k].name).collect())
            .collect(),
        steps: first.steps_planned(),
        frames,
        cells: first.engine().cells(),
        most_cells,
        memory_bytes: memory_needed(&case, first.engine().cells() as f64),
        most_memory_bytes: memory_needed(&case, most_cells),
        peclet: peclet(case.mesh.min_level),
        finest_peclet: peclet(case.mesh.max_level),
        cutouts: case.domain.cutouts.members.len(),
        volume: first.engine().layout().volume(),
        solids: case.bodies(),
        warnings,
    };
    print(console, &case, &outlook, first.engine().finest_level());
    console.results(&outlook)
}

fn print(console: &Console, case: &Case, outlook: &Outlook<'_>, finest: u32) {
    let line = |name: &str, text: String| console.say(&format!("  {name:<9}{text}"));
    console.say(&printable(outlook.title));
    let geometry = if case.domain.is_radial() { format!(" {}", case.domain.coordinates.word()) } else { String::new() };
    let linearity = if outlook.nonlinear { "nonlinear" } else { "linear" };
    line("problem", format!("{}D{geometry}, {linearity}", outlook.dimension));
    if case.unknowns.are_named {
        let groups = outlook.unknowns.iter().map(|group| group.join(" with "));
        line("unknowns", groups.collect::<Vec<_>>().join(", then "));
    }
    let steps = match outlook.steps {
        None => "controlled steps".to_owned(),
        Some(1) => "1 step".to_owned(),
        Some(steps) => format!("{steps} steps"),
    };
    let time = case.time.as_ref().map(|time| format!("{steps} of {} to {}", time.scheme.word(), case.moment(time.end)));
    line("time", time.unwrap_or("steady".to_owned()));
    let (first, most, max_level) = (outlook.cells, outlook.most_cells, case.mesh.max_level);
    let cells = case.mesh.macro_mesh.as_ref().map_or("cells", |_| ["triangles", "tetrahedra"][outlook.dimension - 2]);
    let limit = match case.mesh.budget {
        Some(_) => format!("at most about {most}, by mesh.max_cells"),
        None => format!("at most {most}, if all is refined to level {max_level}"),
    };
    line("mesh", format!("{first} {cells} at first, to level {finest}; {limit}"));
    if let Some(macro_mesh) = &case.domain.macro_mesh {
        let groups: Vec<_> = macro_mesh.bodies.iter().map(|group| &*group.name).collect();
        line("walls", printable(&case.boundary.names.join(", ")));
        line("groups", if groups.is_empty() { "none".to_owned() } else { printable(&groups.join(", ")) });
    }
    if outlook.cutouts > 0 {
        let names = &case.boundary.names[2 * outlook.dimension..];
        let more = if names.len() > MOST_LISTED { ", ..." } else { "" };
        let (names, volume) = (printable(&names[..names.len().min(MOST_LISTED)].join(", ")), short(outlook.volume));
        line("cutouts", format!("{} ({names}{more}); a volume of about {volume} is left", outlook.cutouts));
    }
    for named in case.tables.iter().take(MOST_LISTED) {
        line("table", named.outline());
    }
    for Body { key, triangles, lower, upper } in outlook.solids.iter().take(MOST_LISTED) {
        let [lower, upper] = [lower, upper].map(|corner| corner.map(short).join(", "));
        line("solid", format!("{key}: {triangles} triangles, from [{lower}] to [{upper}] after scaling"));
    }
    if outlook.solids.len() > MOST_LISTED {
        line("solid", format!("and {} more", outlook.solids.len() - MOST_LISTED));
    }
    let short_of = shortage(outlook.most_memory_bytes)
        .map_or(String::new(), |room| format!(", but {} {}", in_units(room.bytes), room.cause));
    let [first, most] = [outlook.memory_bytes, outlook.most_memory_bytes].map(in_units);
    line("memory", format!("about {first} at first; at most {most}{short_of}"));
    if let Some((coarse, fine)) = outlook.peclet.map(short).zip(outlook.finest_peclet.map(short)) {
        line("flow", format!("cell Péclet number up to {coarse} at min_level, and {fine} at level {max_level}"));
    }
    line("frames", outlook.frames.map_or("as many as the steps turn out to give".to_owned(), short));
    console.say(&match outlook.warnings.len() {
        0 => "The case is valid.".to_owned(),
        1 => "The case is valid, with 1 warning.".to_owned(),
        count => format!("The case is valid, with {count} warnings."),
    });
}
