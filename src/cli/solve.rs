//! `saimc solve`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueHint};
use serde::Serialize;

use super::Result;
use super::common::{Manner, keyword};
use super::console::{Console, milliseconds};
use crate::formats::matrix_market::{self, Content};
use crate::formats::text::Keyword;
use crate::krylov::{Complex64, Scalar};
use crate::output::chart::{Chart, Kind, draw_charts};
use crate::output::{FORMAT, Folder};
use crate::settings::{Cycle, Method, Preconditioner, Settings, Smoother};
use crate::simulation::{Failure, ROUNDING_FLOOR};
use crate::sparse::{Coarsening, Report, market, solve};

fn default() -> Settings {
    Settings::default()
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Options {
    /// The matrix, in Matrix Market format, plain or gzipped
    #[arg(value_name = "A.mtx", value_hint = ValueHint::FilePath)]
    matrix: PathBuf,
    /// The right-hand side [default: A times a vector of ones]
    #[arg(value_name = "b.mtx", value_hint = ValueHint::FilePath)]
    rhs: Option<PathBuf>,
    /// Write the solution here, in Matrix Market format
    #[arg(long, value_name = "x.mtx")]
    out: Option<PathBuf>,
    /// Draw the residual of each iteration here
    #[arg(long, value_name = "FILE.png")]
    plot: Option<PathBuf>,
    #[arg(long, value_parser = keyword::<Method>(), default_value = "auto")]
    method: Method,
    #[arg(long, value_parser = keyword::<Preconditioner>(), default_value = "auto")]
    preconditioner: Preconditioner,
    /// On the true residual, relative to b
    #[arg(long, default_value = "1e-8")]
    tolerance: f64,
    #[arg(long, value_name = "N", default_value_t = default().max_iterations)]
    max_iterations: u32,
    /// Skip the second solve that makes sure that the matrix is not singular
    #[arg(long)]
    assume_nonsingular: bool,
    #[command(flatten)]
    pub manner: Manner,
    #[command(flatten)]
    tuning: Tuning,
}

#[derive(Args)]
#[command(next_help_heading = "Tuning")]
struct Tuning {
    /// Iterations of fgmres between restarts
    #[arg(long, value_name = "N", default_value_t = default().restart)]
    restart: u32,
    /// For amg
    #[arg(long, value_parser = keyword::<Smoother>(), default_value = "auto")]
    smoother: Smoother,
    /// For amg
    #[arg(long, value_parser = keyword::<Cycle>(), default_value = "v")]
    cycle: Cycle,
    /// Smoothing steps before each coarse correction
    #[arg(long, value_name = "N", default_value_t = default().pre_smoothing)]
    pre_smoothing: u32,
    /// Smoothing steps after it
    #[arg(long, value_name = "N", default_value_t = default().post_smoothing)]
    post_smoothing: u32,
    /// Whether amg's first coarsening is aggressive
    #[arg(long, value_name = "BOOL", action = clap::ArgAction::Set, default_value_t = default().aggressive)]
    aggressive: bool,
    /// The ε of spai
    #[arg(long, default_value_t = default().epsilon)]
    epsilon: f64,
    /// The ω of jacobi
    #[arg(long, default_value_t = default().damping)]
    damping: f64,
    /// Of ilut [default: 1e-2 as a smoother, otherwise 1e-4]
    #[arg(long, value_name = "SHARE")]
    drop_tolerance: Option<f64>,
    /// Of gmslr's ordering [default: 2 to 5, by the size]
    #[arg(long, value_name = "N")]
    levels: Option<u32>,
    /// Of gmslr's low-rank corrections
    #[arg(long, value_name = "N", default_value_t = default().rank)]
    rank: u32,
    /// gmslr's complex shift, as a share of the mean diagonal; 0.05 suits Helmholtz problems
    #[arg(long, value_name = "SHARE", default_value_t = default().shift)]
    shift: f64,
    /// The most iterations of gmslr's inner solve
    #[arg(long, value_name = "N", default_value_t = default().inner_iterations)]
    inner_iterations: u32,
}

#[derive(Serialize)]
struct Outcome<'a> {
    format: u32,
    status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    rows: usize,
    nonzeros: usize,
    complex: bool,
    #[serde(flatten)]
    report: &'a Report,
    /// The largest distance from 1, with the default right-hand side.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<f64>,
}

impl Options {
    fn settings(&self) -> Settings {
        let Self { method, preconditioner, tolerance, max_iterations, assume_nonsingular, .. } = *self;
        Settings {
            method,
            preconditioner,
            tolerance,
            max_iterations,
            assume_nonsingular,
            restart: self.tuning.restart,
            smoother: self.tuning.smoother,
            cycle: self.tuning.cycle,
            pre_smoothing: self.tuning.pre_smoothing,
            post_smoothing: self.tuning.post_smoothing,
            aggressive: self.tuning.aggressive,
            epsilon: self.tuning.epsilon,
            damping: self.tuning.damping,
            drop_tolerance: self.tuning.drop_tolerance,
            levels: self.tuning.levels,
            rank: self.tuning.rank,
            shift: self.tuning.shift,
            inner_iterations: self.tuning.inner_iterations,
        }
    }
}

