//! Time schemes for V du/dt = R(t, u), as stages shift · V (δ − g) = R(t, u + δ) for the change δ of u:
//!
//! ```text
//!                  t         shift    g
//! steady           0         0        0
//! backward Euler   t + dt    1/dt     0
//! Crank-Nicolson   t + dt    2/dt     R(t, u) / (shift · V)
//! SDIRK2           t + γdt   1/γdt    0,   γ = 1 − 1/√2
//!                  t + dt    1/γdt    (1 − γ)/γ · δ₁
//! ```
//!
//! Solving for δ makes the tolerance mean the same whatever constant lies under u.

use super::Result;
use super::clock::Span;
use super::discretisation::{Equations, Values};
use super::stage::{Stage, Stages, Work};
use crate::case::{InterfaceScheme, Scheme};
use crate::settings::Preconditioner;

const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

/// A steady state's flows must balance to this many times the solver's tolerance.
const BALANCE: f64 = 1e4;

/// The terms of the balance: rates, or their integrals over time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    /// Σ V du/dt; only if capacity depends on u or t.
    pub stored: f64,
    pub inflow: f64,
    pub sources: f64,
}

impl Budget {
    pub fn add(&mut self, weight: f64, other: Self) {
        self.stored += weight * other.stored;
        self.inflow += weight * other.inflow;
        self.sources += weight * other.sources;
    }
}

/// A step that has not yet been accepted.
#[derive(Default)]
pub struct Attempt {
    pub budget: Budget,
    /// By side, at its end.
    pub inflow: Vec<f64>,
    /// The root mean square of the estimated error, under step-size control.
    pub error: Option<f64>,
    /// The largest part of δ that Crank-Nicolson will take back in the next step.
    pub ringing: f64,
}

impl Stages {
    /// Finds the change of u over `span`, or to the steady state.
    pub fn attempt(
        &mut self,
        work: &mut Work<'_, '_, impl Equations>,
        span: Option<Span>,
        u: &mut Values,
    ) -> Result<Attempt> {
        let (case, mut attempt) = (work.space.case().clone(), Attempt::default());
        let Some((Span { start, end, length: dt }, time)) = span.zip(case.time.as_ref()) else {
            return self.settle(work, u);
        };
        let last = |shift: f64, offset: bool| Stage { time: end, spanned: dt, shift, offset };
        if time.scheme != Scheme::BackwardEuler || time.tolerance.is_some() {
            work.space.fit(&mut self.offset);
        }
        match time.scheme {
            Scheme::BackwardEuler => {
                if time.tolerance.is_some() {
                    self.half_euler_step(work, start, dt, u)?;
                }
                self.take(work, last(1.0 / dt, false), dt, u, &mut attempt)?;
            }
            Scheme::CrankNicolson => {
                attempt.budget.add(dt / 2.0, self.half_euler_step(work, start, dt, u)?);
                self.take(work, last(2.0 / dt, true), dt / 2.0, u, &mut attempt)?;
                // A mode that the step cannot follow flips, by far less than its initial rate would move it.
                let cells = work.space.flatten(self.change()).into_iter().zip(work.space.flatten(&self.offset));
                let flipped = cells.filter(|(change, half)| change * half > 0.0 && half.abs() > 5.0 * change.abs());
                let largest = flipped.fold(0.0, |largest, (change, _)| change.abs().max(largest));
                attempt.ringing = work.space.ranks().fold(largest, f64::max);
            }
            Scheme::Sdirk2 => {
                let shift = 1.0 / (GAMMA * dt);
                let first = Stage { time: start + GAMMA * dt, spanned: GAMMA * dt, shift, offset: false };
                self.take(work, first, (1.0 - GAMMA) * dt, u, &mut attempt)?;
                let mut offset = std::mem::take(&mut self.offset);
                let change = self.change().as_flattened();
                work.space.with_masses(&mut offset, |cell, _, offset| *offset = (1.0 - GAMMA) / GAMMA * change[cell]);
                self.offset = offset;
                self.take(work, last(shift, true), GAMMA * dt, u, &mut attempt)?;
            }
        }
        if time.tolerance.is_some() {
            attempt.error = Some(self.estimate(work, time.scheme, u)?);
        }
        Ok(attempt)
    }

