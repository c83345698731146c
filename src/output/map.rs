//! A solution in colour with its block outlines: the plane in 2D, and three slices through the centre in 3D.

use plotters::prelude::*;

use super::canvas::{Area, Drawn, FONT, draw, drawable, tick};
use super::{Folder, Result};
use crate::parallel::Extent;
use crate::simulation::{Frame, Leaf};

/// Pixels along the shorter side of a map, at least.
const SHORT_SIDE: f64 = 192.0;

/// A narrower block would be all outline.
const NARROWEST_OUTLINED: i32 = 4;

pub fn draw_maps(folder: &Folder, [title, caption]: [&str; 2], frame: &Frame) -> Result<()> {
    let (planes, long_side): (&[[usize; 2]], _) =
        if frame.dimension() == 2 { (&[[0, 1]], 768.0) } else { (&[[0, 1], [0, 2], [1, 2]], 400.0) };
    let along = |axis: usize| Extent { min: frame.lower[axis], max: frame.upper[axis] };
    let longest = (0..frame.dimension()).map(|axis| along(axis).span()).fold(0.0, f64::max);
    let pixels = |axis: usize| (long_side * along(axis).span() / longest).max(SHORT_SIDE) as u32;
    let width: u32 = planes.iter().map(|&[across, _]| pixels(across) + 104).sum();
    let height = planes.iter().map(|&[_, up]| pixels(up)).max().unwrap_or(0);
    let values = drawable(Extent::of(frame.u.iter().copied()));

    draw(folder, "solution.png", ((width + 146).max(720), height + 130), |area| {
        let (heading, mut rest) = area.split_vertically(62);
        heading.draw_text(title, &(FONT, 22).into_text_style(area), (80, 10))?;
        heading.draw_text(caption, &(FONT, 16).into_text_style(area), (80, 38))?;
        heading.draw_text("u", &(FONT, 18).into_text_style(area), (width as i32 + 19, 44))?;
        for &axes in planes {
            let ([x, y], [width, height]) = (axes.map(along), axes.map(pixels));
            let map;
            (map, rest) = rest.split_horizontally(width + 104);
            let map = map.shrink((0, 0), (width + 104, height + 68));
            let mut builder = ChartBuilder::on(&map);
            let mut chart = builder
                .margin(12)
                .x_label_area_size(44)
                .y_label_area_size(80)
                .build_cartesian_2d(x.min..x.max, y.min..y.max)?;
            let (x_tick, y_tick, names) =
                (|&at: &f64| tick(at, x), |&at: &f64| tick(at, y), axes.map(|axis| ["x", "y", "z"][axis]));
            let mut mesh = chart.configure_mesh();
            mesh.disable_mesh()
                .x_desc(names[0])
                .y_desc(names[1])
                .x_labels(2 + width as usize / 100)
                .y_labels(2 + height as usize / 100);
            mesh.x_label_formatter(&x_tick).y_label_formatter(&y_tick).label_style((FONT, 15)).draw()?;
            paint(&chart.plotting_area().strip_coord_spec(), frame, axes, values)?;
        }
        colour_bar(&rest.shrink((0, 0), (146, height + 68)), values)
    })
}

fn colour(value: f64, values: Extent) -> RGBColor {
    ViridisRGB::get_color(((value - values.min) / values.span()).clamp(0.0, 1.0))
}

/// The first cell of a leaf's layer just above the centre along `axis`, if the leaf has that layer.
fn sliced(frame: &Frame, leaf: Leaf, axis: usize) -> Option<usize> {
    let Some(roots) = frame.roots.get(axis) else { return Some(0) };
    let layer = (roots << leaf.level).wrapping_sub(4 * leaf.at[axis]) as usize;
    (layer < 4).then(|| layer << (2 * axis))
}

fn paint(area: &Area<'_>, frame: &Frame, [across, up]: [usize; 2], values: Extent) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    for (&leaf, u) in frame.leaves.iter().zip(frame.u.chunks(1 << (2 * frame.dimension()))) {
        let Some(first) = sliced(frame, leaf, 3 - across - up) else { continue };
        let pixels = |axis: usize, size: u32| {
            frame.planes(leaf, axis).map(|at| {
                ((at - frame.lower[axis]) / (frame.upper[axis] - frame.lower[axis]) * f64::from(size)).round() as i32
            })
        };
        let (columns, rows) = (pixels(across, width), pixels(up, height).map(|row| height as i32 - row));
        let outlined = (columns[4] - columns[0]).min(rows[0] - rows[4]) >= NARROWEST_OUTLINED;
        for (i, j) in (0..16).map(|cell| (cell % 4, cell / 4)) {
            let value = u[first + (i << (2 * across)) + (j << (2 * up))];
            let outline = if value > values.min + 0.6 * values.span() { BLACK.mix(0.3) } else { WHITE.mix(0.4) };
            for (row, column) in
                (rows[j + 1]..rows[j]).flat_map(|row| (columns[i]..columns[i + 1]).map(move |column| (row, column)))
            {
                area.draw_pixel((column, row), &colour(value, values))?;
                if outlined && (column == columns[0] || row == rows[4]) {
                    area.draw_pixel((column, row), &outline)?;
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
