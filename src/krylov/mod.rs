//! Krylov solvers, preconditioned on the right, which know no storage and allocate nothing; and Anderson's method.

mod anderson;
mod bicgstab;
mod cg;
mod monitor;
#[cfg(test)]
mod tests;

pub use anderson::Anderson;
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

    /// z ← P r, with `r` unchanged and `spare` as work space.
    fn precondition(&mut self, r: &mut Self::Vector, z: &mut Self::Vector, spare: &mut Self::Vector);

    /// y ← A x. Returns y · w and y · y.
    fn apply(&self, x: &Self::Vector, y: &mut Self::Vector, w: &Self::Vector) -> (f64, f64);

    /// x · y and x · w.
    fn dots(&self, x: &Self::Vector, y: &Self::Vector, w: &Self::Vector) -> (f64, f64);

    /// y ← β y + Σ α x, where β = 0 discards whatever `y` held.
    fn combine<const N: usize>(&self, beta: f64, y: &mut Self::Vector, terms: [(f64, &Self::Vector); N]);

    /// With `vectors` a direction, its image and w, moves the solution by α times the first and r by −α
    /// times the second. Returns ‖r‖ and r · w.
    fn step(&mut self, alpha: f64, vectors: [&Self::Vector; 3], r: &mut Self::Vector) -> (f64, f64);
}

#[derive(Clone, Copy, Debug)]
pub struct Residual {
    pub norm: f64,
    /// The norm that merely rounding the solution can leave.
    pub floor: f64,
}
