//! The measurements of Wang & de Sturler's Tables 4.1 to 4.6.

use std::sync::Arc;

use serde::Serialize;

use super::trials::{driven, settings, trials};
use crate::case::Case;
use crate::discretisation::{Result, Trial};
use crate::settings::Preconditioner;
use crate::simulation::Simulation;

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub step: u32,
    pub max_level: u32,
    pub cells: usize,
    pub trials: Vec<Trial>,
}

/// Runs the case for at most `steps` steps, and solves each of its systems with every preconditioner.
pub fn compare(
    case: &Case,
    preconditioners: &[Preconditioner],
    max_iterations: u32,
    steps: u32,
    mut progress: impl FnMut(u32),
) -> Result<Vec<Comparison>> {
    let rival = |&preconditioner: &Preconditioner| {
        let mut settings = settings(case, preconditioner);
        settings.linear.max_iterations = max_iterations;
        settings
    };
    let (mut simulation, mut comparisons) = (Simulation::new(Arc::new(driven(case)))?, Vec::new());
    trials(&mut simulation)?.enter(preconditioners.iter().map(rival).collect());
    while simulation.steps_taken() < steps
        && let Some(step) = simulation.step()?
    {
        let trials = trials(&mut simulation)?.take_trials();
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
pub fn deepen(case: &Case) -> Result<Vec<Deepening>> {
    let mut rows: Vec<Deepening> = Vec::new();
    for max_level in case.mesh.initial_level..=case.mesh.max_level {
        let mut limited = driven(case);
        (limited.mesh.max_level, limited.mesh.budget) = (max_level, None);
        let mut simulation = Simulation::looking_ahead(Arc::new(limited))?;
        if case.time.is_some() && simulation.steps_planned() != Some(1) {
            simulation.step()?;
        }
        trials(&mut simulation)?.enter(vec![settings(&driven(case), Preconditioner::SaiMc)]);
        simulation.step()?;
        if simulation.engine().finest_level() < max_level && !rows.is_empty() {
            break;
        }
        let Trial { converged, iterations, solve_s, .. } = trials(&mut simulation)?.take_trials()[0];
        rows.push(Deepening { max_level, cells: simulation.engine().cells(), converged, iterations, solve_s });
    }
    Ok(rows)
}
