//! The results that are read after each step.

use super::time_loop::Simulation;
use super::unknown::Unknown;
use crate::case::{Figure, Gauge};
use crate::discretisation::Result;
use crate::parallel::Extent;

impl Simulation {
    /// As the summary has them: the gauges of each unknown in turn, and then the events.
    pub fn names_of_readings(&self) -> Vec<String> {
        let gauges = self
            .unknowns
            .iter()
            .flat_map(|Unknown { case, .. }| case.gauges().into_iter().map(|gauge| case.name_of(gauge)));
        gauges.chain(self.case.events.iter().map(|event| format!("events.{}", event.name))).collect()
    }

    /// In that order. An event that has yet to happen is not a number.
    pub fn readings(&mut self) -> Result<Vec<f64>> {
        let (time, mut all) = (self.sampled(), Vec::new());
        for unknown in &mut self.unknowns {
            all.extend(unknown.read(&unknown.case.gauges(), time)?);
        }
        Ok(all.into_iter().chain(self.event_times().into_iter().map(|time| time.unwrap_or(f64::NAN))).collect())
    }
}

impl Unknown {
    /// u at the points of the line with this `number`. It is not a number at those outside the domain.
    pub fn along_line(&mut self, number: usize) -> Vec<f64> {
        let admitted = &self.case.output.lines[number].admitted;
        let points: Vec<_> = admitted.iter().flatten().map(Vec::as_slice).collect();
        let mut values = self.engine.values_at(&mut self.u, &points).into_iter();
        admitted.iter().map(|point| point.as_ref().and_then(|_| values.next()).unwrap_or(f64::NAN)).collect()
    }

    pub fn read(&mut self, gauges: &[Gauge], time: f64) -> Result<Vec<f64>> {
        let case = self.case.clone();
        let probe =
            |gauge: &Gauge| if let Gauge::Probe(k) = *gauge { Some(&case.output.probes[k].1[..]) } else { None };
        let mut probes = self.values_at(&gauges.iter().filter_map(probe).collect::<Vec<_>>()).into_iter();
        let has_regions = gauges.iter().any(|gauge| matches!(gauge, Gauge::Region(..)));
        let (regions, mut lines) =
            (if has_regions { self.region_figures(time)? } else { Vec::new() }, vec![None; case.output.lines.len()]);
        let end = |range: Extent, figure: Figure| if figure == Figure::Min { range.min } else { range.max };
        let read = |&gauge: &Gauge| {
            Ok(match gauge {
                Gauge::Probe(_) => probes.next().unwrap_or(f64::NAN),
                Gauge::Inflow(side) => self.inflow[side],
                Gauge::TotalInflow(side) => self.budget.through(side),
                Gauge::Region(k, figure) => regions[k].get(figure),
                Gauge::Line(k, figure) => end(
                    *lines[k].get_or_insert_with(|| Extent::of(self.along_line(k).into_iter().filter(|u| !u.is_nan()))),
                    figure,
                ),
                Gauge::Whole(Figure::Integral) => self.integral()?,
                Gauge::Whole(figure) => end(self.range_shown(), figure),
            })
        };
        gauges.iter().map(read).collect()
    }
}
