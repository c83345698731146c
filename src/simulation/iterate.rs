//! One unknown's part in an iteration: its residual, its correction, and its move.

use super::balance::{Budget, CLOSABLE};
use super::stage::{Stage, Stages, Work, rate, set_content};
use super::storage::Progress;
use crate::case::{Case, Form};
use crate::discretisation::{Layout, Linear, Result, Vector, timed};
use crate::expr::Interval;

/// The share of its residual that a solve inside an iteration may leave: with K alone, and with the rest of the tangent.
const ROUGH: [f64; 2] = [1e-2, 3e-3];

/// The same in a group. An iteration there assembles several operators, which costs far more than two further digits.
const ROUGH_IN_A_GROUP: f64 = 2e-4;

/// Once a residual is below this share of the first, K hardly changes any more.
const SETTLING: f64 = 0.02;

/// Units in the last place of u that a nearly singular operator can make of rounding.
const MAGNIFIED: f64 = 4096.0;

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
        self.last_residual = self.norm_of_rhs(&layout);
        Ok(Residual { norm: self.last_residual, supplied })
    }

    pub fn norm_of_rhs(&self, layout: &Layout<'_>) -> f64 {
        let rhs = &*self.rhs;
        layout.norm(layout.extent(rhs).magnitude(), |index, _| rhs[index])
    }

    /// Starts an iteration at `u`.
    pub fn start_at(&mut self, layout: &Layout<'_>, u: &[f64]) {
        layout.copy(u, &mut self.trial);
        layout.fit(&mut self.iterate);
        self.first_residual = 0.0;
    }

    /// Solves roughly for the correction that the residual in `rhs` asks for. Says whether it has the whole tangent.
    pub fn correct(&mut self, work: &mut Work<'_>, shift: f64, wants_tangent: bool) -> Result<bool> {
        self.correction.scale(&work.equations.layout(), 0.0);
        let rough = Some(if work.case.equation.coupling.is_joint {
            ROUGH_IN_A_GROUP
        } else {
            ROUGH[usize::from(wants_tangent)]
        });
        // The tangent of a storage law can change at once, however little u does.
        let is_near_the_last = self.storage.is_none() && self.last_residual < SETTLING * self.first_residual;
        let floats = shift == 0.0 && work.equations.floats();
        let shift = if floats { self.shift_against_piling_up(work) } else { shift };
        let linear = Linear { wants_tangent, is_near_the_last, ..Linear::new(shift, &self.rhs, &self.trial, rough) };
        let has_tangent = work.solve(linear, &mut self.correction)?;
        if floats {
            set_content(&work.equations.layout(), &mut self.correction.values, 0.0);
        }
        Ok(has_tangent)
    }

    /// A flow that piles u up in a closed body makes K singular for a shape that is not constant, and a correction could hold
    /// any multiple of that. A shift of about the slowest rate of diffusion rules it out.
    fn shift_against_piling_up(&self, work: &Work<'_>) -> f64 {
        let (Case { equation, domain, .. }, layout) = (work.case, work.equations.layout());
        if !(equation.drifts() || equation.has_flow() && equation.form == Form::Conservative) {
            return 0.0;
        }
        let (time, u) = (work.case.elapsed(work.step.time), layout.extent(&self.trial).into());
        let Interval { low, high } = work.case.diffusion_range(time, u, &|input| layout.inputs.range(input));
        let diffusion = [low, high].into_iter().find(|&own| own > 0.0 && own.is_finite()).unwrap_or(0.0);
        let reach: f64 = (0..domain.dimension()).map(|axis| domain.length(axis).powi(2)).sum();
        diffusion / reach * layout.volume() / layout.sum(|_, mass| mass)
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
    pub fn advance(&mut self, layout: &Layout<'_>, [before, change]: [&[f64]; 2], again: bool) -> Progress {
        layout.update(&mut self.trial, |index, trial| *trial = before[index] + change[index]);
        self.storage
            .as_mut()
            .map_or_else(Progress::default, |storage| storage.advance(layout, change, again, &mut self.trial))
    }

    /// Whether the last correction is below a `floor`.
    pub fn is_settled(&self, layout: &Layout<'_>, floor: f64) -> bool {
        let correction = &self.correction.values;
        match &self.storage {
            Some(storage) => !storage.is_moved_by(layout, correction, floor),
            None => layout.extent(correction).magnitude() <= floor,
        }
    }

    /// Whether the last correction is within the tolerance of the range of u. Rounding can hold a residual up, where it
    /// starts small or the operator is nearly singular.
    pub fn is_at_floor(&self, layout: &Layout<'_>, tolerance: f64) -> bool {
        let range = layout.extent(&self.trial);
        self.is_settled(layout, tolerance * range.span() + range.rounding(MAGNIFIED))
    }

    /// Whether the residual adds up to so little that the balance can be closed, or with a storage law left open.
    pub fn is_balanced(&self, work: &Work<'_>, stage: Stage, u: &[f64], residual: Residual) -> bool {
        let (layout, rhs) = (work.equations.layout(), &*self.rhs);
        let (net, rates) =
            (layout.sum(|index, _| rhs[index]), Budget::new(work.equations.flows(u, &self.iterate), residual.supplied));
        let stored = stage.shift * self.stored(&layout, None)[1];
        let slack = if self.storage.is_some() { 1.0 } else { CLOSABLE };
        net.abs() <= slack * work.case.solver.linear.tolerance * (rates.gross + stored)
    }
}
