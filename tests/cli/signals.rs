//! A signal stops a run whatever it is doing, and a folder is refused before any work.

#![cfg(unix)]

use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::harness::{Run, SAIMC, launch, launch_in, saimc, signalled, wait_for, wait_until};

const CASE: &str = "tests/cases/endless-step.toml";

/// Only the set-up finds this fault.
const BAD_START: &str = "equation.initial=sqrt(x - 0.5)";

/// Signals `saimc COMMAND FILE` while it waits for the rest of that file.
fn stopped_reading(command: &str, signal: Signal) -> Run {
    let folder = TempDir::new().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut saimc = Command::new(SAIMC);
    let child = saimc.arg(command).arg(&pipe).current_dir(&folder).stderr(Stdio::piped()).spawn().unwrap();
    // This waits for the reader.
    let _writer = File::options().write(true).open(&pipe).unwrap();
    Run { output: signalled(child, signal), folder }
}

fn is_empty(folder: &Path) -> bool {
    folder.read_dir().unwrap().next().is_none()
}

#[test]
fn a_signal_stops_each_command_while_it_reads() {
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGUSR1] {
        stopped_reading("run", signal).assert_fails(130, "in its set-up");
    }
    for command in ["compare", "converge", "spectrum", "solve"] {
        assert_eq!(stopped_reading(command, Signal::SIGTERM).output.status.signal(), Some(Signal::SIGTERM as i32));
    }
}

#[test]
fn a_signal_in_the_set_up_leaves_the_folder_as_it_was() {
    let large = ["mesh={min_level=10, max_level=10}", "output.vtk=false"];
    let folder = TempDir::new().unwrap();
    let out = folder.path().join("new/out");
    let child = saimc("run", CASE, &out, &large).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for(&out.join(".saimc-files"));
    let stopped = Run { output: signalled(child, Signal::SIGTERM), folder };
    stopped.assert_fails(130, "in its set-up");
    assert!(is_empty(stopped.folder.path()));
}

#[test]
fn a_step_that_outlasts_the_grace_is_dropped_and_the_run_says_what_is_kept() {
    for (sets, kept, resumed) in [
        (&["output.checkpoint_every=2"][..], "holds step 2", "Resuming after step 2"),
        // Under this grace every step is slow, and the first of them is always saved.
        (&["output.checkpoint_every=1000", "--grace", "0"], "holds step", "Resuming after step"),
    ] {
        let folder = TempDir::new().unwrap();
        let mut saimc = saimc("run", CASE, folder.path(), sets);
        let child = saimc.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        wait_for(&folder.path().join("checkpoint.saimc"));
        wait_until(|| fs::read_to_string(folder.path().join("steps.csv")).unwrap().lines().count() > 3);
        let stopped = Run { output: signalled(child, Signal::SIGTERM), folder };
        stopped.assert_fails(130, "");
        // The signal may have come just before the endless step, and the run then stops by itself.
        let was_dropped = stopped.errors().contains("was dropped");
        assert!(!was_dropped || stopped.errors().contains(kept), "{}", stopped.errors());
        let ended = launch_in(stopped.folder, "run", CASE, &["--resume", "solver={}"]);
        let resumed = if was_dropped { resumed } else { "Resuming after step 3" };
        assert!(ended.output.status.success() && String::from_utf8_lossy(&ended.output.stdout).contains(resumed));
    }
}

#[test]
fn a_folder_is_refused_before_the_set_up() {
    let refused = launch("run", CASE, &[BAD_START]);
    refused.assert_fails(2, "equation.initial");
    assert!(is_empty(refused.folder.path()));

    for (name, code, word) in [("report.html", 2, "not written by saimc"), ("frames", 1, "cannot write in")] {
        for arguments in [&[BAD_START][..], &[BAD_START, "--resume"]] {
            let folder = TempDir::new().unwrap();
            fs::write(folder.path().join(name), "mine").unwrap();
            let refused = launch_in(folder, "run", CASE, arguments);
            refused.assert_fails(code, word);
            assert_eq!(refused.folder.path().read_dir().unwrap().count(), 1);
        }
    }

    let failed = launch("run", CASE, &["solver.max_iterations=1", "output.checkpoint_every=1"]);
    let unfinished = launch_in(failed.folder, "run", CASE, &[BAD_START]);
    unfinished.assert_fails(2, "unfinished run");

    let list = File::open(unfinished.file(".saimc-files")).unwrap();
    list.lock().unwrap();
    launch_in(unfinished.folder, "run", CASE, &[BAD_START, "--force"]).assert_fails(1, "another run");
}

#[test]
fn a_refused_run_keeps_a_link_that_leads_nowhere() {
    let folder = TempDir::new().unwrap();
    let link = folder.path().join("out");
    std::os::unix::fs::symlink("unmounted/out", &link).unwrap();
    assert_eq!(saimc("run", CASE, &link, &[]).output().unwrap().status.code(), Some(1));
    assert!(link.is_symlink());
}
