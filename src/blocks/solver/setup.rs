//! What a preconditioner reads: the rows and factors on the tree, or what was built from the assembled matrix.

use super::assembled::{Assembled, ScaledMatrix};
use super::choice::line_axis;
use super::tridiagonal::Tridiagonal;
use crate::blocks::ilu::Ilu;
use crate::blocks::mesh::Remesh;
use crate::blocks::multigrid::{Band, Lines, RootSolver};
use crate::blocks::operator::System;
use crate::blocks::sai::{Hierarchy, Leeway, RowCounts};
use crate::case::CaseError;
use crate::parallel::reciprocal_power_of_two;
use crate::settings::{Preconditioner, Settings};

/// On no more cells a second preconditioner takes a few hundred MB at most.
const MOST_SET_ASIDE: usize = 300_000;

pub struct Setup<const D: usize> {
    pub hierarchy: Hierarchy<D>,
    pub roots: RootSolver,
    pub lines: Option<Lines>,
    pub band: Band,
    /// If there is one, it stands in for the cycle.
    pub direct: Option<Tridiagonal>,
    pub ilu: Option<Ilu>,
    pub assembled: Option<Assembled>,
    /// The one before it. A step of `sdirk2` that falls back on backward Euler has two matrices, in turn.
    set_aside: Option<Assembled>,
}

impl<const D: usize> Setup<D> {
    pub fn new(settings: &Settings) -> Self {
        let leeway = if settings.preconditioner == Preconditioner::Multigrid { Leeway::Smoother } else { Leeway::None };
        Self {
            hierarchy: Hierarchy::new(leeway),
            roots: RootSolver::default(),
            lines: None,
            band: Band::default(),
            direct: None,
            ilu: None,
            assembled: None,
            set_aside: None,
        }
    }

    /// Every remesh since the first call must be passed on, once.
    pub fn update(
        &mut self,
        system: &System<'_, D>,
        remesh: Option<&Remesh>,
        settings: &Settings,
    ) -> Result<RowCounts, CaseError> {
        if let Some(direct) = &mut self.direct {
            direct.update(system, remesh.is_some());
            return Ok(RowCounts::default());
        }
        if settings.preconditioner == Preconditioner::Ilu0 {
            return Ok(self.ilu.get_or_insert_default().update(system, remesh));
        }
        if settings.needs_matrix() {
            self.update_assembled(system, remesh.is_some(), settings);
        }
        if settings.needs_matrix()
            || settings.preconditioner == Preconditioner::None
            || self.hierarchy.is_current(system, remesh)
        {
            return Ok(RowCounts::default());
        }
        let counts = self.hierarchy.update(system, remesh)?;
        if settings.preconditioner == Preconditioner::Multigrid {
            self.roots.update(system, &self.hierarchy);
            match line_axis(system, settings) {
                Some(axis) => _ = self.lines.get_or_insert_default().update(system.forest, &self.hierarchy, axis),
                None => self.lines = None,
            }
            self.band = if self.lines.is_some() { Band::default() } else { Band::new(system, &self.hierarchy) };
        }
        Ok(counts)
    }

    fn update_assembled(&mut self, system: &System<'_, D>, is_remeshed: bool, settings: &Settings) {
        if is_remeshed {
            (self.assembled, self.set_aside) = (None, None);
        }
        if !self.assembled.as_ref().is_some_and(|kept| kept.may_serve(system)) {
            // It is taken up again only for its very matrix, so a resumed run can build the same.
            let ready = self.set_aside.take().filter(|aside| aside.scaled.is_of(system));
            self.set_aside = self.assembled.take().filter(|_| system.forest.cells() <= MOST_SET_ASIDE);
            self.assembled = ready.or_else(|| Some(Assembled::new(system, ScaledMatrix::new(system), settings)));
        }
    }

    /// The factor on A in what the preconditioner inverts.
    pub fn scale(&self, system: &System<'_, D>, settings: &Settings) -> f64 {
        match &self.assembled {
            Some(assembled) => assembled.scaled.scale,
            None if settings.preconditioner == Preconditioner::None => reciprocal_power_of_two(system.magnitude()),
            None if let Some(ilu) = &self.ilu => ilu.scale,
            None => self.direct.as_ref().map_or(self.hierarchy.scale, |direct| direct.scale),
        }
    }

    /// On the tree, M has the pattern of A.
    pub fn density(&self, settings: &Settings) -> f64 {
        let on_tree = f64::from(settings.preconditioner != Preconditioner::None);
        self.assembled.as_ref().map_or(on_tree, |assembled| assembled.inverse.density())
    }
}
