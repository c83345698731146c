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
//! Where SDIRK2 would leave the bounds of the data, its second stage is backward Euler from the first, with a shift
//! of 1/(1 − γ)dt and g = δ₁. With a storage law, the gain of content stands for V δ.
//!
//! Solving for δ makes the tolerance mean the same whatever constant lies under u.

use super::balance::{Budget, Rates};
use super::clock::Span;
use super::limiter::Overshoot;
use super::stage::{Stage, Stages, Work, rate};
use crate::case::Scheme;
use crate::discretisation::{Failure, Result, Vector, timed};
use crate::expr::Interval;
use crate::parallel::Extent;
use crate::settings::Preconditioner;

const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

/// Factors on the tolerance, for as long as a step's flows are far from balance. That happens where a good conductor
/// meets a wall's value, since its rows dominate the first residual.
const TIGHTENINGS: [f64; 3] = [1.0, 1e-4, 1e-8];

/// Under Crank-Nicolson a mode flips if its initial rate would move it this many times further in half a step.
const FLIPS: f64 = 5.0;

/// SDIRK2 reverses a decaying mode once its change falls short of the first stage's rate by 0.29 of that. A smooth
/// solution stays well below this.
const UNRESOLVED: f64 = 0.25;

/// An inflow below this share of the largest has no sign to speak of.
const TRICKLE: f64 = 1e-6;

/// A step that has not yet been accepted.
#[derive(Clone, Default)]
pub struct Attempt {
    pub budget: Budget,
    /// By side, at its end.
    pub inflow: Vec<f64>,
    /// The root mean square of the estimated error, under step-size control.
    pub error: Option<f64>,
    /// With an error, the root mean square of δ over its largest value: 1 unless the change is local.
    pub active: f64,
    /// Whether u has a kink that moves: at a change of phase, or where the diffusion vanishes.
    pub has_front: bool,
    /// Whether a flow carries a front too far in the step for it to stay sharp and bounded.
    pub is_smeared: bool,
    /// The largest part of δ that Crank-Nicolson will take back in the next step.
    pub ringing: f64,
    /// That of the last stage in `budget`.
    weight: f64,
    /// Whether the flows are near enough to balance.
    is_balanced: bool,
}

impl Stages {
    /// Finds the change of u over `span`, or to the steady state.
    pub fn attempt(&mut self, work: &mut Work<'_>, span: Option<Span>, u: &mut Vector) -> Result<Attempt> {
        let mut attempt = Attempt::default();
        for tightening in TIGHTENINGS {
            let stage = Stage { time: 0.0, spanned: 0.0, shift: 0.0, offset: false, tightening, goes_on: false };
            let taken = match span {
                Some(span) => self.cross(work, span, stage, u),
                None => self.take(work, stage, 1.0, u, Attempt::default()).map(|attempt| self.close(work, u, attempt)),
            };
            self.release_masses(work);
            attempt = taken?;
            let may_tighten = work.case.solver.linear.preconditioner == Preconditioner::Auto && !work.step.at_floor;
            if attempt.is_balanced || !may_tighten || self.has_iterated {
                break;
            }
        }
        let layout = work.equations.layout();
        if attempt.error.is_some() {
            attempt.active =
                (root_mean_square(work, self.change()) / layout.extent(self.change()).magnitude()).min(1.0);
        }
        let vanishes = |span: Span| !work.case.conducts(span.end, layout.cells().extent(u).into());
        let is_melting = self.storage.as_ref().is_some_and(|storage| storage.has_melted);
        attempt.has_front = is_melting || work.case.is_nonlinear() && span.is_some_and(vanishes);
        Ok(attempt)
    }

    fn cross(&mut self, work: &mut Work<'_>, span: Span, stage: Stage, u: &mut Vector) -> Result<Attempt> {
        let (Span { end, length: dt, .. }, time) = (span, work.case.time.as_ref().expect("a step has times"));
        let last = |shift: f64, offset: bool| Stage { time: end, spanned: dt, shift, offset, ..stage };
        let mut attempt = Attempt::default();
        if time.scheme != Scheme::BackwardEuler || time.tolerance.is_some() {
            work.equations.layout().fit(&mut self.offset);
        }
        match time.scheme {
            Scheme::Sdirk2 => return self.sdirk2(work, span, last(1.0 / (GAMMA * dt), true), u),
            Scheme::BackwardEuler => {
                if time.tolerance.is_some() {
                    self.half_euler_step(work, span, u)?;
                }
                attempt = self.take(work, last(1.0 / dt, false), dt, u, attempt)?;
            }
            Scheme::CrankNicolson => {
                attempt.budget.add(dt / 2.0, self.half_euler_step(work, span, u)?);
                attempt = self.take(work, last(2.0 / dt, true), dt / 2.0, u, attempt)?;
                attempt.ringing = self.ringing(work);
            }
        }
        if time.tolerance.is_some() {
            attempt.error = Some(self.estimate_from_euler(work, u)?);
        }
        Ok(self.close(work, u, attempt))
    }

