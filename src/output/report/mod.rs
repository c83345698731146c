//! `report.html`: one page that holds its data and its scripts, and loads nothing.

mod outlines;

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use super::history::History;
use super::summary::Overview;
use super::{Folder, Result, Summary, names};
use crate::case::Case;
use crate::simulation::{Snapshot, Step};
use crate::uncertainty::plus_minus;
use outlines::{Outlines, outlines};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str =
    concat!(include_str!("data.js"), include_str!("solution.js"), include_str!("charts.js"), include_str!("page.js"));

/// The charts of a longer run show evenly spaced steps, which keeps the page small.
const MOST_STEPS: usize = 2000;
const MOST_READINGS: usize = 500_000;

/// What `data.js` reads.
#[derive(Serialize)]
pub struct Report<'a> {
    case: &'a str,
    overrides: &'a [String],
    /// By their keys in the summary, the results with their uncertainties.
    figures: BTreeMap<String, String>,
    /// The name of each, and the start of the keys of its figures and its readings.
    unknowns: Vec<[String; 2]>,
    steady: bool,
    has_cutouts: bool,
    summary: &'a Overview,
    totals: Value,
    steps: Vec<&'a Step>,
    readings: Value,
    domain: Value,
    snapshots: &'a [Snapshot],
    outlines: Vec<Outlines>,
}

impl<'a> Report<'a> {
    fn new(case: &'a Case, summary: &'a Summary, history: &'a History) -> io::Result<Self> {
        let (steps, most) = (&summary.steps, (MOST_READINGS / history.names.len().max(1)).clamp(2, MOST_STEPS));
        let stride = steps.len().div_ceil(most);
        let rows = steps.iter().zip(history.readings.chunks(history.names.len())).enumerate();
        let (shown, rows): (_, Vec<_>) =
            rows.filter(|(k, _)| k % stride == 0 || k + 1 == steps.len()).map(|(_, row)| row).unzip();
        let total = |seconds: fn(&Step) -> f64| steps.iter().map(seconds).sum::<f64>().abs();
        let estimates = summary.overview.trust.uncertainty.iter().flat_map(|uncertainty| &uncertainty.estimates);
        Ok(Self {
            case: &case.text,
            overrides: &case.overrides,
            figures: estimates.map(|one| (one.name(), plus_minus(one.value, one.bound()))).collect(),
            unknowns: case.of_unknowns().map(|case| [case.name().to_owned(), case.prefix()]).collect(),
            steady: case.time.is_none(),
            has_cutouts: case.domain.has_cutouts(),
            summary: &summary.overview,
            totals: json!({
                "steps": steps.len(),
                "adapt_s": total(|step| step.adapt_s),
                "assemble_s": total(|step| step.assemble_s),
                "update_s": total(|step| step.update_s),
                "solve_s": total(|step| step.solve_s),
                "output_s": total(|step| step.output_s),
            }),
            steps: shown,
            readings: json!({ "names": history.names, "rows": rows }),
            domain: json!({ "lower": case.domain.lower, "upper": case.domain.upper, "roots": case.mesh.blocks }),
            snapshots: &history.snapshots,
            outlines: outlines(case, &history.snapshots)?,
        })
    }

    pub fn write(folder: &Folder, case: &'a Case, summary: &'a Summary, history: &'a History) -> Result<()> {
        folder.write(names::REPORT, |out| {
            // With no `<` in it, no text of the user's can end the element. The data go in last, so none is a marker.
            let data = serde_json::to_string(&Self::new(case, summary, history)?)?.replace('<', "\\u003c");
            let page = PAGE.replacen("/*STYLE*/", STYLE, 1).replacen("/*SCRIPT*/", SCRIPT, 1);
            out.write_all(page.replacen("/*DATA*/", &data, 1).as_bytes())
        })
    }
}
