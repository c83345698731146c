//! What a run has recorded on its way. A checkpoint holds all of it, so that a resumed run tells the whole story.

use std::collections::HashMap;
use std::io;

use crate::case::Case;
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::simulation::{Failure, Simulation, Snapshot, Step};

/// When there are more snapshots, every other one is dropped, which keeps the report and the checkpoint small.
const MOST_SNAPSHOTS: usize = 48;

/// Before the name of a reading, it names that reading's uncertainty.
pub const BAND: &str = "uncertainty.";

#[derive(Default)]
pub struct History {
    pub steps: Vec<Step>,
    /// The names of the readings.
    pub names: Vec<String>,
    /// Step by step, one for each name; not a number where a probe was added later, or an uncertainty is unknown.
    pub readings: Vec<f64>,
    pub frame_times: Vec<f64>,
    pub snapshots: Vec<Snapshot>,
    /// The wall seconds spent before this process began.
    pub earlier_s: f64,
    /// Whether it comes from the checkpoint of a finished run.
    pub was_finished: bool,
}

impl History {
    pub fn rows(&self) -> impl Iterator<Item = (&Step, &[f64])> + Clone {
        self.steps.iter().zip(self.readings.chunks(self.names.len().max(1)))
    }

    /// Snapshots stay evenly spread over the steps, however many there are.
    pub fn wants_snapshot(&mut self, step: u32) -> bool {
        let stride = (step / MOST_SNAPSHOTS as u32 + 1).next_power_of_two();
        self.snapshots.retain(|snapshot| snapshot.step.is_multiple_of(stride));
        step.is_multiple_of(stride) && self.snapshots.last().is_none_or(|last| last.step < step)
    }

    /// For a run that starts from the beginning.
    pub fn forget(&mut self) {
        *self = Self { names: std::mem::take(&mut self.names), earlier_s: self.earlier_s, ..Self::default() };
    }

    /// The readings of the present state, and their `bands`.
    pub fn row(&self, simulation: &mut Simulation, bands: Option<Vec<f64>>) -> Result<Vec<f64>, Failure> {
        let mut readings = simulation.readings()?;
        readings.extend(bands.into_iter().flatten());
        readings.resize(self.names.len(), f64::NAN);
        Ok(readings)
    }

    pub fn name_readings(&mut self, case: &Case, simulation: &Simulation) {
        let mut names = simulation.names_of_readings();
        if case.output.uncertainty && case.time.is_some() {
            names.extend(names.clone().iter().map(|name| format!("{BAND}{name}")));
        }
        self.rename(names);
    }

    /// Keeps the readings so far under the names that remain.
    pub(super) fn rename(&mut self, names: Vec<String>) {
        let old: HashMap<_, _> = self.names.iter().zip(0..).collect();
        let columns: Vec<Option<usize>> = names.iter().map(|name| old.get(name).copied()).collect();
        let rows = self.rows().flat_map(|(_, row)| columns.iter().map(|column| column.map_or(f64::NAN, |k| row[k])));
        (self.readings, self.names) = (rows.collect(), names);
    }

    pub fn save(&self, writer: &mut Writer<'_>, wall_s: f64) -> io::Result<()> {
        let mut steps = csv::Writer::from_writer(Vec::new());
        self.steps.iter().try_for_each(|step| steps.serialize(step))?;
        steps.flush()?;
        writer.bytes("steps", steps.get_ref())?;
        writer.json("names", &self.names)?;
        writer.numbers("readings", &self.readings)?;
        writer.numbers("frames", &self.frame_times)?;
        writer.json("sketches", &self.snapshots)?;
        writer.numbers("wall", &[wall_s])
    }

    pub fn restore(reader: &Reader) -> Result<Self, Unreadable> {
        let steps: Result<Vec<Step>, _> = csv::Reader::from_reader(&reader.bytes("steps")?[..]).deserialize().collect();
        let (steps, names): (_, Vec<String>) =
            (steps.map_err(|_| Unreadable::section("steps"))?, reader.json("names")?);
        Ok(Self {
            readings: reader.exactly("readings", steps.len() * names.len())?,
            steps,
            names,
            frame_times: reader.numbers("frames")?,
            snapshots: reader.json("sketches")?,
            was_finished: false,
            earlier_s: reader.array::<1>("wall")?[0],
        })
    }
}
