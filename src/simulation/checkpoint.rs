//! A simulation between two steps, in a checkpoint.

use std::io;
use std::sync::Arc;

use super::balance::Budget;
use super::clock::Clock;
use super::control::Control;
use super::engine;
use super::storage::Storage;
use super::time_loop::Simulation;
use crate::case::{Case, MOST_STEPS};
use crate::discretisation::{Correction, Moment, Result, Step};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::parallel::Extent;

impl Simulation {
    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let (stages, Budget { stored, inflow, sources, .. }) = (&self.stages, self.budget);
        self.engine.save(&self.u, stages.shift, writer)?;
        if stages.continued.is_some() {
            self.engine.save_vector("correction", &stages.correction.values, writer)?;
        }
        writer.numbers("stage", &[stages.shift, stages.continued.unwrap_or(0.0), stages.correction.is_zero.into()])?;
        if let Some(storage) = &stages.storage {
            self.engine.save_vector("contents", &storage.contents.amounts, writer)?;
            writer.numbers("storage", &[storage.reference(), storage.initial, storage.has_melted.into()])?;
        }
        if let Some(clock) = &self.clock {
            clock.save(writer)?;
        }
        let Control { range, foreseen, rings, .. } = self.control;
        writer.numbers("foreseen", &[foreseen])?;
        writer.numbers("progress", &[self.steps_taken().into(), range.min, range.max, rings.into()])?;
        writer.numbers("balance", &[self.initial_integral, stored, inflow, sources])?;
        writer.numbers("inflow", &self.inflow)?;
        writer.numbers("noise", self.noise.as_slice())
    }

    pub fn restore(case: Arc<Case>, reader: &Reader) -> Result<Self> {
        let [steps, min, max, rings] = reader.array("progress")?;
        let [initial_integral, stored, inflow, sources] = reader.array("balance")?;
        let [shift, spanned, is_zero] = reader.array("stage")?;
        let [foreseen] = if reader.has("foreseen") { reader.array("foreseen")? } else { [0.0] };
        if !(0.0..=MOST_STEPS.into()).contains(&steps) {
            return Err(Unreadable::section("progress").into());
        }
        let clock = case.time.as_ref().map(|time| Clock::restore(&case, time, reader)).transpose()?;
        let (time, noise) = (clock.as_ref().map_or(0.0, |clock| clock.sampled), reader.numbers("noise")?.pop());

        let (mut engine, mut u) = engine::restore(case.clone(), Moment { time, shift, solved: steps > 0.0 }, reader)?;
        noise.map(|noise| engine.judge(&mut u, time, noise)).transpose()?;
        let mut simulation = Self {
            inflow: reader.exactly("inflow", case.boundary.names.len())?,
            control: Control::new(Extent { min, max }, foreseen, rings == 1.0),
            next: Step { step: steps as u32 + 1, ..Step::default() },
            noise,
            initial_integral,
            budget: Budget { stored, inflow, sources, gross: 0.0 },
            ..Self::starting(case, engine, u, clock)
        };
        simulation.stages.shift = shift;
        if reader.has("correction") {
            let values = simulation.engine.restore_vector("correction", reader)?;
            simulation.stages.correction = Correction { values, is_zero: is_zero == 1.0 };
            simulation.stages.continued = Some(spanned);
        }
        if simulation.clock.is_some() {
            let saved = reader.has("storage").then(|| reader.array::<3>("storage")).transpose()?;
            let Self { case, engine, u, stages, .. } = &mut simulation;
            stages.storage = Storage::new(case, &engine.layout(), u, time, saved.map(|[reference, ..]| reference))?;
            match (&mut stages.storage, saved) {
                (Some(storage), Some([_, initial, has_melted])) => {
                    storage.has_melted = has_melted == 1.0;
                    (storage.contents.amounts, storage.initial) = (engine.restore_vector("contents", reader)?, initial);
                }
                // A checkpoint without contents has them from u.
                (Some(storage), None) => storage.initial -= stored,
                (None, _) => {}
            }
        }
        Ok(simulation)
    }
}
