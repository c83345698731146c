//! `saimc compare`.

use clap::Args;
use serde_json::json;

use super::Result;
use super::common::{Common, keyword};
use super::console::{Console, milliseconds};
use crate::case::Case;
use crate::discretisation::Trial;
use crate::formats::text::printable;
use crate::output::FORMAT;
use crate::output::chart::{Chart, Kind};
use crate::settings::Preconditioner;
use crate::study::{Comparison, Deepening, compare, deepen};

/// So many steps fit side by side in a terminal.
const COLUMNS: usize = 8;

const ALL: &str = "none,sai,sai2,sai-mc,multigrid,amg,ilut,gmslr,spai-0,spai-1,spai,jacobi,gauss-seidel";

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    pub common: Common,
    /// The preconditioners to compare
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = keyword::<Preconditioner>(), default_value = ALL)]
    preconditioners: Vec<Preconditioner>,
    /// Stop after this many steps [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    steps: Option<u32>,
    /// Give up on a solve after this many iterations
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..))]
    max_iterations: u32,
}

pub fn run(options: &Options, case: &Case, console: &Console) -> Result<()> {
    console.start_progress(None, "step");
    let last = options.steps.unwrap_or(u32::MAX);
    let steps = compare(case, &options.preconditioners, options.max_iterations, last, |step| console.progress(step))?;
    let levels = if options.preconditioners.contains(&Preconditioner::SaiMc) { deepen(case)? } else { Vec::new() };
    console.end_progress();

    let (title, tolerance) = (&case.title, case.solver.linear.tolerance);
    console.say(&format!("{}: BiCGStab to {tolerance:e}, or for gmslr FGMRES", printable(title)));
    print(console, &steps, &levels);
    let found = json!({ "format": FORMAT, "title": title, "tolerance": tolerance, "steps": steps, "levels": levels });
    options.common.publish(console, "compare", &found, 3, &charts(&steps))
}

fn iterations(count: u32, converged: bool) -> String {
    if converged { count.to_string() } else { format!("failed at {count}") }
}

/// The position of the last preconditioner that has rows to update.
fn updated(steps: &[Comparison]) -> Option<usize> {
    let trials = &steps.first()?.trials;
    let multilevel = trials.iter().position(|trial| trial.preconditioner == "sai-mc");
    multilevel.or(trials.iter().rposition(|trial| trial.rows_rebuilt > 0))
}

fn print(console: &Console, steps: &[Comparison], levels: &[Deepening]) {
    for steps in steps.chunks(COLUMNS) {
        let row = |name: &str, cell: &dyn Fn(&Comparison) -> String| {
            [name.to_owned()].into_iter().chain(steps.iter().map(cell)).collect()
        };
        let mut rows: Vec<Vec<String>> = vec![
            row("step", &|step| step.step.to_string()),
            row("finest level", &|step| step.max_level.to_string()),
            row("cells", &|step| step.cells.to_string()),
        ];
        let mut section = |heading: &str, cell: fn(&Trial) -> String| {
            rows.push(vec![heading.to_owned()]);
            for (k, trial) in steps[0].trials.iter().enumerate() {
                rows.push(row(&format!("  {}", trial.preconditioner), &|step| cell(&step.trials[k])));
            }
        };
        section("iterations", |trial| iterations(trial.iterations, trial.converged));
        section("solve, ms", |trial| milliseconds(trial.solve_s));
        section("update, ms", |trial| milliseconds(trial.update_s));
        section("rate", |trial| format!("{:.3}", trial.rate));
        section("density", |trial| format!("{:.2}", trial.density));
        section("flops an unknown", |trial| format!("{:.1}", trial.flops_per_unknown));
        section("nonzeros a column", |trial| format!("{:.1}", trial.nonzeros_per_column));
        if let Some(k) = updated(steps) {
            rows.push(vec![format!("upkeep of {}", steps[0].trials[k].preconditioner)]);
            rows.push(row("  update, ms", &|step| milliseconds(step.trials[k].update_s)));
            rows.push(row("  rebuild, ms", &|step| milliseconds(step.trials[k].rebuild_s)));
            rows.push(row("  update, rows", &|step| step.trials[k].rows_updated.to_string()));
            rows.push(row("  rebuild, rows", &|step| step.trials[k].rows_rebuilt.to_string()));
        }
        console.table("Each step's system, solved with each preconditioner", &rows);
    }
    if levels.len() > 1 {
        let mut rows = vec![["max_level", "cells", "iterations", "solve, ms"].map(String::from).to_vec()];
        for row in levels {
            let iterations = iterations(row.iterations, row.converged);
            rows.push(vec![row.max_level.to_string(), row.cells.to_string(), iterations, milliseconds(row.solve_s)]);
        }
        console.table("sai-mc on one step, as the mesh deepens", &rows);
    }
}

fn charts(steps: &[Comparison]) -> Vec<Chart> {
    let series = |k: usize, value: fn(&Trial) -> f64| {
        steps.iter().map(|step| (step.step.into(), value(&step.trials[k]))).collect()
    };
    let each = |value: fn(&Trial) -> f64| {
        let trials = steps[0].trials.iter().enumerate();
        trials.map(|(k, trial)| (trial.preconditioner.to_owned(), series(k, value))).collect()
    };
    let chart = |title: &str, label, series| Chart::new(Kind::Logarithmic, title, ["step", label], series);
    // A failed solve has no point.
    let iterations = each(|trial| if trial.converged { trial.iterations.into() } else { f64::NAN });
    let times = each(|trial| if trial.converged { 1e3 * trial.solve_s } else { f64::NAN });
    let mut charts = vec![chart("Iterations", "iterations", iterations), chart("Solve", "milliseconds", times)];
    if let Some(k) = updated(steps) {
        let upkeep = vec![
            ("rebuild".into(), series(k, |trial| 1e3 * trial.rebuild_s)),
            ("update".into(), series(k, |trial| 1e3 * trial.update_s)),
        ];
        charts.push(chart(&format!("Upkeep of {}", steps[0].trials[k].preconditioner), "milliseconds", upkeep));
    }
    charts
}
