//! The equation on blocks, by finite volumes. Integrated over each cell it reads
//!
//! ```text
//! V du/dt = b − K u,     (K u)ᵢ = cᵢ uᵢ + Σ Tᵢₛ (uᵢ − uₛ),
//! ```
//!
//! with V the cell's capacity, a sum over its sides, and uₛ = 0 beyond a wall. This flux form keeps cᵢ apart from the
//! conductances T, which can be 10⁹ times larger and would round it away.
//!
//! A leaf's rows are those of the uniform mesh at its level, so they never depend on how its neighbours
//! are refined. Where levels meet, interfaces take the place of those sides.

mod advection;
mod anisotropy;
mod changes;
mod coarse_fine;
mod conductances;
mod couplings;
mod deferred;
mod derivative;
mod drive;
mod fluxes;
mod halves;
mod inputs;
mod islands;
mod kinks;
mod laminate;
mod lattice;
mod masses;
mod matrix;
mod means;
mod medium;
mod migrate;
mod oblique;
mod parts;
mod points;
mod probe;
mod product;
mod residual;
mod rows;
mod sample;
mod sharing;
mod slopes;
mod store;
mod strands;
mod tensor;
#[cfg(test)]
pub mod tests;
mod tilts;
mod visit;
mod walls;

use std::sync::Arc;

pub use advection::bounded;
use changes::Changes;
pub use coarse_fine::Interfaces;
use derivative::Derivative;
pub use lattice::{Block, cell_centres};
use medium::BATCH;
pub use medium::Medium;
use oblique::Oblique;
pub use product::{Joints, View};
pub use residual::{System, narrow};
pub use rows::assemble;
pub use sample::{fill_initial, integrals, store_densities};
use slopes::Slopes;
pub use store::Past;
use tensor::{FullTensor, TwoPoint};
pub use visit::{At, BlockRows, LOOKAHEAD};
use walls::Walls;

use crate::blocks::cut::{CutCells, CutLeaves};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Field, Forest, Remesh, Shape, Slots, WallValues, restrict_to_parents};
use crate::case::{Case, Coefficient, Form, Result};
use crate::discretisation::{Inputs, Shared};
use crate::expr::Nudge;
use crate::parallel::{Buffer, Extent, Merge, RowStore, Tile, Window, sweep, vectorized};

pub struct Operator<const D: usize> {
    pub case: Arc<Case>,
    pub cuts: Arc<CutCells<D>>,
    pub cut: CutLeaves,
    /// The cross terms where materials meet obliquely.
    pub oblique: Oblique,
    pub time: f64,
    /// The greatest |u| of the last `refresh`, if the rows take differences in u.
    size_of_u: f64,
    /// Counts the times that K changed other than by a remesh.
    pub revision: u64,
    changes: Changes,
    /// Of the leaves only.
    slots: Slots,
    rows: RowStore<f64, D>,
    /// The volume that leaves through each side in unit time, if anything flows.
    pub flows: Option<RowStore<f64, D>>,
    excesses: Option<RowStore<f64, D>>,
    /// Whether any of those is not zero.
    sharpens: bool,
    /// The fixed part of what a drive makes leave through each side.
    driven: Option<RowStore<f64, D>>,
    /// What the solves add to the diagonal, and the greatest of that.
    sinks: Option<(Field<f64>, f64)>,
    pub inputs: Inputs,
    /// Whether inputs that the rows read have changed since those were assembled.
    is_stale: bool,
    /// Keeps the limited slopes as they are, on the same mesh, when u changes.
    pub holds_slopes: bool,
    /// Where the case needs them; see `deferred`.
    slopes: Slopes<D>,
    derivative: Option<Derivative<D>>,
    /// If the diffusion has cross terms: the part of the rows that is diffusion, and what takes its place.
    conductances: Option<RowStore<f64, D>>,
    tensor: Option<FullTensor>,
    /// Capacity for each unit of Cartesian volume, unless that is one number.
    masses: Option<Buffer<Tile<f64>>>,
    /// Of those, in a case with cutouts.
    greatest_density: f64,
    pub interfaces: Interfaces,
    pub walls: Walls,
    /// The mean of the source's shape over each cell, if it is worth keeping.
    sources: Option<Buffer<Tile<f64>>>,
    /// The range of the coefficients of K.
    extent: Extent,
}

