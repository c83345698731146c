//! The figures of named regions and of lines, which serve for their bounds too.

use std::collections::BTreeMap;

use crate::case::{Case, Figure, Gauge};

/// The figures of a `[[region]]` that has a name. If it is empty, its mean and its extremes are not numbers.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Region {
    /// Its length, area or volume.
    pub volume: f64,
    /// The mean over that.
    pub mean: f64,
    /// The least value, which may lie on its surface.
    pub min: f64,
    /// The greatest value.
    pub max: f64,
    /// ∫ capacity · u.
    pub integral: f64,
}

/// The solution along one of `output.lines`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Line {
    /// Of each point from the first.
    pub distances: Vec<f64>,
    /// At each point; not a number outside the domain.
    pub values: Vec<f64>,
    /// The least of those.
    pub min: f64,
    /// The greatest of those.
    pub max: f64,
}

/// The gauges of one unknown, by their names.
#[derive(Default)]
pub(super) struct Named {
    pub probes: BTreeMap<String, f64>,
    pub inflow: BTreeMap<String, f64>,
    pub total_inflow: BTreeMap<String, f64>,
    pub regions: BTreeMap<String, Region>,
    pub lines: BTreeMap<String, Line>,
}

impl Named {
    /// `numbers` has one for each gauge of the case.
    pub fn new(case: &Case, numbers: impl IntoIterator<Item = f64>, lines: Vec<Vec<f64>>) -> Self {
        let lines = case.output.lines.iter().zip(lines);
        let lines = lines
            .map(|(line, values)| (line.name.clone(), Line { distances: line.distances(), values, ..Line::default() }));
        let mut all = Self { lines: lines.collect(), ..Self::default() };
        for (gauge, number) in case.gauges().into_iter().zip(numbers) {
            let name = case.path(gauge)[1].to_owned();
            *match gauge {
                Gauge::Probe(_) => all.probes.entry(name).or_default(),
                Gauge::Inflow(_) => all.inflow.entry(name).or_default(),
                Gauge::TotalInflow(_) => all.total_inflow.entry(name).or_default(),
                Gauge::Region(_, figure) => {
                    let Region { volume, mean, min, max, integral } = all.regions.entry(name).or_default();
                    [volume, mean, min, max, integral]
                        .into_iter()
                        .nth(figure as usize)
                        .expect("a region has each figure")
                }
                Gauge::Line(_, Figure::Min) => &mut all.lines.entry(name).or_default().min,
                Gauge::Line(..) => &mut all.lines.entry(name).or_default().max,
                Gauge::Whole(_) => continue,
            } = number;
        }
        all
    }
}
