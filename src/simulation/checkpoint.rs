//! A simulation between two steps, in a checkpoint. The sections of each unknown but the first have a prefix.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use super::balance::Budget;
use super::clock::Clock;
use super::control::Control;
use super::engine;
use super::storage::Storage;
use super::time_loop::Simulation;
use super::unknown::{Held, Unknown};
use super::watch::Watch;
use crate::case::earlier::save_outline;
use crate::case::earlier::{WEIGHTS, section_prefix};
use crate::case::{Case, MOST_STEPS};
use crate::discretisation::{Correction, Moment, Result};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::parallel::Extent;

impl Simulation {
    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        for (number, unknown) in self.unknowns.iter().enumerate() {
            writer.within(&section_prefix(number), |writer| unknown.save(self.steps_taken(), writer))?;
        }
        let watches = self.case.events.iter().map(|event| &event.name).zip(&self.watches);
        writer.json("events", &(watches.collect::<BTreeMap<_, _>>(), &self.passed))?;
        self.clock.as_ref().map_or(Ok(()), |clock| clock.save(writer))
    }

    /// What a later run needs besides, to take the last state as a field.
    pub fn save_as_field(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let (names, Case { domain, mesh, .. }) = (self.case.unknowns.names(), &*self.case);
        let mut saved = save_outline(writer, names, domain, &mesh.blocks).and(self.engine().save_cells(writer));
        for (number, Unknown { case, engine, .. }) in self.unknowns.iter().enumerate() {
            if case.equation.capacity.constant().is_none() || case.domain.has_cutouts() {
                let mut masses = engine.layout().zeros();
                engine.layout().with_masses(&mut masses, |_, mass, own| *own = mass);
                saved = saved
                    .and(writer.within(&section_prefix(number), |writer| engine.save_vector(WEIGHTS, &masses, writer)));
            }
        }
        saved
    }

    pub fn restore(case: Arc<Case>, reader: &Reader) -> Result<Self> {
        let [steps, _, _, _] = reader.array("progress")?;
        if !(0.0..=MOST_STEPS.into()).contains(&steps) {
            return Err(Unreadable::section("progress").into());
        }
        let clock = case.time.as_ref().map(|time| Clock::restore(&case, time, reader)).transpose()?;
        let time = clock.as_ref().map_or(0.0, |clock| clock.sampled);
        let (mut unknowns, mut parts) = (Vec::<Unknown>::new(), Vec::new());
        for (number, case) in case.split().into_iter().enumerate() {
            let reader = reader.within(&section_prefix(number));
            let [shift, _, _] = reader.array("stage")?;
            let moment = Moment { time, shift, solved: steps > 0.0 || clock.is_some() && case.equation.is_stationary };
            unknowns.push(Unknown::new(case.clone(), engine::restore(case, moment, &reader)?));
            if !unknowns[number].engine.has_mesh_of(&*unknowns[0].engine) {
                return Err(Unreadable::section(&section_prefix(number)).into());
            }
            parts.push((moment, reader));
        }
        let mut simulation = Self::starting(case, unknowns, clock);
        simulation.next.step = steps as u32 + 1;
        if reader.has("events") {
            let watches: BTreeMap<String, Watch>;
            (watches, simulation.passed) = reader.json("events")?;
            let saved = simulation.case.events.iter().map(|event| watches.get(&event.name).copied());
            simulation.watches = saved.collect::<Option<_>>().ok_or_else(|| Unreadable::section("events"))?;
            simulation.heed_stops();
        }
        simulation.system().settle(time)?;
        for (unknown, (moment, reader)) in simulation.unknowns.iter_mut().zip(parts) {
            unknown.restore(moment, &reader)?;
        }
        Ok(simulation)
    }
}

