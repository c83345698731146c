//! `saimc run`.

use std::fs::File;
use std::io::{self, BufWriter};
use std::sync::Arc;

use clap::Args;

use super::Result;
use super::common::Common;
use super::console::{Console, ROUNDING_FLOOR, milliseconds};
use super::signals::Signals;
use crate::case::{Case, short};
use crate::discretisation::Exported;
use crate::formats::text::{Keyword, printable};
use crate::output::{Folder, Recorder, Start, Summary, names};
use crate::parallel::memory::{in_units, shortage};
use crate::settings::Preconditioner;
use crate::simulation::{Balance, Failure, Simulation, Step, memory_needed, timed};
use crate::sparse::market;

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
}

struct Run<'a> {
    case: &'a Case,
    options: &'a Options,
    console: &'a Console,
    simulation: Simulation,
    recorder: Recorder,
    /// Every warning so far, for the report.
    warnings: Vec<String>,
}

pub fn run(options: &Options, case: Case, console: &Console) -> Result<()> {
    let (signals, case) = (Signals::watch(console.clone()), Arc::new(case));
    let start = Start { resume: options.resume, force: options.force, exports: options.export.is_some() };
    let admit =
        |simulation: &Simulation| check_export(options, simulation.steps_planned().filter(|_| !case.is_nonlinear()));
    let warnings = [case.warnings(), gathering(&case).into_iter().collect()].concat();
    console.warn(&warnings);
    let (recorder, simulation) =
        Recorder::open(&options.common.folder(), &case, start, &|kind, text| console.alert(kind, text), &admit)?;
    let mut run = Run { case: &case, options, console, simulation, recorder, warnings };

    let stepped = run.step_to_end(&signals);
    console.end_progress();
    let (summary, outcome) = run.recorder.close(&mut run.simulation, stepped, &run.warnings);
    if let (Err(_), Some(step)) = (&outcome, run.recorder.saved) {
        let checkpoint = run.recorder.folder.path.join(names::CHECKPOINT);
        console.alert("note", &format!("{} holds step {step}, for --resume", checkpoint.display()));
    }
    outcome.and(console.results(&summary))?;
    conclude(console, &case, &summary, &run.recorder.folder);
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
            (format!("{name}{tuned} {fault}"), "auto, multigrid, amg, sai, sai2 and sai-mc span them")
        }
        _ => return None,
    };
    Some(format!("solver.preconditioner: {fault}\n  help: {help}"))
}

