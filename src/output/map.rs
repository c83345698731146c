//! A solution in colour with the outlines of its shapes, and of its blocks or triangles: the plane in 2D, and three
//! slices through the centre in 3D.

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::canvas::{Area, Drawn, EDGE_INK, FONT, LABEL, LABEL_ROOM, MARGIN, WALL_INK, draw, drawable, tick};
use super::{Folder, Result, names};
use crate::case::Case;
use crate::discretisation::Overlay;
use crate::parallel::Extent;
use crate::simulation::{Plane, Snapshot, Triangle};

/// The pixels along the longest side of a single map and of each of three, and the least that keeps a side legible.
const LONG_SIDE: [f64; 2] = [768.0, 400.0];
const SHORT_SIDE: f64 = 192.0;

/// The pixels that a map's axes add to its width and its height, and those for each tick along them.
const AXES: [u32; 2] = [2 * MARGIN + LABEL_ROOM[1], 2 * MARGIN + LABEL_ROOM[0]];
const TICK_SPACING: u32 = 100;

/// The width and the height that the longest title needs, and the width of the colour bar with its labels.
const HEADING: [u32; 2] = [720, 62];
const BAR_ROOM: u32 = 146;

/// The opacity of the white outlines: enough to show on yellow, the lightest colour of the scale.
const OUTLINE: f64 = 0.6;

/// A block of fewer pixels would be all outline. A triangle's outline fades in between the other two sizes.
const NARROWEST_OUTLINED: i32 = 4;
const FADING: [f64; 2] = [2.0, 14.0];

/// In pixels. A centre that lies on an edge must not be lost to both triangles by rounding.
const ON_EDGE: f64 = 1e-9;

pub fn draw_maps(folder: &Folder, [title, caption]: [&str; 2], case: &Case, snapshot: &Snapshot) -> Result<()> {
    let planes: Vec<_> = snapshot.planes.iter().map(|plane| [plane.axes[0], plane.axes[1]]).collect();
    let long_side = LONG_SIDE[usize::from(planes.len() > 1)];
    let along = |axis: usize| Extent { min: case.domain.lower[axis], max: case.domain.upper[axis] };
    let longest = (0..case.domain.dimension()).map(|axis| along(axis).span()).fold(0.0, f64::max);
    let pixels = |axis: usize| (long_side * along(axis).span() / longest).max(SHORT_SIDE) as u32;
    let width: u32 = planes.iter().map(|&[across, _]| pixels(across) + AXES[0]).sum();
    let height = planes.iter().map(|&[_, up]| pixels(up)).max().unwrap_or(0);
    let values = drawable(Extent { min: snapshot.min, max: snapshot.max });
    let overlay = Overlay::new(case);

    draw(
        folder,
        &names::of_unknown("solution.png", case),
        ((width + BAR_ROOM).max(HEADING[0]), height + AXES[1] + HEADING[1]),
        |area| {
            let (heading, mut rest) = area.split_vertically(HEADING[1]);
            heading.draw_text(title, &(FONT, 22).into_text_style(area), (LABEL_ROOM[1] as i32, 10))?;
            heading.draw_text(caption, &(FONT, 16).into_text_style(area), (LABEL_ROOM[1] as i32, 38))?;
            heading.draw_text(case.name(), &(FONT, 18).into_text_style(area), (width as i32 + 19, 44))?;
            for (&axes, plane) in planes.iter().zip(&snapshot.planes) {
                let ([x, y], [width, height]) = (axes.map(along), axes.map(pixels));
                let map;
                (map, rest) = rest.split_horizontally(width + AXES[0]);
                let map = map.shrink((0, 0), (width + AXES[0], height + AXES[1]));
                let mut builder = ChartBuilder::on(&map);
                let mut chart = builder
                    .margin(MARGIN)
                    .x_label_area_size(LABEL_ROOM[0])
                    .y_label_area_size(LABEL_ROOM[1])
                    .build_cartesian_2d(x.min..x.max, y.min..y.max)?;
                let (x_tick, y_tick) = (|&at: &f64| tick(at, x), |&at: &f64| tick(at, y));
                let ticks = |pixels: u32| (2 + pixels / TICK_SPACING) as usize;
                let mut mesh = chart.configure_mesh();
                mesh.x_desc(["x", "y", "z"][axes[0]]).x_labels(ticks(width)).x_label_formatter(&x_tick);
                mesh.y_desc(["x", "y", "z"][axes[1]]).y_labels(ticks(height)).y_label_formatter(&y_tick);
                mesh.disable_mesh().label_style(LABEL).draw()?;
                let area = chart.plotting_area().strip_coord_spec();
                paint_blocks(&area, case, snapshot, plane, values)?;
                let mut triangles = plane.triangles.iter().zip(&plane.values);
                triangles.try_for_each(|(triangle, &u)| paint_triangle(&area, triangle, snapshot.value(u), values))?;
                overlay.iter().try_for_each(|overlay| paint_shapes(&area, overlay, axes, snapshot.time))?;
            }
            colour_bar(&rest.margin(0, 0, MARGIN, 0), height as i32, values)
        },
    )
}

