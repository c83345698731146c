//! `saimc converge`.

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;

use super::console::Console;
use super::{Common, Result};
use crate::case::{Case, short};
use crate::output::Folder;
use crate::output::chart::{Chart, Kind, draw_charts};
use crate::study::{Quantity, Refinement, Run, converge};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    pub common: Common,
    /// What to halve from run to run: the cells, or the steps
    #[arg(long = "in", value_name = "WHAT", default_value = "space", value_parser = refinements())]
    refinement: Refinement,
    /// The number of runs; the first is the case as it stands
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(2..=12))]
    runs: u32,
}

fn refinements() -> impl TypedValueParser<Value = Refinement> {
    PossibleValuesParser::new(["space", "time"])
        .map(|word| if word == "space" { Refinement::Space } else { Refinement::Time })
}

#[derive(Serialize)]
struct Report<'a> {
    format: u32,
    title: &'a str,
    refined: Refinement,
    runs: Vec<Run>,
    quantities: Vec<Quantity>,
}

pub fn run(options: &Options, case: &Case, console: &Console) -> Result<()> {
    console.start_progress(Some(options.runs), "run");
    let (runs, quantities) = converge(case, options.refinement, options.runs, |done| console.progress(done))?;
    console.end_progress();

    let row = |name: &str, cells: Vec<String>| [vec![name.to_owned()], cells].concat();
    let mut rows = vec![
        row("cells", runs.iter().map(|run| run.cells.to_string()).collect()),
        row("steps", runs.iter().map(|run| run.steps.to_string()).collect()),
    ];
    let mut series = Vec::new();
    for Quantity { name, values, deviations, orders } in &quantities {
        rows.push(row(name, values.iter().map(|&value| short(value)).collect()));
        if orders.iter().any(Option::is_some) {
            rows.push(row(
                "  order",
                orders.iter().map(|order| order.map_or(String::new(), |order| format!("{order:.2}"))).collect(),
            ));
            series.push((
                name.clone(),
                (0..).zip(deviations).filter_map(|(run, deviation)| Some((f64::from(run), (*deviation)?))).collect(),
            ));
        }
    }
    let halved = if options.refinement == Refinement::Space { "cells" } else { "steps" };
    console.table(&format!("{}: the {halved} are halved from run to run", case.title), &rows);

    let folder = Folder::create(&options.common.folder())?;
    let report = Report { format: 1, title: &case.title, refined: options.refinement, runs, quantities };
    folder.write_json("converge.json", &report)?;
    let chart = Chart {
        title: format!("Halving the {halved}"),
        labels: ["halvings", "error, or change from the run before"],
        kind: Kind::Logarithmic,
        series,
    };
    draw_charts(&folder, "converge.png", 1, &[chart])?;
    console.say(&format!("\nWrote converge.json and converge.png to {}.", folder.path.display()));
    console.results(&report)
}
