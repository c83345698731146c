//! One implicit stage: shift · V (δ − g) = R(t, u + δ), where R = b − K u and g is known.
//!
//! A linear stage is one solve. Otherwise K is frozen at the latest u + δ, with Newton's tangent for sources
//! and wall fluxes, a rough solve gives the next δ, and Anderson's method accelerates the sequence.

use std::io;

use super::discretisation::{Discretisation, Equations, Linear, Values};
use super::record::{Step, timed};
use super::{Failure, Result};
use crate::blocks::mesh::Field;
use crate::blocks::solver::Correction;
use crate::case::short;
use crate::formats::archive::{Reader, Writer};
use crate::krylov::Anderson;
use crate::parallel::Extent;

/// The share of its residual that a solve inside an iteration may leave.
const ROUGH: f64 = 1e-2;

/// How often in a row an iterate is drawn half way back, if it is much worse than the last or cannot be evaluated.
const MOST_RETREATS: u32 = 20;

/// Iterations without progress that show a limiter to be dithering.
const DITHERING: u32 = 12;

/// What the stages of one step work on.
pub struct Work<'a, 'b, S: Equations> {
    pub space: &'a mut S,
    pub step: &'a mut Step,
    pub inspect: &'a mut S::Inspector<'b>,
}

#[derive(Clone, Copy)]
pub struct Stage {
    pub time: f64,
    /// δ is the change of u over this time.
    pub spanned: f64,
    pub shift: f64,
    /// Whether g is not zero.
    pub offset: bool,
}

pub struct Stages {
    pub rhs: Field<f64>,
    /// g.
    pub offset: Field<f64>,
    /// The solution of the last linear system.
    pub correction: Correction,
    /// δ, if the last stage iterated.
    iterated: Option<Field<f64>>,
    /// The time that the last stage spanned, if `correction` is its δ and so a good guess at the next.
    continued: Option<f64>,
    pub shift: f64,
    /// A factor on the tolerance, while a solve has to do better than that.
    pub tightening: f64,
}

impl Stages {
    pub fn new() -> Self {
        let (rhs, offset, correction) = Default::default();
        Self { rhs, offset, correction, iterated: None, continued: None, shift: 0.0, tightening: 1.0 }
    }

    pub fn save(&self, space: &impl Discretisation, writer: &mut Writer<'_>) -> io::Result<()> {
        if self.continued.is_some() {
            space.save_field("correction", &self.correction.values, writer)?;
        }
        writer.numbers("stage", &[self.shift, self.continued.unwrap_or(0.0), self.correction.is_zero.into()])
    }

    pub fn restore(space: &impl Discretisation, reader: &Reader) -> Result<Self> {
        let [shift, spanned, is_zero] = reader.array("stage")?;
        let mut stages = Self { shift, ..Self::new() };
        if reader.has("correction") {
            stages.correction =
                Correction { values: space.restore_field("correction", reader)?, is_zero: is_zero == 1.0 };
            stages.continued = Some(spanned);
        }
        Ok(stages)
    }

    /// For a step that is taken back.
    pub fn forget_guess(&mut self) {
        self.continued = None;
    }

    pub fn has_iterated(&self) -> bool {
        self.iterated.is_some()
    }

    /// δ of the last stage.
    pub fn change(&self) -> &Values {
        self.iterated.as_ref().unwrap_or(&self.correction.values)
    }

    /// Puts R(time, u) in `rhs`, and returns the integral of the source.
    pub fn rate(&mut self, work: &mut Work<'_, '_, impl Equations>, time: f64, u: &mut Values) -> Result<f64> {
        timed(&mut work.step.assemble_s, || {
            work.space.fit(&mut self.rhs);
            work.space.rate(time, u, &mut self.rhs)
        })
    }

