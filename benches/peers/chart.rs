//! The README's chart.

use plotters::prelude::*;
use plotters::style::register_font;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Result;
use crate::programs::scratch;

const ROW: i32 = 36;
const LEFT: i32 = 440;

pub fn draw(speedups: &[(String, f64)]) -> Result<()> {
    let Some(longest) = speedups.iter().map(|&(_, ratio)| ratio).reduce(f64::max) else { return Ok(()) };
    register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular()).map_err(|_| "the font does not load")?;
    let (path, bottom) = (scratch("speed.png"), 52 + ROW * speedups.len() as i32);
    let area = BitMapBackend::new(&path, (970, bottom as u32 + 30)).into_drawing_area();
    area.fill(&WHITE)?;
    let text = |words: &str, size: u32, anchor: HPos, at| {
        area.draw_text(words, &("sans-serif", size).into_text_style(&area).pos(Pos::new(anchor, VPos::Center)), at)
    };
    let end = |ratio: f64| LEFT + (460.0 * ratio / longest.max(1.0)) as i32;
    text("Times faster than hypre: set-up and solve, one thread", 22, HPos::Center, (485, 22))?;
    for ((work, ratio), middle) in speedups.iter().zip((0..).map(|row| 68 + ROW * row)) {
        text(work, 18, HPos::Right, (LEFT - 10, middle))?;
        area.draw(&Rectangle::new([(LEFT, middle - 12), (end(*ratio), middle + 12)], RGBColor(0, 114, 178).filled()))?;
        text(&format!("{ratio:.1}×"), 18, HPos::Left, (end(*ratio) + 8, middle))?;
    }
    area.draw(&PathElement::new([(end(1.0), 48), (end(1.0), bottom)], RGBColor(213, 94, 0).stroke_width(2)))?;
    text("hypre", 16, HPos::Center, (end(1.0), bottom + 12))?;
    area.present()?;
    println!("\nThe chart is {}", path.display());
    Ok(())
}