    /// Finds the steady state. Where a good conductor meets a wall's value, its rows dominate the first residual, and
    /// the tolerance can be met while the flows are still far from balance. Then `auto` solves again, more tightly.
    fn settle(&mut self, work: &mut Work<'_, '_, impl Equations>, u: &mut Values) -> Result<Attempt> {
        let (case, mut attempt) = (work.space.case().clone(), Attempt::default());
        let may_tighten = case.solver.linear.preconditioner == Preconditioner::Auto
            && case.mesh.interface == InterfaceScheme::Conservative;
        for tightening in [1.0, 1e-4, 1e-8] {
            (attempt, self.tightening) = (Attempt::default(), tightening);
            let taken =
                self.take(work, Stage { time: 0.0, spanned: 0.0, shift: 0.0, offset: false }, 1.0, u, &mut attempt);
            self.tightening = 1.0;
            taken?;
            let through: f64 = attempt.inflow.iter().map(|flow| flow.abs()).sum();
            let allowed = (BALANCE * case.solver.linear.tolerance) * (through + attempt.budget.sources.abs());
            let is_balanced = (attempt.budget.inflow + attempt.budget.sources).abs() <= allowed || through == 0.0;
            if is_balanced || !may_tighten || work.step.at_floor || self.has_iterated() {
                break;
            }
        }
        Ok(attempt)
    }

    /// Solves a stage, and counts its rates with `weight`.
    fn take(
        &mut self,
        work: &mut Work<'_, '_, impl Equations>,
        stage: Stage,
        weight: f64,
        u: &mut Values,
        attempt: &mut Attempt,
    ) -> Result<()> {
        let supplied = self.solve(work, stage, u)?;
        let (space, capacity) = (&*work.space, &work.space.case().equation.capacity);
        let (mut rhs, change, u) = (std::mem::take(&mut self.rhs), self.change().as_flattened(), u.as_flattened());
        attempt.inflow = space.inflow(|cell| u[cell] + change[cell]);
        let sources = supplied + space.production(|cell| u[cell] + change[cell]);
        let mut rates = Budget { stored: 0.0, inflow: attempt.inflow.iter().sum(), sources };
        if capacity.varies_with_u() || capacity.varies_in_time() {
            let offset = |cell: usize| if stage.offset { self.offset.as_flattened()[cell] } else { 0.0 };
            rates.stored =
                space.over_masses(&mut rhs, |cell, mass, _| stage.shift * mass * (change[cell] - offset(cell)));
        }
        self.rhs = rhs;
        attempt.budget.add(weight, rates);
        Ok(())
    }

    /// Puts half an explicit Euler step in `offset`, and returns the rates at its start.
    fn half_euler_step(
        &mut self,
        work: &mut Work<'_, '_, impl Equations>,
        start: f64,
        dt: f64,
        u: &mut Values,
    ) -> Result<Budget> {
        work.space.constrain(start, u, work.step)?;
        let supplied = self.rate(work, start, u)?;
        let (space, rate, u) = (&*work.space, self.rhs.as_flattened(), u.as_flattened());
        let stored = space.over_masses(&mut self.offset, |cell, mass, offset| {
            *offset = if mass == 0.0 { 0.0 } else { dt / 2.0 * rate[cell] / mass };
            rate[cell]
        });
        let sources = supplied + space.production(|cell| u[cell]);
        Ok(Budget { stored, inflow: space.inflow(|cell| u[cell]).iter().sum(), sources })
    }

    /// The difference from a first-order step, which is of order dt². SDIRK2 has one in its first stage. For the
    /// others it is half the difference from explicit Euler, with the stiff modes of that damped by a solve.
    fn estimate(&mut self, work: &mut Work<'_, '_, impl Equations>, scheme: Scheme, u: &Values) -> Result<f64> {
        let (shift, mut rhs) = (self.shift, std::mem::take(&mut self.rhs));
        let (change, offset) = (self.change().as_flattened(), self.offset.as_flattened());
        work.space.with_masses(&mut rhs, |cell, mass, rhs| match scheme {
            Scheme::Sdirk2 => *rhs = change[cell] - offset[cell] / (1.0 - GAMMA),
            _ => *rhs = shift * mass * (change[cell] / 2.0 - offset[cell]),
        });
        self.rhs = rhs;
        let mut filtered = (scheme != Scheme::Sdirk2).then(|| self.filter(work, u)).transpose()?;
        let errors = filtered.as_mut().unwrap_or(&mut self.rhs);
        let largest = work.space.extent(errors).magnitude().max(f64::MIN_POSITIVE);
        let square = work.space.over_masses(errors, |_, mass, error| mass * (*error / largest).powi(2));
        Ok(largest * (square / work.space.over_masses(errors, |_, mass, _| mass)).sqrt())
    }
}
