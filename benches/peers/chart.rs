//! The README's chart: the rows of the table that compare saimc with hypre.

use std::path::Path;

use plotters::prelude::*;
use plotters::style::register_font;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::programs::Result;
use crate::table::AGAINST_HYPRE;

/// In pixels: the height of a row, the width of the names, and the width of the bars.
const ROW: i32 = 28;
const NAMES: i32 = 380;
const BARS: i32 = 460;

const FASTER: RGBColor = RGBColor(0, 114, 178);
const SLOWER: RGBColor = RGBColor(213, 94, 0);

fn speedup(row: &str) -> Option<(&str, f64)> {
    let mut cells = row.split('|').skip(1).map(str::trim);
    Some((cells.next()?, cells.next()?.strip_suffix(AGAINST_HYPRE)?.parse().ok()?))
}

/// The scale is logarithmic, so twice as slow is as long a bar as twice as fast.
pub fn draw(table: &str, path: &Path) -> Result<()> {
    let speedups: Vec<_> = table.lines().filter_map(speedup).collect();
    if speedups.is_empty() {
        return Ok(());
    }
    let [least, most] = [f64::min, f64::max].map(|pick| speedups.iter().map(|row| row.1).fold(1.0, pick).ln());
    let end = |ratio: f64| NAMES + (f64::from(BARS) * (ratio.ln() - least) / (most - least)) as i32;
    let (width, bottom) = (NAMES + BARS + 80, 52 + ROW * speedups.len() as i32);

    register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular()).map_err(|_| "the font does not load")?;
    let area = BitMapBackend::new(path, (width as u32, bottom as u32 + 30)).into_drawing_area();
    area.fill(&WHITE)?;
    let text = |words: &str, size: u32, anchor: HPos, at| {
        area.draw_text(words, &("sans-serif", size).into_text_style(&area).pos(Pos::new(anchor, VPos::Center)), at)
    };
    text("Speed against hypre: set-up and solve, one thread, logarithmic scale", 22, HPos::Center, (width / 2, 22))?;
    for (&(work, ratio), middle) in speedups.iter().zip((0..).map(|row| 64 + ROW * row)) {
        let colour = if ratio < 1.0 { SLOWER } else { FASTER };
        text(work, 17, HPos::Right, (NAMES - 10, middle))?;
        area.draw(&Rectangle::new([(end(1.0), middle - 9), (end(ratio), middle + 9)], colour.filled()))?;
        let label = format!("{ratio:.*}×", if ratio < 1.0 { 2 } else { 1 });
        text(&label, 17, HPos::Left, (end(ratio.max(1.0)) + 8, middle))?;
    }
    area.draw(&PathElement::new([(end(1.0), 48), (end(1.0), bottom)], BLACK))?;
    text("as fast as hypre", 16, HPos::Center, (end(1.0), bottom + 12))?;
    area.present()?;
    println!("The chart is {}", path.display());
    Ok(())
}
