//! Runs under `mpirun`, beside the same runs in one process.

#![cfg(all(unix, feature = "mpi"))]

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::harness::{
    Json, LOOPBACK, Run, SAIMC, assert_near, frame_times, launch, saimc, signalled, summary, wait_for,
};

const RESTART: &str = "tests/cases/restart.toml";

/// A run that hangs is ended, with a code that no test expects.
fn mpirun(ranks: usize, command: &str, case: &str, folder: &Path, arguments: &[&str]) -> Command {
    let mut mpirun = Command::new("mpirun");
    mpirun.envs(LOOPBACK).args(["--quiet", "--timeout", "200", "-n", &ranks.to_string(), SAIMC]);
    mpirun.args(saimc(command, case, folder, arguments).get_args()).stdin(Stdio::null());
    mpirun
}

fn run_in(folder: TempDir, ranks: usize, case: &str, arguments: &[&str]) -> Run {
    Run { output: mpirun(ranks, "run", case, folder.path(), arguments).output().unwrap(), folder }
}

fn run(ranks: usize, case: &str, arguments: &[&str]) -> Run {
    run_in(TempDir::new().unwrap(), ranks, case, arguments)
}

fn results(run: &Run) -> Json {
    assert!(run.output.status.success(), "{}", run.errors());
    run.json("summary.json")
}

fn assert_alike(together: &Json, alone: &Json, tolerance: f64) {
    assert_eq!(together.steps("cells"), alone.steps("cells"));
    for key in ["u_min", "u_max", "integral", "inflow.xmin", "probes.centre"] {
        assert_near(together.at(key), alone.at(key), tolerance * alone.at("u_max").max(alone.at(key).abs()));
        let [together, alone] = [together, alone].map(|run| run.at(&format!("uncertainty.{key}")));
        assert_near(together, alone, 0.01 * alone);
    }
}

#[test]
fn one_to_four_ranks_make_the_same_meshes_rows_and_answers() {
    for preconditioner in ["solver.preconditioner=sai-mc", "solver.preconditioner=multigrid"] {
        let alone = summary("cases/diff.toml", &[preconditioner]);
        for ranks in 1..=4 {
            let run = run(ranks, "cases/diff.toml", &[preconditioner, "--json", "output.plots=false"]);
            let together = Json(serde_json::from_slice(&run.output.stdout).expect("one summary"));
            assert_alike(&together, &alone, 1e-10);
            for key in ["rows_added", "rows_dropped", "rows_recomputed"] {
                assert_eq!(together.steps(key), alone.steps(key));
            }
            assert!(
                together.steps("iterations").iter().zip(alone.steps("iterations")).all(|(a, b)| (a - b).abs() <= 1.0)
            );
            assert!(together.at("ranks") == ranks as f64 && together.last("imbalance") < 1.15);
            // Levels 1 to 3 of the first mesh stay on one rank, and level 4 on two.
            let busiest = [341.0, 181.0, 141.0, 117.0][ranks - 1];
            assert_near(together.steps("imbalance")[0], busiest * ranks as f64 / 341.0, 1e-12);
            assert_eq!([together.most("blocks_moved") > 0.0, together.last("bytes_sent") > 0.0], [ranks > 1; 2]);
            assert_eq!(frame_times(&run).len(), 6);
        }
    }
}

#[test]
fn limited_advection_takes_the_solves_of_one_process() {
    let (case, disc) = (
        "tests/cases/stays-in-bounds.toml",
        [
            "domain.upper=[1,1]",
            "equation={ diffusion=1e-9, velocity=[1,0.5], initial='if(hypot(x - 0.3, y - 0.4) < 0.2, 1, 0)' }",
            "mesh.max_level=6",
            "time={ end=0.012, step=0.004 }",
            "output={ uncertainty=false, plots=false, probes.centre=[0.5,0.4] }",
        ],
    );
    let (together, alone) = (results(&run(3, case, &disc)), summary(case, &disc));
    assert_near(together.at("probes.centre"), alone.at("probes.centre"), 1e-7);
    assert!(together.steps("solves").iter().zip(alone.steps("solves")).all(|(a, b)| (a - b).abs() <= 2.0));
}

