//! A stage that needs an iteration.
//!
//! K is frozen at the latest iterate, with Newton's tangent for sources, wall fluxes, storage and limited advection. A
//! rough solve gives the next, and Anderson's method accelerates the sequence.

use super::balance::{CLOSABLE, Rates};
use super::diagnosis::{Cause, diagnose};
use super::range::shorten;
use super::stage::{Stage, Stages, Work, rate, set_content};
use super::storage::Progress;
use crate::discretisation::{Layout, Linear, Result, Vector, timed};
use crate::krylov::Anderson;

/// The share of its residual that a solve inside an iteration may leave: without the limiter's tangent, and with it.
const ROUGH: [f64; 2] = [1e-2, 3e-3];

/// Iterations that may pass without halving the residual, before the limiter's tangent is left out.
const NEWTON_PATIENCE: u32 = 5;

/// An iterate is drawn half way back if its residual grows by this factor or cannot be evaluated, at most so often.
const MUCH_WORSE: f64 = 10.0;
const MOST_RETREATS: u32 = 20;

/// Iterations that may pass without halving the residual: where a shorter step is a better cure, and elsewhere.
const PATIENCE: [u32; 2] = [15, 100];

/// Iterations that count as progress because cells change their phase. A front gains about a cell in two.
const MOST_TURNS: u32 = 300;

/// Iterations without progress that show a limiter to be dithering, if they move u by less than this share of its
/// range.
const DITHERING: (u32, f64) = (12, 1e-4);

/// Iterations without progress after which a correction within the tolerance of the range of u is the last.
const STAGNANT: u32 = 4;

/// Units in the last place of u that a nearly singular operator can make of rounding.
const MAGNIFIED: f64 = 4096.0;

/// A correction is lost in u below so many units in its last place, and in δ below this share of the tolerance.
const NEGLIGIBLE: (f64, f64) = (16.0, 1e-4);

/// The residual of an iterate.
#[derive(Clone, Copy)]
pub struct Residual {
    pub norm: f64,
    /// The integral of the source.
    pub supplied: f64,
}

