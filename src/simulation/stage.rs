//! One implicit stage: shift · V (δ − g) = R(t, u + δ), where R = b − K u and g is known.
//!
//! A linear stage is one solve. Otherwise K is frozen at the latest u + δ, with Newton's tangent for sources
//! and wall fluxes, a rough solve gives the next δ, and Anderson's method accelerates the sequence.

use std::io;

use super::record::{Step, timed};
use super::{Failure, Inspector, Result};
use crate::archive::{Reader, Writer};
use crate::case::{self, short};
use crate::krylov::Anderson;
use crate::linear::{Correction, Equation, Solver};
use crate::mesh::{Field, Forest, Remesh, extent};
use crate::operator::Operator;
use crate::parallel::{Extent, Tile};

/// The share of its residual that a solve inside an iteration may leave.
const ROUGH: f64 = 1e-2;

/// How often in a row an iterate is drawn half way back, if it is much worse than the last or cannot be evaluated.
const MOST_RETREATS: u32 = 20;

/// Iterations without progress that show a limiter to be dithering.
const DITHERING: u32 = 12;

/// What the stages of one step work on.
pub struct Work<'a, 'b, const D: usize> {
    pub forest: &'a Forest<D>,
    pub operator: &'a mut Operator<D>,
    /// Until the preconditioner has been told of it.
    pub remesh: &'a mut Option<Remesh>,
    pub step: &'a mut Step,
    pub inspect: Inspector<'b, D>,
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

pub struct Stages<const D: usize> {
    pub solver: Solver<D>,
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
}

impl<const D: usize> Stages<D> {
    pub fn new(settings: case::Solver) -> Self {
        let (rhs, offset, correction) = Default::default();
        Self { solver: Solver::new(settings), rhs, offset, correction, iterated: None, continued: None, shift: 0.0 }
    }

    pub fn save(&self, operator: &Operator<D>, forest: &Forest<D>, writer: &mut Writer<'_>) -> io::Result<()> {
        self.solver.save(&operator.system(forest, self.shift), writer)?;
        if self.continued.is_some() {
            forest.save_field(writer, "correction", &self.correction.values, |leaf| leaf)?;
        }
        writer.numbers("stage", &[self.shift, self.continued.unwrap_or(0.0), self.correction.is_zero.into()])
    }

