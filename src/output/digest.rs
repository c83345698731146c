//! The results of a run in words.

use super::summary::Summary;
use crate::case::{Case, Gauge, short};
use crate::formats::text::printable;
use crate::simulation::Balance;

/// The summary has any further regions.
const MOST_REGIONS: usize = 8;

const AT_A_SOURCE: &str = "  that is in the cells: at a point source itself it is infinite";

impl Summary {
    /// A line for each result. Those of each unknown start after an empty one.
    pub fn digest(&self, case: &Case) -> Vec<String> {
        let mut lines = Vec::new();
        if !self.steps.is_empty() && !self.overview.unknowns.is_empty() {
            case.of_unknowns().for_each(|case| describe(&mut lines, &case, self));
        }
        describe_events(&mut lines, self);
        lines
    }
}

fn describe_events(lines: &mut Vec<String>, Summary { overview, .. }: &Summary) {
    for (name, time) in &overview.events {
        let when = time
            .map_or("not reached".to_owned(), |time| format!("t = {}", overview.figure(0, &["events", name], time)));
        lines.push(format!("event {}: {when}", printable(name)));
    }
}

/// The results of one unknown.
fn describe(lines: &mut Vec<String>, case: &Case, Summary { overview, .. }: &Summary) {
    let number = case.number;
    let ((name, state), figure) =
        (&overview.unknowns[number], |path: &[&str], value| overview.figure(number, path, value));
    let [least, greatest] = [("u_min", state.u_min), ("u_max", state.u_max)].map(|(key, value)| figure(&[key], value));
    lines.push(format!("\n{name} runs from {least} to {greatest}"));
    if case
        .equation
        .points
        .iter()
        .any(|source| source.fixed.map_or(case.domain.dimension(), |place| case.spreading(place)) > 1)
    {
        lines.push(AT_A_SOURCE.into());
    }
    let are_infinite = case.are_infinite(&case.gauges(), case.elapsed(overview.end_time));
    for ((gauge, &value), is_infinite) in case.gauges().into_iter().zip(&state.readings).zip(are_infinite) {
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
        lines.push(format!("{heading} {}: {}", printable(&path[1..].join(" ")), shown(&path)));
        lines.extend(is_infinite.then(|| AT_A_SOURCE.into()));
    }
    lines.push(format!("integral: {}", figure(&["integral"], state.integral)));
    if case.domain.has_cutouts() && number == 0 {
        lines.push(format!("volume: {}", figure(&["volume"], state.volume)));
    }
    let Balance { stored, inflow, sources, defect } = state.balance;
    let [stored, inflow, sources] = [stored, inflow, sources].map(short);
    lines.push(format!("balance: stored {stored} = inflow {inflow} + sources {sources}, but for {defect:.1e}"));
    if let Some(field) = overview.trust.uncertainty.as_ref().and_then(|uncertainty| uncertainty.find(number, &["l2"])) {
        lines.push(format!("uncertainty of the whole field: l2 {:.1e}", field.bound()));
    }
    if let Some(error) = &state.error {
        lines.push(format!("error: l1 {:.3e}, l2 {:.3e}, max {:.3e}", error.l1, error.l2, error.max));
    }
}
