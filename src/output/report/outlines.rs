//! The shapes of a case for the report: marks along a line, or pictures that the page lays over its maps.

use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;

use crate::case::Case;
use crate::discretisation::{Marks, Overlay, Pixel, Snapshot};
use crate::output::canvas::{EDGE_INK, WALL_INK};

/// The pixels that `solution.js` has for a plane and for a slice, and for a side that it has to stretch.
const ROOM: [[f64; 3]; 2] = [[1720.0, 920.0, 0.0], [500.0; 3]];
const THINNEST: [f64; 2] = [80.0, 240.0];

/// So many of those make one pixel of the page.
const PEN: f64 = 2.0;

/// The steps of opacity. More would not show, and would compress worse.
const SHADES: u8 = 16;

/// Of one state.
#[derive(Default, Serialize)]
pub struct Outlines {
    #[serde(flatten)]
    marks: Marks,
    /// For each plane, what is cut out and the lines, as PNG in Base64.
    planes: Vec<[String; 2]>,
}

/// One for each snapshot if a region moves, and otherwise one for all. There are none in a case without shapes.
pub fn outlines(case: &Case, snapshots: &[Snapshot]) -> io::Result<Vec<Outlines>> {
    let Some(overlay) = Overlay::new(case) else { return Ok(Vec::new()) };
    let (dimension, count) = (case.domain.dimension(), if overlay.varies_in_time() { snapshots.len() } else { 1 });
    let scales = (0..dimension).map(|axis| ROOM[dimension / 3][axis] / case.domain.length(axis));
    let scale = scales.fold(f64::INFINITY, f64::min);
    let of_state = |(number, snapshot): (usize, &Snapshot)| {
        if dimension == 1 {
            return Ok(Outlines { marks: overlay.marks(snapshot.time), planes: Vec::new() });
        }
        // Like their snapshots, earlier states have less detail.
        let coarseness = if number + 1 < count { 2.0 } else { 1.0 };
        let side = |axis: usize| Some(scale * case.domain.length(axis)).filter(|&side| side >= THINNEST[0]);
        let planes = snapshot.planes.iter().map(|plane| {
            let axes = [plane.axes[0], plane.axes[1]];
            let size = axes.map(|axis| (side(axis).unwrap_or(THINNEST[1]) / coarseness).round() as usize);
            let pixels = overlay.pixels(axes, size, PEN / coarseness, snapshot.time);
            let shade = |opacity: f32| (opacity.min(1.0) * f32::from(SHADES - 1) + 0.5) as u8;
            let line =
                |pixel: &Pixel| if pixel.edge > pixel.wall { SHADES + shade(pixel.edge) } else { shade(pixel.wall) };
            Ok([encode(size, pixels.iter().map(|pixel| shade(pixel.cut_out)))?, encode(size, pixels.iter().map(line))?])
        });
        Ok(Outlines { marks: Marks::default(), planes: planes.collect::<io::Result<_>>()? })
    };
    snapshots.iter().take(count).enumerate().map(of_state).collect()
}

/// The palette has the shades of the walls' ink, and then those of the edges'.
fn encode([width, height]: [usize; 2], shades: impl Iterator<Item = u8>) -> io::Result<String> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_filter(png::Filter::NoFilter);
    encoder.set_palette([WALL_INK, EDGE_INK].map(|ink| [ink.0, ink.1, ink.2].repeat(SHADES.into())).concat());
    encoder.set_trns((0..2 * SHADES).map(|shade| shade % SHADES * (u8::MAX / (SHADES - 1))).collect::<Vec<_>>());
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&shades.collect::<Vec<_>>())?;
    writer.finish()?;
    Ok(BASE64_STANDARD.encode(bytes))
}
