//! `saimc run`.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufWriter};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;

use super::Result;
use super::common::Common;
use super::conclusion::conclude;
use super::console::{Console, milliseconds};
use super::signals::{GRACE, Signals, holding};
use crate::case::{Case, short};
use crate::discretisation::Exported;
use crate::formats::text::{Keyword, printable};
use crate::output::{Recorder, Start, names};
use crate::settings::Preconditioner;
use crate::simulation::{Code, Failure, Simulation, Step, Warning, timed};
use crate::sparse::market;
use crate::uncertainty::Run;

/// The table of a longer run skips steps; `steps.csv` has them all.
const MOST_ROWS: u32 = 50;

const HEADINGS: [&str; 11] =
    ["step", "time", "cells", "level", "iter", "residual", "rows +", "rows -", "redone", "update ms", "solve ms"];

const RANK_HEADINGS: [&str; 3] = ["imbalance", "moved", "sent MB"];

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    pub common: Common,
    /// Go on from the folder's checkpoint, or start from the beginning if it has none
    #[arg(long)]
    resume: bool,
    /// Start anew even if that discards the checkpoint of an unfinished run
    #[arg(long)]
    force: bool,
    /// Write this step's equation for the correction as A.mtx and b.mtx, and its solution as x.mtx
    #[arg(long, value_name = "STEP", value_parser = clap::value_parser!(u32).range(1..))]
    export: Option<u32>,
    /// After a signal, give the step under way this long to end and be saved [default: 1.5]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    grace: Option<Duration>,
}

impl Options {
    pub fn grace(&self) -> Duration {
        self.grace.unwrap_or(GRACE)
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("give a number of seconds, 0 or more")
}

struct Session<'a> {
    case: &'a Case,
    options: &'a Options,
    console: &'a Console,
    run: Run,
    recorder: Recorder,
    /// Every warning so far, for the summary.
    warnings: Vec<Warning>,
}

pub fn run(options: &Options, case: Case, console: &Console, signals: &Signals) -> Result<()> {
    let (case, custody) = (Arc::new(case), &signals.custody);
    let start = Start {
        resume: options.resume,
        force: options.force,
        exports: options.export.is_some(),
        grace: options.grace(),
    };
    // A run that is refused leaves nothing behind.
    let withdraw = |_: &Failure| custody.standing().remove_loose();
    let folder = Recorder::hold(&options.common.folder(), &case, start, custody).inspect_err(withdraw)?;
    let admit = |simulation: &Simulation| {
        check_export(options, simulation.steps_planned().filter(|_| !case.has_nonlinear_terms()))
    };
    let unwise = case.warnings().into_iter().map(|message| Code::Case.saying(message));
    let warnings =
        RefCell::new(unwise.chain(gathering(&case).map(|message| Code::Ranks.saying(message))).collect::<Vec<_>>());
    warnings.borrow().iter().for_each(|warning| console.alert("warning", &warning.message));
    let alert = |kind: &str, text: &str| {
        console.alert(kind, text);
        warnings.borrow_mut().extend((kind == "warning").then(|| Code::Resume.saying(text)));
    };
    let (recorder, run) = Recorder::open(folder, &case, start, &alert, &admit).inspect_err(withdraw)?;
    let mut session = Session { case: &case, options, console, run, recorder, warnings: warnings.into_inner() };

    let stepped = session.finish(signals);
    let Session { mut run, mut recorder, warnings, .. } = session;
    let (summary, outcome) = recorder.close(&mut run, stepped, &warnings);
    if let (Err(_), Some(step)) = (&outcome, recorder.saved) {
        let checkpoint = recorder.folder.path.join(names::CHECKPOINT);
        console.alert("note", &holding(&checkpoint, step));
    }
    outcome.and(console.results(&summary))?;
    conclude(console, &case, &summary, &recorder.folder);
    check_export(options, Some(summary.steps.len() as u32))
}

/// Warns of a preconditioner that cannot span the ranks.
fn gathering(case: &Case) -> Option<String> {
    let (settings, name) = (&case.solver.linear, case.solver.linear.preconditioner.word());
    let (fault, help) = match case.mesh.macro_mesh {
        _ if case.ranks.is_alone() => return None,
        Some(_) if !settings.is_geometric() => (
            format!("on simplices every rank applies {name} to the whole system"),
            "auto, multigrid and vertex-multigrid share the work",
        ),
        None if !settings.spans_ranks() => {
            let is_cycle = matches!(settings.preconditioner, Preconditioner::Auto | Preconditioner::Multigrid);
            let tuned = if is_cycle { " with this smoother or cycle" } else { "" };
            let fault = "cannot span ranks, so the first will hold the whole matrix and apply it alone";
            (format!("{name}{tuned} {fault}"), "auto, multigrid, amg, ilu-0, sai, sai2 and sai-mc span them")
        }
        _ => return None,
    };
    Some(format!("solver.preconditioner: {fault}\n  help: {help}"))
}

/// Says which preconditioners `auto` left in this step, and what it goes on with.
fn fallback(case: &Case, step: &Step) -> String {
    let name = step.preconditioner.word();
    let stronger = if step.abandoned.split([' ', ':']).any(|left| left == name) { "a stronger " } else { "" };
    let spans = matches!(step.preconditioner, Preconditioner::Amg | Preconditioner::Multigrid | Preconditioner::Ilu0);
    let is_gathered = !spans && !case.ranks.is_alone() && case.mesh.macro_mesh.is_none();
    let place = if is_gathered { ", on the first rank alone" } else { "" };
    let left = step.abandoned.replace(' ', " and ").replace(":0", "").replace(':', " after iteration ");
    format!("step {}: auto left {left} as too slow, and goes on with {stronger}{name}{place}", step.step)
}

