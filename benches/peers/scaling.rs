//! saimc against itself, and against the memory of the machine.

use std::hint::black_box;
use std::time::Instant;

use crate::programs::{Json, Result, saimc, uniform};
use crate::table::{Table, agree, medians};

pub fn threads(table: &mut Table) -> Result<()> {
    for (side, rounds) in [(1024, 9), (512, 21), (256, 41)] {
        let [one, two] = medians(rounds, || {
            let [one, two] = [saimc("run", "smooth", 1, &uniform(side))?, saimc("run", "smooth", 2, &uniform(side))?];
            agree("threads", one.number("u_max") / two.number("u_max") - 1.0)?;
            Ok([one.nanoseconds_per_unknown(0), two.nanoseconds_per_unknown(0)])
        })?;
        let from = format!("{two:.0} against {one:.0} ns an unknown");
        table.row(&format!("smooth {side}²: two threads against one"), (one / two, "× the speed"), &from);
    }
    Ok(())
}

fn growth(table: &mut Table, work: &str, small: f64, large: f64) {
    table.row(work, (large / small, "×"), &format!("{small:.0} then {large:.0} ns"));
}

pub fn size(table: &mut Table) -> Result<()> {
    let [small, large, bytes] = medians(5, || {
        let [small, large] = [saimc("run", "smooth", 1, &uniform(1024))?, saimc("run", "smooth", 1, &uniform(4096))?];
        Ok([
            small.nanoseconds_per_unknown(0),
            large.nanoseconds_per_unknown(0),
            large.number("peak_bytes") / large.total(&["cells"], 0),
        ])
    })?;
    table.row("smooth 4096²: peak memory", (bytes, " bytes an unknown"), "");
    growth(table, "time an unknown, from 1024² to 4096²", small, large);
    Ok(())
}

pub fn levels(table: &mut Table) -> Result<()> {
    let time = |finest: u32| {
        saimc("run", "point", 1, &format!("--set constants.finest={finest}")).map(|run| run.nanoseconds_per_unknown(0))
    };
    let [four, seven, fourteen] = medians(11, || Ok([time(4)?, time(7)?, time(14)?]))?;
    growth(table, "time an unknown, from level 4 to 14 around a point", four, fourteen);
    growth(table, "the same from level 7, which has four levels of leaves", seven, fourteen);
    Ok(())
}

pub fn adaptivity(table: &mut Table) -> Result<()> {
    let [error, cells, time] = medians(5, || {
        let runs = [saimc("run", "peak", 1, "")?, saimc("run", "peak", 1, &uniform(2048))?];
        let last_cells =
            |run: &Json| run.total(&["cells"], run.0["steps"].as_array().map_or(0, |steps| steps.len() - 1));
        let figures = runs
            .map(|run| [run.0["error"]["max"].as_f64().unwrap_or(f64::NAN), last_cells(&run), run.number("wall_s")]);
        Ok([0, 1, 2].map(|k| figures[0][k] / figures[1][k]))
    })?;
    let from = format!("at {error:.3} times its error");
    table.row("sharp peak: cells, against uniform 2048²", (100.0 * cells, "%"), &from);
    table.row("sharp peak: wall time, against uniform 2048²", (100.0 * time, "%"), &from);
    Ok(())
}

/// Bytes a second of a = b + s c on one thread, counted as STREAM does, on arrays that no cache holds.
fn triad() -> f64 {
    const LENGTH: usize = 1 << 25;
    let [mut a, b, c] = [1.0, 2.0, 3.0].map(|value: f64| vec![value; LENGTH]);
    let start = Instant::now();
    for scale in 0..5 {
        a.iter_mut().zip(b.iter().zip(&c)).for_each(|(a, (b, c))| *a = b + f64::from(scale) * c);
        black_box(&mut a);
    }
    (5 * 24 * LENGTH) as f64 / start.elapsed().as_secs_f64()
}

pub fn bandwidth(table: &mut Table) -> Result<()> {
    // The tolerance is out of reach, so the solve makes exactly these iterations.
    const ITERATIONS: f64 = 4.0;
    let options =
        format!("{} --preconditioners multigrid --max-iterations {ITERATIONS} --set time.end=0.02", uniform(2048));
    let [bytes, rate, triad] = medians(3, || {
        let report = saimc("compare", "smooth", 1, &options)?;
        let (step, number) = (&report.0["steps"][1], |value: &serde_json::Value| value.as_f64().unwrap_or(f64::NAN));
        let trial = |key: &str| number(&step["trials"][0][key]);
        agree(
            "whole iterations",
            if trial("iterations") == ITERATIONS && step["trials"][0]["converged"] == false { 0.0 } else { 1.0 },
        )?;
        Ok([
            trial("bytes_per_unknown"),
            ITERATIONS * trial("bytes_per_unknown") * number(&step["cells"]) / trial("solve_s"),
            triad(),
        ])
    })?;
    table.row("smooth 2048²: traffic of an iteration", (bytes, " bytes an unknown"), "counted");
    let from = format!("{:.1} against {:.1} GB/s", rate / 1e9, triad / 1e9);
    table.row("smooth 2048²: share of the triad's bandwidth", (100.0 * rate / triad, "%"), &from);
    Ok(())
}
