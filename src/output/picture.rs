//! The pictures of a run: the solution with its blocks, and the work of each step.

use plotters::prelude::*;

use super::canvas::{Area, Drawn, FONT, draw, drawable, tick};
use super::chart::{Chart, Kind, draw_charts};
use super::{Folder, Result};
use crate::case::short;
use crate::parallel::Extent;
use crate::simulation::{Frame, Step};

/// Pixels along the longer and, at least, the shorter side of the domain.
const LONG_SIDE: f64 = 768.0;
const SHORT_SIDE: f64 = 192.0;

/// A narrower block would be all outline.
const NARROWEST_OUTLINED: i32 = 4;

pub fn draw_run(folder: &Folder, title: &str, frame: &Frame, steps: &[Step]) -> Result<()> {
    draw_solution(folder, title, frame)?;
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

fn draw_solution(folder: &Folder, title: &str, frame: &Frame) -> Result<()> {
    let [x, y] = [0, 1].map(|axis| Extent { min: frame.lower[axis], max: frame.upper[axis] });
    let [width, height] =
        [x, y].map(|along| (LONG_SIDE * along.span() / x.span().max(y.span())).max(SHORT_SIDE) as u32);
    let values = drawable(Extent::of(frame.u.iter().copied()));
    let moment = frame.time.map_or("steady".to_owned(), |time| format!("t = {}", short(time)));
    let title: String = title.chars().take(70).map(|c| if c.is_control() { ' ' } else { c }).collect();

    draw(folder, "solution.png", ((width + 250).max(720), height + 130), |area| {
        let (heading, body) = area.split_vertically(62);
        heading.draw_text(&title, &(FONT, 22).into_text_style(area), (80, 10))?;
        heading.draw_text(
            &format!("{moment}, {} cells in {} blocks", frame.u.len(), frame.leaves.len()),
            &(FONT, 16).into_text_style(area),
            (80, 38),
        )?;
        heading.draw_text("u", &(FONT, 18).into_text_style(area), (width as i32 + 123, 44))?;
        let (map, bar) = body.split_horizontally(width + 104);

        let mut chart = ChartBuilder::on(&map)
            .margin(12)
            .x_label_area_size(44)
            .y_label_area_size(80)
            .build_cartesian_2d(x.min..x.max, y.min..y.max)?;
        let mut axes = chart.configure_mesh();
        let (x_tick, y_tick) = (|&at: &f64| tick(at, x), |&at: &f64| tick(at, y));
        axes.disable_mesh()
            .x_desc("x")
            .y_desc("y")
            .x_labels(1 + width as usize / 100)
            .y_labels(2 + height as usize / 100);
        axes.x_label_formatter(&x_tick).y_label_formatter(&y_tick).label_style((FONT, 15)).draw()?;
        paint(&chart.plotting_area().strip_coord_spec(), frame, values)?;
        colour_bar(&bar.shrink((0, 0), (146, height + 68)), values)
    })
}

fn colour(value: f64, values: Extent) -> RGBColor {
    ViridisRGB::get_color(((value - values.min) / values.span()).clamp(0.0, 1.0))
}

fn paint(area: &Area<'_>, frame: &Frame, values: Extent) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    let outline = |leaf| {
        let pixels = |axis: usize, size: u32| {
            frame.planes(leaf, axis).map(|at| {
                ((at - frame.lower[axis]) / (frame.upper[axis] - frame.lower[axis]) * f64::from(size)).round() as i32
            })
        };
        (pixels(0, width), pixels(1, height).map(|row| height as i32 - row))
    };
    for (&leaf, u) in frame.leaves.iter().zip(frame.u.chunks(16)) {
        let (columns, rows) = outline(leaf);
        let outlined = (columns[4] - columns[0]).min(rows[0] - rows[4]) >= NARROWEST_OUTLINED;
        for (cell, &value) in u.iter().enumerate() {
            let (i, j) = (cell % 4, cell / 4);
            for (row, column) in
                (rows[j + 1]..rows[j]).flat_map(|row| (columns[i]..columns[i + 1]).map(move |column| (row, column)))
            {
                area.draw_pixel((column, row), &colour(value, values))?;
                if outlined && (column == columns[0] || row == rows[4]) {
                    let bright = value > values.min + 0.6 * values.span();
                    area.draw_pixel((column, row), &if bright { BLACK.mix(0.3) } else { WHITE.mix(0.4) })?;
                }
            }
        }
    }
    Ok(())
}

fn colour_bar(area: &Area<'_>, values: Extent) -> Drawn {
    let mut builder = ChartBuilder::on(area);
    let mut chart = builder
        .margin(12)
        .margin_bottom(56)
        .right_y_label_area_size(98)
        .build_cartesian_2d(0.0..1.0, values.min..values.max)?;
    let label = |&value: &f64| tick(value, values);
    chart.configure_mesh().disable_mesh().y_labels(6).y_label_formatter(&label).label_style((FONT, 15)).draw()?;
    let strip = chart.plotting_area().strip_coord_spec();
    let (width, height) = strip.dim_in_pixel();
    for row in 0..height as i32 {
        let shade = colour(values.max - values.span() * f64::from(row) / f64::from(height - 1), values);
        strip.draw(&PathElement::new([(0, row), (width as i32, row)], shade))?;
    }
    Ok(())
}
