//! The `saimc` program: its commands, and the exit code of each failure.

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use super::common::{Common, Input};
use super::console::Console;
use super::signals::{INTERRUPTED, Signals};
use super::{Result, check, compare, converge, init, run, solve, spectrum};
use crate::case::{Case, schema};
use crate::parallel::ranks::{Launch, Ranks, Unfit, launch};
use crate::simulation::Failure;

const GETTING_STARTED: &str = "\
Examples:
  saimc init diff
  saimc check diff.toml
  saimc run diff.toml

Exit codes: 0 done, 1 input/output failure, 2 bad input, 3 the solver failed, 130 interrupted.";

/// Implicit diffusion and convection-diffusion on adaptive meshes
#[derive(Parser)]
#[command(version, after_help = GETTING_STARTED)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a commented example case, or list them
    #[command(after_help = "Examples:\n  saimc init\n  saimc init template plate.toml")]
    Init(init::Options),
    /// Validate a case, and say what its run would be and what looks unwise
    #[command(after_help = "Example:\n  saimc check diff.toml --set mesh.max_level=12")]
    Check(Input),
    /// Simulate a case
    #[command(after_help = "Examples:\n  saimc run diff.toml --set mesh.max_level=10 --out deep\n  \
        saimc run diff.toml --set mesh.max_level=10 --out deep --resume --set time.end=0.1")]
    Run(run::Options),
    /// Solve each step's system with several preconditioners, on the same meshes
    #[command(after_help = "Example:\n  saimc compare diff.toml --preconditioners sai,sai-mc")]
    Compare(compare::Options),
    /// Plot the eigenvalues of a step's system, plain and preconditioned
    #[command(after_help = "Example:\n  saimc spectrum diff.toml --step 3 --max-cells 300")]
    Spectrum(spectrum::Options),
    /// Refine in space or time, and report the observed order
    #[command(after_help = "Example:\n  saimc converge diff.toml --in time --runs 4")]
    Converge(converge::Options),
    /// Solve a sparse system in Matrix Market format
    #[command(after_help = "Examples:\n  saimc run diff.toml --export 5 --out system\n  \
        saimc solve system/A.mtx system/b.mtx --out x.mtx\n  \
        saimc solve system/A.mtx --preconditioner amg --smoother spai-0 --plot residual.png")]
    Solve(solve::Options),
    /// Print the JSON Schema of a case, for editors
    #[command(after_help = "Example:\n  saimc schema > saimc.schema.json")]
    Schema,
    /// Print completions for a shell
    #[command(after_help = "Example:\n  saimc completions bash > saimc.bash")]
    Completions {
        #[arg(ignore_case = true)]
        shell: Shell,
    },
}

fn study(common: &Common, run: impl FnOnce(&Case, &Console) -> Result<()> + Send) -> Result<()> {
    common.input.with_case(&Ranks::default(), |mut case, console| {
        console.warn(&case.warnings());
        // No memory need be set aside for frames or for companions.
        (case.output.vtk, case.output.uncertainty) = (false, false);
        run(&case, console)
    })
}

fn execute(command: &Command, ranks: &Ranks, console: &Console, signals: &Signals) -> Result<()> {
    let alone = &Ranks::default();
    if !ranks.is_alone() && !matches!(command, Command::Run(_)) {
        console.alert("note", "only `saimc run` spans ranks, so the first does this alone");
    }
    match command {
        Command::Run(options) => {
            options.common.input.with_case(ranks, |case, console| run::run(options, case, console, signals))
        }
        _ if !ranks.is_first() => Ok(()),
        Command::Init(options) => init::run(options, console),
        Command::Check(input) => input.with_case(alone, check::run),
        Command::Compare(options) => study(&options.common, |case, console| compare::run(options, case, console)),
        Command::Spectrum(options) => study(&options.common, |case, console| spectrum::run(options, case, console)),
        Command::Converge(options) => study(&options.common, |case, console| converge::run(options, case, console)),
        Command::Solve(options) => options.manner.install(alone, |console| solve::run(options, console)),
        Command::Schema => console.print(&format!("{:#}\n", schema())),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "saimc", &mut script);
            console.print(&String::from_utf8_lossy(&script))
        }
    }
}

/// The `saimc` program: reads the process's arguments, does what they say, and returns the exit code.
pub fn command_line() -> ExitCode {
    command(std::env::args_os().collect()).into()
}

/// The same with other `arguments`, of which the first names the program. It takes over the signals of the process, and may end that.
pub fn command(arguments: Vec<OsString>) -> u8 {
    #[cfg(unix)]
    super::signals::reserve_sigterm();
    let (arguments, signals) = (Arguments::try_parse_from(arguments), Signals::default());
    // Joining the ranks and reading the case can be slow too. Other commands have nothing to save, so a signal ends them.
    if let Ok(Arguments { command: Command::Run(options) }) = &arguments {
        signals.watch(options.grace());
    }
    launch(|ranks| among(ranks, arguments, &signals)).unwrap_or_else(|Unfit { message, remedy, speaks }| {
        if speaks {
            Console::new(false, false).alert("error", &Failure::Usage { message, remedy: remedy.into() }.to_string());
        }
        2
    })
}

fn among(ranks: &Ranks, arguments: Result<Arguments, clap::Error>, signals: &Signals) -> u8 {
    let console = Console::new(false, false).of(ranks);
    let arguments = match arguments {
        Ok(arguments) => arguments,
        Err(answer) => {
            drop(ranks.is_first().then(|| answer.print()));
            return answer.exit_code() as u8;
        }
    };
    if cfg!(not(feature = "mpi")) && Launch::of_process().is_some_and(|launch| launch.rank == 1) {
        let help = "build it with `--features mpi`";
        console.alert("warning", &format!("this saimc has no MPI, so each process works alone\n  help: {help}"));
    }
    let Err(failure) = execute(&arguments.command, ranks, &console, signals) else { return 0 };
    console.alert("error", &failure.to_string());
    match failure {
        Failure::Io { .. } => 1,
        Failure::Case(_) | Failure::Outgrown(_) | Failure::Checkpoint(_) | Failure::Usage { .. } => 2,
        Failure::Solver { .. } => 3,
        Failure::Interrupted => INTERRUPTED,
    }
}
