//! A solution in colour with the outlines of its blocks or triangles: the plane in 2D, and three slices through the
//! centre in 3D.

use plotters::prelude::*;

use super::canvas::{Area, Drawn, FONT, draw, drawable, tick};
use super::{Folder, Result};
use crate::case::Case;
use crate::parallel::Extent;
use crate::simulation::{Plane, Snapshot, Triangle};

/// Pixels along the shorter side of a map, at least.
const SHORT_SIDE: f64 = 192.0;

/// A narrower block would be all outline.
const NARROWEST_OUTLINED: i32 = 4;

pub fn draw_maps(folder: &Folder, [title, caption]: [&str; 2], case: &Case, snapshot: &Snapshot) -> Result<()> {
    let planes: Vec<_> = snapshot.planes.iter().map(|plane| [plane.axes[0], plane.axes[1]]).collect();
    let long_side = if planes.len() == 1 { 768.0 } else { 400.0 };
    let along = |axis: usize| Extent { min: case.domain.lower[axis], max: case.domain.upper[axis] };
    let longest = (0..case.domain.dimension()).map(|axis| along(axis).span()).fold(0.0, f64::max);
    let pixels = |axis: usize| (long_side * along(axis).span() / longest).max(SHORT_SIDE) as u32;
    let width: u32 = planes.iter().map(|&[across, _]| pixels(across) + 104).sum();
    let height = planes.iter().map(|&[_, up]| pixels(up)).max().unwrap_or(0);
    let values = drawable(Extent { min: snapshot.min, max: snapshot.max });

    draw(folder, "solution.png", ((width + 146).max(720), height + 130), |area| {
        let (heading, mut rest) = area.split_vertically(62);
        heading.draw_text(title, &(FONT, 22).into_text_style(area), (80, 10))?;
        heading.draw_text(caption, &(FONT, 16).into_text_style(area), (80, 38))?;
        heading.draw_text("u", &(FONT, 18).into_text_style(area), (width as i32 + 19, 44))?;
        for (&axes, plane) in planes.iter().zip(&snapshot.planes) {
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
            let area = chart.plotting_area().strip_coord_spec();
            paint_blocks(&area, case, snapshot, plane, values)?;
            let mut triangles = plane.triangles.iter().zip(&plane.values);
            triangles.try_for_each(|(triangle, &u)| paint_triangle(&area, triangle, snapshot.value(u), values))?;
        }
        colour_bar(&rest.shrink((0, 0), (146, height + 68)), values)
    })
}

fn colour(value: f64, values: Extent) -> RGBColor {
    ViridisRGB::get_color(((value - values.min) / values.span()).clamp(0.0, 1.0))
}

/// Of the block at position `at` of its level, as shares of the domain's length.
pub fn cell_edges(case: &Case, axis: usize, level: u32, at: u32) -> [f64; 5] {
    [0, 1, 2, 3, 4].map(|k| f64::from(4 * at + k) / f64::from(case.mesh.blocks[axis] << (level + 1)))
}

fn paint_blocks(area: &Area<'_>, case: &Case, snapshot: &Snapshot, plane: &Plane, values: Extent) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    for (block, u) in plane.blocks.iter().zip(plane.values.chunks(16)) {
        let pixels = |turn: usize, size: u32| {
            cell_edges(case, plane.axes[turn], block[0], block[1 + turn])
                .map(|share| (share * f64::from(size)).round() as i32)
        };
        let (columns, rows) = (pixels(0, width), pixels(1, height).map(|row| height as i32 - row));
        let outlined = (columns[4] - columns[0]).min(rows[0] - rows[4]) >= NARROWEST_OUTLINED;
        for (i, j) in (0..16).map(|cell| (cell % 4, cell / 4)) {
            let value = snapshot.value(u[i + 4 * j]);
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

/// Paints the pixels whose centres it holds. Its outline fades as it gets small.
fn paint_triangle(area: &Area<'_>, triangle: &Triangle, value: f64, values: Extent) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    let pixel = |at: u16, size: u32| f64::from(at) / f64::from(u16::MAX) * f64::from(size);
    let corners = triangle.corners.map(|[x, y]| [pixel(x, width), pixel(u16::MAX - y, height)]);
    let edges = [0, 1, 2].map(|k| [corners[k], corners[(k + 1) % 3]]);
    let turn = |[a, b]: [[f64; 2]; 2], [x, y]: [f64; 2]| (b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0]);
    let doubled_area = turn(edges[0], corners[2]);
    let lengths = edges.map(|[a, b]| (b[0] - a[0]).hypot(b[1] - a[1]) * doubled_area.signum());
    let boldness = (doubled_area.abs().sqrt() / 8.0 - 0.25).clamp(0.0, 1.0);
    let [columns, rows] = [0, 1].map(|axis| Extent::of(corners.map(|corner| corner[axis])));
    for row in rows.min as i32..rows.max.ceil() as i32 {
        for column in columns.min as i32..columns.max.ceil() as i32 {
            let centre = [column, row].map(|at| f64::from(at) + 0.5);
            let inside = Extent::of([0, 1, 2].map(|k| turn(edges[k], centre) / lengths[k])).min;
            if inside >= -1e-9 {
                area.draw_pixel((column, row), &colour(value, values))?;
                area.draw_pixel((column, row), &WHITE.mix(0.4 * boldness * (1.0 - inside).max(0.0)))?;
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
    let bar = chart.plotting_area().strip_coord_spec();
    let (width, height) = bar.dim_in_pixel();
    for row in 0..height as i32 {
        let shade = colour(values.max - values.span() * f64::from(row) / f64::from(height - 1), values);
        bar.draw(&PathElement::new([(0, row), (width as i32, row)], shade))?;
    }
    Ok(())
}
