//! The one place that picks an engine for a case.

use std::sync::Arc;

use crate::case::Case;
use crate::discretisation::{Engine, Footprint, Moment, Result, Step, Vector};
use crate::formats::archive::Reader;
use crate::{blocks, simplices};

/// One for each unknown, with its initial state, on a mesh refined to fit them all.
pub fn start(cases: &[Arc<Case>], step: &mut Step) -> Result<Vec<(Box<dyn Engine>, Vector)>> {
    match cases[0].domain.dimension() {
        _ if cases[0].mesh.macro_mesh.is_some() => simplices::start(cases, step),
        1 => blocks::start::<1>(cases, step),
        2 => blocks::start::<2>(cases, step),
        _ => blocks::start::<3>(cases, step),
    }
}

/// With the state of a checkpoint.
pub fn restore(case: Arc<Case>, moment: Moment, reader: &Reader) -> Result<(Box<dyn Engine>, Vector)> {
    match case.domain.dimension() {
        _ if case.mesh.macro_mesh.is_some() => simplices::restore(case, moment, reader),
        1 => blocks::restore::<1>(case, moment, reader),
        2 => blocks::restore::<2>(case, moment, reader),
        _ => blocks::restore::<3>(case, moment, reader),
    }
}

fn footprint(case: &Case) -> Footprint {
    if case.mesh.macro_mesh.is_some() { simplices::footprint(case) } else { blocks::footprint(case) }
}

/// An estimate of the peak, in bytes.
pub fn memory_needed(case: &Case, cells: f64) -> f64 {
    footprint(case).peak(cells)
}

/// The most cells that fit into the memory of every rank.
pub fn room_for_cells(case: &Case) -> f64 {
    case.ranks.fold(footprint(case).room(case), f64::min)
}
