//! Against hypre, and the cost of everything that is not the solve.

use std::fs;

use crate::programs::{Driver, Result, saimc, scratch, uniform};
use crate::table::{Table, agree, medians};

const LAST_STEP: usize = 40;

/// Most processors have no wider vectors than these.
const LANES: &str = if cfg!(target_arch = "x86_64") { "--lanes avx2" } else { "" };

pub fn pfmg(table: &mut Table) -> Result<()> {
    let driver = Driver::build("pfmg")?;
    for (side, dimensions, rounds) in [(256, 2, 21), (512, 2, 9), (1024, 2, 7), (2048, 2, 3), (128, 3, 3)] {
        for (case, tolerance) in [("smooth", 1e-10), ("jump", 1e-8)] {
            let times = medians(rounds, || {
                let domain = format!("--set domain.upper=[{}]", vec!["1"; dimensions].join(","));
                let ours = saimc(
                    "run",
                    case,
                    1,
                    &format!("{} {domain} --set solver.tolerance={tolerance:e} {LANES}", uniform(side)),
                )?;
                let theirs = driver.run(&format!("{side} {case} {tolerance:e} {dimensions}"))?;
                agree(case, ours.number("u_max") / theirs.number("u_max") - 1.0)?;
                let seconds = theirs.number("setup_s") + theirs.number("solve_s");
                Ok([ours.nanoseconds_per_unknown(0), 1e9 * seconds / ours.total(&["cells"], 0)])
            })?;
            table.speedup(&format!("{case} {side}{}, PFMG-CG", if dimensions == 2 { "²" } else { "³" }), times);
        }
    }
    Ok(())
}

/// Against the best setting of BoomerAMG, on the system of one step.
fn exported(table: &mut Table, name: &str, [case, sets]: [&str; 2], step: usize, rounds: usize) -> Result<()> {
    let (driver, system) = (Driver::build("boomeramg")?, "A.mtx b.mtx x.mtx 1e-8");
    let ours = || saimc("run", case, 1, &format!("--export {step} {sets}"));
    ours()?;
    let best = driver.run(system)?.number("setting");
    let times = medians(rounds, || {
        let (ours, theirs) = (ours()?, driver.run(&format!("{system} {best}"))?);
        agree(name, theirs.number("difference"))?;
        let seconds = theirs.number("setup_s") + theirs.number("solve_s");
        Ok([ours.seconds(step - 1), seconds].map(|seconds| 1e9 * seconds / theirs.number("n")))
    })?;
    table.speedup(&format!("{name}, BoomerAMG"), times);
    Ok(())
}

pub fn boomeramg(table: &mut Table) -> Result<()> {
    exported(table, "moving source", ["moving-source", ""], LAST_STEP, 3)
}

pub fn hard(table: &mut Table) -> Result<()> {
    for (name, level) in ["checkerboard", "floating-disc", "rotating-flow", "strong-anisotropy", "rotated"]
        .into_iter()
        .flat_map(|name| [(name, 7), (name, 9)])
    {
        let sets = format!("--set mesh.max_level={level} --set output.vtk=false --set output.plots=false");
        exported(table, &format!("{name} to level {level}"), [&format!("../../../tests/cases/{name}"), &sets], 1, 15)?;
    }
    Ok(())
}

pub fn simplices(table: &mut Table) -> Result<()> {
    for preconditioner in ["auto", "multigrid"] {
        let sets = format!("--set solver.preconditioner={preconditioner}");
        exported(table, &format!("triangles with {preconditioner}"), ["faces", &sets], 1, 7)?;
    }
    Ok(())
}

pub fn update(table: &mut Table) -> Result<()> {
    let [update, solve, timed, wall] = medians(5, || {
        let run = saimc("run", "moving-source", 1, "")?;
        Ok([run.total(&["update_s"], 1), run.total(&["solve_s"], 1), run.seconds(0), run.number("wall_s")])
    })?;
    let from = format!("{:.0} of {:.0} ms", 1e3 * update, 1e3 * solve);
    table.row("moving source: update over solve, after step 1", (100.0 * update / solve, "%"), &from);
    let from = format!("{wall:.2} against {timed:.2} s");
    table.row("moving source: wall time over update and solve", (wall / timed, "×"), &from);

    // A ratio of 1,000 at 30°.
    let tensor = "--set equation.diffusion=[[0.0075025,0.0043258],[0.0043258,0.0025075]] --set mesh.max_level=8";
    for preconditioner in ["auto", "multigrid", "dissection"] {
        let [update, solve] = medians(3, || {
            let run =
                saimc("run", "moving-source", 1, &format!("{tensor} --set solver.preconditioner={preconditioner}"))?;
            Ok([run.total(&["update_s"], 1), run.total(&["solve_s"], 1)])
        })?;
        let from = format!("{:.0} of {:.0} ms", 1e3 * update, 1e3 * solve);
        let work = format!("moving source in a tensor, with {preconditioner}: update over solve");
        table.row(&work, (100.0 * update / solve, "%"), &from);
    }
    Ok(())
}

pub fn frames(table: &mut Table) -> Result<()> {
    let [without, with, bytes] = medians(3, || {
        let [without, with] =
            [saimc("run", "moving-source", 1, "")?, saimc("run", "moving-source", 1, "--set output.vtk=true")?];
        let last = fs::metadata(scratch(&format!("out/frames/frame_{LAST_STEP:05}.vtu")))?.len();
        fs::remove_dir_all(scratch("out/frames"))?;
        Ok([without.number("wall_s"), with.number("wall_s"), last as f64 / with.total(&["cells"], LAST_STEP - 1)])
    })?;
    let from = format!("{with:.2} against {without:.2} s");
    table.row("moving source: wall time with a frame each step", (with / without, "×"), &from);
    table.row("moving source: size of the last frame", (bytes, " bytes a cell"), "");
    Ok(())
}

pub fn uncertainty(table: &mut Table) -> Result<()> {
    let (cube, square) = (format!("{} --set domain.upper=[1,1,1]", uniform(128)), uniform(1024));
    for (name, case, sets, rounds) in [
        ("smooth 1024²", "smooth", square.as_str(), 9),
        ("smooth 128³", "smooth", &cube, 5),
        ("moving source", "moving-source", "", 3),
        ("sharp peak", "peak", "--set adapt.threshold=1e-6", 9),
        ("triangles", "faces", "", 5),
    ] {
        let [time, with_time, bytes, with_bytes] = medians(rounds, || {
            let without = saimc("run", case, 1, sets)?;
            let with = saimc("run", case, 1, &format!("{sets} --set output.uncertainty=true"))?;
            agree(name, with.number("u_max") / without.number("u_max") - 1.0)?;
            let [time, bytes] = ["wall_s", "peak_bytes"].map(|key| [without.number(key), with.number(key)]);
            Ok([time[0], time[1], bytes[0], bytes[1]])
        })?;
        let from = format!("{with_time:.2} against {time:.2} s, in {:.2} times the memory", with_bytes / bytes);
        table.row(&format!("{name}: wall time with the uncertainty"), (with_time / time, "×"), &from);
    }
    Ok(())
}