#[test]
fn a_full_tensor_gives_the_answers_of_one_process() {
    let moving = ["time={end=2e-4, step=5e-5}", "mesh={min_level=3, max_level=6}", "constants.ratio=1e3"];
    let cube = [
        "domain={upper=[1,1,1]}",
        "equation.diffusion=[[3,1,1],[1,2,0],[1,0,2]]",
        "output.probes.centre=[0.3,0.3,0.3]",
    ];
    for sets in [&moving[..], &[&cube[..], &["mesh={min_level=2, max_level=4}", "adapt.threshold=2e-3"]].concat()] {
        let (case, sets) = ("tests/cases/circles.toml", [sets, &["output.plots=false"]].concat());
        assert_alike(&results(&run(3, case, &sets)), &results(&launch("run", case, &sets)), 1e-6);
    }
}

#[test]
fn cutouts_and_contacts_give_the_answers_of_one_process() {
    for wall in ["boundary.bore={value=1}", "boundary.bore={flux=1}"] {
        let (case, sets) = ("tests/cases/insert.toml", [wall, "solver.tolerance=1e-11", "output.plots=false"]);
        assert_alike(&results(&run(3, case, &sets)), &summary(case, &sets), 1e-8);
    }
}

#[test]
fn latent_heat_pulses_and_the_budget_give_the_answers_of_one_process() {
    let plate =
        ["domain.upper=[0.02, 0.02]", "output.probes.ice=[0.001, 0.01]", "boundary.ymin.flux=-1e5 * (t > 3 && t < 4)"];
    let freezing = [&plate[..], &["mesh={min_level=2, max_level=4}", "time={end=10, step=5}"]].concat();
    for (case, sets) in [("freezing", &freezing[..]), ("small-outfall", &["mesh.max_cells=30000"]), ("radiator", &[])] {
        let (case, sets) = (format!("tests/cases/{case}.toml"), [sets, &["output.plots=false"]].concat());
        let [together, alone] = [run(3, &case, &sets), launch("run", &case, &sets)].map(|run| results(&run));
        assert_eq!(together.steps("cells"), alone.steps("cells"), "{case}");
        assert_near(together.at("integral") / alone.at("integral"), 1.0, 1e-6);
    }
}

#[test]
fn a_cube_and_its_exported_system_are_those_of_one_process() {
    let arguments = ["--export", "1", "output.plots=false", "mesh={min_level=4, max_level=5}"];
    let runs = [run(3, "cases/cube-decay.toml", &arguments), launch("run", "cases/cube-decay.toml", &arguments)];
    assert_near(results(&runs[0]).at("error.max"), results(&runs[1]).at("error.max"), 1e-7);
    assert!(runs[0].text("A.mtx") == runs[1].text("A.mtx"));
    let [together, alone] = runs.map(|run| run.text("x.mtx"));
    let numbers = |text: &str| text.lines().filter_map(|line| line.parse().ok()).collect::<Vec<f64>>();
    assert!(numbers(&together).len() > 500 && together.lines().count() == alone.lines().count());
    numbers(&together).into_iter().zip(numbers(&alone)).for_each(|(a, b)| assert_near(a, b, 1e-7));
}

#[test]
fn a_run_goes_on_from_rank_count_to_rank_count_and_a_fresh_one_leaves_no_piece() {
    let until = |end: f64| format!("time={{end={end}, step=0.0625}}");
    let mut last = run(3, RESTART, &[&until(0.25), "mesh.max_level=6"]);
    for (ranks, end) in [(1, 0.5), (4, 0.75), (2, 1.0)] {
        last = run_in(last.folder, ranks, RESTART, &["--resume", &until(end), "mesh.max_level=6"]);
        assert!(String::from_utf8_lossy(&last.output.stdout).matches("Resuming").count() == 1, "{}", last.errors());
    }
    let whole = launch("run", RESTART, &[&until(1.0), "mesh.max_level=6"]);
    assert_alike(&results(&last), &results(&whole), 1e-7);
    assert_eq!(frame_times(&last), frame_times(&whole));
    let fresh = run_in(last.folder, 1, RESTART, &[&until(0.125)]);
    assert_eq!(fresh.file("frames").read_dir().unwrap().count(), 2);
}

#[test]
fn a_signal_to_the_launcher_leaves_a_checkpoint_and_whole_frames() {
    let folder = TempDir::new().unwrap();
    let mut mpirun =
        mpirun(2, "run", RESTART, folder.path(), &["time.end=1000", "output={plots=false}", "--grace", "60"]);
    let child = mpirun.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for(&folder.path().join("frames/frame_00004.pvtu"));
    assert!(Command::new("sh").arg("-c").arg(format!("kill -USR1 {}", child.id())).status().unwrap().success());
    let stopped = Run { output: child.wait_with_output().unwrap(), folder };
    stopped.assert_fails(130, "--resume");
    assert_eq!(frame_times(&stopped).len(), stopped.json("summary.json").steps("step").len() + 1);
}