impl Stages {
    /// Puts δ of `trial` in `iterate`, and its residual in `rhs`.
    pub fn residual(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64]) -> Result<Residual> {
        let supplied = rate(work, stage.time, &mut self.trial, &mut self.rhs)?;
        let (layout, rhs, trial) = (work.equations.layout(), &mut *self.rhs, &*self.trial);
        layout.update(&mut self.iterate, |index, change| *change = trial[index] - u[index]);
        let (change, offset) = (&*self.iterate, &*self.offset);
        match &self.storage {
            _ if stage.shift == 0.0 && work.equations.floats() => {
                // What is left of a net source is the error of its quadrature, and is spread evenly.
                let (net, capacity) = (layout.sum(|index, _| rhs[index]), layout.sum(|_, mass| mass));
                layout.with_masses(rhs, |_, mass, rhs| *rhs -= net * mass / capacity);
            }
            _ if stage.shift == 0.0 => {}
            Some(storage) => storage.visit(|index, gain, offset| {
                rhs[index] -= stage.shift * (gain - if stage.offset { offset } else { 0.0 });
            }),
            None => layout.with_masses(rhs, |index, mass, rhs| {
                *rhs -= stage.shift * mass * (change[index] - if stage.offset { offset[index] } else { 0.0 });
            }),
        }
        Ok(Residual { norm: layout.norm(layout.extent(rhs).magnitude(), |index, _| rhs[index]), supplied })
    }

    /// Starts an iteration at `u`.
    pub fn start_at(&mut self, layout: &Layout<'_>, u: &[f64]) {
        layout.copy(u, &mut self.trial);
        layout.fit(&mut self.iterate);
        self.first_residual = 0.0;
    }

    /// Solves roughly for the correction that the residual in `rhs` asks for. Says whether it has the limiter's tangent.
    pub fn correct(&mut self, work: &mut Work<'_>, shift: f64, wants_tangent: bool) -> Result<bool> {
        self.correction.scale(&work.equations.layout(), 0.0);
        let rough = Some(ROUGH[usize::from(wants_tangent)]);
        let linear = Linear { shift, rhs: &self.rhs, guess: &self.trial, rough, tightening: 1.0, wants_tangent };
        let has_tangent = work.solve(linear, &mut self.correction)?;
        if shift == 0.0 && work.equations.floats() {
            set_content(&work.equations.layout(), &mut self.correction.values, 0.0);
        }
        Ok(has_tangent)
    }

    /// Gives the equations the tangent of the storage law as their V. `masses` is work space.
    pub fn linearise_storage(&mut self, work: &mut Work<'_>, shift: f64, masses: &mut Vector) {
        let (layout, Some(storage)) = (work.equations.layout(), self.storage.as_mut()) else { return };
        let range = layout.extent(&self.trial);
        let scale = [range.span(), range.magnitude()].into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
        layout.fit(masses);
        timed(&mut work.step.assemble_s, || storage.masses(shift, scale, masses));
        work.equations.set_masses(masses);
    }

    /// Moves `trial` from `before` by `change`, or with a storage law as far as that allows.
    fn advance(&mut self, layout: &Layout<'_>, [before, change]: [&[f64]; 2], again: bool) -> Progress {
        layout.update(&mut self.trial, |index, trial| *trial = before[index] + change[index]);
        self.storage
            .as_mut()
            .map_or_else(Progress::default, |storage| storage.advance(layout, change, again, &mut self.trial))
    }

    /// Whether the last correction is below a `floor`.
    fn is_settled(&self, layout: &Layout<'_>, floor: f64) -> bool {
        let correction = &self.correction.values;
        match &self.storage {
            Some(storage) => !storage.is_moved_by(layout, correction, floor),
            None => layout.extent(correction).magnitude() <= floor,
        }
    }

    /// Whether the last correction is within the tolerance of the range of u. Rounding can hold a residual up, where it
    /// starts small or the operator is nearly singular.
    fn is_at_floor(&self, layout: &Layout<'_>, tolerance: f64) -> bool {
        let range = layout.extent(&self.trial);
        self.is_settled(layout, tolerance * range.span() + range.rounding(MAGNIFIED))
    }

    /// Finds δ, starting from `trial`. Returns the integral of the source there.
    pub fn solve_nonlinear(&mut self, work: &mut Work<'_>, stage: Stage, u: &[f64]) -> Result<f64> {
        let (case, layout) = (work.case, work.equations.layout());
        let patience = PATIENCE[usize::from(stage.shift == 0.0 || !case.is_nonlinear())];
        let (tolerance, mut anderson) = (stage.tightening * case.solver.linear.tolerance, Anderson::new(layout.all()));
        // Anderson's method sees the sum of the changes, which a storage law does not always turn into δ.
        let [mut path, mut change, mut before] = [(); 3].map(|()| Vector::default());
        layout.fit(&mut path);
        layout.scale(&mut path, 0.0);
        self.has_iterated = true;
        let mut residual = self.residual(work, stage, u)?;
        self.first_residual = self.first_residual.max(residual.norm);
        let (first, mut best, mut since_best, mut turns) = (self.first_residual, residual.norm, 0, 0);
        let mut is_done = residual.norm == 0.0 && work.step.solves > 0 && !work.equations.is_remeshed();
        let mut is_newton = work.equations.defers();
        while !is_done {
            self.linearise_storage(work, stage.shift, &mut before);
            let was_newton = is_newton;
            is_newton = self.correct(work, stage.shift, is_newton && since_best < NEWTON_PATIENCE)?;
            // Older iterates only spoil a full Newton step, and say nothing of the map without the tangent.
            if was_newton && !(is_newton && case.is_nonlinear()) {
                anderson.restart();
            }
            let layout = work.equations.layout();
            let lost = NEGLIGIBLE.1 * tolerance * layout.extent(&self.iterate).magnitude();
            let (settled, moved) = (
                self.is_settled(&layout, layout.extent(&self.trial).rounding(NEGLIGIBLE.0).max(lost)),
                layout.extent(&self.correction.values).magnitude(),
            );
            layout.copy(&self.trial, &mut before);
            layout.copy(&path, &mut change);
            timed(&mut work.step.solve_s, || anderson.advance(layout.ranks, &mut change, &self.correction.values));
            layout.update(&mut change, |index, change| *change -= path[index]);
            let held = shorten(case, &layout, stage.time, &before, &mut change)?;

            let mut progress = self.advance(&layout, [&before, &change], false);
            progress.has_turned |= held.by_a_ramp;
            let mut next = self.residual(work, stage, u);
            for _ in 0..MOST_RETREATS {
                if next
                    .as_ref()
                    .is_ok_and(|next| settled || progress.has_turned || next.norm <= MUCH_WORSE * residual.norm)
                {
                    break;
                }
                anderson.restart();
                work.equations.layout().scale(&mut change, 0.5);
                progress = self.advance(&work.equations.layout(), [&before, &change], true);
                next = self.residual(work, stage, u);
            }
            residual = next?;
            work.equations.layout().add_to(&change, &mut path);
            turns += u32::from(progress.has_turned);
            if progress.has_turned || held.by_an_edge {
                anderson.restart();
            }
            let is_better = residual.norm < 0.5 * best || progress.has_turned && turns <= MOST_TURNS;
            (best, since_best) = if is_better { (residual.norm, 0) } else { (best, since_best + 1) };
            let is_at_floor = since_best >= STAGNANT && self.is_at_floor(&work.equations.layout(), tolerance);
            is_done = (settled || is_at_floor) && residual.norm.is_finite() && progress.obstacle.is_none()
                || residual.norm <= tolerance * first && (since_best > 1 || self.is_balanced(work, stage, u, residual));

            // A limiter can switch to and fro for ever in a few cells. Once that hardly moves u, its slopes are kept.
            if since_best >= DITHERING.0
                && case.equation.limits_advection()
                && moved < DITHERING.1 * work.equations.layout().extent(&self.trial).span()
                && !work.equations.hold_slopes(true)
            {
                anderson.restart();
            }
            if !is_done && (since_best > patience || !residual.norm.is_finite()) {
                let (layout, cause) = (work.equations.layout(), Cause::Stalled(best / first, held.edge));
                let stalled = diagnose(case, &layout, work.step, cause, &self.rhs, &self.trial);
                return Err(progress.obstacle.map_or(stalled, Into::into));
            }
        }
        work.step.residual = work.step.residual.max(if first > 0.0 { residual.norm / first } else { 0.0 });
        Ok(residual.supplied)
    }

    /// Whether the residual adds up to so little that the balance can be closed, or with a storage law left open.
    fn is_balanced(&self, work: &Work<'_>, stage: Stage, u: &[f64], residual: Residual) -> bool {
        let (layout, rhs) = (work.equations.layout(), &*self.rhs);
        let (net, rates) =
            (layout.sum(|index, _| rhs[index]), Rates::new(work.equations.flows(u, &self.iterate), residual.supplied));
        let stored = stage.shift * self.stored(&layout, None)[1];
        let slack = if self.storage.is_some() { 1.0 } else { CLOSABLE };
        net.abs() <= slack * work.case.solver.linear.tolerance * (rates.budget.gross + stored)
    }
}
