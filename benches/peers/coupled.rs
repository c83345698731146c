//! What further unknowns cost, and Gray and Scott's reaction against FiPy and py-pde.

use crate::programs::{Json, QUIET, Result, python, saimc, uniform, written};
use crate::table::{Table, medians};

/// The root mean square error of v that every program must stay within. It is 3% of the range of v.
const ERROR: f64 = 1.1e-2;

/// v is compared on a lattice with so many points a side.
const LATTICE: u32 = 16;

/// For each program, the cheapest settings that were found to meet that error.
const OURS: &str =
    "--set mesh={min_level=3,max_level=7} --set adapt.threshold=4e-3 --set time.step=12.5 --set solver.tolerance=1e-3";
const PEERS: [(&str, &str); 3] = [
    ("FiPy", "fipy 104 6.25"),
    ("py-pde", "py-pde-numpy 128 0.18"),
    ("py-pde with Numba, once compiled", "py-pde-numba 128 0.18"),
];

/// So many unknowns, of which each trades with the next at this `rate`.
fn chain(count: usize, rate: f64) -> Result<String> {
    let unknown = |k: usize| {
        let others = [k.wrapping_sub(1), k + 1].into_iter().filter(|&other| other < count && rate > 0.0);
        let trade: String = others.map(|other| format!(" + {rate} * (c{other} - c{k})")).collect();
        format!("[unknown.c{k}]\ndiffusion = '1 + x*y'\nsource = '{}{trade}'\nboundary.default.value = 0\n", 1 + k % 2)
    };
    let unknowns: String = (0..count).map(unknown).collect();
    written(&format!("chain-{count}-{rate}"), &format!("time = {{ end = 0.05, step = 0.01 }}\n{unknowns}"))
}

pub fn unknowns(table: &mut Table) -> Result<()> {
    for (work, rate, counts) in [("apart", 0.0, [1, 2]), ("apart", 0.0, [2, 16]), ("reacting", 100.0, [2, 16])] {
        let (cases, sets) = ([chain(counts[0], rate)?, chain(counts[1], rate)?], format!("{} {QUIET}", uniform(256)));
        let [time, more_time, bytes, more_bytes] = medians(if counts[1] == 2 { 21 } else { 3 }, || {
            let runs = [saimc("run", &cases[0], 1, &sets)?, saimc("run", &cases[1], 1, &sets)?];
            let [time, bytes] = ["wall_s", "peak_bytes"].map(|key| runs.each_ref().map(|run| run.number(key)));
            Ok([time[0], time[1], bytes[0], bytes[1]])
        })?;
        let from = format!("{more_time:.2} against {time:.2} s, in {:.2} times the memory", more_bytes / bytes);
        table.row(
            &format!("{} unknowns {work} at 256²: wall time, against {}", counts[1], counts[0]),
            (more_time / time, "×"),
            &from,
        );
    }
    Ok(())
}

pub fn gray_scott(table: &mut Table) -> Result<()> {
    let of_peer =
        |run: &Json| run.0["v"].as_array().into_iter().flatten().filter_map(|v| v.as_f64()).collect::<Vec<_>>();
    let reference = of_peer(&python("gray_scott", "spectral 128 2")?);
    let checked = |name: &str, values: Vec<f64>, run: &Json| -> Result<[f64; 2]> {
        let squares: f64 = values.iter().zip(&reference).map(|(value, exact)| (value - exact).powi(2)).sum();
        match (squares / values.len() as f64).sqrt() {
            error if error <= ERROR => Ok([run.number("wall_s"), error]),
            error => Err(format!("{name} has an error of {error:e}, and {ERROR:e} is allowed").into()),
        }
    };
    let at = |k: u32| 0.5 * (f64::from(k) + 0.5) / f64::from(LATTICE);
    let probes: Vec<_> =
        (0..LATTICE * LATTICE).map(|k| format!("p{k}=[{},{}]", at(k / LATTICE), at(k % LATTICE))).collect();
    let sets = format!("{OURS} --set output={{uncertainty=false,probes={{{}}}}} {QUIET}", probes.join(","));
    let [ours, own_error] = medians(3, || {
        let run = saimc("run", "../../../cases/gray-scott", 1, &sets)?;
        let values = run.0["probes"].as_object().into_iter().flatten().filter_map(|(_, v)| v.as_f64());
        checked("saimc", values.collect(), &run)
    })?;
    for (peer, settings) in PEERS {
        let run = python("gray_scott", settings)?;
        let [whole, error] = checked(settings, of_peer(&run), &run)?;
        let theirs = whole - run.number("compile_s");
        let from = format!("{ours:.2} against {theirs:.2} s, with errors of {own_error:.4} and {error:.4}");
        table.row(&format!("Gray-Scott, {peer}"), (theirs / ours, "× its speed"), &from);
    }
    Ok(())
}
