//! Where the point sources of a case are, and where they make u infinite.

use super::gauge::{Figure, Gauge};
use super::reader::Table;
use super::{Case, Result};
use crate::geometry::simplex::{Point, along, dot, length, minus, padded};

/// A line that passes within this share of its length from a source goes through it.
const ON_A_LINE: f64 = 1e-9;

impl Case {
    /// The place and the rate of each source that is within the domain at a time.
    pub fn point_sources(&self, time: f64) -> Result<Vec<(Point, f64)>> {
        self.equation.points.iter().filter_map(|source| source.within(&self.domain, time).transpose()).collect()
    }

    /// The dimensions in which a source at a `point` spreads. From two on, u is infinite there.
    pub fn spreading(&self, point: Point) -> usize {
        self.domain.dimension() + if point[0] == 0.0 { self.domain.coordinates.power() } else { 0 }
    }

    /// For each of `gauges`, whether it is an extreme that a source within its region or on its line makes infinite.
    pub fn are_infinite(&self, gauges: &[Gauge], time: f64) -> Vec<bool> {
        let mut sources = self.point_sources(time).unwrap_or_default();
        sources.retain(|&(place, _)| self.spreading(place) > 1);
        sources.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        let drives =
            |figure: Figure, rate: f64| figure == Figure::Max && rate > 0.0 || figure == Figure::Min && rate < 0.0;
        let is_infinite = |gauge: &Gauge| match *gauge {
            Gauge::Region(k, figure) => self.equation.named[k].bounds().is_some_and(|bounds| {
                let from_its_edge = &sources[sources.partition_point(|(place, _)| place[0] < bounds[0].low)..];
                let mut near = from_its_edge.iter().take_while(|(place, _)| place[0] <= bounds[0].high);
                near.any(|&(place, rate)| drives(figure, rate) && self.region_holds(k, place, time))
            }),
            Gauge::Line(k, figure) => {
                sources.iter().any(|&(place, rate)| drives(figure, rate) && self.line_meets(k, place))
            }
            _ => false,
        };
        gauges.iter().map(is_infinite).collect()
    }

    fn region_holds(&self, number: usize, place: Point, time: f64) -> bool {
        let region = &self.equation.named[number];
        match region.group().zip(self.domain.macro_mesh.as_ref()) {
            Some((members, mesh)) => mesh.holding(place).any(|(element, _)| members.contains(&(element as u32))),
            None => region.holds(place, time),
        }
    }

    fn line_meets(&self, number: usize, place: Point) -> bool {
        let points = &self.output.lines[number].points;
        let [from, to] = [&points[0], &points[points.len() - 1]].map(|end| padded(end));
        let span = minus(to, from);
        let nearest = along(from, (dot(minus(place, from), span) / dot(span, span)).clamp(0.0, 1.0), span);
        length(minus(place, nearest)) <= ON_A_LINE * length(span)
    }

    /// Refuses a probe where u is infinite.
    pub(super) fn check_probes(&self, root: &Table<'_>) -> Result<()> {
        let singular =
            self.equation.points.iter().filter_map(|source| source.fixed).filter(|&point| self.spreading(point) > 1);
        let singular: std::collections::HashSet<_> = singular.map(|point| point.map(f64::to_bits)).collect();
        match self.output.probes.iter().find(|(_, point)| singular.contains(&padded(point).map(f64::to_bits))) {
            Some((name, _)) => Err(root.table("output")?.open_table("probes")?.origin_of(name).error(
                format!("a [[point]] lies here too, and makes {} infinite", self.name()),
                "move the probe to the radius of the real source, or give that as a [[region]]",
            )),
            None => Ok(()),
        }
    }
}
