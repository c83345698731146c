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
    let least = 1e-9 * extent.magnitude();
    match extent.span() {
        span if !span.is_finite() => Extent { min: 0.0, max: 1.0 },
        span if span > least.max(1e-290) => extent,
        _ => {
            let margin = if least > 1e-290 { 0.1 * extent.magnitude() } else { 1.0 };
            Extent { min: extent.min - margin, max: extent.max + margin }
        }
    }
}

/// A tick of an axis over `extent`, with the digits that tell it from the next.
pub fn tick(value: f64, extent: Extent) -> String {
    if value.abs() < 1e-6 * extent.span() {
        return "0".to_owned();
    }
    if extent.span() > 1e-3 * extent.magnitude() {
        return short(value);
    }
    let digits = (extent.magnitude() / extent.span()).log10().ceil() as usize + 1;
    let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
    format!("{rounded:?}")
}
