//! One implicit stage: shift · V (δ − g) = R(t, u + δ), where R = b − K u and g is known.
//!
//! This file has what every stage is made of, and the linear stage, which is one solve.

use super::storage::Storage;
use crate::case::{Case, Reference};
use crate::discretisation::{Correction, Equations, Failure, Layout, Linear, Result, Step, Vector, timed};
use crate::krylov::Anderson;
use crate::parallel::Extent;

/// The share of its residual that a solve may leave if only the size of its answer matters.
const ESTIMATE: f64 = 0.1;

/// The error that a solve leaves in u can be this many times its relative residual.
const ERROR_OVER_RESIDUAL: f64 = 10.0;

/// What the stages of one step work on.
pub struct Work<'a> {
    pub case: &'a Case,
    pub equations: &'a mut dyn Equations,
    pub step: &'a mut Step,
}

impl Work<'_> {
    /// Improves `correction` to the solution of `linear`, and counts the work. Says whether K had the tangent.
    pub fn solve(&mut self, linear: Linear<'_>, correction: &mut Correction) -> Result<bool> {
        let solved = self.equations.solve(linear, correction, self.step)?;
        self.step.count(&if solved.succeeded() && linear.rough.is_none() {
            solved.clone()
        } else {
            solved.uncounted()
        });
        if solved.succeeded() { Ok(solved.has_tangent) } else { Err(Failure::unsolved(self.case, self.step, &solved)) }
    }
}

#[derive(Clone, Copy)]
pub struct Stage {
    pub time: f64,
    /// δ is the change of u over this time.
    pub spanned: f64,
    pub shift: f64,
    /// Whether g is not zero.
    pub offset: bool,
    /// A factor on the case's tolerance.
    pub tightening: f64,
    /// Whether an iteration starts where that of the stage before ended.
    pub goes_on: bool,
    /// Whether the shift holds back stationary unknowns too, as it may on the way to a steady state.
    pub shifts_all: bool,
}

impl Stage {
    pub const STEADY: Self =
        Self { time: 0.0, spanned: 0.0, shift: 0.0, offset: false, tightening: 1.0, goes_on: false, shifts_all: false };

    /// As the unknown of `case` takes it.
    pub fn of(self, case: &Case) -> Self {
        if case.equation.is_stationary && !self.shifts_all { Self { shift: 0.0, offset: false, ..self } } else { self }
    }
}

/// The vectors of the stages, which are kept from step to step.
#[derive(Default)]
pub struct Stages {
    pub rhs: Vector,
    /// g.
    pub offset: Vector,
    /// The solution of the last linear system.
    pub correction: Correction,
    /// δ and u + δ, while a stage iterates.
    pub iterate: Vector,
    pub trial: Vector,
    pub has_iterated: bool,
    /// The norm that an iteration's tolerance is a share of.
    pub first_residual: f64,
    pub last_residual: f64,
    /// The work space of an iteration, between its stages.
    pub spare: [Vector; 3],
    pub anderson: Anderson,
    pub storage: Option<Storage>,
    /// The time that the last stage spanned, if `correction` is its δ and so a good guess at the next.
    pub continued: Option<f64>,
    pub shift: f64,
}

impl Stages {
    /// For a step that is taken back.
    pub fn forget_guess(&mut self) {
        self.continued = None;
    }

    /// δ of the last stage.
    pub fn change(&self) -> &Vector {
        if self.has_iterated { &self.iterate } else { &self.correction.values }
    }

    /// Adds δ to u, and returns its extent.
    pub fn apply(&self, layout: &Layout<'_>, u: &mut Vector) -> Extent {
        let change = layout.add_to(self.change(), u);
        if self.storage.is_some() {
            // A sum could miss a melting point by its last bit.
            layout.update(u, |index, u| *u = self.trial[index]);
        }
        change
    }

    /// Lends δ out, so that it can be changed while the other vectors are read.
    pub fn take_change(&mut self) -> Vector {
        std::mem::take(if self.has_iterated { &mut self.iterate } else { &mut self.correction.values })
    }

    pub fn put_change(&mut self, change: Vector) {
        *if self.has_iterated { &mut self.iterate } else { &mut self.correction.values } = change;
    }

