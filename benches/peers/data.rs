//! What ten times the rows of a table, the point sources or the named regions cost.

use std::f64::consts::TAU;
use std::fs;

use crate::programs::{QUIET, Result, saimc, scratch, uniform, written};
use crate::table::{Table, medians};

/// A logger's minutes, with dates, which drive a wall from the first to the last.
fn rows(count: u32) -> Result<String> {
    let row = |minute: u32| {
        let (day, flux) = (minute / 1440, (TAU * f64::from(minute) / 1440.0).sin());
        // Only the first four weeks of each month have rows.
        let date = format!("{}-{:02}-{:02}", 2001 + day / 336, 1 + day / 28 % 12, 1 + day % 28);
        format!("{date} {:02}:{:02},{flux:.4}\n", minute / 60 % 24, minute % 60)
    };
    fs::write(scratch(&format!("rows-{count}.csv")), (0..count).map(row).collect::<String>())?;
    let wall = "domain.upper = [0.2]\nequation.capacity = 2e6\nboundary = { xmin.flux = 'q(t)', xmax.value = 0 }";
    written(&format!("rows-{count}"), &format!("{wall}\ntable.q.file = 'rows-{count}.csv'\ntime.end = {}", 60 * count))
}

/// So many tables of a `kind`, at places of low discrepancy.
fn scattered(kind: &str, count: u32, keys: fn(u32, [f64; 2]) -> String) -> Result<String> {
    let place = |k: u32| [0.754_877_666_2, 0.569_840_291].map(|step| 0.01 + 0.97 * (f64::from(k) * step).fract());
    let tables: String = (0..count).map(|k| format!("[[{kind}]]\n{}\n", keys(k, place(k)))).collect();
    written(
        &format!("{kind}-{count}"),
        &format!("boundary.xmin.value = 1\ntime = {{ end = 0.1, step = 0.01 }}\n{tables}"),
    )
}

fn points(count: u32) -> Result<String> {
    scattered("point", count, |_, [x, y]| format!("at = [{x}, {y}]\nrate = 1"))
}

fn regions(count: u32) -> Result<String> {
    scattered("region", count, |k, [x, y]| format!("name = 'r{k}'\nbox = [[{x}, {y}], [{}, {}]]", x + 0.01, y + 0.01))
}

pub fn data(table: &mut Table) -> Result<()> {
    type Make = fn(u32) -> Result<String>;
    let kinds: [(&str, Make, u32, String); 3] = [
        ("rows", rows, 50_000, String::new()),
        ("points", points, 1000, uniform(256)),
        ("named regions", regions, 1000, uniform(256)),
    ];
    for (what, make, count, mesh) in kinds {
        let (cases, sets) = ([make(count)?, make(10 * count)?], format!("{mesh} {QUIET}"));
        let [few, many] = medians(3, || {
            // The summary's own clock starts after the case has been read.
            let wall = |case: &str| {
                let start = std::time::Instant::now();
                saimc("run", case, 1, &sets).map(|_| start.elapsed().as_secs_f64())
            };
            Ok([wall(&cases[0])?, wall(&cases[1])?])
        })?;
        table.row(
            &format!("{} {what}: wall time, against {count}", 10 * count),
            (many / few, "×"),
            &format!("{many:.2} against {few:.2} s"),
        );
    }
    Ok(())
}
