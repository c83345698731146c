//! The eigenvalues of Wang & de Sturler's Figures 4.2 and 4.4, by dense algebra.

use std::sync::Arc;

use faer::Mat;
use serde::Serialize;

use super::trials::{driven, settings, trials};
use crate::case::Case;
use crate::discretisation::{Failure, Result};
use crate::formats::text::Keyword;
use crate::settings::Preconditioner;
use crate::simulation::Simulation;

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
    case.mesh.budget = None;
    let levels = [&mut case.mesh.min_level, &mut case.mesh.initial_level, &mut case.mesh.max_level];
    for level in levels.into_iter().chain(&mut case.solver.coarsest_level) {
        *level = level.saturating_sub(by).max(1);
    }
    case
}

/// The spectra at `step`, or at the last before it, with the levels lowered until the mesh has at most `most_cells`.
pub fn spectra(
    case: &Case,
    preconditioners: &[Preconditioner],
    step: u32,
    most_cells: usize,
    mut progress: impl FnMut(u32),
) -> Result<Spectra> {
    let roots = case.mesh.cells(1);
    for lowered_by in 0..case.mesh.max_level {
        let case = Arc::new(lowered(case, lowered_by));
        if case.mesh.macro_mesh.is_none() && case.mesh.cells(case.mesh.min_level) > most_cells as f64 {
            continue;
        }
        let mut simulation = Simulation::new(case.clone())?;
        trials(&mut simulation)?;
        while simulation.steps_taken() < step && simulation.step()?.is_some() {}
        let (step, cells) = (simulation.steps_taken(), simulation.engine().cells());
        if cells > most_cells {
            continue;
        }
        let mut spectra = Vec::new();
        for &preconditioner in preconditioners {
            spectra.push(spectrum(&mut simulation, &case, preconditioner)?);
            progress(spectra.len() as u32);
        }
        return Ok(Spectra { step, cells, levels: [case.mesh.min_level, case.mesh.max_level], lowered_by, spectra });
    }
    Err(Failure::Usage {
        message: format!("the root blocks alone have {roots} cells, and --max-cells is {most_cells}"),
        remedy: "raise --max-cells, or lower mesh.blocks".into(),
    })
}

/// Of P A, for the last system that was solved.
fn spectrum(simulation: &mut Simulation, case: &Case, preconditioner: Preconditioner) -> Result<Spectrum> {
    let (shift, size, mut columns) = (simulation.shift(), simulation.engine().cells(), Vec::new());
    let used =
        trials(simulation)?.preconditioned(shift, settings(case, preconditioner), &mut |own| columns.extend(own))?;
    let product = Mat::from_fn(size, size, |i, j| columns[j * size + i]);
    let eigenvalues =
        product.is_all_finite().then(|| product.eigenvalues().ok()).flatten().ok_or_else(|| Failure::Solver {
            message: format!("the eigenvalues under {} could not be computed", preconditioner.word()),
            remedy: "try another --step, or leave this one out of --preconditioners".into(),
        })?;
    let moduli = crate::parallel::Extent::of(eigenvalues.iter().map(|value| value.re.hypot(value.im)));
    Ok(Spectrum {
        preconditioner: used.word(),
        smallest_modulus: moduli.min,
        largest_modulus: moduli.max,
        eigenvalues: eigenvalues.iter().map(|value| (value.re, value.im)).collect(),
    })
}
