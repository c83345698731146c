//! A simulation between two steps, in a checkpoint.
//!
//! Rows of A and M are not kept: an updated hierarchy equals a fresh one, so they are built again.

use std::io;
use std::sync::Arc;

use super::adapt::Adaptive;
use super::clock::Clock;
use super::scheme::Budget;
use super::stage::Stages;
use super::{Result, Simulation, Step};
use crate::archive::{Reader, Unreadable, Writer};
use crate::case::{Case, MOST_STEPS};
use crate::mesh::restrict_to_parents;
use crate::operator::{Operator, Past};
use crate::parallel::Extent;

impl<const D: usize> Simulation<D> {
    pub(super) fn write_to(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let (forest, Budget { stored, inflow, sources }) = (&self.mesh.forest, self.budget);
        forest.save(writer)?;
        forest.save_field(writer, "u", &self.mesh.u, |leaf| leaf)?;
        self.operator.save(forest, writer)?;
        self.stages.save(&self.operator, forest, writer)?;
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

        let mut mesh = Adaptive::restore(case.clone(), reader)?;
        restrict_to_parents(&mesh.forest, &mut mesh.u);
        let past = Past::restore(&mesh.forest, reader)?;
        let operator = Operator::resumed(case.clone(), &mesh.forest, time, &mut mesh.u, past)?;
        let verdict = noise.map(|noise| mesh.judge(Some(&operator.wall_values()), time, noise)).transpose()?;
        Ok(Self {
            stages: Stages::restore(&operator, &mesh.forest, steps > 0.0, reader)?,
            inflow: reader.exactly("inflow", 2 * D)?,
            case,
            mesh,
            operator,
            clock,
            next: Step { step: steps as u32 + 1, ..Step::default() },
            marks: verdict.flatten().map(|verdict| verdict.marks),
            noise,
            remesh: None,
            initial_integral,
            budget: Budget { stored, inflow, sources },
            range: Extent { min, max },
            rings: rings == 1.0,
        })
    }
}