    /// `second` is its second stage.
    fn sdirk2(&mut self, work: &mut Work<'_>, span: Span, second: Stage, u: &mut Vector) -> Result<Attempt> {
        let (dt, times) = (span.length, Interval { low: span.start, high: span.end });
        let first = Stage { time: span.start + GAMMA * dt, spanned: GAMMA * dt, offset: false, ..second };
        let first = self.take(work, first, (1.0 - GAMMA) * dt, u, Attempt::default())?;
        let (mut offset, change) = (std::mem::take(&mut self.offset), &**self.change());
        work.equations.layout().update(&mut offset, |k, offset| *offset = (1.0 - GAMMA) / GAMMA * change[k]);
        self.offset = offset;
        self.storage.iter_mut().for_each(|storage| storage.set_offsets(|_, gain, _| (1.0 - GAMMA) / GAMMA * gain));

        let is_controlled = work.case.time.as_ref().is_some_and(|time| time.tolerance.is_some());
        let (has_flow, mut error, mut goes_on) = (work.case.equation.has_flow(), None, false);
        match self.take(work, Stage { goes_on: true, ..second }, GAMMA * dt, u, first.clone()) {
            Ok(attempt) => {
                self.release_masses(work);
                error = is_controlled.then(|| self.departure(work)).map(|()| root_mean_square(work, &self.rhs));
                let attempt = Attempt { error, ..self.close(work, u, attempt) };
                let mut seconds = 0.0;
                let overshoot = timed(&mut seconds, || match self.reverses(work, &first, &attempt) {
                    true => Overshoot::TooMuch,
                    false => self.limit(work, times, u, false),
                });
                work.step.assemble_s += seconds;
                if overshoot < Overshoot::TooMuch {
                    return Ok(Attempt { is_smeared: has_flow && overshoot == Overshoot::Little, ..attempt });
                }
                goes_on = true;
            }
            // It starts from a state that may lie beyond the range of a formula.
            Err(Failure::Solver { .. } | Failure::Case(_)) if work.case.is_nonlinear() && !is_controlled => {}
            Err(failure) => return Err(failure),
        }

        work.equations.layout().scale(&mut self.offset, GAMMA / (1.0 - GAMMA));
        self.storage.iter_mut().for_each(|storage| storage.set_offsets(|_, _, offset| GAMMA / (1.0 - GAMMA) * offset));
        let mut attempt = Attempt { error, is_smeared: has_flow, ..Attempt::default() };
        attempt.budget.add(GAMMA / (1.0 - GAMMA), first.budget);
        let euler = Stage { shift: 1.0 / ((1.0 - GAMMA) * dt), goes_on, ..second };
        let attempt = self.take(work, euler, (1.0 - GAMMA) * dt, u, attempt)?;
        let attempt = self.close(work, u, attempt);
        self.limit(work, times, u, true);
        Ok(attempt)
    }

    /// Puts in `rhs` how far SDIRK2's δ is from going on at the rate of its first stage. That is of order dt².
    fn departure(&mut self, work: &Work<'_>) {
        let (mut rhs, change, offset) = (std::mem::take(&mut self.rhs), &**self.change(), &*self.offset);
        work.equations.layout().update(&mut rhs, |index, rhs| *rhs = change[index] - offset[index] / (1.0 - GAMMA));
        self.rhs = rhs;
    }

    /// Whether the second stage has turned an inflow round because the step is too long for a sudden change.
    fn reverses(&mut self, work: &Work<'_>, first: &Attempt, second: &Attempt) -> bool {
        let trickle = TRICKLE * Extent::of(first.inflow.iter().copied()).magnitude();
        let mut flows = first.inflow.iter().zip(&second.inflow);
        if !flows.any(|(first, second)| first.signum() != second.signum() && first.abs().min(second.abs()) > trickle) {
            return false;
        }
        self.departure(work);
        let [departure, offset] =
            [&self.rhs, &self.offset].map(|of| work.equations.layout().cells().extent(of).magnitude());
        departure > UNRESOLVED * offset / (1.0 - GAMMA)
    }

    /// The largest part of δ that Crank-Nicolson will take back in the next step.
    fn ringing(&self, work: &Work<'_>) -> f64 {
        let (layout, change, mut largest) = (work.equations.layout(), &**self.change(), 0.0f64);
        let mut note = |index: usize, whole: f64, half: f64| {
            if whole * half > 0.0 && half.abs() > FLIPS * whole.abs() {
                largest = largest.max(change[index].abs());
            }
        };
        match &self.storage {
            Some(storage) => storage.visit(note),
            None => layout.all().flatten().for_each(|index| note(index, change[index], self.offset[index])),
        }
        layout.ranks.fold(largest, f64::max)
    }

