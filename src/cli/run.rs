//! `saimc run`.

use std::sync::Arc;
use std::time::Instant;

use clap::Args;

use super::console::{Console, milliseconds};
use super::{Common, Result};
use crate::case::{Case, short};
use crate::output::{Folder, Frames, Log, Summary, draw_run};
use crate::simulation::{Balance, Failure, Reading, Simulation, Step, timed};

/// The table of a longer run skips steps; `steps.csv` has them all.
const MOST_ROWS: u32 = 50;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    pub common: Common,
    /// Write this step's equation for the correction as A.mtx and b.mtx, and its solution as x.mtx
    #[arg(long, value_name = "STEP", value_parser = clap::value_parser!(u32).range(1..))]
    export: Option<u32>,
}

struct Run<'a, const D: usize> {
    simulation: Simulation<D>,
    options: &'a Options,
    console: &'a Console,
    folder: Folder,
    frames: Option<Frames>,
    /// The step of the last frame.
    framed: Option<u32>,
    steps: Vec<Step>,
    /// With their times, or in a steady case their steps.
    readings: Vec<(f64, Reading)>,
}

pub fn run<const D: usize>(options: &Options, case: Case, console: &Console) -> Result<()> {
    let (start, case) = (Instant::now(), Arc::new(case));
    let simulation = Simulation::<D>::new(case.clone())?;
    check_export(options, simulation.steps_planned().filter(|_| !case.is_nonlinear()))?;
    let folder = Folder::create(&options.common.folder())?;
    folder.clear_run()?;
    let frames = case.output.vtk.then(|| Frames::start(&folder)).transpose()?;
    let mut run =
        Run { simulation, options, console, folder, frames, framed: None, steps: Vec::new(), readings: Vec::new() };

    let stepped = run.step_to_end();
    console.end_progress();
    // Whatever happened, keep what was computed. The first failure is the one to report.
    let (finished, measures) = (run.finish_output(stepped.is_ok()), run.simulation.measures());
    let (measures, unmeasured) =
        measures.map_or_else(|failure| (None, Err(failure)), |measures| (Some(measures), Ok(())));
    let outcome = stepped.and(finished).and(unmeasured);
    let summary = Summary::new(&case.title, run.steps, measures, outcome.as_ref().err(), start.elapsed().as_secs_f64());
    let written = run.folder.write_json("summary.json", &summary).and(console.results(&summary));
    outcome.and(written)?;
    conclude(console, &case, &summary, &run.folder);
    check_export(options, Some(summary.steps.len() as u32))
}

fn check_export(options: &Options, steps: Option<u32>) -> Result<()> {
    match options.export.zip(steps) {
        Some((step, last)) if step > last => Err(Failure::Usage {
            message: format!("--export {step}: the run ends with step {last}"),
            remedy: format!("choose a step from 1 to {last}"),
        }),
        _ => Ok(()),
    }
}

