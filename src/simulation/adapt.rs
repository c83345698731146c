//! The mesh with the solution on it, and the criteria that change it.

use std::array;
use std::sync::Arc;

use super::{Result, memory};
use crate::case::{Case, CaseError, Criterion, Formula};
use crate::mesh::{
    Field, Forest, Grid, Mark, Remesh, Shape, WallValues, extent, restrict_to_parents, steepness, transfer,
};
use crate::operator::{cell_centres, fill};
use crate::parallel::sweep;

/// A block coarsens below this share of the threshold. That doubles its differences, which leaves a margin
/// of two before it refines again.
const HYSTERESIS: f64 = 0.25;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Refine,
    Both,
}

pub struct Adaptive<const D: usize> {
    case: Arc<Case>,
    pub forest: Forest<D>,
    pub u: Field<f64>,
    /// Differences in u below this are the solver's doing, and no reason to refine.
    pub noise: f64,
    /// The storage of the forest and solution before these.
    spare: (Forest<D>, Field<f64>),
}

impl<const D: usize> Adaptive<D> {
    /// The initial state, on a mesh refined to fit it.
    pub fn fitted(case: Arc<Case>) -> Result<Self> {
        let (domain, mesh) = (&case.domain, &case.mesh);
        let grid = Grid::new(
            array::from_fn(|a| domain.lower[a]),
            array::from_fn(|a| domain.upper[a]),
            array::from_fn(|a| mesh.blocks[a]),
        );
        let cells = (0..D).map(|axis| 4.0 * f64::from(grid.blocks(mesh.initial_level, axis))).product();
        memory::check_room(cells, D, &mesh.initial_origin)?;
        let mut fitted = Self {
            forest: Forest::uniform(grid, mesh.initial_level),
            u: Field::default(),
            noise: 0.0,
            spare: (Forest::uniform(grid, 1), Field::default()),
            case,
        };
        fitted.reset()?;
        while fitted.remesh(Direction::Refine, 0.0)?.is_some() {
            fitted.reset()?;
        }
        Ok(fitted)
    }

    /// Puts the initial state on the present mesh.
    pub fn reset(&mut self) -> Result<()> {
        self.u.reuse(self.forest.tiles());
        Ok(fill(&self.case.equation.initial, &self.forest, 0.0, &mut self.u)?)
    }

    /// Changes the mesh by at most one level, and carries the solution over.
    pub fn adapt(&mut self, direction: Direction, time: f64, walls: &impl WallValues) -> Result<Option<Remesh>> {
        let remesh = self.remesh(direction, time)?;
        if let Some(remesh) = &remesh {
            transfer(&self.forest, remesh, &self.u, walls, &mut self.spare.1);
            std::mem::swap(&mut self.u, &mut self.spare.1);
        }
        Ok(remesh)
    }

    /// Changes the forest, and leaves u as it was on the old one.
    fn remesh(&mut self, direction: Direction, time: f64) -> Result<Option<Remesh>> {
        if self.case.mesh.min_level == self.case.mesh.max_level {
            return Ok(None);
        }
        restrict_to_parents(&self.forest, &mut self.u);
        let marks = self.marks(direction, time)?;
        let splits = marks.iter().filter(|&&mark| mark == Mark::Refine).count();
        if splits > 0 {
            let cells = self.forest.cells() + splits * (Shape::<D>::CHILDREN - 1) * Shape::<D>::CELLS;
            memory::check_room(cells as f64, D, &self.case.mesh.max_origin)?;
        }
        let remesh = self.forest.adapt(&marks, &mut self.spare.0);
        if remesh.is_some() {
            std::mem::swap(&mut self.forest, &mut self.spare.0);
        }
        Ok(remesh)
    }

    fn marks(&self, direction: Direction, time: f64) -> Result<Vec<Mark>> {
        let (forest, Case { adapt, mesh, .. }) = (&self.forest, &*self.case);
        let mut marks = match adapt.criterion {
            Criterion::Gradient => self.gradient_marks(),
            // What `keep` refined goes again when `keep` moves on.
            Criterion::None => {
                let above_start =
                    |block| if forest.place(block).level > mesh.initial_level { Mark::Coarsen } else { Mark::Stay };
                (0..forest.len() as u32).map(above_start).collect()
            }
        };
        if let Some(keep) = &adapt.keep {
            for block in kept(keep, forest, time)? {
                if forest.is_leaf(block) {
                    marks[block as usize] = Mark::Refine;
                } else {
                    // Otherwise it would be refined again at once.
                    let child = &mut marks[forest.first_child(block) as usize];
                    *child = (*child).max(Mark::Stay);
                }
            }
        }
        for level in 1..=forest.finest_level() {
            let lowest =
                if level > mesh.min_level && direction == Direction::Both { Mark::Coarsen } else { Mark::Stay };
            let highest = if level < mesh.max_level { Mark::Refine } else { Mark::Stay };
            for mark in &mut marks[forest.first_of(level) as usize..forest.first_of(level + 1) as usize] {
                *mark = (*mark).clamp(lowest, highest);
            }
        }
        Ok(marks)
    }

    fn gradient_marks(&self) -> Vec<Mark> {
        let range = extent(&self.forest, &self.u);
        let noise = self.noise + 256.0 * f64::EPSILON * range.magnitude();
        let limit = (self.case.adapt.threshold * range.span()).max(noise);
        let mark = |steepness: f64| match steepness {
            _ if steepness > limit => Mark::Refine,
            _ if steepness <= HYSTERESIS * limit => Mark::Coarsen,
            _ => Mark::Stay,
        };
        steepness(&self.forest, &self.u).into_iter().map(mark).collect()
    }
}

/// The blocks with a cell centre where `keep` holds.
fn kept<const D: usize>(keep: &Formula, forest: &Forest<D>, time: f64) -> std::result::Result<Vec<u32>, CaseError> {
    sweep(forest.blocks(), (), |blocks, ()| {
        let places: Vec<_> = blocks.iter().map(|&block| forest.place(block)).collect();
        let holds = keep.evaluate(&cell_centres(&forest.grid, &places), time)?;
        let any = holds.chunks(Shape::<D>::STRIDE).map(|cells| cells.iter().any(|&holds| holds != 0.0));
        Ok(blocks.iter().zip(any).filter_map(|(&block, any)| any.then_some(block)).collect())
    })
}