    fn close(&mut self, work: &mut Work<'_>, u: &[f64], mut attempt: Attempt) -> Attempt {
        let mut seconds = 0.0;
        attempt.is_balanced = timed(&mut seconds, || {
            self.close_balance(work, u, attempt.weight, &mut attempt.budget, &mut attempt.inflow)
        });
        work.step.assemble_s += seconds;
        attempt
    }

    /// Puts the volumes back in place of a storage law's tangent, which no later step may depend on.
    fn release_masses(&mut self, work: &mut Work<'_>) {
        if let Some(storage) = &self.storage {
            let mut volumes = Vector::default();
            work.equations.layout().fit(&mut volumes);
            storage.volumes(&mut volumes);
            work.equations.set_masses(&volumes);
        }
    }

    /// Finds the δ of a stage, and returns the integral of the source there.
    fn solve(&mut self, work: &mut Work<'_>, stage: Stage, u: &mut Vector) -> Result<f64> {
        let (goes_on, last) = (stage.goes_on && self.has_iterated, self.continued.take());
        (self.shift, self.has_iterated) = (stage.shift, false);
        if !work.case.is_nonlinear() {
            let supplied = rate(work, stage.time, u, &mut self.rhs)?;
            if !(work.equations.defers() || work.equations.floats() && stage.shift == 0.0) {
                return self.solve_linear(work, stage, u, last).map(|()| supplied);
            }
        }
        if !goes_on {
            self.start_at(&work.equations.layout(), u);
        }
        if let Some(storage) = &mut self.storage {
            let (layout, start) = (work.equations.layout(), (!goes_on).then_some(&**u));
            timed(&mut work.step.assemble_s, || storage.begin(&layout, stage.time, start))?;
        }
        let found = match stage.shift == 0.0 && work.case.is_nonlinear() {
            true => self.find_steady_state(work, stage, u),
            false => self.solve_nonlinear(work, stage, u),
        };
        work.equations.hold_slopes(false);
        found
    }

    /// Solves a stage, and adds its rates to `attempt` with `weight`.
    fn take(
        &mut self,
        work: &mut Work<'_>,
        stage: Stage,
        weight: f64,
        u: &mut Vector,
        mut attempt: Attempt,
    ) -> Result<Attempt> {
        let supplied = self.solve(work, stage, u)?;
        let mut rates = Rates::new(work.equations.flows(u, self.change()), supplied);
        if work.case.equation.capacity.varies_in_time() {
            rates.budget.stored =
                stage.shift * self.stored(&work.equations.layout(), stage.offset.then_some(&self.offset))[0];
        }
        attempt.budget.add(weight, rates.budget);
        Ok(Attempt { inflow: rates.inflow, weight, ..attempt })
    }

    /// Makes half an explicit Euler step the offset, and returns the rates at its start.
    fn half_euler_step(&mut self, work: &mut Work<'_>, span: Span, u: &mut Vector) -> Result<Budget> {
        let (start, dt) = (span.start, span.length);
        if span.follows_a_switch || work.equations.is_remeshed() {
            self.constrain(work, start, u)?;
        }
        let supplied = rate(work, start, u, &mut self.rhs)?;
        let (layout, rate) = (work.equations.layout(), &*self.rhs);
        layout.with_masses(&mut self.offset, |index, mass, offset| {
            *offset = if mass == 0.0 { 0.0 } else { dt / 2.0 * rate[index] / mass };
        });
        self.storage.iter_mut().for_each(|storage| storage.set_offsets(|index, _, _| dt / 2.0 * rate[index]));
        Ok(Budget {
            stored: layout.sum(|index, _| rate[index]),
            ..Rates::new(work.equations.flows(u, &[]), supplied).budget
        })
    }

    /// Half the difference from explicit Euler, which is of order dt², with its stiff modes damped by a solve.
    fn estimate_from_euler(&mut self, work: &mut Work<'_>, u: &Vector) -> Result<f64> {
        let (shift, mut rhs) = (self.shift, std::mem::take(&mut self.rhs));
        let (change, offset) = (&**self.change(), &*self.offset);
        work.equations
            .layout()
            .with_masses(&mut rhs, |k, mass, rhs| *rhs = shift * mass * (change[k] / 2.0 - offset[k]));
        self.storage.iter().for_each(|storage| storage.visit(|k, gain, offset| rhs[k] = shift * (gain / 2.0 - offset)));
        self.rhs = rhs;
        let filtered = self.filter(work, u)?;
        self.release_masses(work);
        Ok(root_mean_square(work, &filtered))
    }
}

/// Weighted by V.
fn root_mean_square(work: &Work<'_>, errors: &[f64]) -> f64 {
    let layout = work.equations.layout();
    layout.norm(layout.extent(errors).magnitude(), |index, mass| errors[index] * mass.sqrt())
        / layout.sum(|_, mass| mass).sqrt()
}
