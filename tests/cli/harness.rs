//! Runs the binary in a folder of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

pub struct Run {
    pub folder: TempDir,
    pub output: Output,
}

pub const SAIMC: &str = env!("CARGO_BIN_EXE_saimc");

/// Lets Open MPI start more ranks than there are cores, as any user, and keeps it to this machine.
#[cfg(unix)]
pub const LOOPBACK: [(&str, &str); 6] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
];

/// `saimc COMMAND CASE --out FOLDER`, where each further argument with a `=` is a `--set`.
pub fn saimc(command: &str, case: &str, folder: &Path, arguments: &[&str]) -> Command {
    let mut saimc = Command::new(SAIMC);
    saimc.arg(command).arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(case)).arg("--out").arg(folder);
    for argument in arguments {
        saimc.args(argument.contains('=').then_some("--set")).arg(argument);
    }
    saimc
}

pub fn launch_in(folder: TempDir, command: &str, case: &str, arguments: &[&str]) -> Run {
    Run { output: saimc(command, case, folder.path(), arguments).output().unwrap(), folder }
}

/// Under `ulimit LIMIT`.
#[cfg(unix)]
pub fn limited(limit: &str, command: &str, case: &str, arguments: &[&str]) -> Run {
    let (folder, mut shell) = (TempDir::new().unwrap(), Command::new("sh"));
    shell.args(["-c", &format!("ulimit {limit} && exec \"$0\" \"$@\""), SAIMC]);
    Run { output: shell.args(saimc(command, case, folder.path(), arguments).get_args()).output().unwrap(), folder }
}

pub fn launch(command: &str, case: &str, arguments: &[&str]) -> Run {
    launch_in(TempDir::new().unwrap(), command, case, arguments)
}

/// The JSON of a command that succeeds.
pub fn report(command: &str, case: &str, arguments: &[&str]) -> Json {
    let run = launch(command, case, &[&["--json"], arguments].concat());
    assert!(run.output.status.success(), "{case} {arguments:?}: {}", run.errors());
    Json(serde_json::from_slice(&run.output.stdout).unwrap())
}

/// The summary of a run with no frames or pictures.
pub fn summary(case: &str, arguments: &[&str]) -> Json {
    report("run", case, &[&["output.vtk=false", "output.plots=false"], arguments].concat())
}

#[cfg(unix)]
#[track_caller]
pub fn wait_for(file: &Path) {
    wait_until(|| file.exists());
}

#[cfg(unix)]
#[track_caller]
pub fn wait_until(holds: impl FnMut() -> bool) {
    assert!(comes_within(Duration::from_secs(60), holds), "it never came");
}

#[cfg(unix)]
fn comes_within(limit: Duration, mut holds: impl FnMut() -> bool) -> bool {
    let start = std::time::Instant::now();
    while !holds() {
        if start.elapsed() > limit {
            return false;
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    true
}

/// A process that outlives the signal by far more than a busy machine explains is killed, and so has no exit code.
#[cfg(unix)]
pub fn signalled(mut child: std::process::Child, signal: nix::sys::signal::Signal) -> Output {
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(child.id() as i32), signal).unwrap();
    if !comes_within(Duration::from_secs(20), || child.try_wait().unwrap().is_some()) {
        child.kill().unwrap();
    }
    child.wait_with_output().unwrap()
}

impl Run {
    pub fn errors(&self) -> String {
        String::from_utf8_lossy(&self.output.stderr).into_owned()
    }

    /// Without the warnings that a result misses the accuracy.
    pub fn other_errors(&self) -> String {
        let errors = format!("\n{}", self.errors());
        let is_other = |warning: &&str| !warning.contains("adapt.accuracy") && !warning.contains("does not converge");
        errors.split("\nwarning: ").filter(is_other).collect::<String>().trim().to_owned()
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.file(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Json {
        Json(serde_json::from_str(&self.text(name)).unwrap())
    }

    #[track_caller]
    pub fn assert_fails(&self, code: i32, word: &str) {
        assert!(
            self.output.status.code() == Some(code) && self.errors().contains(word),
            "{}: {}",
            self.output.status,
            self.errors()
        );
    }
}

pub struct Json(pub Value);

impl Json {
    /// The number at a path such as `probes.centre`.
    #[track_caller]
    pub fn at(&self, path: &str) -> f64 {
        self.0.pointer(&format!("/{}", path.replace('.', "/"))).and_then(Value::as_f64).expect(path)
    }

    /// The number at `path` in each item of a list.
    pub fn each(&self, list: &str, path: &str) -> Vec<f64> {
        (0..self.0[list].as_array().unwrap().len()).map(|k| self.at(&format!("{list}.{k}.{path}"))).collect()
    }

    pub fn steps(&self, key: &str) -> Vec<f64> {
        self.each("steps", key)
    }

    /// Holds the result at `path` to the `exact` value within its own bound, which is no more than `tolerance`.
    #[track_caller]
    pub fn assert_right(&self, path: &str, exact: f64, tolerance: f64) {
        let (value, bound) = (self.at(path), self.at(&format!("uncertainty.{path}")));
        assert!(
            (value - exact).abs() <= bound && bound <= tolerance,
            "{path} is {value} ± {bound}, and not {exact} ± {tolerance}"
        );
    }

    /// The messages of those with this code.
    pub fn warnings(&self, code: &str) -> Vec<&str> {
        let chosen = self.0["warnings"].as_array().unwrap().iter().filter(|warning| warning["code"] == code);
        chosen.map(|warning| warning["message"].as_str().unwrap()).collect()
    }

    pub fn last(&self, key: &str) -> f64 {
        *self.steps(key).last().unwrap()
    }

    pub fn most(&self, key: &str) -> f64 {
        self.steps(key).into_iter().fold(f64::NEG_INFINITY, f64::max)
    }
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}

/// The times in the `.pvd`, whose files must all exist.
pub fn frame_times(run: &Run) -> Vec<f64> {
    let listing = run.text("solution.pvd");
    let entries =
        listing.lines().filter(|line| line.contains("<DataSet")).map(|line| line.split('"').collect::<Vec<_>>());
    let times: Vec<f64> =
        entries.inspect(|entry| assert!(run.file(entry[5]).is_file())).map(|entry| entry[1].parse().unwrap()).collect();
    let files = run.file("frames").read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(files.filter(|name| !name.to_string_lossy().starts_with("piece_")).count(), times.len());
    times
}

/// The summary of a case that is given as text.
pub fn summary_of(text: &str) -> Json {
    let run = launch_text("run", text, &["--json", "output.vtk=false", "output.plots=false", "output.report=false"]);
    assert!(run.output.status.success(), "{text}\n{}", run.errors());
    Json(serde_json::from_slice(&run.output.stdout).unwrap())
}

/// The run of a case that is given as text, and may fail.
pub fn refusal_of(text: &str) -> Run {
    launch_text("run", text, &["output.vtk=false", "output.plots=false", "output.report=false"])
}

pub fn launch_text(command: &str, text: &str, arguments: &[&str]) -> Run {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("case.toml"), text).unwrap();
    launch(command, folder.path().join("case.toml").to_str().unwrap(), arguments)
}