#[test]
fn ranks_whose_step_outlasts_the_grace_all_end_with_one_message() {
    let (case, folder) = ("tests/cases/endless-step.toml", TempDir::new().unwrap());
    let mut mpirun = mpirun(2, "run", case, folder.path(), &["output.checkpoint_every=3"]);
    let child = mpirun.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for(&folder.path().join("checkpoint.saimc"));
    std::thread::sleep(std::time::Duration::from_millis(300));
    let stopped = Run { output: signalled(child, nix::sys::signal::Signal::SIGUSR1), folder };
    stopped.assert_fails(130, "holds step");
    assert_eq!(stopped.errors().matches("error:").count(), 1, "{}", stopped.errors());
    assert_eq!(results(&run_in(stopped.folder, 2, case, &["--resume", "solver={}"])).at("end_time"), 4.0);
}

#[test]
fn a_failure_on_one_rank_ends_all_with_one_message_and_its_code() {
    let assert_ends = |run: Run, code: i32, word: &str| {
        run.assert_fails(code, word);
        assert_eq!(run.errors().matches("error:").count(), 1, "{}", run.errors());
        run
    };
    let corner = run(3, "cases/diff.toml", &["equation.source=sqrt(2 - x - y - 4*t)"]);
    assert_eq!(assert_ends(corner, 2, "equation.source").json("summary.json").0["status"], "failed");
    assert_ends(run(3, "cases/diff.toml", &["solver.max_iterations=2"]), 3, "ran out of iterations");
    assert_ends(run(3, "cases/missing.toml", &[]), 1, "missing.toml");
    assert_ends(run(3, "cases/diff.toml", &["--thread"]), 2, "--thread");

    // Only the last rank cannot write its third piece, and then only the first its checkpoint.
    for (partial, frames) in [(".frames-piece_00002_2.vtu.partial", 2), (".checkpoint.saimc.partial", 3)] {
        let folder = TempDir::new().unwrap();
        fs::create_dir(folder.path().join(partial)).unwrap();
        let blocked = run_in(folder, 3, "cases/diff.toml", &["output.checkpoint_every=2", "--grace", "600"]);
        assert_eq!(frame_times(&assert_ends(blocked, 1, "cannot write")).len(), frames);
    }
}

#[test]
fn a_preconditioner_that_cannot_span_ranks_says_so_and_still_solves() {
    let run = run(2, "tests/cases/indefinite.toml", &["solver.preconditioner=gmslr"]);
    assert_eq!(run.errors().matches("gmslr cannot span ranks").count(), 1);
    assert!(results(&run).at("error.max") < 2e-4);
}

#[test]
fn a_launcher_that_mpi_does_not_understand_is_refused() {
    let folder = TempDir::new().unwrap();
    let mut saimc = saimc("run", RESTART, folder.path(), &[]);
    let output = saimc.envs(LOOPBACK).envs([("PMI_RANK", "0"), ("PMI_SIZE", "2")]).output().unwrap();
    Run { output, folder }.assert_fails(2, "started 2 processes");
}

#[test]
fn another_command_is_done_once() {
    let folder = TempDir::new().unwrap();
    let output = mpirun(2, "converge", "tests/cases/manufactured.toml", folder.path(), &["--json"]).output().unwrap();
    assert!(output.status.success() && serde_json::from_slice::<serde_json::Value>(&output.stdout).is_ok());
}

#[test]
fn simplices_on_three_ranks_give_the_bits_and_the_frames_of_one_process() {
    let runs = [
        run(3, "cases/l-shape.toml", &["mesh.max_level=6"]),
        launch("run", "cases/l-shape.toml", &["mesh.max_level=6"]),
    ];
    let [together, alone] = runs.each_ref().map(results);
    assert_eq!(
        (together.steps("iterations"), together.at("probes.p")),
        (alone.steps("iterations"), alone.at("probes.p"))
    );
    assert!(together.last("bytes_sent") > 0.0 && together.last("imbalance") < 1.1);
    let [together, alone] =
        runs.map(|run| fs::read(run.file(&format!("frames/frame_{:05}.vtu", frame_times(&run).len() - 1))).unwrap());
    assert!(together == alone);
}