    /// Finds δ, and returns the integral of the source there.
    pub fn solve(&mut self, work: &mut Work<'_, '_, impl Equations>, stage: Stage, u: &mut Values) -> Result<f64> {
        let (supplied, last) = (self.rate(work, stage.time, u)?, self.continued.take());
        let floats = work.space.floats();
        (self.shift, self.iterated) = (stage.shift, None);
        if work.space.case().is_nonlinear() || work.space.defers() || floats && stage.shift == 0.0 {
            let iterated = self.iterate(work, stage, u);
            work.space.hold_slopes(false);
            return iterated;
        }
        if stage.offset {
            timed(&mut work.step.assemble_s, || self.subtract_storage(work.space, stage, None));
        }
        // On an unchanged mesh, u is likely to go on changing at the same rate.
        let last = last.filter(|&last| !work.space.is_remeshed() && last > 0.0);
        let seconds = if last.is_some() { &mut work.step.solve_s } else { &mut work.step.assemble_s };
        timed(seconds, || work.space.scale(&mut self.correction, last.map_or(0.0, |last| stage.spanned / last)));
        self.solve_linear(work, u, None)?;
        if floats && !work.space.case().equation.has_flow() {
            // In a closed body a long step magnifies the solver's error in the mean, which is known exactly.
            let net = work.space.over_masses(&mut self.rhs, |_, _, rhs| *rhs);
            set_content(work.space, &mut self.correction.values, net / stage.shift);
        }
        self.continued = Some(stage.spanned);
        Ok(supplied)
    }

    /// rhs ← rhs − shift · V (δ − g).
    fn subtract_storage(&mut self, space: &impl Equations, stage: Stage, change: Option<&Values>) {
        let (offset, change) = (stage.offset.then_some(self.offset.as_flattened()), change.map(<[_]>::as_flattened));
        let value = |field: Option<&[f64]>, cell: usize| field.map_or(0.0, |field| field[cell]);
        space.with_masses(&mut self.rhs, |cell, mass, rhs| {
            *rhs -= stage.shift * mass * (value(change, cell) - value(offset, cell));
        });
    }

    /// Solves A `correction` = `rhs`, from the guess that it holds.
    fn solve_linear(&mut self, work: &mut Work<'_, '_, impl Equations>, u: &Values, rough: Option<f64>) -> Result<()> {
        let linear = Linear { shift: self.shift, rhs: &self.rhs, guess: u, rough, tightening: self.tightening };
        let step = &mut *work.step;
        let mut solved = work.space.solve(linear, &mut self.correction, step, work.inspect)?;
        if !solved.succeeded() {
            step.count(&solved.uncounted());
            return Err(Failure::unsolved(work.space.case(), step, &solved));
        }
        if rough.is_some() {
            solved = solved.uncounted();
        }
        step.count(&solved);
        Ok(())
    }

    /// A⁻¹ `rhs`, to a digit or two. δ is kept.
    pub fn filter(&mut self, work: &mut Work<'_, '_, impl Equations>, u: &Values) -> Result<Field<f64>> {
        let kept = std::mem::take(&mut self.correction);
        work.space.scale(&mut self.correction, 0.0);
        let solved = self.solve_linear(work, u, Some(10.0 * ROUGH));
        let filtered = std::mem::replace(&mut self.correction, kept).values;
        solved.map(|()| filtered)
    }

    /// Puts the residual at `change` in `rhs`. Returns its norm, the integral of the source, and u + δ.
    fn residual(
        &mut self,
        work: &mut Work<'_, '_, impl Equations>,
        stage: Stage,
        u: &[f64],
        change: &[f64],
    ) -> Result<(f64, f64, Field<f64>)> {
        let mut trial = work.space.unflatten(&u.iter().zip(change).map(|(u, change)| u + change).collect::<Vec<_>>());
        let supplied = self.rate(work, stage.time, &mut trial)?;
        let space = &*work.space;
        self.subtract_storage(space, stage, Some(&work.space.unflatten(change)));
        if stage.shift == 0.0 && space.floats() {
            // What is left of a net source is the error of its quadrature, and is spread evenly.
            let [net, capacity] = [false, true]
                .map(|masses| space.over_masses(&mut self.rhs, |_, mass, rhs| if masses { mass } else { *rhs }));
            space.with_masses(&mut self.rhs, |_, mass, rhs| *rhs -= net * mass / capacity);
        }
        let largest = work.space.extent(&self.rhs).magnitude().max(f64::MIN_POSITIVE);
        let norm = largest * space.over_masses(&mut self.rhs, |_, _, rhs| (*rhs / largest).powi(2)).sqrt();
        Ok((norm, supplied, trial))
    }

