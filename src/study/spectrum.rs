//! The eigenvalues of Wang & de Sturler's Figures 4.2 and 4.4, by dense algebra.

use std::sync::Arc;

use faer::Mat;
use serde::Serialize;

use super::{Result, driven, settings};
use crate::blocks::Blocks;
use crate::blocks::mesh::Shape;
use crate::blocks::operator::System;
use crate::blocks::solver::Solver;
use crate::case::Case;
use crate::formats::text::Keyword;
use crate::settings::Preconditioner;
use crate::simulation::{Failure, Simulation};

#[derive(Debug, Serialize)]
pub struct Spectrum {
    pub preconditioner: &'static str,
    pub smallest_modulus: f64,
    pub largest_modulus: f64,
    /// Real and imaginary parts.
    pub eigenvalues: Vec<(f64, f64)>,
}

#[derive(Debug, Serialize)]
pub struct Spectra {
    pub step: u32,
    pub cells: usize,
    /// The least and greatest level that the mesh was allowed.
    pub levels: [u32; 2],
    /// By how much those lie below the case's own.
    pub lowered_by: u32,
    pub spectra: Vec<Spectrum>,
}

/// The case with every level lowered alike, so that the mesh keeps its pattern.
fn lowered(case: &Case, by: u32) -> Case {
    let mut case = driven(case);
    let levels = [&mut case.mesh.min_level, &mut case.mesh.initial_level, &mut case.mesh.max_level];
    for level in levels.into_iter().chain(&mut case.solver.coarsest_level) {
        *level = level.saturating_sub(by).max(1);
    }
    case
}

/// The spectra at `step`, or at the last before it, with the levels lowered until the mesh has at most `most_cells`.
pub fn spectra<const D: usize>(
    case: &Case,
    preconditioners: &[Preconditioner],
    step: u32,
    most_cells: usize,
    mut progress: impl FnMut(u32),
) -> Result<Spectra> {
    let roots = case.mesh.blocks.iter().product::<u32>() as usize * Shape::<D>::CELLS;
    for lowered_by in 0..case.mesh.max_level {
        let case = Arc::new(lowered(case, lowered_by));
        if roots as f64 * f64::from(case.mesh.min_level - 1).exp2().powi(D as i32) > most_cells as f64 {
            continue;
        }
        let mut simulation = Simulation::<Blocks<D>>::new(case.clone())?;
        while simulation.steps_taken() < step && simulation.advance(&mut |_, _| Ok(()))?.is_some() {}
        let (step, cells) = (simulation.steps_taken(), simulation.forest().cells());
        if cells > most_cells {
            continue;
        }
        let mut spectra = Vec::new();
        for &preconditioner in preconditioners {
            spectra.push(spectrum(&simulation.last_system(), &case, preconditioner)?);
            progress(spectra.len() as u32);
        }
        return Ok(Spectra { step, cells, levels: [case.mesh.min_level, case.mesh.max_level], lowered_by, spectra });
    }
    Err(Failure::Usage {
        message: format!("the root blocks alone have {roots} cells, and --max-cells is {most_cells}"),
        remedy: "raise --max-cells, or lower mesh.blocks".into(),
    })
}

/// Of P A. With no preconditioner, of A with each row divided by its cell's volume, as finite differences have it.
fn spectrum<const D: usize>(system: &System<'_, D>, case: &Case, preconditioner: Preconditioner) -> Result<Spectrum> {
    let (forest, size) = (system.forest, system.forest.cells());
    let mut solver = Solver::new(settings(case, preconditioner));
    solver.update(system, None)?;
    let volume = |row: usize| forest.grid.volume(forest.place(forest.leaves()[row / Shape::<D>::CELLS]).level);
    let mut product = Mat::<f64>::zeros(size, size);
    let columns = system.to_sparse(1.0).transposed();
    for j in 0..size {
        let mut dense = vec![0.0; size];
        columns.row(j).for_each(|(i, entry)| dense[i as usize] = entry);
        for (i, entry) in solver.precondition(system, &dense).into_iter().enumerate() {
            product[(i, j)] = if preconditioner == Preconditioner::None { entry / volume(i) } else { entry };
        }
    }
    let eigenvalues =
        product.is_all_finite().then(|| product.eigenvalues().ok()).flatten().ok_or_else(|| Failure::Solver {
            message: format!("the eigenvalues under {} could not be computed", preconditioner.word()),
            remedy: "try another --step, or leave this one out of --preconditioners".into(),
        })?;
    let moduli = crate::parallel::Extent::of(eigenvalues.iter().map(|value| value.re.hypot(value.im)));
    Ok(Spectrum {
        preconditioner: solver.preconditioner().word(),
        smallest_modulus: moduli.min,
        largest_modulus: moduli.max,
        eigenvalues: eigenvalues.iter().map(|value| (value.re, value.im)).collect(),
    })
}
