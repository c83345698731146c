//! The command line: arguments, tables and exit codes. One file for each command.

mod compare;
mod console;
mod converge;
mod run;
mod spectrum;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use console::Console;

use crate::case::{Case, Keyword, Preconditioner};
use crate::parallel::Simd;
use crate::simulation::Failure;

type Result<T> = std::result::Result<T, Failure>;

/// Implicit diffusion and convection-diffusion on adaptive meshes
#[derive(Parser)]
#[command(version, after_help = "Exit codes: 0 done, 1 input/output failure, 2 bad input, 3 the solver failed.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate a case
    #[command(
        after_help = "Example: saimc run cases/diff.toml --set mesh.max_level=10 --set solver.preconditioner=multigrid"
    )]
    Run(run::Options),
    /// Solve each step's system with several preconditioners, on the same meshes
    #[command(after_help = "Example: saimc compare cases/diff.toml --preconditioners sai,sai-mc")]
    Compare(compare::Options),
    /// Plot the eigenvalues of a step's system, plain and preconditioned
    #[command(after_help = "Example: saimc spectrum cases/convect.toml --step 3")]
    Spectrum(spectrum::Options),
    /// Refine in space or time, and report the observed order
    #[command(after_help = "Example: saimc converge cases/nafems-t3.toml --in time --runs 4")]
    Converge(converge::Options),
}

/// What every command on a case takes.
#[derive(Args)]
struct Common {
    /// The case file, in TOML
    case: PathBuf,
    /// The folder for the results [default: output/<case name>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Override a key of the case with a TOML value, or else a string; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The vector instructions: avx512, avx2, neon or plain [default: the widest that the processor has]
    #[arg(long, value_name = "NAME", value_parser = lanes)]
    lanes: Option<Simd>,
    /// Print the results as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    /// Print no tables and no progress
    #[arg(long)]
    quiet: bool,
}

fn lanes(name: &str) -> std::result::Result<Simd, String> {
    let available = Simd::available();
    let names: Vec<_> = available.iter().map(|simd| simd.name()).collect();
    available.into_iter().find(|simd| simd.name() == name).ok_or(format!("this processor has {}", names.join(", ")))
}

fn preconditioner(name: &str) -> std::result::Result<Preconditioner, String> {
    Preconditioner::from_word(name)
}

impl Common {
    fn load(&self) -> Result<Case> {
        let bytes = std::fs::read(&self.case).map_err(Failure::io("read the case", &self.case))?;
        let text = String::from_utf8(bytes).map_err(|error| {
            let line =
                1 + error.as_bytes()[..error.utf8_error().valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            Failure::Usage {
                message: format!("{}:{line} is not UTF-8 text", self.case.display()),
                remedy: "save the case as UTF-8".into(),
            }
        })?;
        Ok(Case::parse(&self.case, &text, &self.set)?)
    }

    fn folder(&self) -> PathBuf {
        self.out.clone().unwrap_or_else(|| Path::new("output").join(self.case.file_stem().unwrap_or_default()))
    }
}

impl Command {
    fn common(&self) -> &Common {
        match self {
            Self::Run(options) => &options.common,
            Self::Compare(options) => &options.common,
            Self::Spectrum(options) => &options.common,
            Self::Converge(options) => &options.common,
        }
    }

    fn execute<const D: usize>(&self, case: Case, console: &Console) -> Result<()> {
        match self {
            Self::Run(options) => run::run::<D>(options, case, console),
            Self::Compare(options) => compare::run::<D>(options, &case, console),
            Self::Spectrum(options) => spectrum::run::<D>(options, &case, console),
            Self::Converge(options) => converge::run::<D>(options, &case, console),
        }
    }
}

fn execute(command: &Command, console: &Console) -> Result<()> {
    let common = command.common();
    let case = common.load()?;
    common.lanes.inspect(|simd| simd.choose());
    let threads = rayon::ThreadPoolBuilder::new().num_threads(common.threads.map_or(0, usize::from)).build();
    let threads = threads.map_err(|cause| Failure::Usage {
        message: format!("cannot start threads: {cause}"),
        remedy: "lower --threads".into(),
    })?;
    // Inside the pool, a sweep starts on the calling thread and waits for nobody to wake.
    threads.install(|| match case.domain.dimension() {
        1 => command.execute::<1>(case, console),
        2 => command.execute::<2>(case, console),
        _ => command.execute::<3>(case, console),
    })
}

pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let console = Console::new(command.common().json, command.common().quiet);
    let Err(failure) = execute(&command, &console) else { return ExitCode::SUCCESS };
    console.alert("error", &failure.to_string());
    ExitCode::from(match failure {
        Failure::Io { .. } => 1,
        Failure::Case(_) | Failure::Usage { .. } => 2,
        Failure::Solver { .. } => 3,
    })
}
