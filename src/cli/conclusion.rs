//! What `saimc run` prints when it has ended.

use super::console::{Console, milliseconds};
use crate::case::{Case, Gauge, short};
use crate::formats::text::{Keyword, printable};
use crate::output::{Folder, Summary, names};
use crate::simulation::{Balance, Step};

/// The summary has any further regions.
const MOST_REGIONS: usize = 8;

pub fn conclude(console: &Console, case: &Case, summary: &Summary, folder: &Folder) {
    let (overview, steps) = (&summary.overview, &summary.steps);
    if let Some(last) = steps.last().filter(|_| !overview.unknowns.is_empty()) {
        case.of_unknowns().for_each(|case| describe(console, &case, summary));
        describe_events(console, summary);
        let total = |seconds: fn(&Step) -> f64| milliseconds(steps.iter().map(seconds).sum());
        let (updates, solves) = (total(|step| step.update_s), total(|step| step.solve_s));
        let (solver, all) =
            (format!("{} with {}", last.method.word(), last.preconditioner.word()), milliseconds(overview.wall_s));
        let estimate = match case.output.uncertainty {
            true => format!("the estimate {} ms, ", milliseconds(overview.trust.estimate_s)),
            false => String::new(),
        };
        let gap = if overview.unknowns.len() > 1 { "\n" } else { "" };
        console
            .say(&format!("{gap}{solver}: updates {updates} ms, solves {solves} ms, {estimate}the whole run {all} ms"));
    } else {
        describe_events(console, summary);
    }
    console.say(&format!("The results are in {}.", folder.path.display()));
    let files = [(case.output.report, names::REPORT, "a browser"), (case.output.vtk, names::LISTING, "ParaView")];
    for (_, name, viewer) in files.into_iter().filter(|&(is_written, ..)| is_written) {
        console.say(&format!("Open {} in {viewer}.", folder.path.join(name).display()));
    }
}

fn describe_events(console: &Console, Summary { overview, .. }: &Summary) {
    for (name, time) in &overview.events {
        let when = time
            .map_or("not reached".to_owned(), |time| format!("t = {}", overview.figure(0, &["events", name], time)));
        console.say(&format!("event {}: {when}", printable(name)));
    }
}

/// The results of one unknown.
fn describe(console: &Console, case: &Case, Summary { overview, .. }: &Summary) {
    let number = case.number;
    let ((name, state), figure) =
        (&overview.unknowns[number], |path: &[&str], value| overview.figure(number, path, value));
    let [least, greatest] = [("u_min", state.u_min), ("u_max", state.u_max)].map(|(key, value)| figure(&[key], value));
    console.say(&format!("\n{name} runs from {least} to {greatest}"));
    if case
        .equation
        .points
        .iter()
        .any(|source| source.fixed.map_or(case.domain.dimension(), |place| case.spreading(place)) > 1)
    {
        console.say("  that is in the cells: at a point source itself it is infinite");
    }
    for (gauge, &value) in case.gauges().into_iter().zip(&state.readings) {
        let (path, shown) =
            (case.path(gauge), |path: &[&str]| if value.is_nan() { "unknown".to_owned() } else { figure(path, value) });
        let heading = match gauge {
            Gauge::Probe(_) => "probe",
            Gauge::Inflow(_) if value != 0.0 => "inflow",
            Gauge::TotalInflow(_) if value != 0.0 => "total inflow",
            Gauge::Region(k, _) if k < MOST_REGIONS => "region",
            Gauge::Line(..) => "line",
            _ => continue,
        };
        console.say(&format!("{heading} {}: {}", printable(&path[1..].join(" ")), shown(&path)));
    }
    console.say(&format!("integral: {}", figure(&["integral"], state.integral)));
    if case.domain.has_cutouts() && number == 0 {
        console.say(&format!("volume: {}", figure(&["volume"], state.volume)));
    }
    let Balance { stored, inflow, sources, defect } = state.balance;
    let [stored, inflow, sources] = [stored, inflow, sources].map(short);
    console.say(&format!("balance: stored {stored} = inflow {inflow} + sources {sources}, but for {defect:.1e}"));
    if let Some(field) = overview.trust.uncertainty.as_ref().and_then(|uncertainty| uncertainty.find(number, &["l2"])) {
        console.say(&format!("uncertainty of the whole field: l2 {:.1e}", field.bound()));
    }
    if let Some(error) = &state.error {
        console.say(&format!("error: l1 {:.3e}, l2 {:.3e}, max {:.3e}", error.l1, error.l2, error.max));
    }
}
