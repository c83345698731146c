//! Line and scatter charts, side by side in one picture.

use plotters::prelude::*;

use super::canvas::{
    Area, Drawn, EDGE_INK, FONT, LABEL, LABEL_ROOM, MARGIN, TICK_ROUNDING, WALL_INK, draw, drawable, tick,
};
use super::{Folder, Result};
use crate::case::short;
use crate::discretisation::Marks;
use crate::parallel::Extent;

/// Okabe and Ito's colours, which stay apart under colour blindness. On their second round, lines are dashed.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

/// More series could not be told apart.
pub const MOST_SERIES: usize = 2 * COLOURS.len();

/// A legend with more names would cover the data, so it gets these pixels beside its chart.
const MOST_INSIDE: usize = 4;
const LEGEND_WIDTH: u32 = 130;

/// The room that each name of a legend takes above the data, as a share of their range.
const LEGEND_LINE: f64 = 0.11;

/// On a longer line the dots would run together.
const MOST_DOTS: usize = 60;

/// Lines stay clear through a band of this opacity.
const BAND_OPACITY: f64 = 0.22;

/// More outlines than this fade, so as not to hide the lines.
const MOST_MARKS: f64 = 40.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Lines over whole numbers, from zero up.
    Counts,
    /// Lines over whole numbers, on a logarithmic scale.
    Logarithmic,
    Lines,
    Scatter,
}

/// A name and its points. A series with no name has no entry in the legend.
pub type Series = (String, Vec<(f64, f64)>);

pub struct Chart {
    title: String,
    /// The names of the x and the y axis.
    labels: [String; 2],
    kind: Kind,
    series: Vec<Series>,
    /// For each series, how far a band reaches to either side of its points.
    bounds: Vec<Vec<f64>>,
    marks: Marks,
}

pub fn draw_charts(folder: &Folder, name: &str, columns: usize, charts: &[Chart]) -> Result<()> {
    let rows = charts.len().div_ceil(columns);
    let width = if columns == 1 { 800 } else { 560 * columns as u32 };
    draw(folder, name, (width, 440 * rows as u32), |area| {
        area.split_evenly((rows, columns)).iter().zip(charts).try_for_each(|(area, chart)| chart.draw(area))
    })
}

impl Chart {
    pub fn new(kind: Kind, title: &str, labels: [&str; 2], series: Vec<Series>) -> Self {
        Self {
            title: title.to_owned(),
            labels: labels.map(str::to_owned),
            kind,
            series,
            bounds: Vec::new(),
            marks: Marks::default(),
        }
    }

    pub fn with_bands(self, bounds: Vec<Vec<f64>>) -> Self {
        Self { bounds, ..self }
    }

    /// Lines break at the gaps, and upright lines show those and the edges.
    pub fn with_marks(self, marks: Marks) -> Self {
        Self { marks, ..self }
    }

    fn place(&self, points: &[(f64, f64)]) -> Vec<(f64, f64)> {
        let placed = points.iter().map(|&(x, y)| (x, if self.kind == Kind::Logarithmic { y.log10() } else { y }));
        placed.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
    }

    fn names(&self) -> usize {
        self.series.iter().filter(|(name, _)| !name.is_empty()).count()
    }

    fn extents(&self) -> [Extent; 2] {
        let points: Vec<_> = self.series.iter().flat_map(|(_, points)| self.place(points)).collect();
        let x = Extent::of(points.iter().map(|point| point.0).chain(self.marks.gaps.iter().flatten().copied()));
        let y = Extent::of(points.iter().map(|point| point.1));
        let widen = |extent: Extent, by: f64| drawable(Extent { min: extent.min - by, max: extent.max + by });
        let steps = widen(x, (0.02 * x.span()).max(0.3));
        let legend = if self.names() > MOST_INSIDE { 0.0 } else { LEGEND_LINE * self.names() as f64 };
        match self.kind {
            Kind::Counts => [steps, drawable(Extent { min: 0.0, max: y.max.max(1.0) * (1.1 + legend) })],
            Kind::Logarithmic => {
                let (min, max) = (y.min.floor(), y.max + legend * (y.max - y.min.floor()));
                [steps, widen(Extent { min, max: max.max(min + 1.0) }, 0.1)]
            }
            Kind::Lines => {
                let y = drawable(y);
                [drawable(x), widen(Extent { max: y.max + legend * y.span(), ..y }, 0.05 * y.span())]
            }
            Kind::Scatter => {
                let x = Extent { min: x.min.min(0.0), max: x.max.max(0.0) };
                [widen(x, 0.04 * x.span()), widen(y, 0.08 * y.span().max(0.01 * x.span()))]
            }
        }
    }

