//! Measurements of a preconditioner on the systems of a run, for the studies.

use super::mesh::{Remesh, Shape};
use super::operator::System;
use super::solver::{Equation, Solver};
use crate::case;
use crate::discretisation::{Correction, Result, Trial, timed};
use crate::formats::text::Keyword;
use crate::settings::Preconditioner;

/// Columns from which the density of a preconditioner is estimated.
const SAMPLED_COLUMNS: usize = 32;

/// A solver that is given every system of a run, but whose answers are not used.
pub struct Rival<const D: usize> {
    settings: case::Solver,
    solver: Solver<D>,
    has_started: bool,
    pub trial: Trial,
}

impl<const D: usize> Rival<D> {
    pub fn new(settings: case::Solver) -> Self {
        Self { solver: Solver::new(settings.clone()), settings, has_started: false, trial: Trial::default() }
    }

    /// Adds one linear system of a step to `trial`.
    pub fn attempt(&mut self, equation: &Equation<'_, D>, remesh: Option<&Remesh>) -> Result<()> {
        let (system, trial) = (&equation.system, &mut self.trial);
        let remesh = remesh.filter(|_| self.has_started);
        self.has_started = true;
        let rows = timed(&mut trial.update_s, || self.solver.update(system, remesh))?;
        trial.rows_updated += rows.added + rows.recomputed;
        let mut correction = Correction::default();
        correction.scale(&system.forest.runs(), 0.0);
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
            let unit: Vec<f64> = (0..cells).map(|row| f64::from(row == column)).collect();
            fresh.precondition(system, &unit).iter().filter(|&&entry| entry != 0.0).count()
        });
        trial.nonzeros_per_column = nonzeros.sum::<usize>() as f64 / SAMPLED_COLUMNS as f64;
        Ok(())
    }
}

pub fn preconditioned<const D: usize>(
    system: &System<'_, D>,
    settings: case::Solver,
    column: &mut dyn FnMut(Vec<f64>),
) -> Result<Preconditioner> {
    let (forest, mut solver, columns) = (system.forest, Solver::new(settings), system.to_sparse(1.0).transposed());
    solver.update(system, None)?;
    let volume = |row: usize| match solver.preconditioner() {
        Preconditioner::None => forest.grid.volume(forest.level(forest.leaves()[row / Shape::<D>::CELLS])),
        _ => 1.0,
    };
    let volumes: Vec<f64> = (0..forest.cells()).map(volume).collect();
    for j in 0..forest.cells() {
        let mut dense = vec![0.0; forest.cells()];
        columns.row(j).for_each(|(i, entry)| dense[i as usize] = entry / volumes[i as usize]);
        column(solver.precondition(system, &dense));
    }
    Ok(solver.preconditioner())
}