impl<const D: usize> Operator<D> {
    pub fn new(
        case: Arc<Case>,
        cuts: Arc<CutCells<D>>,
        forest: &Forest<D>,
        time: f64,
        u: &[Tile<f64>],
    ) -> Result<Self> {
        let mut slots = Slots::new(forest.len());
        slots.assign(forest.leaves().iter().copied());
        Self::in_slots(case, cuts, forest, time, u, slots)
    }

    /// With cut cells of its own.
    #[cfg(test)]
    pub fn alone(case: Arc<Case>, forest: &Forest<D>, time: f64, u: &[Tile<f64>]) -> Result<Self> {
        Self::new(case.clone(), Arc::new(CutCells::new(case, forest.grid)), forest, time, u)
    }

    pub fn medium<'a>(&'a self, forest: &'a Forest<D>, u: &'a [Tile<f64>]) -> Medium<'a, D> {
        Medium::new(&self.case, &self.cuts, forest, self.time, u).given(&self.inputs)
    }

    fn in_slots(
        case: Arc<Case>,
        cuts: Arc<CutCells<D>>,
        forest: &Forest<D>,
        time: f64,
        u: &[Tile<f64>],
        slots: Slots,
    ) -> Result<Self> {
        let (equation, curved) = (&case.equation, case.domain.is_radial() || case.domain.has_cutouts());
        let source = &equation.source;
        let is_uniform = source.is_zero() || source.constant().is_some() && !case.domain.has_cutouts();
        let reacts_jointly = equation.coupling.is_joint && !equation.reaction.is_zero();
        let keeps_sources = equation.has_tangent() || !is_uniform && !source.shape().changes() && !reacts_jointly;
        let mut operator = Self {
            cuts,
            cut: CutLeaves::default(),
            oblique: Oblique::default(),
            greatest_density: 0.0,
            time,
            size_of_u: 0.0,
            revision: 0,
            changes: Changes::default(),
            slots,
            rows: RowStore::default(),
            flows: equation.has_flow().then(RowStore::default),
            excesses: equation.limits_advection().then(RowStore::default),
            sharpens: false,
            driven: equation.has_drive().then(RowStore::default),
            sinks: None,
            inputs: Inputs::default(),
            is_stale: false,
            holds_slopes: false,
            slopes: Slopes::default(),
            derivative: None,
            conductances: equation.has_cross_terms().then(RowStore::default),
            tensor: equation.has_cross_terms().then(FullTensor::default),
            masses: (curved || equation.capacity.constant().is_none() || equation.storage.is_some())
                .then(Buffer::default),
            interfaces: Interfaces::default(),
            walls: Walls::default(),
            sources: keeps_sources.then(Buffer::default),
            extent: Extent::EMPTY,
            case,
        };
        operator.measure(forest, u);
        operator.assemble(forest, forest.leaves(), u, true)?;
        Ok(operator)
    }

    /// Assembles the new leaves; the others keep their rows. Mends `u` where capacity varies.
    pub fn follow(
        &mut self,
        forest: &Forest<D>,
        remesh: &Remesh,
        old_u: &[Tile<f64>],
        u: &mut [Tile<f64>],
    ) -> Result<()> {
        let contents = self.masses.is_some().then(|| self.take_contents(forest, remesh, old_u));
        self.inputs = Inputs::default();
        let arrived = self.send_departing(forest, remesh);
        self.slots.follow(forest, remesh, &remesh.refined);
        let new = remesh.coarsened.iter().copied().chain(remesh.added(forest));
        let leaves: Vec<u32> = new.filter(|&leaf| forest.owns(leaf)).collect();
        if forest.ranks.is_alone() {
            self.slots.assign(leaves.iter().copied());
        } else {
            self.slots.hold(forest, Some(remesh), forest.leaves().iter().copied());
            self.take_in(arrived);
            self.changes = Changes::default();
            self.changes.revise_all(self.revision);
        }
        self.changes.forget(leaves.iter().map(|&leaf| self.slots.of(leaf)));
        self.tensor.iter_mut().for_each(|tensor| tensor.follow(forest, remesh));
        self.assemble(forest, &leaves, u, true)?;
        if let Some(contents) = contents {
            self.put_contents(forest, contents, u);
            self.find_greatest_density(forest);
        }
        Ok(())
    }

    pub fn receive(&mut self, shared: &Shared) {
        self.is_stale |= self.inputs.receive(&self.case.equation, shared);
    }

    pub fn set_sinks(&mut self, forest: &Forest<D>, sinks: Option<Field<f64>>) {
        if sinks.is_some() || self.sinks.is_some() {
            self.revise_all();
        }
        self.sinks = sinks.map(|sinks| {
            let greatest = forest.runs().extent(sinks.as_flattened()).max.max(0.0);
            (sinks, greatest)
        });
    }

    /// For a change that may reach every leaf.
    fn revise_all(&mut self) {
        self.revision += 1;
        self.changes.revise_all(self.revision);
    }

    /// The leaves whose rows may differ from those of an earlier `revision`. `None` stands for all.
    pub fn changed_since(&self, forest: &Forest<D>, revision: u64) -> Option<Vec<u32>> {
        let is_later = self.changes.since(revision)?;
        Some(forest.leaves().iter().copied().filter(|&leaf| is_later(self.slots.of(leaf))).collect())
    }

    /// Refreshes what depends on time, on the inputs or on `u`, whose ghosts it fetches and whose parents it may overwrite.
    pub fn refresh(&mut self, forest: &Forest<D>, time: f64, u: &mut [Tile<f64>]) -> Result<()> {
        let (case, later) = (self.case.clone(), std::mem::replace(&mut self.time, time) != time);
        forest.fetch_ghosts(u);
        if case.equation.coupling.operator_varies_with_u
            || self.is_stale
            || later && (case.equation.operator_varies_in_time() || case.boundary.operator_varies_in_time())
        {
            self.revision += 1;
            self.measure(forest, u);
            let medium = Medium::new(&case, &self.cuts, forest, time, u).given(&self.inputs).with_size(self.size_of_u);
            let due = self.changes.revise(&medium, &self.cut, &self.slots, self.revision);
            if due.len() == forest.leaves().len() {
                self.extent = Extent::EMPTY;
            }
            let mut kept = forest.leaves().iter().filter(|leaf| due.binary_search(leaf).is_err());
            self.sharpens = self.sharpens && kept.any(|&leaf| self.has_excess(leaf));
            let changes = case.equation.diffusion_entries().any(Coefficient::changes);
            let is_stale = |leaf| changes && due.binary_search(&leaf).is_ok() || forest.links(leaf).walls.any();
            self.tensor.iter_mut().for_each(|tensor| tensor.forget(is_stale));
            self.assemble(forest, &due, u, false).inspect_err(|_| self.changes.forget(0..self.slots.len()))?;
            self.is_stale = false;
        } else if later && case.boundary.varies_in_time() {
            self.tensor.iter_mut().for_each(|tensor| tensor.forget(|leaf| forest.links(leaf).walls.any()));
            let (cuts, inputs) = (self.cuts.clone(), self.inputs.clone());
            forest.ranks.agree(self.assemble_walls(&Medium::new(&case, &cuts, forest, time, u).given(&inputs)))?;
            self.pool_findings(forest);
        }
        if self.defers() {
            self.fill_parents(forest, u);
            self.defer(forest, u);
        }
        Ok(())
    }

    fn measure(&mut self, forest: &Forest<D>, u: &[Tile<f64>]) {
        if self.case.equation.takes_differences() && !u.is_empty() {
            self.size_of_u = forest.runs().extent(u.as_flattened()).magnitude();
        }
    }

    /// Gives the cells of `u` that are cut out a value like their neighbours', and every parent the means of its children.
    pub fn fill_parents(&self, forest: &Forest<D>, u: &mut [Tile<f64>]) {
        self.cut.continue_into_cutouts(forest, u);
        restrict_to_parents(forest, u);
    }

    /// The rows of `leaves`, and all interfaces and walls.
    fn assemble(&mut self, forest: &Forest<D>, leaves: &[u32], u: &[Tile<f64>], are_new: bool) -> Result<()> {
        forest.ranks.agree(self.assemble_own(forest, leaves, u, are_new))?;
        self.pool_findings(forest);
        self.find_greatest_density(forest);
        Ok(())
    }

    /// What holds anywhere holds for all ranks.
    fn pool_findings(&mut self, forest: &Forest<D>) {
        let found =
            [&mut self.sharpens, &mut self.interfaces.ties, &mut self.walls.hold_a_value, &mut self.walls.are_crossed];
        let counts = forest.ranks.sums(found.each_ref().map(|holds| f64::from(**holds)));
        found.into_iter().zip(counts).for_each(|(holds, count)| *holds = count > 0.0);
        self.extent = forest.ranks.extent(self.extent);
    }

    fn assemble_own(&mut self, forest: &Forest<D>, leaves: &[u32], u: &[Tile<f64>], are_new: bool) -> Result<()> {
        let (case, cuts, inputs) = (self.case.clone(), self.cuts.clone(), self.inputs.clone());
        if are_new || cuts.shapes().varies_in_time {
            self.cut = CutLeaves::new(&cuts, forest, self.time);
        }
        let medium = Medium::new(&case, &cuts, forest, self.time, u).given(&inputs).with_size(self.size_of_u);
        let jobs = self.slots.jobs(leaves.iter().copied());
        let (source, capacity) = (case.equation.source.shape(), &case.equation.capacity);
        let wanted = [are_new && !case.equation.has_tangent(), are_new || capacity.changes()];
        for ((store, coefficient), wanted) in
            [(&mut self.sources, source), (&mut self.masses, capacity)].into_iter().zip(wanted)
        {
            let Some(store) = store else { continue };
            store.resize(tile::<D>(self.slots.len(), 0));
            if wanted {
                sample::store(&medium, &jobs, store, |blocks| medium.densities(coefficient, blocks, Nudge::NONE))?;
            }
        }
        self.assemble_rows(&medium, &jobs)?;
        let flows = self.flows.as_ref().map(|flows| BlockRows::new(forest, &self.slots, flows));
        if are_new || case.equation.transport_changes() {
            self.interfaces.rebuild(&medium, BlockRows::new(forest, &self.slots, &self.rows), flows)?;
        }
        if are_new || case.equation.diffusion[0].changes() {
            self.oblique.rebuild(&medium, &self.cut)?;
        }
        self.assemble_walls(&medium)
    }

    /// And the terms of a full tensor, which read them.
    fn assemble_walls(&mut self, medium: &Medium<'_, D>) -> Result<()> {
        self.walls = Walls::new(medium, &self.cut)?;
        let Some((tensor, conductances)) = self.tensor.as_mut().zip(self.conductances.as_ref()) else { return Ok(()) };
        let conductances = BlockRows::new(medium.forest, &self.slots, conductances);
        tensor.assemble(medium, &self.walls, TwoPoint { conductances, interfaces: &self.interfaces.diffusive })
    }

    fn assemble_rows(&mut self, medium: &Medium<'_, D>, jobs: &[(u32, u32)]) -> Result<()> {
        let (tiles, per_slot) = (tile::<D>(self.slots.len(), 0), Shape::<D>::TILES);
        let stores = [
            Some(&mut self.rows),
            self.flows.as_mut(),
            self.excesses.as_mut(),
            self.conductances.as_mut(),
            self.driven.as_mut(),
        ];
        let [rows, flows, excesses, conductances, driven] =
            stores.map(|store| store.map(|store| store.writer(tiles, per_slot)));
        let sources = self.sources.as_mut().map(|sources| Window::new(sources, per_slot));
        let outputs = (Medium::<D>::WORK, ([rows, flows, excesses, conductances, driven], sources));
        let (extent, excess) = sweep(jobs, outputs, |jobs, (_, (mut writers, mut sources))| {
            let mut extents = (Extent::EMPTY, Extent::EMPTY);
            for batch in jobs.chunks(BATCH) {
                let assembled = assemble(medium, &medium.blocks(batch.iter().map(|&(_, leaf)| leaf)))?;
                extents = extents.merge((rows::extent(&assembled.rows), rows::extent(&assembled.excesses)));
                let index = |k: usize| tile::<D>(batch[k / per_slot].0 as usize, k % per_slot);
                let parts = [
                    &assembled.rows,
                    &assembled.flows,
                    &assembled.excesses,
                    &assembled.conductances,
                    &assembled.driven,
                ];
                for (writer, part) in
                    writers.iter_mut().zip(parts).filter_map(|(writer, part)| Some((writer.as_mut()?, part)))
                {
                    vectorized!(|_isa| for (k, rows) in part.iter().enumerate() {
                        writer.write(index(k), rows);
                    });
                }
                if let Some(sources) = &mut sources {
                    assembled.sources.as_chunks().0.iter().enumerate().for_each(|(k, tile)| sources[index(k)] = *tile);
                }
            }
            Ok(extents)
        })?;
        self.extent = self.extent.merge(extent);
        self.sharpens |= excess.magnitude() > 0.0;
        Ok(())
    }

    pub fn is_symmetric(&self) -> bool {
        self.flows.is_none() && self.interfaces.are_symmetric(&self.case)
    }

    /// Whether K is singular because nothing ties u to a level: no wall value, reaction or flow out.
    pub fn floats(&self) -> bool {
        let drains =
            (self.case.equation.form == Form::Conservative || self.case.equation.drifts()) && self.walls.are_crossed;
        !self.case.may_react() && !self.walls.hold_a_value && !drains
    }

    /// See [`Coupling::check_steady`](crate::discretisation::Coupling::check_steady).
    pub fn check_steady(&self, forest: &Forest<D>, earlier: f64) -> Result<f64> {
        if !self.floats() {
            return Ok(earlier);
        }
        let refuse = |message: &str, remedy: &str| Err(self.case.boundary.origin.error(message, remedy));
        if self.walls.are_crossed {
            return refuse(
                "a flow crosses the domain, but no wall value reaches into it, so there is no single steady state",
                "give the inlet a value",
            );
        }
        let mut load = forest.field();
        let supplied = self.rate(forest, &forest.field(), &mut load)?;
        let net = supplied + self.inflow(forest, |_| 0.0).iter().sum::<f64>();
        self.add_driven(forest, 1.0, &mut load);
        let gross = forest.ranks.sum(forest.flatten(&load).into_iter().map(f64::abs).sum()).max(earlier);
        self.case.boundary.check_balance([net, gross], self.case.time.is_some()).map(|()| gross)
    }

    /// Those on the cutouts in this rank's leaves: leaf by leaf, and first one for each tie.
    pub fn cut_faces(&self) -> &[walls::Face] {
        &self.walls.cut
    }

    /// Of this rank's leaves and ghosts. Any other wall counts as insulated.
    pub fn wall_values(&self, u: &[f64]) -> impl WallValues + use<'_, D> {
        self.walls.values::<D>(u)
    }
}