fn check_export(options: &Options, steps: Option<u32>) -> Result<()> {
    let Some((step, last)) = options.export.zip(steps).filter(|(step, last)| step > last) else { return Ok(()) };
    let message = format!("--export {step}: the run ends with step {last}");
    Err(Failure::Usage { message, remedy: format!("choose a step from 1 to {last}") })
}

impl Session<'_> {
    /// Steps to the end, as often as the accuracy calls for.
    fn finish(&mut self, signals: &Signals) -> Result<()> {
        let (taken, time) = (self.run.simulation.steps_taken(), self.run.simulation.time());
        self.console.say(&printable(&self.case.title));
        if self.recorder.saved.is_some() {
            self.console.say(&format!("Resuming after step {}, at t = {}.", taken, short(time)));
        }
        if let Some(step) = self.options.export.filter(|&step| step <= taken) {
            let message = format!("--export {step}: the checkpoint is past that step, so nothing new is exported");
            self.warn(Code::Resume.saying(message));
        }
        self.recorder.history.steps.clone().iter().for_each(|step| self.review(step));
        loop {
            let stepped = self.step_to_end(signals);
            self.console.end_progress();
            let Some(reason) = self.run.start_again(&stepped)? else {
                return stepped.map(|()| self.run.warnings().into_iter().for_each(|warning| self.warn(warning)));
            };
            self.console.say(&format!("\n{reason}"));
            self.recorder.start_again(&self.run)?;
        }
    }

    fn step_to_end(&mut self, signals: &Signals) -> Result<()> {
        self.console.say(&(row(HEADINGS.map(String::from)) + &self.of_ranks(RANK_HEADINGS.map(String::from))));
        self.console.start_progress(self.run.simulation.steps_planned(), "step");
        self.console.skip_to(self.run.simulation.steps_taken());
        self.recorder.observe(&mut self.run.simulation)?;
        while !self.case.ranks.any(signals.ask_to_stop()) {
            let Some(step) = self.step()? else { return Ok(()) };
            self.show(&step);
            if !step.abandoned.is_empty() {
                self.console.alert("note", &fallback(self.case, &step));
            }
            self.review(&step);
            self.recorder.record(&mut self.run, step)?;
        }
        Err(Failure::Interrupted)
    }

    fn review(&mut self, step: &Step) {
        let found = self.run.simulation.review(step, &self.warnings);
        found.into_iter().for_each(|warning| self.warn(warning));
    }

    fn step(&mut self) -> Result<Option<Step>> {
        if self.options.export != Some(self.run.simulation.steps_taken() + 1) {
            return self.run.step();
        }
        self.run.simulation.unknowns.iter_mut().for_each(|unknown| unknown.engine.export().is_wanted = true);
        let (step, mut output_s) = (self.run.step(), 0.0);
        for unknown in &mut self.run.simulation.unknowns {
            // The system of a step that failed is the more worth having.
            let Some(Exported { matrix, rhs, solution }) = std::mem::take(unknown.engine.export()).last else {
                continue;
            };
            let mut write = |file: &str, content: &dyn Fn(&mut BufWriter<File>) -> io::Result<()>| {
                let name = names::of_unknown(file, &unknown.case);
                timed(&mut output_s, || self.case.ranks.on_first(|| self.recorder.folder.write(&name, content)))
            };
            write("A.mtx", &|out| market::write_matrix(out, &matrix))?;
            write("b.mtx", &|out| market::write_vector(out, &rhs))?;
            if step.is_ok() {
                write("x.mtx", &|out| market::write_vector(out, &solution))?;
            }
        }
        Ok(step?.map(|step| Step { output_s, ..step }))
    }

    fn warn(&mut self, warning: Warning) {
        self.console.alert("warning", &warning.message);
        self.warnings.push(warning);
    }

    fn show(&self, step: &Step) {
        self.console.progress(step.step);
        // If the number of steps is unknown, the rows thin out as the run goes on.
        let thinned = 1 << (step.step / MOST_ROWS).checked_ilog2().map_or(0, |doublings| doublings + 2);
        let every = self.run.simulation.steps_planned().map_or(thinned, |planned| planned.div_ceil(MOST_ROWS));
        if step.step == 1 || step.step.is_multiple_of(every) || self.run.simulation.has_ended() {
            let sent = format!("{:.3}", step.bytes_sent as f64 / 1e6);
            let traffic = self.of_ranks([format!("{:.2}", step.imbalance), step.blocks_moved.to_string(), sent]);
            let figures = row([
                step.step.to_string(),
                if step.dt > 0.0 { short(step.time) } else { "steady".into() },
                step.cells.to_string(),
                step.max_level.to_string(),
                step.iterations.to_string(),
                format!("{:.1e}", step.residual),
                step.rows_added.to_string(),
                step.rows_dropped.to_string(),
                step.rows_recomputed.to_string(),
                milliseconds(step.update_s),
                milliseconds(step.solve_s),
            ]);
            self.console.say(&(figures + &traffic));
        }
    }

    fn of_ranks(&self, cells: [String; 3]) -> String {
        cells.iter().filter(|_| !self.case.ranks.is_alone()).map(|cell| format!(" {cell:>9}")).collect()
    }
}

fn row(cells: [String; 11]) -> String {
    const WIDTHS: [usize; 11] = [5, 9, 9, 5, 5, 9, 8, 8, 7, 10, 9];
    let cells: Vec<_> = cells.iter().zip(WIDTHS).map(|(cell, width)| format!("{cell:>width$}")).collect();
    cells.join(" ")
}
