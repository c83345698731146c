//! The error of an event's time: that of its reading at the end of its step, over the rate at which the reading changes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::companions::Companions;
use super::estimate::Estimate;
use super::evidence::{Comparison, Kind};
use super::rules;
use super::tally::Tally;
use crate::discretisation::Result;
use crate::simulation::Simulation;

/// By the name of each event that has happened, the parts of its bound: from the mesh, the steps and the solver.
#[derive(Default, Serialize, Deserialize)]
pub struct Delays(BTreeMap<String, [f64; 3]>);

impl Delays {
    /// Adds those of the last step.
    pub fn note(&mut self, companions: &mut Companions, run: &mut Simulation, tallies: &[Tally]) -> Result<()> {
        let (case, occurrences) = (run.case.clone(), run.occurrences().collect::<Vec<_>>());
        for (event, met) in case.events.iter().zip(occurrences).filter_map(|(event, met)| Some((event, met?))) {
            if !self.0.contains_key(&event.name) {
                let mut comparison = Comparison::new(companions, run, event.unknown);
                let Estimate { mesh, steps, solver, .. } =
                    rules::readings(&mut comparison, &tallies[event.unknown], &[event.gauge])?[0];
                let parts = [met.lag * mesh, met.lag * steps + met.doubt, met.lag * solver];
                self.0.insert(event.name.clone(), parts.map(|part| part.min(f64::MAX)));
            }
        }
        Ok(())
    }

    /// One for each event of the case, if it has happened. All are judged against the length of the run.
    pub fn estimates(&self, run: &Simulation) -> Vec<Option<Estimate>> {
        let events = run.case.events.iter().zip(run.event_times());
        let estimates = events.map(|(event, time)| {
            let (&[mesh, steps, solver], path) =
                (self.0.get(&event.name)?, vec!["events".to_owned(), event.name.clone()]);
            let (unknown, kind, scale) = (event.unknown, Kind::Event, run.elapsed());
            Some(Estimate { unknown, path, value: time?, kind, scale, mesh, steps, solver, ..Estimate::default() })
        });
        estimates.collect()
    }
}