    /// What δ has stored, less what g has if that is given: the sum over the cells, and that of the magnitudes.
    pub fn stored(&self, layout: &Layout<'_>, offset: Option<&[f64]>) -> [f64; 2] {
        let Some(storage) = &self.storage else {
            let change = &**self.change();
            return layout
                .sum_and_gross(|index, mass| mass * (change[index] - offset.map_or(0.0, |offset| offset[index])));
        };
        let mut sums = [0.0; 2];
        storage.visit(|_, gain, _| sums = [sums[0] + gain, sums[1] + gain.abs()]);
        layout.ranks.sums(sums)
    }

    /// Finds δ, where `rhs` holds R(t, u). `last` is the time that `correction` spans, if it is a good guess.
    pub fn solve_linear(&mut self, work: &mut Work<'_>, stage: Stage, u: &Vector, last: Option<f64>) -> Result<()> {
        let layout = work.equations.layout();
        if stage.offset {
            let offset = &*self.offset;
            timed(&mut work.step.assemble_s, || {
                layout.with_masses(&mut self.rhs, |index, mass, rhs| *rhs += stage.shift * mass * offset[index]);
            });
        }
        // On an unchanged mesh, u is likely to go on changing at the same rate.
        let last = last.filter(|&last| !work.equations.is_remeshed() && last > 0.0);
        let seconds = if last.is_some() { &mut work.step.solve_s } else { &mut work.step.assemble_s };
        timed(seconds, || self.correction.scale(&layout, last.map_or(0.0, |last| stage.spanned / last)));
        let linear = Linear { tightening: stage.tightening, ..Linear::new(stage.shift, &self.rhs, u, None) };
        work.solve(linear, &mut self.correction)?;
        if work.equations.floats() && !work.case.equation.has_flow() {
            // In a closed body a long step magnifies the solver's error in the mean, which is known exactly.
            let (layout, rhs) = (work.equations.layout(), &*self.rhs);
            set_content(&layout, &mut self.correction.values, layout.sum(|index, _| rhs[index]) / stage.shift);
        }
        self.continued = Some(stage.spanned);
        Ok(())
    }

    /// A⁻¹ `rhs`, to a digit or two.
    pub fn filter(&mut self, work: &mut Work<'_>, u: &Vector) -> Result<Vector> {
        let mut filtered = Correction::default();
        filtered.scale(&work.equations.layout(), 0.0);
        work.solve(Linear::new(self.shift, &self.rhs, u, Some(ESTIMATE)), &mut filtered).map(|_| filtered.values)
    }

    /// Makes `u` meet the constraints on a new mesh or after a switch, where no stage has yet.
    pub fn constrain(&mut self, work: &mut Work<'_>, time: f64, u: &mut Vector) -> Result<()> {
        let layout = work.equations.layout();
        if layout.cells_end == layout.end {
            return Ok(());
        }
        rate(work, time, u, &mut self.rhs)?;
        self.correction.scale(&work.equations.layout(), 0.0);
        self.forget_guess();
        let rough = Some(work.case.solver.linear.tolerance);
        work.solve(Linear::new(f64::INFINITY, &self.rhs, u, rough), &mut self.correction)?;
        work.equations.layout().add_to(&self.correction.values, u);
        Ok(())
    }
}

/// Puts R(time, u) in `rate`, and returns the integral of the source.
pub fn rate(work: &mut Work<'_>, time: f64, u: &mut Vector, rate: &mut Vector) -> Result<f64> {
    timed(&mut work.step.assemble_s, || {
        work.equations.layout().fit(rate);
        work.equations.rate(time, u, rate)
    })
}

/// Adds to `vector` the constant that makes Σ V · vector equal `content`.
pub fn set_content(layout: &Layout<'_>, vector: &mut [f64], content: f64) {
    let missing = (content - layout.content(vector)) / layout.sum(|_, mass| mass);
    layout.update(vector, |_, value| *value += missing);
}

/// What solves to a relative `residual` may have left in a u, given the extents of its change and of itself.
pub fn solver_error(case: &Case, residual: f64, change: Extent, u: impl FnOnce() -> Extent) -> f64 {
    ERROR_OVER_RESIDUAL * residual * if case.solver.relative_to == Reference::Rhs { u() } else { change }.magnitude()
}
