//! `steps.csv` and `readings.csv`, which grow by a line as each step ends.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use serde::Serialize;

use super::history::History;
use super::{Folder, Result, names};
use crate::simulation::{Failure, Step};

pub struct Logs([Log; 2]);

impl Logs {
    /// Writes both anew, as far as `history` goes.
    pub fn start(folder: &Folder, history: &History) -> Result<Self> {
        // A name begins with a word of ours, such as `probes.`, so no spreadsheet takes it for a formula.
        let header = [&["step".to_owned(), "time".to_owned()], &history.names[..]].concat();
        let steps = Log::start(folder, names::STEPS, &step_header(), &history.steps)?;
        let readings =
            Log::start(folder, names::READINGS, &header, history.rows().map(|(step, row)| reading(step, row)))?;
        Ok(Self([steps, readings]))
    }

    pub fn append(&mut self, step: &Step, readings: &[f64]) -> Result<()> {
        self.0[0].append(step).and(self.0[1].append(reading(step, readings)))
    }
}

fn step_header() -> Vec<String> {
    let record = serde_json::to_value(Step::default()).unwrap_or_default();
    record.as_object().into_iter().flat_map(|record| record.keys().cloned()).collect()
}

fn reading(step: &Step, row: &[f64]) -> impl Serialize + use<> {
    (step.step, step.time, row.iter().map(|&value| Some(value).filter(|value| !value.is_nan())).collect::<Vec<_>>())
}

pub(super) fn write_rows(out: impl Write, rows: impl IntoIterator<Item: Serialize>) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    rows.into_iter().try_for_each(|row| writer.serialize(row))?;
    writer.flush()
}

struct Log {
    path: PathBuf,
    file: File,
}

impl Log {
    fn start(folder: &Folder, name: &str, header: &[String], rows: impl IntoIterator<Item: Serialize>) -> Result<Self> {
        folder.write(name, |out| write_rows(&mut *out, [header]).and_then(|()| write_rows(out, rows)))?;
        let path = folder.path.join(name);
        Ok(Self { file: File::options().append(true).open(&path).map_err(Failure::io("write", &path))?, path })
    }

    /// A line that a full disk cuts short is taken back, lest it be read as other numbers.
    fn append(&mut self, row: impl Serialize) -> Result<()> {
        let length = self.file.metadata().map_err(Failure::io("write", &self.path))?.len();
        let appended = write_rows(&self.file, [row]).inspect_err(|_| drop(self.file.set_len(length)));
        appended.map_err(Failure::io("write", &self.path))
    }
}
