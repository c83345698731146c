//! A simulation between two steps, in a checkpoint.

use std::io;
use std::sync::Arc;

use super::clock::Clock;
use super::discretisation::{Discretisation, Moment};
use super::scheme::Budget;
use super::stage::Stages;
use super::{Result, Simulation, Step};
use crate::blocks::mesh::Field;
use crate::case::{Case, MOST_STEPS};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::parallel::Extent;

impl<S: Discretisation> Simulation<S> {
    pub(super) fn write_to(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let Budget { stored, inflow, sources } = self.budget;
        self.space.save(&self.u, self.stages.shift, writer)?;
        self.stages.save(&self.space, writer)?;
        if let Some(clock) = &self.clock {
            clock.save(writer)?;
        }
        writer.numbers("progress", &[self.steps_taken().into(), self.range.min, self.range.max, self.rings.into()])?;
        writer.numbers("balance", &[self.initial_integral, stored, inflow, sources])?;
        writer.numbers("inflow", &self.inflow)?;
        writer.numbers("noise", self.noise.as_slice())
    }

    pub(super) fn restore(case: Arc<Case>, reader: &Reader) -> Result<Self> {
        let [steps, min, max, rings] = reader.array("progress")?;
        let [initial_integral, stored, inflow, sources] = reader.array("balance")?;
        if !(0.0..=MOST_STEPS.into()).contains(&steps) {
            return Err(Unreadable::section("progress").into());
        }
        let clock = case.time.as_ref().map(|time| Clock::restore(time, case.output.cadence, reader)).transpose()?;
        let (time, noise) = (clock.as_ref().map_or(0.0, |clock| clock.now), reader.numbers("noise")?.pop());

        let [shift, ..] = reader.array::<3>("stage")?;
        let (mut space, mut u) = S::restore(case.clone(), Moment { time, shift, solved: steps > 0.0 }, reader)?;
        noise.map(|noise| space.judge(&mut u, time, noise)).transpose()?;
        Ok(Self {
            stages: Stages::restore(&space, reader)?,
            inflow: reader.exactly("inflow", case.boundary.names.len())?,
            case,
            space,
            u,
            spare: Field::default(),
            clock,
            next: Step { step: steps as u32 + 1, ..Step::default() },
            noise,
            initial_integral,
            budget: Budget { stored, inflow, sources },
            range: Extent { min, max },
            rings: rings == 1.0,
        })
    }
}
