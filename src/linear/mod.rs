//! Solves the linear system of a step: chooses the method, and keeps the preconditioner up to date.
//!
//! With `multigrid` the whole iteration runs in single precision, which halves its memory traffic. The
//! solution is held in double precision, and the residual is recomputed from it every few digits, so the
//! result is as accurate as any. If that stalls, the solve and all later ones go on in double precision.

mod correction;
mod cycle;
mod problem;
#[cfg(test)]
mod tests;

use std::io;

pub use correction::Correction;
use cycle::Cycle;
use problem::{BlockProblem, Working};

use crate::archive::{Reader, Unreadable, Writer};
use crate::case::{self, CaseError, Method, Preconditioner, Reference};
use crate::krylov::{Monitor, Outcome, bicgstab, cg};
use crate::mesh::{Field, Remesh, extent};
use crate::multilevel::{Hierarchy, Leeway, Multigrid, RootSolver, RowCounts};
use crate::operator::System;
use crate::parallel::{Tile, reciprocal_power_of_two};

/// Single precision gets this many iterations to converge.
const SINGLE_PRECISION_TRIAL: u32 = 40;

/// A correction below this is too near the end of the range to be computed. A solution that has decayed so far stays.
const VANISHED: f64 = 1e-290;

/// The equation A δ = rhs for the correction to `guess`.
#[derive(Clone, Copy)]
pub struct Equation<'a, const D: usize> {
    pub system: System<'a, D>,
    pub rhs: &'a [Tile<f64>],
    pub guess: &'a [Tile<f64>],
    /// In place of the case's tolerance, where a rough δ will do: the share of `rhs` that may remain.
    pub rough: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Solved {
    pub outcome: Outcome,
    pub method: Method,
    pub iterations: u32,
    /// The true one, relative to the reference.
    pub residual: f64,
}

impl Solved {
    /// For a solve that is only a means to a step's result, so that its residual is not that of the step.
    pub fn uncounted(self) -> Self {
        Self { residual: 0.0, outcome: Outcome::Converged, ..self }
    }

    pub fn succeeded(&self) -> bool {
        matches!(self.outcome, Outcome::Converged | Outcome::AtFloor)
    }
}

#[derive(Default)]
struct Workspace<T: Working> {
    vectors: [Field<T>; 6],
    cycle: Cycle<T>,
}

/// The rows and factors that a preconditioner reads.
struct Setup<const D: usize> {
    hierarchy: Hierarchy<D>,
    roots: RootSolver,
}

pub struct Solver<const D: usize> {
    settings: case::Solver,
    setup: Setup<D>,
    /// `None` once it has failed, or if the preconditioner is too weak for it.
    single: Option<Workspace<f32>>,
    double: Workspace<f64>,
}

