//! The pictures of a run: its solution, its readings, and the work of each step.

use super::chart::{Chart, Kind, MOST_SERIES, draw_charts};
use super::history::{BAND, History};
use super::map::{cell_edges, draw_maps};
use super::{Folder, Result, names};
use crate::case::{Case, short};
use crate::discretisation::Overlay;
use crate::formats::text;
use crate::simulation::{Snapshot, Step};

pub fn draw_run(folder: &Folder, case: &Case, last: &Snapshot, history: &History) -> Result<()> {
    let snapshots = [last].into_iter().chain(&last.others);
    case.of_unknowns().zip(snapshots).try_for_each(|(case, snapshot)| draw_solution(folder, &case, snapshot))?;
    draw_readings(folder, case, history)?;
    let steps = &history.steps;
    let series = |name: &str, value: fn(&Step) -> f64| {
        (name.to_owned(), steps.iter().map(|step| (step.step.into(), value(step))).collect())
    };
    let count = |title, label, value| Chart::new(Kind::Counts, title, ["step", label], vec![series("", value)]);
    let iterations = count("Iterations", "iterations", |step| step.iterations.into());
    draw_charts(folder, "history.png", 2, &[iterations, count("Cells", "cells", |step| step.cells as f64)])?;
    let times = vec![series("solve", |step| 1e3 * step.solve_s), series("update", |step| 1e3 * step.update_s)];
    let title = "The preconditioner's update and the solve";
    draw_charts(folder, "timing.png", 1, &[Chart::new(Kind::Logarithmic, title, ["step", "milliseconds"], times)])
}

/// Cuts a name to what fits above the narrowest picture.
fn printable(text: &str) -> String {
    text::printable(&format!("{text:.70}"))
}

fn draw_solution(folder: &Folder, case: &Case, snapshot: &Snapshot) -> Result<()> {
    let (title, dimension) = (printable(&case.title), case.domain.dimension());
    let moment = if case.time.is_some() { format!("t = {}", short(snapshot.time)) } else { "steady".to_owned() };
    let caption = match case.mesh.macro_mesh {
        Some(_) => format!("{moment}, {} {}", snapshot.cells, ["triangles", "tetrahedra"][dimension - 2]),
        None => format!("{moment}, {} cells in {} blocks", snapshot.cells, snapshot.cells >> (2 * dimension)),
    };
    if dimension > 1 {
        let sliced = if dimension == 3 { "; slices through the centre" } else { "" };
        return draw_maps(folder, [&title, &(caption + sliced)], case, snapshot);
    }
    let line = &snapshot.planes[0];
    let place = |&[level, at, _]: &[u32; 3]| {
        (cell_edges(case, 0, level, at).map(|share| case.domain.lower[0] + share * case.domain.length(0)), level)
    };
    let mut leaves: Vec<_> = line.blocks.iter().map(place).zip(line.values.chunks(4)).collect();
    leaves.sort_by(|((a, _), _), ((b, _), _)| a[0].total_cmp(&b[0]));
    let cells = leaves.iter().flat_map(|&((x, _), u)| (0..4).map(move |k| ((x[k] + x[k + 1]) / 2.0, u[k])));
    let marks = Overlay::new(case).map(|overlay| overlay.marks(snapshot.time)).unwrap_or_default();
    let is_open = |&(x, _): &(f64, f64)| {
        marks.gaps[..marks.gaps.partition_point(|gap| gap[0] <= x)].last().is_none_or(|gap| gap[1] < x)
    };
    let values = cells.map(|(centre, u)| (centre, snapshot.value(u))).filter(is_open).collect();
    // Beside a gap, a level has to be known in each cell.
    let step = if marks.gaps.is_empty() { 4 } else { 1 };
    let levels = leaves.iter().flat_map(|&((x, level), _)| x.into_iter().step_by(step).map(move |x| (x, level.into())));
    let levels = levels.filter(is_open).collect();
    let chart = |title, label, points| {
        Chart::new(Kind::Lines, title, ["x", label], vec![(String::new(), points)]).with_marks(marks.clone())
    };
    draw_charts(
        folder,
        &names::of_unknown("solution.png", case),
        1,
        &[chart(&title, case.name(), values), chart(&caption, "level", levels)],
    )
}

fn draw_readings(folder: &Folder, case: &Case, history: &History) -> Result<()> {
    let steady = case.time.is_none();
    let chart = |title: &str, label: &str, [prefix, suffix]: [&str; 2]| {
        let points = |k: usize| {
            history.rows().map(|(step, row)| (if steady { step.step.into() } else { step.time }, row[k])).collect()
        };
        let bounds = |name: &String| {
            let column = history.names.iter().position(|other| other.strip_prefix(BAND) == Some(name));
            column.map_or(Vec::new(), |k| history.rows().map(|(_, row)| row[k]).collect())
        };
        let named = history
            .names
            .iter()
            .enumerate()
            .filter(|(_, name)| name.starts_with(prefix) && name.ends_with(suffix))
            .take(MOST_SERIES);
        let (series, bounds): (Vec<_>, _) = named
            .map(|(k, name)| ((printable(&name[prefix.len()..name.len() - suffix.len()]), points(k)), bounds(name)))
            .unzip();
        let labels = [if steady { "step" } else { "t" }, label];
        (!series.is_empty()).then(|| Chart::new(Kind::Lines, title, labels, series).with_bands(bounds))
    };
    let of_unknown = |case: &Case| {
        let (prefix, of) =
            (case.prefix(), if case.unknowns.are_named { format!(" of {}", case.name()) } else { String::new() });
        let kinds = [
            (format!("Probes{of}"), case.name(), ["probes.", ""]),
            (format!("Flow{of} into the domain"), "inflow", ["inflow.", ""]),
            (format!("Means{of} in the regions"), case.name(), ["regions.", ".mean"]),
        ];
        kinds.map(|(title, label, [first, last])| chart(&title, label, [&format!("{prefix}{first}"), last]))
    };
    let charts: Vec<_> = case.of_unknowns().flat_map(|case| of_unknown(&case)).flatten().collect();
    draw_charts(folder, "readings.png", charts.len().min(2), &charts)
}
