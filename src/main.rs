//! Implicit diffusion and convection-diffusion on adaptive meshes.
//!
//! Each module imports only from those below it in this list:
//!
//! - [`cli`]: arguments, tables and exit codes
//! - [`output`]: frames, summary and pictures
//! - [`study`]: convergence, and comparisons and spectra of preconditioners
//! - [`simulation`]: the loop of adapt, assemble, update and solve
//! - [`linear`]: the linear solve of a step
//! - [`multilevel`]: SAI rows by block, and the cycles over the tree
//! - [`operator`]: the equation on blocks
//! - [`case`], [`expr`]: text in, a checked problem out
//! - [`mesh`]: the forest
//! - [`sparse`], [`krylov`]: assembled matrices, and solvers that know no storage
//! - [`parallel`]: threads and vector lanes

mod case;
mod cli;
mod expr;
mod krylov;
mod linear;
mod mesh;
mod multilevel;
mod operator;
mod output;
mod parallel;
mod simulation;
mod sparse;
mod study;

fn main() -> std::process::ExitCode {
    cli::main()
}