    /// If there was a solve, builds its preconditioner again, so that the next step only updates it.
    pub fn restore(operator: &Operator<D>, forest: &Forest<D>, solved: bool, reader: &Reader) -> Result<Self> {
        let (settings, [shift, spanned, is_zero]) = (&operator.case.solver, reader.array("stage")?);
        let mut stages = Self {
            solver: Solver::restore(&operator.system(forest, shift), reader)?,
            shift,
            ..Self::new(settings.clone())
        };
        if reader.has("correction") {
            stages.correction =
                Correction { values: forest.restore_field(reader, "correction")?, is_zero: is_zero == 1.0 };
            stages.continued = Some(spanned);
        }
        if solved {
            stages.solver.update(&operator.system(forest, shift), None)?;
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
    pub fn change(&self) -> &[Tile<f64>] {
        self.iterated.as_ref().unwrap_or(&self.correction.values)
    }

    /// Puts R(time, u) in `rhs`, and returns the integral of the source.
    pub fn rate(&mut self, work: &mut Work<'_, '_, D>, time: f64, u: &mut [Tile<f64>]) -> Result<f64> {
        timed(&mut work.step.assemble_s, || {
            self.rhs.reuse(work.forest.tiles());
            work.operator.refresh(work.forest, time, u)?;
            Ok(work.operator.rate(work.forest, u, &mut self.rhs)?)
        })
    }

    /// Finds δ, and returns the integral of the source there.
    pub fn solve(&mut self, work: &mut Work<'_, '_, D>, stage: Stage, u: &mut [Tile<f64>]) -> Result<f64> {
        let (supplied, last) = (self.rate(work, stage.time, u)?, self.continued.take());
        let (forest, floats) = (work.forest, work.operator.floats());
        (self.shift, self.iterated) = (stage.shift, None);
        if work.operator.case.is_nonlinear() || work.operator.defers() || floats && stage.shift == 0.0 {
            let iterated = self.iterate(work, stage, u);
            work.operator.holds_slopes = false;
            return iterated;
        }
        if stage.offset {
            timed(&mut work.step.assemble_s, || self.subtract_storage(work.operator, forest, stage, None));
        }
        // On an unchanged mesh, u is likely to go on changing at the same rate.
        let last = last.filter(|&last| work.remesh.is_none() && last > 0.0);
        let seconds = if last.is_some() { &mut work.step.solve_s } else { &mut work.step.assemble_s };
        timed(seconds, || self.correction.scale(forest, last.map_or(0.0, |last| stage.spanned / last)));
        self.solve_linear(work, u, None)?;
        if floats && !work.operator.case.equation.has_flow() {
            // In a closed body a long step magnifies the solver's error in the mean, which is known exactly.
            let net = work.operator.over_masses(forest, &mut self.rhs, |_, _, rhs| *rhs);
            set_content(work.operator, forest, &mut self.correction.values, net / stage.shift);
        }
        self.continued = Some(stage.spanned);
        Ok(supplied)
    }

    /// rhs ← rhs − shift · V (δ − g).
    fn subtract_storage(
        &mut self,
        operator: &Operator<D>,
        forest: &Forest<D>,
        stage: Stage,
        change: Option<&[Tile<f64>]>,
    ) {
        let (offset, change) = (stage.offset.then_some(self.offset.as_flattened()), change.map(<[_]>::as_flattened));
        let value = |field: Option<&[f64]>, cell: usize| field.map_or(0.0, |field| field[cell]);
        operator.with_masses(forest, &mut self.rhs, |cell, mass, rhs| {
            *rhs -= stage.shift * mass * (value(change, cell) - value(offset, cell));
        });
    }

    /// Solves A `correction` = `rhs`, from the guess that it holds.
    fn solve_linear(&mut self, work: &mut Work<'_, '_, D>, u: &[Tile<f64>], rough: Option<f64>) -> Result<()> {
        let equation =
            Equation { system: work.operator.system(work.forest, self.shift), rhs: &self.rhs, guess: u, rough };
        let (remesh, step) = (work.remesh.take(), &mut *work.step);
        (work.inspect)(&equation, remesh.as_ref())?;
        let rows = timed(&mut step.update_s, || self.solver.update(&equation.system, remesh.as_ref()))?;
        let mut solved = timed(&mut step.solve_s, || self.solver.solve(&equation, &mut self.correction))?;
        if !solved.succeeded() {
            step.count(rows, &solved.uncounted());
            return Err(Failure::unsolved(&work.operator.case, step, &solved));
        }
        if rough.is_some() {
            solved = solved.uncounted();
        }
        step.count(rows, &solved);
        Ok(())
    }

    /// A⁻¹ `rhs`, to a digit or two. δ is kept.
    pub fn filter(&mut self, work: &mut Work<'_, '_, D>, u: &[Tile<f64>]) -> Result<Field<f64>> {
        let kept = std::mem::replace(&mut self.correction, Correction::zero(work.forest));
        let solved = self.solve_linear(work, u, Some(10.0 * ROUGH));
        let filtered = std::mem::replace(&mut self.correction, kept).values;
        solved.map(|()| filtered)
    }

    /// Puts the residual at `change` in `rhs`. Returns its norm, the integral of the source, and u + δ.
    fn residual(
        &mut self,
        work: &mut Work<'_, '_, D>,
        stage: Stage,
        u: &[f64],
        change: &[f64],
    ) -> Result<(f64, f64, Field<f64>)> {
        let forest = work.forest;
        let mut trial = forest.unflatten(&u.iter().zip(change).map(|(u, change)| u + change).collect::<Vec<_>>());
        let supplied = self.rate(work, stage.time, &mut trial)?;
        let operator = &*work.operator;
        self.subtract_storage(operator, forest, stage, Some(&forest.unflatten(change)));
        if stage.shift == 0.0 && operator.floats() {
            // What is left of a net source is the error of its quadrature, and is spread evenly.
            let [net, capacity] = [false, true].map(|masses| {
                operator.over_masses(forest, &mut self.rhs, |_, mass, rhs| if masses { mass } else { *rhs })
            });
            operator.with_masses(forest, &mut self.rhs, |_, mass, rhs| *rhs -= net * mass / capacity);
        }
        let largest = extent(forest, &self.rhs).magnitude().max(f64::MIN_POSITIVE);
        let norm = largest * operator.over_masses(forest, &mut self.rhs, |_, _, rhs| (*rhs / largest).powi(2)).sqrt();
        Ok((norm, supplied, trial))
    }

    fn iterate(&mut self, work: &mut Work<'_, '_, D>, stage: Stage, u: &[Tile<f64>]) -> Result<f64> {
        let (forest, case) = (work.forest, work.operator.case.clone());
        // A shorter step is a better cure than more iterations, where there is one.
        let patience = if stage.shift > 0.0 && case.is_nonlinear() { 15 } else { 100 };
        let (u, tolerance) = (forest.flatten(u), case.solver.linear.tolerance);
        let (mut change, mut anderson) = (vec![0.0; u.len()], Anderson::default());
        let (first, mut supplied, mut trial) = self.residual(work, stage, &u, &change)?;
        let (mut norm, mut best, mut since_best, mut settled) = (first, first, 0, false);
        while norm > tolerance * first && !settled || work.remesh.is_some() || work.step.solves == 0 || norm.is_nan() {
            self.correction.scale(forest, 0.0);
            self.solve_linear(work, &trial, Some(ROUGH))?;
            if stage.shift == 0.0 && work.operator.floats() {
                set_content(work.operator, forest, &mut self.correction.values, 0.0);
            }
            // Rounding can keep the residual above the tolerance when u is as exact as it can be.
            let [moved, size] = [&self.correction.values, &trial].map(|field| extent(forest, field).magnitude());
            settled = moved <= 16.0 * f64::EPSILON * size
                || moved <= 1e-4 * tolerance * Extent::of(change.iter().copied()).magnitude();

            let before = change.clone();
            timed(&mut work.step.solve_s, || anderson.advance(&mut change, forest.flatten(&self.correction.values)));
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
                && !work.operator.holds_slopes
                && moved < 1e-4 * extent(forest, &trial).span()
            {
                (work.operator.holds_slopes, anderson) = (true, Anderson::default());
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
        self.iterated = Some(forest.unflatten(&change));
        Ok(supplied)
    }
}

/// Adds to `field` the constant that makes ∫ capacity · field equal `content`.
fn set_content<const D: usize>(operator: &Operator<D>, forest: &Forest<D>, field: &mut [Tile<f64>], content: f64) {
    let held = operator.over_masses(forest, field, |_, mass, value| mass * *value);
    let missing = (content - held) / operator.over_masses(forest, field, |_, mass, _| mass);
    operator.with_masses(forest, field, |_, _, value| *value += missing);
}
