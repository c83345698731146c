//! What `saimc run` prints when it has ended.

use super::console::{Console, milliseconds};
use crate::case::{Case, short};
use crate::formats::text::{Keyword, printable};
use crate::output::{Folder, Summary, names};
use crate::simulation::{Balance, Step};

pub fn conclude(console: &Console, case: &Case, summary: &Summary, folder: &Folder) {
    let (overview, steps) = (&summary.overview, &summary.steps);
    if let Some(last) = steps.last().filter(|_| !overview.unknowns.is_empty()) {
        (0..overview.unknowns.len()).for_each(|number| describe(console, case, summary, number));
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
    }
    console.say(&format!("The results are in {}.", folder.path.display()));
    let files = [(case.output.report, names::REPORT, "a browser"), (case.output.vtk, names::LISTING, "ParaView")];
    for (_, name, viewer) in files.into_iter().filter(|&(is_written, ..)| is_written) {
        console.say(&format!("Open {} in {viewer}.", folder.path.join(name).display()));
    }
}

/// The results of the unknown with this `number`.
fn describe(console: &Console, case: &Case, Summary { overview, .. }: &Summary, number: usize) {
    let ((name, state), figure) =
        (&overview.unknowns[number], |path: &[&str], value| overview.figure(number, path, value));
    let [least, greatest] = [("u_min", state.u_min), ("u_max", state.u_max)].map(|(key, value)| figure(&[key], value));
    console.say(&format!("\n{name} runs from {least} to {greatest}"));
    for (name, value) in &state.probes {
        console.say(&format!("probe {}: {}", printable(name), figure(&["probes", name], *value)));
    }
    for (side, flow) in state.inflow.iter().filter(|(_, flow)| *flow != 0.0) {
        console.say(&format!("inflow {}: {}", printable(side), figure(&["inflow", side], *flow)));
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
