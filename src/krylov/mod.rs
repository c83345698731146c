//! Krylov solvers, preconditioned on the right. They know no storage, and allocate nothing.

mod bicgstab;
mod cg;
mod monitor;
#[cfg(test)]
mod tests;

pub use bicgstab::bicgstab;
pub use cg::cg;
pub use monitor::{Monitor, Outcome};

/// A linear system with its preconditioner and its solution so far.
///
/// The solution stays inside, so that it can be held more precisely than the vectors of the iteration.
pub trait Problem {
    type Vector;

    /// How far the norm of an updated residual can fall before rounding parts it from the true one.
    const TRUSTED_REDUCTION: f64;

    /// Computes r = b − A x in full precision.
    fn residual(&mut self, r: &mut Self::Vector) -> Residual;

    /// z ← P r, with `r` unchanged.
    fn precondition(&mut self, r: &mut Self::Vector, z: &mut Self::Vector);

    /// y ← A x. Returns y · w.
    fn apply(&self, x: &Self::Vector, y: &mut Self::Vector, w: &Self::Vector) -> f64;

    /// x · y and x · w.
    fn dots(&self, x: &Self::Vector, y: &Self::Vector, w: &Self::Vector) -> (f64, f64);

    /// y ← α x + β y, where β = 0 discards whatever `y` held.
    fn combine(&self, alpha: f64, x: &Self::Vector, beta: f64, y: &mut Self::Vector);

    /// Moves the solution by α `direction` and r by −α `image`. Returns ‖r‖.
    fn step(&mut self, alpha: f64, direction: &Self::Vector, image: &Self::Vector, r: &mut Self::Vector) -> f64;
}

#[derive(Clone, Copy, Debug)]
pub struct Residual {
    pub norm: f64,
    /// The norm that merely rounding the solution can leave.
    pub floor: f64,
}
