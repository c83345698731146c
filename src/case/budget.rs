//! `mesh.max_cells`: what limits refinement in a case that sets no `max_level`.

use super::Result;
use super::choices::MOST_CELLS;
use super::reader::{Table, short};
use crate::expr::Scope;

/// By default, on blocks and on simplices: in a steady case, and in a transient one, which pays for them at every step.
const DEFAULT_CELLS: [[f64; 2]; 2] = [[1.2e6, 4e5], [8e5, 4e5]];

/// Levels are free while a uniform mesh takes at most this share of the budget, and at most this many cells.
const FREE: (f64, f64) = (2.0 / 3.0, 262_144.0);

/// Up to `free_level` the mesh is refined wherever the criterion asks, so that no one feature can starve the rest.
/// The cells beyond it go where they remove the most error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CellBudget {
    pub free_level: u32,
    /// The most cells of finer levels.
    pub fine_cells: f64,
    /// The finest level whose cells double precision can tell apart, unless the case sets one.
    pub deepest_level: u32,
}

impl CellBudget {
    pub(super) fn default_cells(on_simplices: bool, transient: bool) -> f64 {
        DEFAULT_CELLS[usize::from(on_simplices)][usize::from(transient)]
    }

    /// `uniform` gives the cells of a uniform mesh, and the levels are the initial one, the last that may be free, and
    /// the deepest.
    pub(super) fn read(
        table: &Table<'_>,
        scope: &Scope,
        default: f64,
        [initial, freest, deepest]: [u32; 3],
        uniform: impl Fn(u32) -> f64,
    ) -> Result<Self> {
        let given = table.read("max_cells", |node| node.integer(scope, 1..=MOST_CELLS))?.map(f64::from);
        if given.is_some_and(|cells| cells < uniform(initial)) {
            let message = format!("the first mesh already has {} cells", short(uniform(initial)));
            return Err(table.origin_of("max_cells").error(message, "raise it, or lower mesh.min_level"));
        }
        let cells = given.unwrap_or(default);
        let is_free = |&level: &u32| uniform(level) <= (FREE.0 * cells).min(FREE.1);
        let free_level = (initial..=freest).take_while(is_free).last().unwrap_or(initial);
        // The default gives way to a first mesh that is large.
        let least = if given.is_some() { 0.0 } else { (1.0 - FREE.0) * cells };
        Ok(Self { free_level, fine_cells: (cells - uniform(free_level)).max(least), deepest_level: deepest })
    }
}
