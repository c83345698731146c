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

use super::clock::Span;
use super::stage::{Stage, Stages, Work, rate};
use crate::case::{InterfaceScheme, Scheme};
use crate::discretisation::{Flows, Result, Vector};
use crate::parallel::Extent;
use crate::settings::Preconditioner;

const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

/// A steady state's flows must balance to this many times the solver's tolerance.
const BALANCE: f64 = 1e4;

/// Under Crank-Nicolson a mode flips if its initial rate would move it this many times further in half a step.
const FLIPS: f64 = 5.0;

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
    pub fn attempt(&mut self, work: &mut Work<'_>, span: Option<Span>, u: &mut Vector) -> Result<Attempt> {
        let Some((Span { start, end, length: dt }, time)) = span.zip(work.case.time.as_ref()) else {
            return self.settle(work, u);
        };
        let last = |shift: f64, offset: bool| Stage { time: end, spanned: dt, shift, offset, tightening: 1.0 };
        let mut attempt = Attempt::default();
        if time.scheme != Scheme::BackwardEuler || time.tolerance.is_some() {
            work.equations.layout().fit(&mut self.offset);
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
                let layout = work.equations.layout();
                let pairs = layout.all().flatten().map(|index| (self.change()[index], self.offset[index]));
                let flipped = pairs.filter(|(change, half)| change * half > 0.0 && half.abs() > FLIPS * change.abs());
                attempt.ringing = layout.ranks.extent(Extent::of(flipped.map(|pair| pair.0))).magnitude().max(0.0);
            }
            Scheme::Sdirk2 => {
                let shift = 1.0 / (GAMMA * dt);
                let first = Stage { time: start + GAMMA * dt, spanned: GAMMA * dt, ..last(shift, false) };
                self.take(work, first, (1.0 - GAMMA) * dt, u, &mut attempt)?;
                let (mut offset, change) = (std::mem::take(&mut self.offset), &**self.change());
                work.equations.layout().update(&mut offset, |k, offset| *offset = (1.0 - GAMMA) / GAMMA * change[k]);
                self.offset = offset;
                self.take(work, last(shift, true), GAMMA * dt, u, &mut attempt)?;
            }
        }
        if time.tolerance.is_some() {
            attempt.error = Some(self.estimate(work, time.scheme, u)?);
        }
        Ok(attempt)
    }

    /// Finds the steady state. Where a good conductor meets a wall's value, its rows dominate the first residual, and the
    /// tolerance can be met while the flows are still far from balance. Then `auto` solves again, more tightly.
    fn settle(&mut self, work: &mut Work<'_>, u: &mut Vector) -> Result<Attempt> {
        let (case, mut attempt) = (work.case, Attempt::default());
        let may_tighten = case.solver.linear.preconditioner == Preconditioner::Auto
            && case.mesh.interface == InterfaceScheme::Conservative;
        for tightening in [1.0, 1e-4, 1e-8] {
            attempt = Attempt::default();
            let stage = Stage { time: 0.0, spanned: 0.0, shift: 0.0, offset: false, tightening };
            self.take(work, stage, 1.0, u, &mut attempt)?;
            let through: f64 = attempt.inflow.iter().map(|flow| flow.abs()).sum();
            let allowed = (BALANCE * case.solver.linear.tolerance) * (through + attempt.budget.sources.abs());
            let is_balanced = (attempt.budget.inflow + attempt.budget.sources).abs() <= allowed || through == 0.0;
            if is_balanced || !may_tighten || work.step.at_floor || self.has_iterated {
                break;
            }
        }
        Ok(attempt)
    }

    /// Finds the δ of a stage, and returns the integral of the source there.
    fn solve(&mut self, work: &mut Work<'_>, stage: Stage, u: &mut Vector) -> Result<f64> {
        let (supplied, last) = (rate(work, stage.time, u, &mut self.rhs)?, self.continued.take());
        (self.shift, self.has_iterated) = (stage.shift, false);
        if work.case.is_nonlinear() || work.equations.defers() || work.equations.floats() && stage.shift == 0.0 {
            let iterated = self.solve_nonlinear(work, stage, u);
            work.equations.hold_slopes(false);
            return iterated;
        }
        self.solve_linear(work, stage, u, last).map(|()| supplied)
    }

    /// Solves a stage, and counts its rates with `weight`.
    fn take(
        &mut self,
        work: &mut Work<'_>,
        stage: Stage,
        weight: f64,
        u: &mut Vector,
        attempt: &mut Attempt,
    ) -> Result<()> {
        let supplied = self.solve(work, stage, u)?;
        let (capacity, change) = (&work.case.equation.capacity, &**self.change());
        let Flows { inflow, production } = work.equations.flows(u, change);
        let mut rates = Budget { stored: 0.0, inflow: inflow.iter().sum(), sources: supplied + production };
        if capacity.varies_with_u() || capacity.varies_in_time() {
            let offset = |index: usize| if stage.offset { self.offset[index] } else { 0.0 };
            rates.stored = work.equations.layout().sum(|k, mass| stage.shift * mass * (change[k] - offset(k)));
        }
        attempt.inflow = inflow;
        attempt.budget.add(weight, rates);
        Ok(())
    }

    /// Puts half an explicit Euler step in `offset`, and returns the rates at its start.
    fn half_euler_step(&mut self, work: &mut Work<'_>, start: f64, dt: f64, u: &mut Vector) -> Result<Budget> {
        self.constrain(work, start, u)?;
        let supplied = rate(work, start, u, &mut self.rhs)?;
        let (layout, rate) = (work.equations.layout(), &*self.rhs);
        layout.with_masses(&mut self.offset, |index, mass, offset| {
            *offset = if mass == 0.0 { 0.0 } else { dt / 2.0 * rate[index] / mass };
        });
        let Flows { inflow, production } = work.equations.flows(u, &[]);
        Ok(Budget {
            stored: layout.sum(|index, _| rate[index]),
            inflow: inflow.iter().sum(),
            sources: supplied + production,
        })
    }

    /// The difference from a first-order step, which is of order dt². SDIRK2 has one in its first stage. For the
    /// others it is half the difference from explicit Euler, with the stiff modes of that damped by a solve.
    fn estimate(&mut self, work: &mut Work<'_>, scheme: Scheme, u: &Vector) -> Result<f64> {
        let (shift, mut rhs) = (self.shift, std::mem::take(&mut self.rhs));
        let (change, offset) = (&**self.change(), &*self.offset);
        work.equations.layout().with_masses(&mut rhs, |index, mass, rhs| match scheme {
            Scheme::Sdirk2 => *rhs = change[index] - offset[index] / (1.0 - GAMMA),
            _ => *rhs = shift * mass * (change[index] / 2.0 - offset[index]),
        });
        self.rhs = rhs;
        let filtered = (scheme != Scheme::Sdirk2).then(|| self.filter(work, u)).transpose()?;
        let (layout, errors) = (work.equations.layout(), &**filtered.as_ref().unwrap_or(&self.rhs));
        let largest = layout.extent(errors).magnitude().max(f64::MIN_POSITIVE);
        let square = layout.sum(|index, mass| mass * (errors[index] / largest).powi(2));
        Ok(largest * (square / layout.sum(|_, mass| mass)).sqrt())
    }
}
