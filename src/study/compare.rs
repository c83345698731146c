//! The measurements of Wang & de Sturler's Tables 4.1 to 4.6.

use std::sync::Arc;

use serde::Serialize;

use super::{Result, driven, settings, unit_vector};
use crate::blocks::Blocks;
use crate::blocks::mesh::Remesh;
use crate::blocks::solver::{Correction, Equation, Solver};
use crate::case::{self, Case};
use crate::formats::text::Keyword;
use crate::settings::Preconditioner;
use crate::simulation::{Simulation, timed};

/// Columns from which the density of a preconditioner is estimated.
const SAMPLED_COLUMNS: usize = 32;

/// One preconditioner on one step.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Trial {
    pub preconditioner: &'static str,
    pub converged: bool,
    pub iterations: u32,
    pub residual: f64,
    /// Bröker et al.'s q and ρ.
    pub rate: f64,
    pub density: f64,
    pub solve_s: f64,
    pub update_s: f64,
    /// The time to build the same preconditioner from nothing.
    pub rebuild_s: f64,
    pub rows_updated: usize,
    pub rows_rebuilt: usize,
    pub flops_per_unknown: f64,
    /// The memory traffic of a whole iteration; counted for `multigrid` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_per_unknown: Option<f64>,
    /// Of the preconditioner written as one matrix.
    pub nonzeros_per_column: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub step: u32,
    pub max_level: u32,
    pub cells: usize,
    pub trials: Vec<Trial>,
}

struct Entrant<const D: usize> {
    settings: case::Solver,
    solver: Solver<D>,
}

impl<const D: usize> Entrant<D> {
    /// Adds one linear system of a step to `trial`.
    fn attempt(&mut self, equation: &Equation<'_, D>, remesh: Option<&Remesh>, trial: &mut Trial) -> Result<()> {
        let system = &equation.system;
        let rows = timed(&mut trial.update_s, || self.solver.update(system, remesh))?;
        trial.rows_updated += rows.added + rows.recomputed;
        let mut correction = Correction::zero(system.forest);
        let solved = timed(&mut trial.solve_s, || self.solver.solve(equation, &mut correction))?;
        trial.iterations = trial.iterations.max(solved.iterations);
        (trial.update_s, trial.solve_s) = (trial.update_s + solved.update_s, trial.solve_s - solved.update_s);
        (trial.rate, trial.density) = (trial.rate.max(solved.rate), solved.density);
        trial.residual = trial.residual.max(solved.residual);
        let is_first = std::mem::replace(&mut trial.preconditioner, solved.preconditioner.word()).is_empty();
        trial.converged = (is_first || trial.converged) && solved.succeeded();
        // The rest describes the step's last mesh.
        if !is_first && remesh.is_none() {
            return Ok(());
        }

        let mut fresh = Solver::new(self.settings.clone());
        trial.rows_rebuilt = timed(&mut trial.rebuild_s, || fresh.update(system, None))?.added;
        let cells = system.forest.cells();
        trial.flops_per_unknown = fresh.flops(system) as f64 / cells as f64;
        trial.bytes_per_unknown = fresh.bytes(system).map(|bytes| bytes as f64 / cells as f64);
        // The golden ratio spreads the samples evenly, without falling in step with the blocks.
        let columns =
            (0..SAMPLED_COLUMNS).map(|k| (((k as f64 + 0.5) * 0.618_033_988_749_895).fract() * cells as f64) as usize);
        let nonzeros = columns.map(|column| {
            fresh.precondition(system, &unit_vector(cells, column)).iter().filter(|&&entry| entry != 0.0).count()
        });
        trial.nonzeros_per_column = nonzeros.sum::<usize>() as f64 / SAMPLED_COLUMNS as f64;
        Ok(())
    }
}

/// Runs the case for at most `steps` steps, and solves each of its systems with every preconditioner.
pub fn compare<const D: usize>(
    case: &Case,
    preconditioners: &[Preconditioner],
    max_iterations: u32,
    steps: u32,
    mut progress: impl FnMut(u32),
) -> Result<Vec<Comparison>> {
    let entrant = |&preconditioner: &Preconditioner| {
        let mut settings = settings(case, preconditioner);
        settings.linear.max_iterations = max_iterations;
        Entrant { solver: Solver::<D>::new(settings.clone()), settings }
    };
    let mut entrants: Vec<_> = preconditioners.iter().map(entrant).collect();
    let mut simulation = Simulation::<Blocks<D>>::new(Arc::new(driven(case)))?;
    let mut comparisons = Vec::new();
    while simulation.steps_taken() < steps {
        let mut trials = vec![Trial::default(); entrants.len()];
        let step = simulation.advance(&mut |equation, remesh| {
            entrants
                .iter_mut()
                .zip(&mut trials)
                .try_for_each(|(entrant, trial)| entrant.attempt(equation, remesh, trial))
        })?;
        let Some(step) = step else { break };
        comparisons.push(Comparison { step: step.step, max_level: step.max_level, cells: step.cells, trials });
        progress(step.step);
    }
    Ok(comparisons)
}

/// `sai-mc` on the second step, under one limit on the level.
#[derive(Clone, Debug, Serialize)]
pub struct Deepening {
    pub max_level: u32,
    pub cells: usize,
    pub converged: bool,
    pub iterations: u32,
    pub solve_s: f64,
}

/// Table 4.3: the second step, on meshes fitted to the first under ever deeper limits, as far as the case
/// makes use of them. A case with no second step gives its first.
pub fn deepen<const D: usize>(case: &Case) -> Result<Vec<Deepening>> {
    let mut rows: Vec<Deepening> = Vec::new();
    for max_level in case.mesh.initial_level..=case.mesh.max_level {
        let mut limited = driven(case);
        limited.mesh.max_level = max_level;
        let mut simulation = Simulation::<Blocks<D>>::looking_ahead(Arc::new(limited))?;
        if case.time.is_some() && simulation.steps_planned() != Some(1) {
            simulation.advance(&mut |_, _| Ok(()))?;
        }
        let mut row = Deepening { max_level, cells: 0, converged: true, iterations: 0, solve_s: 0.0 };
        simulation.advance(&mut |equation, _| {
            let mut solver = Solver::new(settings(&driven(case), Preconditioner::SaiMc));
            solver.update(&equation.system, None)?;
            let mut correction = Correction::zero(equation.system.forest);
            let solved = timed(&mut row.solve_s, || solver.solve(equation, &mut correction))?;
            row.converged &= solved.succeeded();
            row.iterations = row.iterations.max(solved.iterations);
            Ok(())
        })?;
        if simulation.forest().finest_level() < max_level && !rows.is_empty() {
            break;
        }
        rows.push(Deepening { cells: simulation.forest().cells(), ..row });
    }
    Ok(rows)
}
