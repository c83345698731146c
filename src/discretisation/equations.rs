//! All that a time scheme sees of an engine. It has turned the equation into
//!
//! ```text
//! V du/dt = R(t, u) = b − K u,
//! ```
//!
//! with V diagonal. An unknown may have a V of zero: its row is then a constraint, which every stage meets.

use super::failure::Result;
use super::layout::{Layout, Runs};
use super::step::Step;
use super::vector::Vector;
use crate::sparse::Solved;

/// (shift · V + K) δ = rhs, for the correction to `guess`. An infinite shift holds all but the constrained unknowns.
#[derive(Clone, Copy)]
pub struct Linear<'a> {
    pub shift: f64,
    pub rhs: &'a Vector,
    pub guess: &'a Vector,
    /// In place of the case's tolerance, where a rough δ will do: the share of `rhs` that may remain.
    pub rough: Option<f64>,
    /// A factor on the case's tolerance.
    pub tightening: f64,
    /// Whether to add to K the rest of the derivative of R, if the solver can then keep its pace.
    pub wants_tangent: bool,
    /// Whether K is so near that of the last solve that its preconditioner will do.
    pub is_near_the_last: bool,
}

impl<'a> Linear<'a> {
    /// To the case's tolerance, or only to a `rough` one.
    pub fn new(shift: f64, rhs: &'a Vector, guess: &'a Vector, rough: Option<f64>) -> Self {
        Self { shift, rhs, guess, rough, tightening: 1.0, wants_tangent: false, is_near_the_last: false }
    }
}

/// δ: the first guess before a solve, and the solution after it.
#[derive(Default)]
pub struct Correction {
    pub values: Vector,
    /// Saves the first product.
    pub is_zero: bool,
}

impl Correction {
    /// Makes the next guess from the last solution. With a factor of zero the mesh may have changed.
    pub fn scale(&mut self, runs: &Runs<'_>, factor: f64) {
        if factor == 0.0 {
            runs.fit(&mut self.values);
            self.is_zero = true;
        }
        runs.scale(&mut self.values, factor);
    }
}

pub struct Flows {
    /// Into the domain through each side.
    pub inflow: Vec<f64>,
    /// The sources that are part of K u.
    pub production: f64,
}

pub trait Equations {
    fn layout(&self) -> Layout<'_>;

    /// Brings K to `time` and `u`, and writes R to `rate`. Returns the integral of the source.
    fn rate(&mut self, time: f64, u: &mut Vector, rate: &mut Vector) -> Result<f64>;

    /// Of the state `u` + `change`. An empty `change` counts as zero.
    fn flows(&self, u: &[f64], change: &[f64]) -> Flows;

    /// Improves `correction` from its first guess to δ. Adds times and rows to `step`.
    fn solve(&mut self, linear: Linear<'_>, correction: &mut Correction, step: &mut Step) -> Result<Solved>;

    /// Replaces V by the entries of `masses`, in a case with a storage law.
    fn set_masses(&mut self, masses: &[f64]);

    /// Gives `value` to each unknown, but zero to one that a wall prescribes.
    fn fill_free(&self, value: f64, vector: &mut [f64]) {
        self.layout().update(vector, |_, entry| *entry = value);
    }

    /// Whether K is singular because nothing ties u to a level.
    fn floats(&self) -> bool;

    /// Whether the mesh has changed since the last solve.
    fn is_remeshed(&self) -> bool;

    /// Whether R has terms that K leaves to an iteration.
    fn defers(&self) -> bool {
        false
    }

    /// Whether a solve can add the derivative of the diffusion by u to K.
    fn may_differentiate(&self) -> bool {
        false
    }

    /// Keeps a limiter's slopes as they are when u changes, or frees them. Says whether they were kept before.
    fn hold_slopes(&mut self, _hold: bool) -> bool {
        false
    }
}