    fn iterate(&mut self, work: &mut Work<'_, '_, impl Equations>, stage: Stage, u: &Values) -> Result<f64> {
        let case = work.space.case().clone();
        // A shorter step is a better cure than more iterations, where there is one.
        let patience = if stage.shift > 0.0 && case.is_nonlinear() { 15 } else { 100 };
        let (u, tolerance) = (work.space.flatten(u), case.solver.linear.tolerance);
        let (mut change, mut anderson) = (vec![0.0; u.len()], Anderson::default());
        let (first, mut supplied, mut trial) = self.residual(work, stage, &u, &change)?;
        let (mut norm, mut best, mut since_best, mut settled) = (first, first, 0, false);
        while norm > tolerance * first && !settled || work.space.is_remeshed() || work.step.solves == 0 || norm.is_nan()
        {
            work.space.scale(&mut self.correction, 0.0);
            self.solve_linear(work, &trial, Some(ROUGH))?;
            if stage.shift == 0.0 && work.space.floats() {
                set_content(work.space, &mut self.correction.values, 0.0);
            }
            // Rounding can keep the residual above the tolerance when u is as exact as it can be.
            let [moved, size] = [&self.correction.values, &trial].map(|field| work.space.extent(field).magnitude());
            settled = moved <= 16.0 * f64::EPSILON * size
                || moved
                    <= 1e-4 * tolerance * work.space.ranks().extent(Extent::of(change.iter().copied())).magnitude();

            let before = change.clone();
            timed(&mut work.step.solve_s, || {
                anderson.advance(work.space.ranks(), &mut change, work.space.flatten(&self.correction.values))
            });
            let mut next = self.residual(work, stage, &u, &change);
            for _ in 0..MOST_RETREATS {
                if settled && next.is_ok() || next.as_ref().is_ok_and(|&(next, ..)| next <= 10.0 * norm) {
                    break;
                }
                change.iter_mut().zip(&before).for_each(|(change, before)| *change = (*change + before) / 2.0);
                (anderson, next) = (Anderson::default(), self.residual(work, stage, &u, &change));
            }
            (norm, supplied, trial) = next?;
            (best, since_best) = if norm < 0.5 * best { (norm, 0) } else { (best, since_best + 1) };
            // A limiter can switch to and fro for ever in a few cells. Once that hardly moves u, its slopes are kept.
            if since_best >= DITHERING
                && case.equation.limits_advection()
                && moved < 1e-4 * work.space.extent(&trial).span()
                && !work.space.hold_slopes(true)
            {
                anderson = Anderson::default();
            }
            if since_best > patience || !norm.is_finite() {
                let message = format!(
                    "step {} failed: the nonlinear iteration stalled at a residual of {}",
                    work.step.step,
                    short(best / first)
                );
                let remedy = "try a better `initial`, a [time] table that approaches the steady state, a looser solver.tolerance, or equation.advection = \"upwind\"";
                return Err(Failure::Solver { message, remedy: remedy.into() });
            }
        }
        work.step.residual = work.step.residual.max(if first > 0.0 { norm / first } else { 0.0 });
        self.iterated = Some(work.space.unflatten(&change));
        Ok(supplied)
    }
}

/// Adds to `field` the constant that makes ∫ capacity · field equal `content`.
fn set_content(space: &impl Equations, field: &mut Values, content: f64) {
    let held = space.over_masses(field, |_, mass, value| mass * *value);
    let missing = (content - held) / space.over_masses(field, |_, mass, _| mass);
    space.with_masses(field, |_, _, value| *value += missing);
}