impl<const D: usize> Run<'_, D> {
    fn step_to_end(&mut self) -> Result<()> {
        let [mut steps, mut readings] =
            [Log::create(&self.folder, "steps.csv")?, Log::create(&self.folder, "readings.csv")?];
        let names = ["step", "time"]
            .map(String::from)
            .into_iter()
            .chain(self.simulation.reading().columns().map(|(name, _)| name).collect::<Vec<_>>());
        readings.append(&names.collect::<Vec<_>>())?;
        let planned = self.simulation.steps_planned();
        self.console.say(&self.simulation.case.title);
        self.console.say(&row([
            "step",
            "time",
            "cells",
            "level",
            "iter",
            "residual",
            "rows +",
            "rows -",
            "redone",
            "update ms",
            "solve ms",
        ]
        .map(String::from)));
        self.console.start_progress(planned, "step");
        let mut output_s = 0.0;
        timed(&mut output_s, || self.add_frame(self.simulation.frame_is_due()))?;
        loop {
            let rang = self.simulation.rings;
            let exporting = self.options.export == Some(self.simulation.steps_taken() + 1);
            let step = self.simulation.advance(&mut |equation, _| match exporting {
                true => timed(&mut output_s, || self.folder.export(equation)),
                false => Ok(()),
            })?;
            let Some(mut step) = step else { return Ok(()) };
            if exporting {
                timed(&mut output_s, || self.folder.export_vector("x.mtx", &self.simulation.last_correction()))?;
            }
            let framed = timed(&mut output_s, || self.add_frame(self.simulation.frame_is_due()));
            step.output_s = std::mem::take(&mut output_s);
            self.show(&step, planned);
            if self.simulation.rings && !rang {
                let advice = "the step is too long for a sudden change, so u will oscillate; use scheme = \"sdirk2\"";
                self.console.alert("warning", &format!("Crank-Nicolson rings from step {}: {advice}", step.step));
            }
            let reading = self.simulation.reading();
            let values: Vec<f64> = reading.columns().map(|(_, value)| value).collect();
            let logged = steps.append(&step).and(readings.append(&(step.step, step.time, values)));
            self.readings.push((if step.dt > 0.0 { step.time } else { step.step.into() }, reading));
            self.steps.push(step);
            framed.and(logged)?;
        }
    }

    fn add_frame(&mut self, due: bool) -> Result<()> {
        let step = Some(self.simulation.steps_taken());
        match &mut self.frames {
            Some(frames) if due && self.framed != step => {
                self.framed = step;
                frames.add(self.simulation.frame()?)
            }
            _ => Ok(()),
        }
    }

    /// Adds the last state reached as a frame, draws the pictures, and waits for the frames.
    fn finish_output(&mut self, succeeded: bool) -> Result<()> {
        let framed = self.add_frame(!self.steps.is_empty());
        let case = self.simulation.case.clone();
        let drawn = match case.output.plots && (succeeded || !self.steps.is_empty()) {
            true => self
                .simulation
                .frame()
                .and_then(|frame| draw_run(&self.folder, &case.title, &frame, &self.steps, &self.readings)),
            false => Ok(()),
        };
        framed.and(drawn).and(self.frames.as_mut().map_or(Ok(()), Frames::finish))
    }

    fn show(&self, step: &Step, planned: Option<u32>) {
        self.console.progress(step.step);
        let every = planned
            .map_or(1 << (step.step / MOST_ROWS).checked_ilog2().map_or(0, |doublings| doublings + 2), |planned| {
                planned.div_ceil(MOST_ROWS)
            });
        if step.step == 1
            || step.step.is_multiple_of(every)
            || self.simulation.case.time.as_ref().is_some_and(|time| time.end == step.time)
        {
            self.console.say(&row([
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
            ]));
        }
        if step.at_floor && !self.steps.iter().any(|earlier| earlier.at_floor) {
            let reached =
                format!("step {} stopped at a residual of {:.1e}, above the tolerance", step.step, step.residual);
            self.console
                .alert("warning", &format!("{reached}: rounding the solution to double precision leaves that much"));
        }
    }
}

fn row(cells: [String; 11]) -> String {
    const WIDTHS: [usize; 11] = [5, 9, 9, 5, 5, 9, 8, 8, 7, 10, 9];
    let cells: Vec<_> = cells.iter().zip(WIDTHS).map(|(cell, width)| format!("{cell:>width$}")).collect();
    cells.join(" ")
}

fn conclude(console: &Console, case: &Case, summary: &Summary, folder: &Folder) {
    let total = |seconds: fn(&Step) -> f64| milliseconds(summary.steps.iter().map(seconds).sum());
    if let (Some(state), Some(last)) = (&summary.state, summary.steps.last()) {
        console.say(&format!("\nu runs from {} to {}", short(state.u_min), short(state.u_max)));
        state.probes.iter().for_each(|(name, value)| console.say(&format!("probe {name}: {}", short(*value))));
        let Balance { stored, inflow, sources, defect } = state.balance;
        console.say(&format!(
            "balance: stored {} = inflow {} + sources {}, but for {defect:.1e}",
            short(stored),
            short(inflow),
            short(sources)
        ));
        if let Some(error) = &state.error {
            console.say(&format!("error: l1 {:.3e}, l2 {:.3e}, max {:.3e}", error.l1, error.l2, error.max));
        }
        let (updates, solves, all) =
            (total(|step| step.update_s), total(|step| step.solve_s), milliseconds(summary.wall_s));
        console.say(&format!(
            "{} with {}: updates {updates} ms, solves {solves} ms, the whole run {all} ms",
            last.method, last.preconditioner
        ));
    }
    console.say(&match case.output.vtk {
        true => {
            format!("Open {} in ParaView; the other results are beside it.", folder.path.join("solution.pvd").display())
        }
        false => format!("The results are in {}.", folder.path.display()),
    });
}
