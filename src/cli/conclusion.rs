//! What `saimc run` prints when it has ended.

use super::console::{Console, milliseconds};
use crate::case::Case;
use crate::formats::text::Keyword;
use crate::output::{Folder, Summary, names};
use crate::simulation::Step;

pub fn conclude(console: &Console, case: &Case, summary: &Summary, folder: &Folder) {
    let (overview, steps) = (&summary.overview, &summary.steps);
    summary.digest(case).iter().for_each(|line| console.say(line));
    if let Some(last) = steps.last().filter(|_| !overview.unknowns.is_empty()) {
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
