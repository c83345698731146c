//! What the time schemes do to each unknown between their stages, and what they find out about its step.

use super::balance::Budget;
use super::clock::Span;
use super::stage::{Stage, Stages, Work, rate};
use crate::discretisation::{Result, Runs, Vector, timed};
use crate::parallel::Extent;

/// The share of a step that the first stage of SDIRK2 takes.
pub const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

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
    pub is_balanced: bool,
}

impl Attempt {
    pub fn count(&mut self, weight: f64, rates: Budget) {
        self.budget.add(weight, &rates);
        (self.inflow, self.weight) = (rates.sides, weight);
    }
}

impl Stages {
    /// At the end of a `stage`, where the source has the integral `supplied`.
    pub fn rates(&self, work: &Work<'_>, stage: Stage, u: &[f64], supplied: f64) -> Budget {
        let mut rates = Budget::new(work.equations.flows(u, self.change()), supplied);
        if work.case.equation.capacity.changes() {
            rates.stored = stage.shift * self.stored(&work.equations.layout(), stage.offset.then_some(&self.offset))[0];
        }
        rates
    }

    /// Says whether the flows were near enough to balance.
    pub fn close(&mut self, work: &mut Work<'_>, u: &[f64], attempt: &mut Attempt) -> bool {
        let (Attempt { weight, budget, inflow, .. }, mut seconds) = (attempt, 0.0);
        let is_balanced = timed(&mut seconds, || self.close_balance(work, u, *weight, budget, inflow));
        work.step.assemble_s += seconds;
        is_balanced
    }

    /// Tells an `attempt` where its change is, and whether it has a front.
    pub fn describe(&self, work: &Work<'_>, span: Option<Span>, u: &[f64], attempt: &mut Attempt) {
        let layout = work.equations.layout();
        if attempt.error.is_some() {
            let beyond = layout.range_beyond_cores(self.change(), work.case, span.map_or(0.0, |span| span.end));
            let largest = beyond.unwrap_or_else(|| layout.extent(self.change())).magnitude();
            attempt.active = (root_mean_square(work, self.change()) / largest).min(1.0);
        }
        let inputs = |input| layout.inputs.range(input);
        let vanishes = |span: Span| !work.case.conducts(span.end, layout.cells().extent(u).into(), &inputs);
        let is_melting = self.storage.as_ref().is_some_and(|storage| storage.has_melted);
        attempt.has_front = is_melting || work.case.is_nonlinear() && span.is_some_and(vanishes);
    }

    /// Makes g this multiple of δ.
    pub fn offset_by_change(&mut self, work: &Work<'_>, factor: f64) {
        let (mut offset, change) = (std::mem::take(&mut self.offset), &**self.change());
        work.equations.layout().update(&mut offset, |k, offset| *offset = factor * change[k]);
        self.offset = offset;
        self.storage.iter_mut().for_each(|storage| storage.set_offsets(|_, gain, _| factor * gain));
    }

    pub fn scale_offset(&mut self, work: &Work<'_>, factor: f64) {
        work.equations.layout().scale(&mut self.offset, factor);
        self.storage.iter_mut().for_each(|storage| storage.set_offsets(|_, _, offset| factor * offset));
    }

    /// The error of a step of SDIRK2.
    pub fn estimate_from_stages(&mut self, work: &Work<'_>) -> f64 {
        self.departure(work);
        root_mean_square(work, &self.rhs)
    }

    /// Puts in `rhs` how far SDIRK2's δ is from going on at the rate of its first stage. That is of order dt².
    fn departure(&mut self, work: &Work<'_>) {
        let (mut rhs, change, offset) = (std::mem::take(&mut self.rhs), &**self.change(), &*self.offset);
        work.equations.layout().update(&mut rhs, |index, rhs| *rhs = change[index] - offset[index] / (1.0 - GAMMA));
        self.rhs = rhs;
    }

    /// Whether the second stage has turned an inflow round because the step is too long for a sudden change.
    pub fn reverses(&mut self, work: &Work<'_>, first: &Attempt, second: &Attempt) -> bool {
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
    pub fn ringing(&self, work: &Work<'_>) -> f64 {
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

    /// Puts the volumes back in place of a storage law's tangent, which no later step may depend on.
    pub fn release_masses(&mut self, work: &mut Work<'_>) {
        if let Some(storage) = &self.storage {
            let mut volumes = Vector::default();
            work.equations.layout().fit(&mut volumes);
            storage.volumes(&mut volumes);
            work.equations.set_masses(&volumes);
        }
    }

    /// Makes half an explicit Euler step the offset, and returns the rates at its start.
    pub fn half_euler_step(&mut self, work: &mut Work<'_>, span: Span, u: &mut Vector) -> Result<Budget> {
        let (start, dt) = (span.start, span.length);
        let supplied = rate(work, start, u, &mut self.rhs)?;
        let (layout, rate) = (work.equations.layout(), &*self.rhs);
        layout.with_masses(&mut self.offset, |index, mass, offset| {
            *offset = if mass == 0.0 { 0.0 } else { dt / 2.0 * rate[index] / mass };
        });
        self.storage.iter_mut().for_each(|storage| storage.set_offsets(|index, _, _| dt / 2.0 * rate[index]));
        Ok(Budget { stored: layout.sum(|index, _| rate[index]), ..Budget::new(work.equations.flows(u, &[]), supplied) })
    }

    /// Half the difference from explicit Euler, which is of order dt², with its stiff modes damped by a solve.
    pub fn estimate_from_euler(&mut self, work: &mut Work<'_>, u: &Vector) -> Result<f64> {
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

/// Weighted by V, and without the cores of point sources.
fn root_mean_square(work: &Work<'_>, errors: &[f64]) -> f64 {
    let layout = work.equations.layout();
    let counted =
        layout.beyond_cores(&layout.cells(), work.case, work.case.elapsed(work.step.time)).unwrap_or_default();
    let beyond = Runs { counted: &counted, ..layout.runs };
    let term =
        |index, mass: f64| if counted.is_empty() || beyond.counts(index) { errors[index] * mass.sqrt() } else { 0.0 };
    layout.norm(layout.extent(errors).magnitude(), term) / layout.sum(|_, mass| mass).sqrt()
}
