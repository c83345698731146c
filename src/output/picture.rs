//! The pictures of a run: its solution, its readings, and the work of each step.

use super::chart::{Chart, Kind, draw_charts};
use super::map::draw_maps;
use super::{Folder, Result};
use crate::case::short;
use crate::simulation::{Frame, Reading, Step};

pub fn draw_run(
    folder: &Folder,
    title: &str,
    frame: &Frame,
    steps: &[Step],
    readings: &[(f64, Reading)],
) -> Result<()> {
    draw_solution(folder, title, frame)?;
    draw_readings(folder, if frame.time.is_some() { "t" } else { "step" }, readings)?;
    let series = |name: &str, value: fn(&Step) -> f64| {
        (name.to_owned(), steps.iter().map(|step| (step.step.into(), value(step))).collect())
    };
    let chart =
        |title: &str, label, kind, series| Chart { title: title.to_owned(), labels: ["step", label], kind, series };
    let iterations = chart("Iterations", "iterations", Kind::Counts, vec![series("", |step| step.iterations.into())]);
    let cells = chart("Cells", "cells", Kind::Counts, vec![series("", |step| step.cells as f64)]);
    draw_charts(folder, "history.png", 2, &[iterations, cells])?;
    let times = vec![series("solve", |step| 1e3 * step.solve_s), series("update", |step| 1e3 * step.update_s)];
    draw_charts(
        folder,
        "timing.png",
        1,
        &[chart("The preconditioner's update and the solve", "milliseconds", Kind::Logarithmic, times)],
    )
}

fn printable(text: &str) -> String {
    text.chars().take(70).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

fn draw_solution(folder: &Folder, title: &str, frame: &Frame) -> Result<()> {
    let moment = frame.time.map_or("steady".to_owned(), |time| format!("t = {}", short(time)));
    let caption = format!("{moment}, {} cells in {} blocks", frame.u.len(), frame.leaves.len());
    if frame.dimension() > 1 {
        let sliced = if frame.dimension() == 3 { "; slices through the centre" } else { "" };
        return draw_maps(folder, [&printable(title), &(caption + sliced)], frame);
    }
    let mut leaves: Vec<_> =
        frame.leaves.iter().zip(frame.u.chunks(4)).map(|(&leaf, u)| (frame.planes(leaf, 0), leaf.level, u)).collect();
    leaves.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
    let values = leaves.iter().flat_map(|&(x, _, u)| (0..4).map(move |k| ((x[k] + x[k + 1]) / 2.0, u[k]))).collect();
    let levels = leaves.iter().flat_map(|&(x, level, _)| [x[0], x[4]].map(|x| (x, f64::from(level)))).collect();
    let chart = |title, label, points| Chart {
        title,
        labels: ["x", label],
        kind: Kind::Lines,
        series: vec![(String::new(), points)],
    };
    draw_charts(folder, "solution.png", 1, &[chart(printable(title), "u", values), chart(caption, "level", levels)])
}

fn draw_readings(folder: &Folder, clock: &'static str, readings: &[(f64, Reading)]) -> Result<()> {
    let Some((_, last)) = readings.last() else { return Ok(()) };
    let chart = |title: &str, label, part: fn(&Reading) -> &[(String, f64)]| {
        let history = |k: usize| readings.iter().map(|(at, reading)| (*at, part(reading)[k].1)).collect();
        let series = part(last).iter().enumerate().map(|(k, (name, _))| (printable(name), history(k))).collect();
        Chart { title: title.into(), labels: [clock, label], kind: Kind::Lines, series }
    };
    let mut charts = vec![
        chart("Probes", "u", |reading| &reading.probes),
        chart("Flow into the domain", "inflow", |reading| &reading.inflow),
    ];
    charts.retain(|chart| !chart.series.is_empty());
    draw_charts(folder, "readings.png", charts.len(), &charts)
}
