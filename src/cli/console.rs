//! The terminal. Results go to standard output; progress and warnings to standard error.
//!
//! A reader that has gone away is no reason to lose a run, so failures to print text are ignored.

use std::io::{self, BufWriter, ErrorKind, Write, stderr, stdout};
use std::path::Path;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use serde::Serialize;

use super::Result;
use crate::formats::text::printable;
use crate::parallel::Ranks;
use crate::simulation::Failure;

#[derive(Clone)]
pub struct Console {
    json: bool,
    quiet: bool,
    /// Every rank but the first is silent.
    silent: bool,
    /// Drawn only on a terminal.
    bar: ProgressBar,
}

impl Console {
    pub fn new(json: bool, quiet: bool) -> Self {
        Self { json, quiet, silent: false, bar: ProgressBar::hidden() }
    }

    pub fn of(self, ranks: &Ranks) -> Self {
        if ranks.is_first() { self } else { Self { json: false, quiet: true, silent: true, ..self } }
    }

    /// Shows a bar over `length` of some `unit`, or a count if the length is unknown.
    pub fn start_progress(&self, length: Option<u32>, unit: &str) {
        let template = match length {
            Some(_) => format!("{{wide_bar}} {unit} {{pos}} of {{len}}, {{elapsed}} gone, {{eta}} left"),
            None => format!("{{spinner}} {unit} {{pos}}, {{elapsed}} gone"),
        };
        if let (Ok(style), false) = (ProgressStyle::with_template(&template), self.quiet) {
            self.bar.reset();
            self.bar.set_style(style);
            self.bar.set_length(length.unwrap_or(0).into());
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
            self.bar.tick();
        }
    }

    pub fn progress(&self, position: u32) {
        self.bar.set_position(position.into());
    }

    /// For work that was done earlier, and says nothing of the speed.
    pub fn skip_to(&self, position: u32) {
        self.progress(position);
        self.bar.reset_eta();
    }

    pub fn end_progress(&self) {
        self.bar.finish_and_clear();
    }

    pub fn say(&self, text: &str) {
        if !self.json && !self.quiet {
            self.bar.suspend(|| drop(writeln!(stdout(), "{text}")));
        }
    }

    pub fn alert(&self, kind: &str, text: &str) {
        if !self.silent {
            self.bar.suspend(|| drop(writeln!(stderr(), "{kind}: {text}")));
        }
    }

    pub fn warn(&self, warnings: &[String]) {
        warnings.iter().for_each(|warning| self.alert("warning", warning));
    }

    /// Prints `results` if JSON was asked for.
    pub fn results(&self, results: &impl Serialize) -> Result<()> {
        if !self.json {
            return Ok(());
        }
        deliver(|out| {
            serde_json::to_writer_pretty(&mut *out, results)?;
            writeln!(out)
        })
    }

    /// Prints what a command is for.
    pub fn print(&self, text: &str) -> Result<()> {
        deliver(|out| out.write_all(text.as_bytes()))
    }

    /// Prints rows with their columns aligned: the first to the left, the others to the right.
    pub fn table(&self, heading: &str, rows: &[Vec<String>]) {
        let width = |column: usize| {
            rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        self.say(&format!("\n{}", printable(heading)));
        for row in rows {
            let cells = row.iter().enumerate().map(|(column, cell)| match column {
                0 => format!("  {cell:<0$}", width(0)),
                _ => format!("  {cell:>0$}", width(column)),
            });
            self.say(cells.collect::<String>().trim_end());
        }
    }
}

fn deliver(content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(stdout());
    match content(&mut out).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.map_err(Failure::io("write to", Path::new("standard output"))),
    }
}

pub fn milliseconds(seconds: f64) -> String {
    format!("{:.*}", if seconds < 0.1 { 3 } else { 1 }, 1e3 * seconds)
}
