//! The equation on blocks, by finite volumes. Integrated over each cell it reads
//!
//! ```text
//! V du/dt = b − K u,     (K u)ᵢ = cᵢ uᵢ + Σ Tᵢₛ (uᵢ − uₛ),
//! ```
//!
//! with a sum over the cell's sides, and uₛ = 0 beyond a wall. This flux form keeps cᵢ apart from the
//! conductances T, which can be 10⁹ times larger and would round it away.
//!
//! A leaf's rows are those of the uniform mesh at its level, so they never depend on how its neighbours
//! are refined. Where levels meet, seams take the place of those sides.

mod advection;
mod matrix;
mod product;
mod residual;
mod rows;
mod sample;
mod seams;
#[cfg(test)]
pub mod tests;
mod visit;
mod walls;

use std::sync::Arc;

pub use advection::bounded;
pub use product::{Joints, View};
pub use residual::{System, narrow};
pub use rows::assemble;
pub use sample::{cell_centres, fill};
pub use seams::Seams;
pub use visit::{At, BlockRows, LOOKAHEAD};
use walls::Walls;

use crate::case::{Case, CaseError, Form};
use crate::mesh::tiles::tile;
use crate::mesh::{Cell, Forest, Remesh, Shape, Side, Slots, WallValues};
use crate::parallel::{Buffer, Extent, Merge, RowStore, Tile, Window, sweep, vectorized};

type Result<T> = std::result::Result<T, CaseError>;

/// Blocks whose coefficients are evaluated together.
const BATCH: usize = 32;

pub struct Operator<const D: usize> {
    pub case: Arc<Case>,
    pub time: f64,
    /// Counts the times that K changed other than by a remesh.
    pub revision: u64,
    /// Of the leaves only.
    slots: Slots,
    rows: RowStore<f64, D>,
    /// The volume that leaves through each side in unit time, if anything flows.
    pub flows: Option<RowStore<f64, D>>,
    pub seams: Seams,
    walls: Walls,
    /// The source's mean over each cell, if it is worth keeping.
    sources: Option<Buffer<Tile<f64>>>,
    /// The range of the coefficients of K.
    extent: Extent,
}

impl<const D: usize> Operator<D> {
    pub fn new(case: Arc<Case>, forest: &Forest<D>, time: f64) -> Result<Self> {
        let source = &case.equation.source;
        let mut operator = Self {
            time,
            revision: 0,
            slots: Slots::new(forest.len()),
            rows: RowStore::default(),
            flows: case.equation.has_flow().then(RowStore::default),
            seams: Seams::default(),
            walls: Walls::default(),
            sources: (source.constant().is_none() && !source.varies_in_time()).then(Buffer::default),
            extent: Extent::EMPTY,
            case,
        };
        operator.add_leaves(forest, forest.leaves())?;
        Ok(operator)
    }

    /// Assembles the new leaves; the others keep their rows.
    pub fn follow(&mut self, forest: &Forest<D>, remesh: &Remesh) -> Result<()> {
        self.slots.follow(remesh, &remesh.refined);
        let leaves: Vec<u32> = remesh.coarsened.iter().copied().chain(remesh.added(forest)).collect();
        self.add_leaves(forest, &leaves)
    }

    /// Refreshes what depends on time.
    pub fn set_time(&mut self, forest: &Forest<D>, time: f64) -> Result<()> {
        if std::mem::replace(&mut self.time, time) == time {
            return Ok(());
        }
        let varies = self.case.equation.operator_varies_in_time() || self.case.boundary.operator_varies_in_time();
        if varies {
            self.revision += 1;
            self.extent = Extent::EMPTY;
            self.assemble_rows(forest, &self.slots.jobs(forest.leaves().iter().copied()))?;
            self.seams.rebuild(&self.case, forest, time, BlockRows::new(forest, &self.slots, &self.rows))?;
        }
        if varies || self.case.boundary.varies_in_time() {
            self.walls = Walls::new(&self.case, forest, time)?;
        }
        Ok(())
    }

    fn add_leaves(&mut self, forest: &Forest<D>, leaves: &[u32]) -> Result<()> {
        self.slots.assign(leaves.iter().copied());
        let jobs = self.slots.jobs(leaves.iter().copied());
        self.assemble_rows(forest, &jobs)?;
        if let Some(sources) = &mut self.sources {
            sources.resize(tile::<D>(self.slots.len(), 0));
            sample::store(
                &self.case.equation.source,
                forest,
                self.time,
                &jobs,
                Window::new(sources, Shape::<D>::TILES),
            )?;
        }
        self.seams.rebuild(&self.case, forest, self.time, BlockRows::new(forest, &self.slots, &self.rows))?;
        self.walls = Walls::new(&self.case, forest, self.time)?;
        Ok(())
    }

    fn assemble_rows(&mut self, forest: &Forest<D>, jobs: &[(u32, u32)]) -> Result<()> {
        let (case, time) = (&*self.case, self.time);
        let (tiles, per_slot) = (tile::<D>(self.slots.len(), 0), Shape::<D>::TILES);
        let stores =
            (self.rows.writer(tiles, per_slot), self.flows.as_mut().map(|flows| flows.writer(tiles, per_slot)));
        let extent = sweep(jobs, stores, |jobs, (mut rows, mut flows)| {
            let mut extent = Extent::EMPTY;
            for batch in jobs.chunks(BATCH) {
                let places: Vec<_> = batch.iter().map(|&(_, leaf)| forest.place(leaf)).collect();
                let assembled = assemble(case, &forest.grid, &places, time)?;
                extent = extent.merge(assembled.extent());
                vectorized!(|_isa| for (k, &(slot, _)) in batch.iter().enumerate() {
                    for z in 0..Shape::<D>::TILES {
                        rows.write(tile::<D>(slot as usize, z), &assembled.rows[tile::<D>(k, z)]);
                        if let Some(flows) = &mut flows {
                            flows.write(tile::<D>(slot as usize, z), &assembled.flows[tile::<D>(k, z)]);
                        }
                    }
                });
            }
            Ok(extent)
        })?;
        self.extent = self.extent.merge(extent);
        Ok(())
    }

    pub fn is_symmetric(&self) -> bool {
        self.flows.is_none() && self.seams.are_symmetric(&self.case)
    }

    /// Whether K is singular because nothing ties u to a level: no wall value, reaction or flow out.
    pub fn floats(&self) -> bool {
        let drains = self.case.equation.form == Form::Conservative && self.walls.are_crossed();
        self.case.equation.reaction.is_zero() && !self.walls.hold_a_value() && !drains
    }

    pub fn wall_values(&self) -> impl WallValues {
        |leaf: u32, cell: Cell, side: Side, value: f64| self.walls.face(leaf, cell, side).value(value)
    }

    /// The flow into the domain through each side, diffusive and advective.
    pub fn inflow(&self, u: &[Tile<f64>]) -> Vec<f64> {
        let mut inflow = vec![0.0; 2 * D];
        for face in &self.walls.faces {
            inflow[face.side.index()] += face.inflow(u.as_flattened()[face.cell.of::<D>(face.block)]);
        }
        inflow
    }
}