    fn draw(&self, area: &Area<'_>) -> Drawn {
        let [x, y] = self.extents();
        let is_beside = self.names() > MOST_INSIDE;
        let (area, beside) = area.split_horizontally(area.dim_in_pixel().0 - u32::from(is_beside) * LEGEND_WIDTH);
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, (FONT, 20))
            .margin(MARGIN)
            .x_label_area_size(LABEL_ROOM[0])
            .y_label_area_size(LABEL_ROOM[1])
            .build_cartesian_2d(x.min..x.max, y.min..y.max)?;
        let is_whole = |value: f64| (value - value.round()).abs() < TICK_ROUNDING;
        let whole = |value: f64, shown: f64| if is_whole(value) { short(shown) } else { String::new() };
        let continuous = matches!(self.kind, Kind::Lines | Kind::Scatter);
        let x_tick = |&value: &f64| if continuous { tick(value, x) } else { whole(value, value.round()) };
        let y_tick = |&value: &f64| match self.kind {
            Kind::Counts => whole(value, value.round().abs()),
            Kind::Logarithmic => whole(value, 10f64.powf(value.round())),
            _ => tick(value, y),
        };
        let most_ticks = |extent: Extent, whole: bool| if whole { (extent.span() as usize + 2).min(10) } else { 6 };
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.labels[0]).x_labels(most_ticks(x, !continuous)).x_label_formatter(&x_tick);
        mesh.y_desc(&self.labels[1]).y_labels(most_ticks(y, !continuous)).y_label_formatter(&y_tick);
        mesh.label_style(LABEL).max_light_lines(0).bold_line_style(BLACK.mix(0.1)).draw()?;

        for (((_, points), bounds), colour) in self.series.iter().zip(&self.bounds).zip(COLOURS.iter().cycle()) {
            let known = points.iter().zip(bounds).filter(|((_, value), bound)| (value + *bound).is_finite());
            let edge = |sign: f64| {
                known.clone().map(move |(&(x, value), bound)| (x, (value + sign * bound).clamp(y.min, y.max)))
            };
            let outline: Vec<_> = edge(1.0).chain(edge(-1.0).rev()).collect();
            chart.draw_series([Polygon::new(outline, colour.mix(BAND_OPACITY))])?;
        }
        let Marks { gaps, edges } = &self.marks;
        let opacity = (MOST_MARKS / (2 * gaps.len() + edges.len()) as f64).min(1.0);
        let marks = gaps.iter().flatten().map(|at| (at, WALL_INK)).chain(edges.iter().map(|at| (at, EDGE_INK)));
        let within = marks.filter(|&(&at, _)| x.min < at && at < x.max);
        chart.draw_series(within.map(|(&at, ink)| PathElement::new([(at, y.min), (at, y.max)], ink.mix(opacity))))?;
        let gaps_before = |point: &(f64, f64)| gaps.partition_point(|gap| gap[0] < point.0);
        for (number, (name, points)) in self.series.iter().enumerate() {
            let (points, colour, dashed) =
                (self.place(points), COLOURS[number % COLOURS.len()], number >= COLOURS.len());
            if self.kind == Kind::Scatter || points.len() <= MOST_DOTS {
                let radius = if self.kind == Kind::Scatter { 2 } else { 4 };
                chart.draw_series(points.iter().map(|&point| Circle::new(point, radius, colour.filled())))?;
            }
            if self.kind != Kind::Scatter {
                let line = match dashed {
                    true => chart.draw_series(DashedLineSeries::new(points, 5, 5, colour.stroke_width(2)))?,
                    false => {
                        let runs = points.chunk_by(|a, b| gaps_before(a) == gaps_before(b));
                        chart.draw_series(runs.flat_map(|run| LineSeries::new(run.to_vec(), colour.stroke_width(2))))?
                    }
                };
                if is_beside {
                    let y = 56 + 24 * number as i32;
                    for span in if dashed { &[[0, 8], [14, 22]][..] } else { &[[0, 22]] } {
                        beside.draw(&PathElement::new(span.map(|x| (x, y)), colour.stroke_width(3)))?;
                    }
                    beside.draw_text(name, &LABEL.into_text_style(&beside), (28, y - 7))?;
                } else if !name.is_empty() {
                    line.label(name)
                        .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(3)));
                }
            }
        }
        if (1..=MOST_INSIDE).contains(&self.names()) {
            let mut legend = chart.configure_series_labels();
            legend.position(SeriesLabelPosition::UpperLeft).label_font(LABEL);
            legend.background_style(WHITE.mix(0.85)).draw()?;
        }
        Ok(())
    }
}