fn colour(value: f64, values: Extent) -> RGBColor {
    ViridisRGB::get_color(((value - values.min) / values.span()).clamp(0.0, 1.0))
}

/// The edges of the cells of the block at position `at` of its level, as shares of the domain's length.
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
            let corners = [(columns[i], rows[j + 1]), (columns[i + 1], rows[j])];
            paint(area, corners, colour(snapshot.value(u[i + 4 * j]), values).into())?;
        }
        if outlined {
            paint(area, [(columns[0], rows[4]), (columns[4], rows[4] + 1)], WHITE.mix(OUTLINE))?;
            paint(area, [(columns[0], rows[4] + 1), (columns[0] + 1, rows[0])], WHITE.mix(OUTLINE))?;
        }
    }
    Ok(())
}

/// Blanks what is cut out, and draws the outlines.
fn paint_shapes(area: &Area<'_>, overlay: &Overlay<'_>, axes: [usize; 2], time: f64) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    for (k, pixel) in (0..).zip(overlay.pixels(axes, [width as usize, height as usize], 1.0, time)) {
        let layers = [(WHITE, pixel.cut_out), (EDGE_INK, pixel.edge), (WALL_INK, pixel.wall)];
        for (ink, opacity) in layers.into_iter().filter(|&(_, opacity)| opacity > 0.0) {
            area.draw_pixel((k % width as i32, k / width as i32), &ink.mix(opacity.min(1.0).into()))?;
        }
    }
    Ok(())
}

/// Paints a rectangle, without its right and its bottom edge.
fn paint(area: &Area<'_>, [(left, top), (right, bottom)]: [(i32, i32); 2], colour: RGBAColor) -> Drawn {
    Ok((top..bottom)
        .try_for_each(|row| (left..right).try_for_each(|column| area.draw_pixel((column, row), &colour)))?)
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
    let boldness = ((doubled_area.abs().sqrt() - FADING[0]) / (FADING[1] - FADING[0])).clamp(0.0, 1.0);
    let [columns, rows] = [0, 1].map(|axis| Extent::of(corners.map(|corner| corner[axis])));
    for row in rows.min as i32..rows.max.ceil() as i32 {
        for column in columns.min as i32..columns.max.ceil() as i32 {
            let centre = [column, row].map(|at| f64::from(at) + 0.5);
            let inside = Extent::of([0, 1, 2].map(|k| turn(edges[k], centre) / lengths[k])).min;
            if inside >= -ON_EDGE {
                area.draw_pixel((column, row), &colour(value, values))?;
                area.draw_pixel((column, row), &WHITE.mix(OUTLINE * boldness * (1.0 - inside).max(0.0)))?;
            }
        }
    }
    Ok(())
}

/// The ticks are drawn here, because plotters sets the labels of a right-hand axis against them.
fn colour_bar(area: &Area<'_>, height: i32, values: Extent) -> Drawn {
    let (top, width, scale) = (MARGIN as i32, 2 * MARGIN as i32, RangedCoordf64::from(values.min..values.max));
    for row in 0..height {
        let shade = colour(values.max - values.span() * f64::from(row) / f64::from(height - 1), values);
        paint(area, [(0, top + row), (width, top + row + 1)], shade.into())?;
    }
    for value in scale.key_points(6) {
        let row = top + scale.map(&value, (height - 1, 0));
        paint(area, [(width, row), (width + 5, row + 1)], BLACK.into())?;
        area.draw_text(&tick(value, values), &LABEL.into_text_style(area), (width + 11, row - 7))?;
    }
    Ok(())
}