pub fn run(options: &Options, console: &Console) -> Result<()> {
    if let Err((key, wanted)) = options.settings().check() {
        let message = format!("--{} is out of range", key.replace('_', "-"));
        return Err(Failure::Usage { message, remedy: format!("give {wanted}") });
    }
    let inputs: Vec<_> =
        [&options.matrix].into_iter().chain(&options.rhs).filter_map(|path| path.canonicalize().ok()).collect();
    let is_taken = |path: &&PathBuf| path.is_dir() || path.canonicalize().is_ok_and(|path| inputs.contains(&path));
    if let Some(path) = options.out.iter().chain(&options.plot).find(is_taken) {
        let message = format!("{} is an input or a folder", path.display());
        return Err(Failure::Usage { message, remedy: "name another file to write".into() });
    }
    let read = |path: &Path| {
        let content = matrix_market::load(path).map_err(Failure::market(path))?;
        content.warning.iter().for_each(|warning| console.alert("warning", &format!("{}: {warning}", path.display())));
        Ok::<_, Failure>(content)
    };
    let (a, b) = (read(&options.matrix)?, options.rhs.as_deref().map(read).transpose()?);
    match a.is_complex || b.as_ref().is_some_and(|b| b.is_complex) {
        true => solve_in::<Complex64>(options, a, b, console),
        false => solve_in::<f64>(options, a, b, console),
    }
}

fn solve_in<T: Scalar>(options: &Options, a: Content, b: Option<Content>, console: &Console) -> Result<()> {
    let a = Arc::new(market::matrix::<T>(a).map_err(Failure::in_file(&options.matrix))?);
    let b = match b.zip(options.rhs.as_ref()) {
        Some((b, path)) => market::vector(b, a.rows()).map_err(Failure::in_file(path))?,
        None => (0..a.rows()).map(|row| a.row(row).map(|entry| entry.1).sum()).collect(),
    };
    let (x, mut report) =
        solve(&a, &b, &Coarsening::Algebraic, &options.settings()).map_err(Failure::in_file(&options.matrix))?;
    let failure = report.failure.take().map(Failure::unsolvable);
    for (preconditioner, iterations) in &report.abandoned {
        let name = preconditioner.word();
        console.alert("note", &format!("{name} was too slow, and auto left it after {iterations} iterations"));
    }
    let outcome = Outcome {
        format: FORMAT,
        status: if failure.is_some() { "failed" } else { "ok" },
        message: failure.as_ref().map(Failure::to_string),
        rows: a.rows(),
        nonzeros: a.nonzeros(),
        complex: T::IS_COMPLEX,
        report: &report,
        error: (options.rhs.is_none() && failure.is_none())
            .then(|| x.iter().fold(0.0, |error, &x| (x - T::ONE).modulus().max(error))),
    };
    let plotted = options.plot.as_ref().map_or(Ok(()), |path| plot(path, &report));
    if let Some(failure) = failure {
        return console.results(&outcome).and(Err(failure));
    }
    if let Some(path) = &options.out {
        Folder::of(path).and_then(|(folder, name)| folder.write(&name, |out| market::write_vector(out, &x)))?;
    }
    print(console, &outcome, options);
    plotted.and(console.results(&outcome))
}

fn plot(path: &Path, report: &Report) -> Result<()> {
    let (mut series, mut first) = (Vec::new(), 0);
    for &(preconditioner, iterations) in report.abandoned.iter().chain([&(report.preconditioner, u32::MAX)]) {
        let attempt =
            (0..).map(f64::from).zip(report.history.iter().copied()).skip(first).take(1 + iterations as usize);
        series.push((preconditioner.word().to_owned(), attempt.collect()));
        first += iterations as usize;
    }
    let chart = Chart::new(Kind::Logarithmic, "Convergence", ["iteration", "relative residual"], series);
    Folder::of(path).and_then(|(folder, name)| draw_charts(&folder, &name, 1, &[chart]))
}

fn print(console: &Console, outcome: &Outcome<'_>, options: &Options) {
    let Report { method, preconditioner, iterations, residual, rate, density, update_s, solve_s, check_s, .. } =
        *outcome.report;
    if outcome.report.at_floor {
        console.alert("warning", &format!("the residual stops at {residual:.1e}: {ROUNDING_FLOOR}"));
    }
    let (field, solver) = (if outcome.complex { "complex" } else { "real" }, [method.word(), preconditioner.word()]);
    console.say(&format!("{} rows, {} {field} entries", outcome.rows, outcome.nonzeros));
    console.say(&format!("{}: residual {residual:.2e} after {iterations} iterations", solver.join(" with ")));
    console.say(&format!("rate {rate:.3}, density {density:.2}"));
    let [update, solve, check] = [update_s, solve_s, check_s].map(milliseconds);
    console.say(&format!("set-up {update} ms, solve {solve} ms, check for singularity {check} ms"));
    outcome.error.inspect(|error| console.say(&format!("b is A times ones, and x is within {error:.1e} of them")));
    options.out.iter().chain(&options.plot).for_each(|path| console.say(&format!("Wrote {}.", path.display())));
}
