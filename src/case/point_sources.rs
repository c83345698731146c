//! Where the point sources of a case are, and where they make u infinite.

use super::reader::Table;
use super::{Case, Result};
use crate::geometry::simplex::{Point, padded};

impl Case {
    /// The place and the rate of each source that is within the domain at a time.
    pub fn point_sources(&self, time: f64) -> Result<Vec<(Point, f64)>> {
        self.equation.points.iter().filter_map(|source| source.within(&self.domain, time).transpose()).collect()
    }

    /// The dimensions in which a source at a `point` spreads. From two on, u is infinite there.
    pub fn spreading(&self, point: Point) -> usize {
        self.domain.dimension() + if point[0] == 0.0 { self.domain.coordinates.power() } else { 0 }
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