impl<const D: usize> Solver<D> {
    pub fn new(mut settings: case::Solver) -> Self {
        if settings.preconditioner == Preconditioner::Auto {
            settings.preconditioner = Preconditioner::Multigrid;
        }
        let multigrid = settings.preconditioner == Preconditioner::Multigrid;
        let hierarchy = Hierarchy::new(if multigrid { Leeway::Smoother } else { Leeway::None });
        let setup = Setup { hierarchy, roots: RootSolver::default() };
        Self { settings, setup, single: multigrid.then(Workspace::default), double: Workspace::default() }
    }

    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let left_single = self.single.is_none() && self.preconditioner() == Preconditioner::Multigrid;
        writer.numbers("solver", &[left_single.into(), self.setup.hierarchy.scale])
    }

    pub fn restore(settings: case::Solver, reader: &Reader) -> Result<Self, Unreadable> {
        let ([left_single, scale], mut solver) = (reader.array("solver")?, Self::new(settings));
        solver.single.take_if(|_| left_single == 1.0);
        solver.setup.hierarchy.scale = scale;
        Ok(solver)
    }

    pub fn preconditioner(&self) -> Preconditioner {
        self.settings.preconditioner
    }

    /// All work on the preconditioner. Every remesh since the first call must be passed on, once.
    pub fn update(&mut self, system: &System<'_, D>, remesh: Option<&Remesh>) -> Result<RowCounts, CaseError> {
        if self.preconditioner() == Preconditioner::None {
            return Ok(RowCounts::default());
        }
        let counts = self.setup.hierarchy.update(system, remesh)?;
        if self.preconditioner() == Preconditioner::Multigrid {
            self.setup.roots.update(system, &self.setup.hierarchy);
        }
        Ok(counts)
    }

    fn method(&self, system: &System<'_, D>) -> Result<Method, CaseError> {
        match self.settings.method {
            Method::Cg if !system.operator.is_symmetric() => Err(self.settings.method_origin.error(
                "cg needs a symmetric matrix, which a velocity rules out, and at a change of level so do strong anisotropy and an interpolated interface",
                "use \"bicgstab\" or \"auto\"",
            )),
            Method::Auto => Ok(Method::Bicgstab),
            chosen => Ok(chosen),
        }
    }

    /// Improves `correction` from its first guess to δ. A guess that is worse than zero is dropped.
    pub fn solve(&mut self, equation: &Equation<'_, D>, correction: &mut Correction) -> Result<Solved, CaseError> {
        let (system, settings) = (&equation.system, &self.settings);
        let method = self.method(system)?;
        let largest = extent(system.forest, equation.rhs).magnitude();
        if largest < VANISHED * system.magnitude().max(1.0) && largest > 0.0 {
            correction.scale(system.forest, 0.0);
            return Ok(Solved { outcome: Outcome::Converged, method, iterations: 0, residual: 0.0 });
        }
        let unit = reciprocal_power_of_two(largest);
        let from_zero = (!correction.is_zero).then(|| problem::rhs_norm(equation, unit, Reference::Initial));
        let reference = match settings.relative_to {
            Reference::Rhs if equation.rough.is_none() => Some(problem::rhs_norm(equation, unit, Reference::Rhs)),
            // A steady solution carried to a finer mesh can leave a residual far larger than that of no guess at all.
            Reference::Initial if system.shift == 0.0 && equation.rough.is_none() => {
                let [initial, whole] =
                    [Reference::Initial, Reference::Rhs].map(|which| problem::rhs_norm(equation, unit, which));
                Some(if whole > settings.tolerance * initial { initial.min(whole) } else { initial })
            }
            _ => from_zero,
        };
        let mut progress = problem::Progress { correction, unit, to_beat: from_zero };
        let mut monitor = Monitor::new(
            reference,
            equation.rough.unwrap_or(settings.tolerance),
            settings.max_iterations.min(SINGLE_PRECISION_TRIAL),
        );

        let mut outcome = Outcome::Stalled;
        if let Some(single) = &mut self.single {
            outcome = single.iterate(method, equation, settings, &mut self.setup, &mut progress, &mut monitor);
        }
        let unfinished = |outcome, monitor: &Monitor| {
            matches!(outcome, Outcome::Stalled | Outcome::OutOfIterations)
                && monitor.iterations < settings.max_iterations
        };
        if unfinished(outcome, &monitor) {
            self.single = None;
            progress.to_beat = Some(monitor.initial);
            monitor.limit = settings.max_iterations;
            outcome = self.double.iterate(method, equation, settings, &mut self.setup, &mut progress, &mut monitor);
        }
        Ok(Solved { outcome, method, iterations: monitor.iterations, residual: monitor.relative_residual() })
    }

    /// An approximation to A⁻¹ r, for studies of the preconditioner itself.
    pub fn precondition(&mut self, system: &System<'_, D>, r: &[f64]) -> Vec<f64> {
        let (mut r, mut z) = (system.forest.unflatten(r), system.forest.field());
        self.double.cycle.prepare(system, &self.settings);
        self.double.cycle.apply(system, &mut self.setup, &mut r, &mut z, &mut system.forest.field());
        let scale = if self.preconditioner() == Preconditioner::None { 1.0 } else { self.setup.hierarchy.scale };
        system.forest.flatten(&z).into_iter().map(|value| value * scale).collect()
    }

    /// The bytes that an iteration of BiCGStab with `multigrid` reads and writes, true residuals apart.
    pub fn bytes(&self, system: &System<'_, D>) -> Option<usize> {
        let forest = system.forest;
        // Two products, two steps and the new direction pass over 19 vectors, and four times over the solution.
        let vectors = (19 * size_of::<f32>() + 4 * size_of::<f64>()) * forest.cells();
        let half = || Multigrid::<f32>::bytes(forest, &self.setup.hierarchy) + system.stiffness.bytes(forest.leaves());
        self.single.is_some().then(|| 2 * half() + vectors)
    }

    /// Operations in one application of the preconditioner.
    pub fn flops(&mut self, system: &System<'_, D>) -> usize {
        self.double.cycle.prepare(system, &self.settings);
        self.double.cycle.flops(system.forest)
    }
}

impl<T: Working> Workspace<T> {
    fn iterate<const D: usize>(
        &mut self,
        method: Method,
        equation: &Equation<'_, D>,
        settings: &case::Solver,
        setup: &mut Setup<D>,
        progress: &mut problem::Progress<'_>,
        monitor: &mut Monitor,
    ) -> Outcome {
        let system = &equation.system;
        self.vectors.iter_mut().for_each(|vector| vector.reuse(system.forest.tiles()));
        self.cycle.prepare(system, settings);
        let scale = match settings.preconditioner {
            Preconditioner::None => reciprocal_power_of_two(system.magnitude()),
            _ => setup.hierarchy.scale,
        };
        let mut problem = BlockProblem { equation, setup, cycle: &mut self.cycle, progress, scale };
        match self.vectors.first_chunk_mut() {
            Some(vectors) if method == Method::Cg => cg(&mut problem, vectors, monitor),
            _ => bicgstab(&mut problem, &mut self.vectors, monitor),
        }
    }
}