impl Unknown {
    fn save(&self, steps: u32, writer: &mut Writer<'_>) -> io::Result<()> {
        let (stages, Budget { stored, inflow, sources, .. }) = (&self.stages, &self.budget);
        self.engine.save(&self.u, stages.shift, writer)?;
        if stages.continued.is_some() {
            self.engine.save_vector("correction", &stages.correction.values, writer)?;
        }
        writer.numbers("stage", &[stages.shift, stages.continued.unwrap_or(0.0), stages.correction.is_zero.into()])?;
        if let Some(storage) = &stages.storage {
            self.engine.save_vector("contents", &storage.contents.amounts, writer)?;
            writer.numbers("storage", &[storage.reference(), storage.initial, storage.has_melted.into()])?;
        }
        if let Some(Held { supplied, solver_error }) = self.held {
            writer.numbers("held", &[supplied, solver_error])?;
        }
        let Control { range, foreseen, rings, .. } = self.control;
        writer.numbers("gross load", &[self.gross_load])?;
        writer.numbers("foreseen", &[foreseen])?;
        writer.numbers("progress", &[steps.into(), range.min, range.max, rings.into()])?;
        writer.numbers("balance", &[self.initial_integral, *stored, *inflow, *sources])?;
        writer.numbers(
            "total inflow",
            &(0..self.inflow.len()).map(|side| self.budget.through(side)).collect::<Vec<_>>(),
        )?;
        writer.numbers("inflow", &self.inflow)?;
        writer.numbers("noise", self.noise.as_slice())
    }

    /// All but the mesh and u, once the operator has its inputs.
    fn restore(&mut self, moment: Moment, reader: &Reader) -> Result<()> {
        let [_, min, max, rings] = reader.array("progress")?;
        let [initial_integral, stored, inflow, sources] = reader.array("balance")?;
        let [shift, spanned, is_zero] = reader.array("stage")?;
        let or_zero = |name: &str| if reader.has(name) { reader.array(name) } else { Ok([0.0]) };
        let ([foreseen], [gross_load]) = (or_zero("foreseen")?, or_zero("gross load")?);
        let held = reader.has("held").then(|| reader.array("held")).transpose()?;
        self.held = held.map(|[supplied, solver_error]| Held { supplied, solver_error });
        self.inflow = reader.exactly("inflow", self.case.boundary.names.len())?;
        self.control = Control::new(Extent { min, max }, foreseen, rings == 1.0);
        (self.initial_integral, self.gross_load, self.noise) =
            (initial_integral, gross_load, reader.numbers("noise")?.pop());
        // An older checkpoint has only the sum of all sides.
        let (count, unknown) = (self.inflow.len(), if moment.solved { f64::NAN } else { 0.0 });
        let sides =
            if reader.has("total inflow") { reader.exactly("total inflow", count)? } else { vec![unknown; count] };
        self.budget = Budget { stored, inflow, sides, sources, gross: 0.0 };

        let Self { case, engine, u, stages, noise, .. } = self;
        engine.restore_solver(moment, reader)?;
        noise.map(|noise| engine.judge(u, moment.time, noise)).transpose()?;
        stages.shift = shift;
        if reader.has("correction") {
            stages.correction =
                Correction { values: engine.restore_vector("correction", reader)?, is_zero: is_zero == 1.0 };
            stages.continued = Some(spanned);
        }
        if case.is_steady() {
            return Ok(());
        }
        let saved = reader.has("storage").then(|| reader.array::<3>("storage")).transpose()?;
        stages.storage = Storage::new(case, &engine.layout(), u, moment.time, saved.map(|[reference, ..]| reference))?;
        match (&mut stages.storage, saved) {
            (Some(storage), Some([_, initial, has_melted])) => {
                storage.has_melted = has_melted == 1.0;
                (storage.contents.amounts, storage.initial) = (engine.restore_vector("contents", reader)?, initial);
            }
            // A checkpoint without contents has them from u.
            (Some(storage), None) => storage.initial -= stored,
            (None, _) => {}
        }
        Ok(())
    }
}