/// Says which preconditioners `auto` left in this step, and what it goes on with.
fn fallback(case: &Case, step: &Step) -> String {
    let name = step.preconditioner.word();
    let stronger = if step.abandoned.split([' ', ':']).any(|left| left == name) { "a stronger " } else { "" };
    let spans = matches!(step.preconditioner, Preconditioner::Amg | Preconditioner::Multigrid);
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

impl Run<'_> {
    fn step_to_end(&mut self, signals: &Signals) -> Result<()> {
        let (taken, time) = (self.simulation.steps_taken(), self.simulation.time());
        self.console.say(&printable(&self.case.title));
        if self.recorder.saved.is_some() {
            self.console.say(&format!("Resuming after step {}, at t = {}.", taken, short(time)));
        }
        if let Some(step) = self.options.export.filter(|&step| step <= taken) {
            self.warn(format!("--export {step}: the checkpoint is past that step, so nothing new is exported"));
        }
        self.console.say(&(row(HEADINGS.map(String::from)) + &self.of_ranks(RANK_HEADINGS.map(String::from))));
        self.console.start_progress(self.simulation.steps_planned(), "step");
        self.console.skip_to(taken);
        self.recorder.observe(&mut self.simulation)?;
        while !self.case.ranks.any(signals.ask_to_stop()) {
            let rang = self.simulation.rings();
            let Some(step) = self.step()? else { return Ok(()) };
            self.show(&step);
            if self.simulation.rings() && !rang {
                let advice = "the step is too long for a sudden change, so u will oscillate; use scheme = \"sdirk2\"";
                self.warn(format!("Crank-Nicolson rings from step {}: {advice}", step.step));
            }
            if !step.abandoned.is_empty() {
                self.console.alert("note", &fallback(self.case, &step));
            }
            if step.at_floor && !self.recorder.history.steps.iter().any(|earlier| earlier.at_floor) {
                let reached =
                    format!("step {} stopped at a residual of {:.1e}, above the tolerance", step.step, step.residual);
                self.warn(format!("{reached}: {ROUNDING_FLOOR}"));
            }
            let crowded = |step: &Step| crowding(self.case, step.cells);
            if let Some(warning) =
                crowded(&step).filter(|_| self.recorder.history.steps.iter().all(|step| crowded(step).is_none()))
            {
                self.warn(warning);
            }
            self.recorder.record(&mut self.simulation, step)?;
        }
        Err(Failure::Interrupted)
    }

    fn step(&mut self) -> Result<Option<Step>> {
        if self.options.export != Some(self.simulation.steps_taken() + 1) {
            return self.simulation.step();
        }
        self.simulation.engine.export().is_wanted = true;
        let (step, mut output_s) = (self.simulation.step(), 0.0);
        // The system of a step that failed is the more worth having.
        if let Some(Exported { matrix, rhs, solution }) = std::mem::take(self.simulation.engine.export()).last {
            let mut write = |name: &str, content: &dyn Fn(&mut BufWriter<File>) -> io::Result<()>| {
                timed(&mut output_s, || self.case.ranks.on_first(|| self.recorder.folder.write(name, content)))
            };
            write("A.mtx", &|out| market::write_matrix(out, &matrix))?;
            write("b.mtx", &|out| market::write_vector(out, &rhs))?;
            if step.is_ok() {
                write("x.mtx", &|out| market::write_vector(out, &solution))?;
            }
        }
        Ok(step?.map(|step| Step { output_s, ..step }))
    }

    fn warn(&mut self, warning: String) {
        self.console.alert("warning", &warning);
        self.warnings.push(warning);
    }

    fn show(&self, step: &Step) {
        self.console.progress(step.step);
        // If the number of steps is unknown, the rows thin out as the run goes on.
        let thinned = 1 << (step.step / MOST_ROWS).checked_ilog2().map_or(0, |doublings| doublings + 2);
        let every = self.simulation.steps_planned().map_or(thinned, |planned| planned.div_ceil(MOST_ROWS));
        let is_last = self.case.time.as_ref().is_some_and(|time| time.end == step.time);
        if step.step == 1 || step.step.is_multiple_of(every) || is_last {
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

fn conclude(console: &Console, case: &Case, summary: &Summary, folder: &Folder) {
    let total = |seconds: fn(&Step) -> f64| milliseconds(summary.steps.iter().map(seconds).sum());
    if let (Some(state), Some(last)) = (&summary.overview.state, summary.steps.last()) {
        console.say(&format!("\nu runs from {} to {}", short(state.u_min), short(state.u_max)));
        for (name, value) in &state.probes {
            console.say(&format!("probe {}: {}", printable(name), short(*value)));
        }
        let Balance { stored, inflow, sources, defect } = state.balance;
        let [stored, inflow, sources] = [stored, inflow, sources].map(short);
        console.say(&format!("balance: stored {stored} = inflow {inflow} + sources {sources}, but for {defect:.1e}"));
        if let Some(error) = &state.error {
            console.say(&format!("error: l1 {:.3e}, l2 {:.3e}, max {:.3e}", error.l1, error.l2, error.max));
        }
        let (updates, solves, all) =
            (total(|step| step.update_s), total(|step| step.solve_s), milliseconds(summary.overview.wall_s));
        let solver = format!("{} with {}", last.method.word(), last.preconditioner.word());
        console.say(&format!("{solver}: updates {updates} ms, solves {solves} ms, the whole run {all} ms"));
    }
    console.say(&format!("The results are in {}.", folder.path.display()));
    let files = [(case.output.report, names::REPORT, "a browser"), (case.output.vtk, names::LISTING, "ParaView")];
    for (_, name, viewer) in files.into_iter().filter(|&(is_written, ..)| is_written) {
        console.say(&format!("Open {} in {viewer}.", folder.path.join(name).display()));
    }
}

/// A warning if memory, and not `mesh.max_cells`, is about to limit a mesh of so many `cells`.
fn crowding(case: &Case, cells: usize) -> Option<String> {
    let room = case.mesh.budget.and(shortage(memory_needed(case, case.mesh.most_cells().min(2.0 * cells as f64))))?;
    Some(format!(
        "only {} {}, so the mesh may stay coarser than mesh.max_cells allows\n  help: find more memory, or set output.vtk = false",
        in_units(room.bytes),
        room.cause
    ))
}
