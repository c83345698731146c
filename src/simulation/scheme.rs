//! Time schemes for V du/dt = R(t, u) = b − K u. Each stage solves for the correction δ to u:
//!
//! ```text
//! steady           K δ = R(u)
//! backward Euler   (V/dt + K) δ = R(t + dt, u)
//! Crank-Nicolson   (2V/dt + K) δ = R(t + dt, u) + R(t, u)
//! SDIRK2           (V/γdt + K) δ₁ = R(t + γdt, u),   γ = 1 − 1/√2
//!                  (V/γdt + K) δ = R(t + dt, u) + (1 − γ)/γ · V δ₁/γdt
//! ```
//!
//! Solving for δ makes the tolerance mean the same whatever constant lies under u.

use super::clock::Span;
use super::record::{Step, timed};
use super::{Failure, Inspector, Result};
use crate::case::{self, Keyword, Reference, Scheme};
use crate::linear::{Correction, Equation, Solver};
use crate::mesh::{Field, Forest, Remesh, add_to, extent};
use crate::operator::Operator;
use crate::parallel::Tile;

const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

/// What the stages of one step work on.
pub struct Work<'a, 'b, const D: usize> {
    pub forest: &'a Forest<D>,
    pub operator: &'a mut Operator<D>,
    /// Until the preconditioner has been told of it.
    pub remesh: Option<&'a Remesh>,
    pub step: &'a mut Step,
    pub inspect: Inspector<'b, D>,
}

pub struct Stepper<const D: usize> {
    solver: Solver<D>,
    rhs: Field<f64>,
    pub correction: Correction,
    /// The time over which the last stage moved u.
    spanned: f64,
    /// That of the last stage.
    pub shift: f64,
}

impl<const D: usize> Stepper<D> {
    pub fn new(settings: case::Solver) -> Self {
        Self {
            solver: Solver::new(settings),
            rhs: Field::default(),
            correction: Correction::default(),
            spanned: 0.0,
            shift: 0.0,
        }
    }

    /// Moves u over `span`, or to the steady state. Returns the size of the solver's error in it.
    pub fn advance(&mut self, work: &mut Work<'_, '_, D>, span: Option<Span>, u: &mut [Tile<f64>]) -> Result<f64> {
        let case = work.operator.case.clone();
        self.rhs.reuse(work.forest.tiles());
        match span.zip(case.time.as_ref().map(|time| time.scheme)) {
            None => self.stage(work, u, [0.0, 0.0], 0.0, false)?,
            Some((span, Scheme::BackwardEuler)) => {
                self.stage(work, u, [span.end, span.length], 1.0 / span.length, false)?
            }
            Some((span, Scheme::CrankNicolson)) => {
                self.rate(work, u, span.start, false)?;
                self.stage(work, u, [span.end, span.length], 2.0 / span.length, true)?;
            }
            Some((span, Scheme::Sdirk2)) => {
                let shift = 1.0 / (GAMMA * span.length);
                self.stage(work, u, [span.start + GAMMA * span.length, GAMMA * span.length], shift, false)?;
                let factor = (1.0 - GAMMA) / GAMMA * shift;
                timed(&mut work.step.assemble_s, || {
                    work.operator.weigh(work.forest, factor, &self.correction.values, &mut self.rhs)
                });
                self.stage(work, u, [span.end, span.length], shift, true)?;
            }
        }
        let change = timed(&mut work.step.solve_s, || add_to(work.forest, &self.correction.values, u));
        let size = if case.solver.relative_to == Reference::Rhs { extent(work.forest, u) } else { change };
        Ok(10.0 * work.step.residual * size.magnitude())
    }

    fn rate(&mut self, work: &mut Work<'_, '_, D>, u: &[Tile<f64>], time: f64, add: bool) -> Result<()> {
        timed(&mut work.step.assemble_s, || {
            work.operator.set_time(work.forest, time)?;
            Ok(work.operator.rate(work.forest, u, add, &mut self.rhs)?)
        })
    }

    /// Solves (shift · V + K) δ = R(time, u), with `add` plus what the right-hand side already holds.
    /// δ is the change of u over the time `spanned`.
    fn stage(
        &mut self,
        work: &mut Work<'_, '_, D>,
        u: &[Tile<f64>],
        [time, spanned]: [f64; 2],
        shift: f64,
        add: bool,
    ) -> Result<()> {
        self.rate(work, u, time, add)?;
        // On an unchanged mesh, u is likely to go on changing at the same rate.
        let factor = if work.remesh.is_none() && self.spanned > 0.0 { spanned / self.spanned } else { 0.0 };
        let seconds = if factor == 0.0 { &mut work.step.assemble_s } else { &mut work.step.solve_s };
        timed(seconds, || self.correction.scale(work.forest, factor));
        (self.shift, self.spanned) = (shift, spanned);
        let equation = Equation { system: work.operator.system(work.forest, shift), rhs: &self.rhs, guess: u };
        let (remesh, step) = (work.remesh.take(), &mut *work.step);
        (work.inspect)(&equation, remesh)?;

        let rows = timed(&mut step.update_s, || self.solver.update(&equation.system, remesh))?;
        let solved = timed(&mut step.solve_s, || self.solver.solve(&equation, &mut self.correction))?;
        step.preconditioner = self.solver.preconditioner().word();
        step.count(rows, &solved);
        if solved.succeeded() { Ok(()) } else { Err(Failure::unsolved(&work.operator.case, step, &solved)) }
    }
}
