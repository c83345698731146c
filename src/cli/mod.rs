//! The command line: arguments, tables and exit codes. One file for each command.

mod check;
mod common;
mod compare;
mod conclusion;
mod console;
mod converge;
mod init;
mod program;
mod run;
mod signals;
mod solve;
mod spectrum;

pub use program::{command, command_line};

type Result<T, E = crate::simulation::Failure> = std::result::Result<T, E>;
