//! What all pictures share: the file, the font, and numbers on axes.

use std::error::Error;
use std::io;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::register_font;

use super::{Folder, Result};
use crate::case::short;
use crate::parallel::Extent;

pub type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub type Drawn = std::result::Result<(), Box<dyn Error>>;

pub const FONT: &str = "sans-serif";
pub const LABEL: (&str, u32) = (FONT, 15);

/// The pixels around a plot: a margin, and within it the room for the longest labels of the x and the y axis.
pub const MARGIN: u32 = 12;
pub const LABEL_ROOM: [u32; 2] = [44, 80];

/// The outlines of cutouts, and those of regions. No colour of the scale is like the second.
pub const WALL_INK: RGBColor = RGBColor(70, 70, 70);
pub const EDGE_INK: RGBColor = RGBColor(255, 80, 60);

/// An axis cannot be divided into ticks if its span is below this share of its values, or too near underflow.
const LEAST_SHARE: f64 = 1e-9;
const LEAST_SPAN: f64 = 1e-290;

/// A tick that is within this share of a round number stands for that number.
pub const TICK_ROUNDING: f64 = 1e-6;

pub fn draw(folder: &Folder, name: &str, size: (u32, u32), content: impl FnOnce(&Area<'_>) -> Drawn) -> Result<()> {
    // The font is built in, so pictures need nothing from the system.
    static REGISTER: Once = Once::new();
    REGISTER.call_once(|| drop(register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));

    let mut pixels = vec![0; 3 * size.0 as usize * size.1 as usize];
    folder.write(name, |out| {
        let area = BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area();
        let drawn = area.fill(&WHITE).map_err(Box::from).and_then(|()| content(&area));
        drawn.map_err(|cause| io::Error::other(cause.to_string()))?;
        drop(area);
        let mut encoder = png::Encoder::new(out, size.0, size.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&pixels)?;
        Ok(writer.finish()?)
    })
}

/// A range that an axis can show, whatever the data.
pub fn drawable(extent: Extent) -> Extent {
    let least = LEAST_SHARE * extent.magnitude();
    match extent.span() {
        span if !span.is_finite() => Extent { min: 0.0, max: 1.0 },
        span if span > least.max(LEAST_SPAN) => extent,
        _ => {
            let margin = if least > LEAST_SPAN { 0.1 * extent.magnitude() } else { 1.0 };
            Extent { min: extent.min - margin, max: extent.max + margin }
        }
    }
}

/// A tick of an axis over `extent`, with the digits that tell it from the next.
pub fn tick(value: f64, extent: Extent) -> String {
    if value.abs() < TICK_ROUNDING * extent.span() {
        return "0".to_owned();
    }
    let digits = (extent.magnitude() / extent.span()).log10().ceil() as usize + 1;
    // `short` gives six digits, which leaves two to spare.
    if digits <= 4 {
        return short(value);
    }
    let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
    format!("{rounded:?}")
}
