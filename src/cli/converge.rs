//! `saimc converge`.

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;

use super::Result;
use super::common::Common;
use super::console::Console;
use crate::case::{Case, short};
use crate::output::FORMAT;
use crate::output::chart::{Chart, Kind};
use crate::study::{Quantity, Refinement, converge};
use crate::uncertainty::plus_minus;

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
    for Quantity { name, values, deviations, orders, uncertainty } in &quantities {
        let best = uncertainty.zip(values.last()).map(|(bound, &value)| plus_minus(value, bound));
        rows.push(row(name, values.iter().map(|&value| short(value)).chain(best).collect()));
        if orders.iter().any(Option::is_some) {
            let orders = orders.iter().map(|order| order.map_or(String::new(), |order| format!("{order:.2}")));
            rows.push(row("  order", orders.collect()));
            let points = (0..).zip(deviations).filter_map(|(run, deviation)| Some((f64::from(run), (*deviation)?)));
            series.push((name.clone(), points.collect()));
        }
    }
    let halved = if options.refinement == Refinement::Space { "cells" } else { "steps" };
    console.table(&format!("{}: the {halved} are halved from run to run", case.title), &rows);

    let (title, refined) = (&case.title, options.refinement);
    let found = json!({ "format": FORMAT, "title": title, "refined": refined, "runs": runs, "quantities": quantities });
    let labels = ["halvings", "error, or change from the run before"];
    let chart = Chart::new(Kind::Logarithmic, &format!("Halving the {halved}"), labels, series);
    options.common.publish(console, "converge", &found, 1, &[chart])
}
