//! Whole runs against those of an earlier build, and on two threads.

use std::env::var;
use std::process::Command;

use crate::programs::{Json, QUIET, Result, launch, saimc, written};
use crate::table::{Table, agree, medians};

/// An error may be this much larger than that of the earlier build, which is within what another mesh does to it.
const SLACK: f64 = 1.05;

/// Two default meshes give a fifth of the error that the first release had. Up to these thresholds it stays below that.
const AS_COARSE: [(&str, &str); 2] =
    [("moving-spot", "--set adapt.threshold=1.9e-3"), ("fisher-wave", "--set adapt.threshold=3e-4")];

/// This gives `moving-spot` about 10,000 cells.
const SMALL: &str = "--set adapt.threshold=5.3e-4";

/// Each case with the result that is held against a known value.
const CASES: [(&str, &str, f64); 5] = [
    ("moving-spot", "/error/max", 0.0),
    ("../../../cases/porous-medium", "/error/l1", 0.0),
    ("../../../cases/rotated-tensor", "/probes/crest", 0.478_676_5),
    ("../../../cases/smith-hutton", "/probes/c", 0.480),
    ("../../../cases/fisher-wave", "/error/max", 0.0),
];

/// Flow through model 1 of the tenth SPE comparative project, whose permeabilities are in a CSV `file`.
fn spe10(file: &str) -> Result<String> {
    let walls = "boundary = { xmin.value = 1, xmax.value = 0 }\nmesh = { blocks = [25, 5], max_level = 5 }";
    written("spe10", &format!("domain.upper = [2500, 50]\nfield.k.file = '{file}'\nequation.diffusion = 'k'\n{walls}"))
}

fn on_two_threads(table: &mut Table, name: &str, sets: &str) -> Result<()> {
    let [adapt, assemble, update, solve, whole] = medians(5, || {
        let sets = format!("{QUIET} {sets}");
        let [one, two] = [saimc("run", "moving-spot", 1, &sets)?, saimc("run", "moving-spot", 2, &sets)?];
        agree("threads", one.number("u_max") / two.number("u_max") - 1.0)?;
        let [adapt, assemble, update, solve] =
            ["adapt_s", "assemble_s", "update_s", "solve_s"].map(|key| one.total(&[key], 0) / two.total(&[key], 0));
        Ok([adapt, assemble, update, solve, one.number("wall_s") / two.number("wall_s")])
    })?;
    let from = format!("adapt {adapt:.2}, assemble {assemble:.2}, update {update:.2}, solve {solve:.2}");
    table.row(&format!("{name}: two threads against one"), (whole, "× the speed"), &from);
    Ok(())
}

pub fn runs(table: &mut Table) -> Result<()> {
    on_two_threads(table, "moving-spot", "")?;
    on_two_threads(table, "moving-spot on 10,000 cells", SMALL)?;
    let Ok(earlier) = var("EARLIER_SAIMC") else { return Ok(()) };
    let layered = var("SPE10").ok().map(|file| spe10(&file)).transpose()?;
    // On fine uniform grids the effective permeability is 129.4.
    let cases = CASES.into_iter().chain(layered.as_deref().map(|case| (case, "/inflow/xmin", 129.4 / 50.0)));
    let mut ratios = Vec::new();
    for (case, result, known) in cases {
        let error =
            |run: &Json| (run.0.pointer(result).and_then(|value| value.as_f64()).unwrap_or(f64::NAN) - known).abs();
        let [ours, theirs, own_error, their_error] = medians(5, || {
            let own = AS_COARSE.iter().find(|own| case.ends_with(own.0)).map_or("", |own| own.1);
            let runs = [
                saimc("run", case, 1, &format!("{QUIET} {own}"))?,
                launch(Command::new(&earlier), "run", case, 1, QUIET)?,
            ];
            Ok([runs[0].number("wall_s"), runs[1].number("wall_s"), error(&runs[0]), error(&runs[1])])
        })?;
        let name = case.rsplit('/').next().unwrap_or(case);
        let verdict = if own_error <= SLACK * their_error { "" } else { ", which is worse" };
        let from =
            format!("{ours:.2} against {theirs:.2} s, with an error of {own_error:.1e} for {their_error:.1e}{verdict}");
        table.row(&format!("{name}: against the earlier build"), (theirs / ours, "× its speed"), &from);
        ratios.push(theirs / ours);
    }
    let mean = ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64);
    table.row("the geometric mean of those", (mean, "× its speed"), "");
    Ok(())
}
