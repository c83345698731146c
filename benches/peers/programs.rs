//! Runs saimc and the hypre drivers, and reads their JSON.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

pub const QUIET: &str = "--set output.vtk=false --set output.plots=false --set output.report=false";

/// Only the part that measures the estimate has one.
const NO_ESTIMATE: &str = "--set output.uncertainty=false";

pub struct Json(pub Value);

impl Json {
    pub fn number(&self, key: &str) -> f64 {
        self.0[key].as_f64().unwrap_or(f64::NAN)
    }

    /// The sum of some keys over the steps from index `first` on.
    pub fn total(&self, keys: &[&str], first: usize) -> f64 {
        let steps = self.0["steps"].as_array().into_iter().flatten().skip(first);
        steps.flat_map(|step| keys.iter().map(|&key| step[key].as_f64().unwrap_or(f64::NAN))).sum()
    }

    /// Our time, from step index `first` on.
    pub fn seconds(&self, first: usize) -> f64 {
        self.total(&["update_s", "solve_s"], first)
    }

    pub fn nanoseconds_per_unknown(&self, first: usize) -> f64 {
        1e9 * self.seconds(first) / self.total(&["cells"], first)
    }
}

fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers").join(name)
}

pub fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

/// Writes a case, and gives the name under which it runs.
pub fn written(name: &str, text: &str) -> Result<String> {
    fs::write(scratch(&format!("{name}.toml")), text)?;
    Ok(scratch(name).display().to_string())
}

/// `excused` is an exit code that does no harm.
fn json(command: &mut Command, excused: Option<i32>) -> Result<Json> {
    let output = command.output()?;
    if !output.status.success() && output.status.code().is_none_or(|code| Some(code) != excused) {
        return Err(
            format!("{command:?} ended with {}:\n{}", output.status, String::from_utf8_lossy(&output.stderr)).into()
        );
    }
    Ok(Json(serde_json::from_slice(&output.stdout)?))
}

/// `arguments` are separated by spaces. `case` is a path from the benchmark's own cases, or an absolute one.
pub fn saimc(command: &str, case: &str, threads: u32, arguments: &str) -> Result<Json> {
    launch(Command::new(env!("CARGO_BIN_EXE_saimc")), command, case, threads, &format!("{NO_ESTIMATE} {arguments}"))
}

/// A run on this machine alone, with one thread for each rank.
pub fn on_ranks(ranks: u32, case: &str, arguments: &str) -> Result<Json> {
    let mut mpirun = Command::new("mpirun");
    mpirun.args("--allow-run-as-root --oversubscribe --mca btl self,vader --mca oob_tcp_if_include lo -n".split(' '));
    mpirun.arg(ranks.to_string()).arg(env!("CARGO_BIN_EXE_saimc"));
    launch(mpirun, "run", case, 1, &format!("{NO_ESTIMATE} {arguments}"))
}

/// As `saimc`, for any build.
pub fn launch(mut saimc: Command, command: &str, case: &str, threads: u32, arguments: &str) -> Result<Json> {
    saimc.arg(command).arg(source("cases").join(format!("{case}.toml"))).arg("--out").arg(scratch("out"));
    json(saimc.args(["--json", "--threads", &threads.to_string()]).args(arguments.split_whitespace()), None)
}

/// One of the scripts for peers in Python, on one thread. `PYTHON` names an interpreter that has their packages.
pub fn python(script: &str, arguments: &str) -> Result<Json> {
    let mut python = Command::new(std::env::var("PYTHON").unwrap_or("python3".into()));
    python.envs(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"].map(|name| (name, "1")));
    json(python.arg(source(&format!("python/{script}.py"))).args(arguments.split_whitespace()), None)
}

/// The arguments for a uniform mesh with this many cells a side.
pub fn uniform(side: u32) -> String {
    format!("--set mesh.min_level={0} --set mesh.max_level={0}", side.ilog2() - 1)
}

pub struct Driver(PathBuf);

impl Driver {
    /// Needs hypre and an MPI compiler, and installs neither.
    pub fn build(name: &str) -> Result<Self> {
        let include = std::env::var("HYPRE_INCLUDE").unwrap_or("/usr/include/hypre".into());
        let mut compiler = Command::new("mpicc");
        compiler.args(["-O2", "-I", &include]).arg(source(&format!("hypre/{name}.c"))).arg("-o").arg(scratch(name));
        match compiler.args(["-lHYPRE", "-lm"]).status() {
            Ok(status) if status.success() => Ok(Self(scratch(name))),
            _ => Err("cannot build the hypre driver. On Debian: apt-get install libhypre-dev libopenmpi-dev. \
                      Elsewhere, put mpicc on the PATH and set HYPRE_INCLUDE"
                .into()),
        }
    }

    /// In the folder of saimc's output.
    pub fn run(&self, arguments: &str) -> Result<Json> {
        let mut driver = Command::new(&self.0);
        driver.envs([("OPENBLAS_NUM_THREADS", "1"), ("OMP_NUM_THREADS", "1")]).current_dir(scratch("out"));
        // At the rounding floor the residual stays above the tolerance; the answers are compared in any case.
        json(driver.args(arguments.split_whitespace()), Some(1))
    }
}
