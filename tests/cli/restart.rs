//! Nothing is lost, however a run ends.

#![cfg(unix)]

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use tempfile::TempDir;

use crate::harness::{Json, Run, assert_near, frame_times, launch, launch_in, limited, saimc, wait_for};

const CASE: &str = "tests/cases/restart.toml";

/// Long enough for any test to stop it.
const ENDLESS: &str = "time.end=1000";

/// Lets a step end after a signal, however busy the machine is.
const PATIENT: [&str; 2] = ["--grace", "60"];

fn spawn(folder: &Path, arguments: &[&str]) -> Child {
    saimc("run", CASE, folder, arguments).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

fn stopped_by(signal: &str, arguments: &[&str]) -> Run {
    let folder = TempDir::new().unwrap();
    let child = spawn(folder.path(), arguments);
    wait_for(&folder.path().join("frames/frame_00004.vtu"));
    assert!(Command::new("sh").arg("-c").arg(format!("kill -{signal} {}", child.id())).status().unwrap().success());
    Run { output: child.wait_with_output().unwrap(), folder }
}

fn resume(run: Run, arguments: &[&str]) -> Run {
    launch_in(run.folder, "run", CASE, &[&["--resume"], arguments].concat())
}

/// All that a run has found, without its timings.
fn results(run: &Run) -> (Vec<String>, Vec<Vec<u8>>) {
    assert!(run.output.status.success(), "{}", run.errors());
    let frames = (0..frame_times(run).len()).map(|k| fs::read(run.file(&format!("frames/frame_{k:05}.vtu"))).unwrap());
    let untimed = |line: &&str| !line.contains("_s\"") && !line.contains("peak_bytes");
    let steps: Vec<_> =
        run.text("steps.csv").lines().map(|line| line.split(',').take(16).collect::<Vec<_>>().join(",")).collect();
    let mut summary = run.json("summary.json").0;
    summary["warnings"].as_array_mut().unwrap().retain(|warning| warning["code"] != "resume");
    let texts = [
        format!("{summary:#}").lines().filter(untimed).collect(),
        steps.join("\n"),
        run.text("readings.csv"),
        run.text("solution.pvd"),
    ];
    (texts.into(), frames.collect())
}

fn assert_listed_frames_are_whole(folder: &Path) {
    for entry in
        fs::read_to_string(folder.join("solution.pvd")).unwrap_or("</VTKFile>\n".into()).split("file=\"").skip(1)
    {
        assert!(fs::read(folder.join(entry.split('"').next().unwrap())).unwrap().ends_with(b"</VTKFile>\n"));
    }
}

/// `SAIMC_KILLS` sets how many.
#[test]
fn runs_killed_at_random_moments_resume_to_the_same_bits() {
    let (mut left, mut rng) =
        (std::env::var("SAIMC_KILLS").map_or(8, |kills| kills.parse().unwrap()), fastrand::Rng::with_seed(5));
    let whole = launch("run", CASE, &[]);
    let (expected, lasts) = (results(&whole), whole.json("summary.json").at("wall_s"));
    while left > 0 {
        let folder = TempDir::new().unwrap();
        // The second kill strikes a run that is itself resumed.
        for _ in 0..2 {
            let mut child = spawn(folder.path(), &["--resume"]);
            sleep(Duration::from_secs_f64(0.7 * lasts * rng.f64()));
            child.kill().unwrap();
            left -= i32::from(child.wait().unwrap().code().is_none());
            assert_listed_frames_are_whole(folder.path());
        }
        let resumed = launch_in(folder, "run", CASE, &["--resume"]);
        assert!(results(&resumed) == expected && resumed.other_errors().is_empty(), "{}", resumed.errors());
    }
}

#[test]
fn a_signal_leaves_a_checkpoint_that_only_force_discards() {
    let by_the_clock = ["output={plots=false}", "time={end=0.3, step=0.002}"];
    let expected = results(&launch("run", CASE, &by_the_clock));
    for signal in ["INT", "TERM"] {
        let stopped = stopped_by(signal, &[by_the_clock, PATIENT].concat());
        stopped.assert_fails(130, "--resume");
        assert_eq!(stopped.json("summary.json").0["status"], "interrupted");
        let refused = launch_in(stopped.folder, "run", CASE, &by_the_clock);
        refused.assert_fails(2, "--force");
        let flag = if signal == "INT" { "--resume" } else { "--force" };
        let ended = launch_in(refused.folder, "run", CASE, &[&by_the_clock[..], &[flag]].concat());
        assert_eq!(String::from_utf8_lossy(&ended.output.stdout).contains("Resuming"), signal == "INT");
        assert!(results(&ended) == expected);
    }
}

#[test]
fn a_run_that_is_cut_short_goes_on_from_the_step_that_it_names_to_the_same_bits() {
    let sets = ["output={plots=false}", "time={end=0.6, step=0.002}"];
    let stopped = stopped_by("USR1", &[sets, ["--grace", "0"]].concat());
    stopped.assert_fails(130, "holds step ");
    assert_listed_frames_are_whole(stopped.folder.path());
    let step = stopped.errors().split("holds step ").nth(1).unwrap().split(',').next().unwrap().to_owned();
    let resumed = resume(stopped, &sets);
    assert!(String::from_utf8_lossy(&resumed.output.stdout).contains(&format!("Resuming after step {step},")));
    assert!(results(&resumed) == results(&launch("run", CASE, &sets)));
}

/// Sends SIGTERM twice while METIS orders the unknowns. It is the only code in the process that catches SIGABRT.
#[cfg(target_os = "linux")]
fn terminated_in_the_ordering(command: &str, arguments: &[&str]) -> Run {
    use nix::sys::signal::{Signal, kill};
    let (folder, mesh) = (TempDir::new().unwrap(), "mesh={min_level=7, max_level=7}");
    let mut saimc = saimc(command, CASE, folder.path(), &[&[mesh, "solver.preconditioner=gmslr"], arguments].concat());
    let mut child = saimc.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let process = nix::unistd::Pid::from_raw(child.id() as i32);
    let is_ordering = || {
        let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
        let caught = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigCgt:")?.trim(), 16).ok());
        caught.unwrap() >> (Signal::SIGABRT as u32 - 1) & 1 == 1
    };
    while !is_ordering() {
        assert!(child.try_wait().unwrap().is_none(), "the ordering never came");
        sleep(Duration::from_micros(200));
    }
    for pause in [0, 100] {
        sleep(Duration::from_millis(pause));
        kill(process, Signal::SIGTERM).unwrap();
    }
    Run { output: child.wait_with_output().unwrap(), folder }
}

#[cfg(target_os = "linux")]
#[test]
fn sigterm_during_the_ordering_of_gmslr_acts_as_at_any_other_time() {
    use std::os::unix::process::ExitStatusExt;
    terminated_in_the_ordering("run", &[&["output={vtk=false, plots=false}"][..], &PATIENT].concat())
        .assert_fails(130, "holds step 1");
    assert_eq!(terminated_in_the_ordering("converge", &[]).output.status.signal(), Some(15));
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs strace"]
fn all_that_a_checkpoint_counts_is_on_the_disk_before_it() {
    let (folder, mut strace) = (TempDir::new().unwrap(), Command::new("strace"));
    let run = saimc("run", CASE, &folder.path().join("out"), &["time={end=0.3, step=0.1}", "output={plots=false}"]);
    strace.args(["-fy", "-e", "trace=/sync|rename"]).arg(run.get_program()).args(run.get_args());
    let trace = String::from_utf8(strace.output().expect("strace is installed").stderr).unwrap();
    let (before, after) = trace.split_once("/checkpoint.saimc\"").expect(&trace);
    for name in
        ["frame_00000.vtu", "frame_00003.vtu", "frames", "solution.pvd", ".saimc-files", ".checkpoint.saimc.partial"]
    {
        // Only a sync shows a file's name in angle brackets.
        let last = before.rfind(&format!("/{name}>"));
        assert!(last.is_some() && last > before.rfind(&format!("/{name}\")")), "{name}: {trace}");
    }
    assert!(after.contains("/out>"), "{trace}");
}

#[test]
fn frames_whose_names_a_power_cut_took_from_the_list_are_still_known() {
    let sets = ["output={plots=false}", "time={end=0.5, step=0.1}"];
    let run = launch("run", CASE, &sets);
    let (expected, listed) = (results(&run), run.text(".saimc-files"));
    fs::write(run.file(".saimc-files"), listed.split("frames/frame_00002").next().unwrap()).unwrap();
    ["summary.json", "report.html", "checkpoint.saimc"]
        .iter()
        .for_each(|name| fs::remove_file(run.file(name)).unwrap());
    assert!(results(&resume(run, &sets)) == expected);
}

#[test]
fn a_finished_run_is_extended_but_not_to_another_problem() {
    let whole = launch("run", CASE, &["time={end=1, step=0.0625}"]);
    let mut run = launch("run", CASE, &["time={end=0.5, step=0.0625}"]);
    for (set, named) in [
        ("equation.diffusion=0.02", "equation.diffusion was 0.01 and is now 0.02"),
        ("constants.power=4", "constants.power"),
        ("boundary.xmax.value=0", "boundary.xmax.value was not set"),
        ("mesh.max_level=3", "already has level"),
        ("time.end=0.25", "already at t = 0.5"),
    ] {
        run = resume(run, &["time={end=1, step=0.0625}", set]);
        run.assert_fails(2, named);
    }
    let run = resume(run, &["time={end=1, step=0.0625}", "equation.capacity=1.0+x * y"]);
    assert!(
        results(&run) == results(&whole) && results(&resume(run, &["time={end=1, step=0.0625}"])) == results(&whole)
    );

    // Neither end is a whole step, and the step and the probes change.
    let run = resume(
        launch("run", CASE, &["time={end=0.25, step=0.1}"]),
        &["time={end=0.7, step=0.2}", "output.probes.new=[0,0]"],
    );
    assert!(run.errors().contains("time.step was 0.1"));
    assert_eq!(run.json("summary.json").steps("time"), [0.1, 0.2, 0.25, 0.45, 0.65, 0.7]);
    assert_eq!(frame_times(&run), [0.0, 0.2, 0.25, 0.45, 0.7]);
    assert_eq!(run.text("readings.csv").matches(",,").count(), 2 * 3, "three values and their bounds");
}

#[test]
fn an_extension_is_unfinished_from_its_start_and_a_moved_probe_has_no_past() {
    let run = launch("run", CASE, &["time={end=0.2, step=0.1}"]);
    let run = resume(run, &["time={end=0.3, step=0.1}", "solver={preconditioner='none', max_iterations=1}"]);
    run.assert_fails(3, "iterations");
    let run = launch_in(run.folder, "run", CASE, &[]);
    run.assert_fails(2, "unfinished");
    let run = resume(run, &["time={end=0.3, step=0.1}", "output.probes.centre=[0.5,0.1]"]);
    assert_eq!(run.text("readings.csv").matches(",,").count(), 2 * 2, "two values and their bounds");
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_one_before() {
    let damage = |run: &Run, name: &str| {
        let mut bytes = fs::read(run.file(name)).unwrap();
        bytes[3000] ^= 4;
        fs::write(run.file(name), bytes).unwrap();
    };
    let run = launch("run", CASE, &[]);
    let expected = results(&run);
    damage(&run, "checkpoint.saimc");
    let run = resume(run, &[]);
    assert!(results(&run) == expected && run.errors().contains("warning: the checkpoint"), "{}", run.errors());
    assert_eq!(run.json("summary.json").warnings("resume").len(), 1);
    ["checkpoint.saimc", "checkpoint.previous.saimc"].iter().for_each(|name| damage(&run, name));
    let run = resume(run, &[]);
    run.assert_fails(2, "checksum");
    assert!(results(&resume(run, &["--force"])) == expected);
}

#[test]
fn a_checkpoint_of_format_1_goes_on_to_the_answer() {
    let (case, folder) = ("tests/fixtures/format-1.toml", TempDir::new().unwrap());
    fs::write(folder.path().join("checkpoint.saimc"), include_bytes!("../fixtures/format-1.saimc")).unwrap();
    let defaults = ["equation.reaction=0", "boundary.xmin=insulated", "time.scheme=sdirk2", "domain.upper=[1,1]"];
    let opened = launch_in(folder, "run", case, &[&["--resume"][..], &defaults].concat());
    // The run that wrote it gave these. It took the source at the centres of its few cells, which a fresh run does not.
    let stored = opened.json("summary.json");
    assert!(stored.0["uncertainty"].is_null() && stored.warnings("uncertainty")[0].contains("is unknown"));
    assert_eq!(opened.errors().matches("warning").count(), 1);
    assert_near(stored.at("probes.corner"), 0.058017124003492786, 1e-12);
    assert_near(stored.at("integral"), 0.02348718505163095, 1e-12);
    assert_near(stored.at("balance.sources"), 0.023503622922938637, 1e-12);

    let resumed = launch_in(opened.folder, "run", case, &["--resume", "time.end=1"]);
    assert!(String::from_utf8_lossy(&resumed.output.stdout).contains("Resuming after step 4"), "{}", resumed.errors());
    let [resumed, whole] = [resumed, launch("run", case, &["time.end=1"])].map(|run| run.json("summary.json"));
    assert_eq!(resumed.steps("cells"), whole.steps("cells"));
    assert_near(resumed.at("balance.defect"), 0.0, 1e-12);
    let first = launch("run", case, &[]).json("summary.json");
    let since = |end: &Json, start: &Json| end.at("balance.sources") - start.at("balance.sources");
    assert_near(since(&resumed, &stored), since(&whole, &first), 1e-12);
    assert_near(resumed.at("probes.corner") / whole.at("probes.corner"), 1.0, 0.01);
}

#[test]
fn two_runs_cannot_share_a_folder() {
    let folder = TempDir::new().unwrap();
    let mut first = spawn(folder.path(), &[ENDLESS]);
    wait_for(&folder.path().join("solution.pvd"));
    let second = launch_in(folder, "run", CASE, &["--force"]);
    first.kill().and_then(|()| first.wait()).unwrap();
    second.assert_fails(1, "another run");
}

#[test]
fn a_file_that_saimc_did_not_write_is_never_replaced() {
    let folder = TempDir::new().unwrap();
    ["report.html", "A.mtx"].iter().for_each(|name| fs::write(folder.path().join(name), "mine").unwrap());
    let mut run = launch_in(folder, "run", CASE, &["--force"]);
    run.assert_fails(2, "report.html was not written by saimc");
    for end in ["time.end=0.1", "time.end=0.01"] {
        run = launch_in(run.folder, "run", CASE, &["output.report=false", end]);
        assert_eq!(frame_times(&run).len() - 1, run.json("summary.json").steps("dt").len().div_ceil(2));
    }
    assert_eq!([run.text("report.html"), run.text("A.mtx")], ["mine"; 2]);
}

#[test]
fn a_folder_without_its_list_of_files_is_known_by_its_steps() {
    let run = launch("run", CASE, &["time.end=0.1"]);
    fs::remove_file(run.file(".saimc-files")).unwrap();
    let run = launch_in(run.folder, "run", CASE, &["time={end=0.1, step=0.1}"]);
    assert_eq!(frame_times(&run), [0.0, 0.1]);
}

#[test]
fn a_write_that_fails_leaves_whole_files_and_a_run_that_resumes() {
    let expected = results(&launch("run", CASE, &[]));
    for blocks in [20, 100, 300] {
        let full = limited(&format!("-f {blocks}"), "run", CASE, &[]);
        full.assert_fails(1, "cannot write");
        assert_listed_frames_are_whole(full.folder.path());
        assert!(results(&resume(full, &[])) == expected);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_mesh_that_would_outgrow_memory_stops_with_a_checkpoint() {
    let sets = [
        "mesh.max_level=9",
        "adapt={criterion='none', keep='t > 0'}",
        "time={end=0.8, step=0.1}",
        "output={vtk=false, plots=false}",
        "--threads",
        "1",
    ];
    let stopped = limited("-v 300000", "run", CASE, &sets);
    for word in ["mesh.max_level", "ulimit -v", "--resume"] {
        stopped.assert_fails(2, word);
    }
    assert!(stopped.json("summary.json").at("end_time") > 0.3);
    let [resumed, whole] = [resume(stopped, &sets), launch("run", CASE, &sets)].map(|run| run.text("readings.csv"));
    assert_eq!(resumed, whole);
}
