//! Several MPI ranks against one.

use crate::programs::{Json, Result, on_ranks, uniform};
use crate::table::{Table, agree, medians};

/// Every phase of every step.
fn seconds(run: &Json) -> f64 {
    run.total(&["adapt_s", "assemble_s", "update_s", "solve_s"], 0)
}

pub fn ranks(table: &mut Table) -> Result<()> {
    if cfg!(not(feature = "mpi")) {
        eprintln!("note: `ranks` needs `--features mpi`, and is left out");
        return Ok(());
    }
    let cube = "--set domain.upper=[1,1,1] --set mesh.blocks=[3,3,3] --set mesh.min_level=4 --set mesh.max_level=4";
    let problems = [
        ("smooth 1024²", "smooth", uniform(1024), 11),
        ("smooth 96³", "smooth", cube.to_owned(), 11),
        ("moving source", "moving-source", String::new(), 3),
    ];
    for (work, case, arguments, rounds) in problems {
        let [one, two] = medians(rounds, || {
            let [one, two] = [on_ranks(1, case, &arguments)?, on_ranks(2, case, &arguments)?];
            agree("ranks", one.number("u_max") / two.number("u_max") - 1.0)?;
            Ok([one, two].map(|run| 1e9 * seconds(&run) / run.total(&["cells"], 0)))
        })?;
        let from = format!("{two:.0} against {one:.0} ns an unknown, in all phases");
        table.row(&format!("{work}: two ranks against one"), (one / two, "× the speed"), &from);
    }
    let [one, four] = [on_ranks(1, "smooth", &uniform(4096))?, on_ranks(4, "smooth", &uniform(4096))?];
    let [one, four] = [one, four].map(|run| run.number("peak_bytes") / 1e6);
    let from = format!("{four:.0} against {one:.0} MB");
    table.row("smooth 4096²: the greatest peak of four ranks", (100.0 * four / one, "% of one's"), &from);
    Ok(())
}
