//! Implicit diffusion and convection-diffusion on adaptive meshes.
//!
//! This is the library behind the `saimc` program. It loads a [`Case`], steps it as a [`Simulation`], and lets you
//! read its state. A [`Session`] also keeps the summary, and alone can write files. It also solves any sparse [`Matrix`].
//! The manual in the package's `docs/`
//! describes the case file.
//!
//! ```
//! use saimc::{Case, Simulation};
//!
//! let case = Case::parse("
//!     domain.upper = [1]
//!     equation.initial = 'sin(pi*x)'
//!     boundary.default.value = 0
//!     time = { end = 0.1, step = 0.001 }
//! ")?;
//! let mut simulation = Simulation::new(&case)?;
//! while let Some(step) = simulation.step()? {
//!     println!("t = {}: {} cells, update {} s", step.time, step.cells, step.update_s);
//! }
//! let exact = (-0.1 * std::f64::consts::PI.powi(2)).exp();
//! assert!((simulation.value_at(&[0.5])? - exact).abs() < 1e-3);
//! # Ok::<(), saimc::Error>(())
//! ```
//!
//! Work is shared among the threads of the [rayon](https://docs.rs/rayon) pool that a call is made in.

#![deny(missing_docs)]

// docs/architecture.md gives the order in which these may import one another.
mod api;
mod blocks;
mod case;
mod cli;
mod discretisation;
mod expr;
mod formats;
#[cfg(test)]
mod fuzz;
mod geometry;
mod krylov;
mod output;
mod parallel;
mod settings;
mod simplices;
mod simulation;
mod sparse;
mod study;
mod uncertainty;

pub use api::{
    Case, Cell, Draft, Error, ErrorKind, Line, Matrix, Region, Restart, Session, Simulation, Slice, Solution, State,
    Step, Uncertainty, Unknown, Warning,
};
pub use cli::{command, command_line};
pub use krylov::Complex64;
pub use settings::{Cycle, Method, Preconditioner, Settings, Smoother};

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;
