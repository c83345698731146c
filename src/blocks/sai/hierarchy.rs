//! The rows of A and M for every block of the tree, and their update.
//!
//! Refinement adds rows, coarsening drops them, and other rows change only if their inputs do. The cycles
//! read A and M rounded to 8 significant bits. That halves their memory traffic, and it stops changes too
//! small to matter from spreading.

use std::ops::Range;

use super::coarsen::{Level, coarsen};
use super::inverse::{Leeway, are_consecutive, invert, round, weight};
use super::worklist::{Change, Changes, Worklist};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Forest, Remesh, Shape, Slots};
use crate::blocks::operator::{BlockRows, System};
use crate::case::CaseError;
use crate::parallel::{Bf16, Isa, Lanes, RowStore, RowWriter, Stencil, reciprocal_power_of_two, sweep, vectorized};

/// A new scale changes every row, so the old one is kept while products of entries stay well within single precision.
const SCALED_MAGNITUDES: Range<f64> = 1e-6..1e6;

/// Rows are asked for so many families ahead, which gives them time to arrive from memory.
const FAMILIES_AHEAD: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowCounts {
    pub added: usize,
    pub dropped: usize,
    pub recomputed: usize,
}

#[derive(Default)]
pub struct Hierarchy<const D: usize> {
    /// The children of a parent have consecutive slots. The first, over their number, is the family's slot.
    pub slots: Slots,
    /// A power of two that brings A into the range of single precision. All rows of A here carry it.
    pub scale: f64,
    leeway: Leeway,
    /// The operator's revision and the shift that the rows are for.
    built_for: Option<(u64, f64)>,
    pub rounded: RowStore<Bf16, D>,
    pub inverse: RowStore<Bf16, D>,
    /// By family: the prolongation.
    pub weights: RowStore<Bf16, D>,
    /// By family: the parent's unrounded rows and flows. Even and odd levels are kept apart, so that a
    /// sweep can read one while it writes the other.
    pub(super) parents: [[RowStore<f32, D>; 2]; 2],
    /// On a fixed mesh those are kept only from the second update on, since there may be none.
    has_parents: bool,
    /// By slot: whether an interface has made a leaf's rounded rows differ from those of the uniform mesh.
    pub(super) altered: Vec<bool>,
    /// The blocks whose rows of M the last update computed. No other has new rows of A.
    pub revised: Vec<u32>,
    /// On the first rank, counts the changes to the rounded rows of the roots.
    pub root_revision: u64,
}

pub fn family_slot<const D: usize>(forest: &Forest<D>, slots: &Slots, parent: u32) -> usize {
    slots.of(forest.first_child(parent)) / Shape::<D>::CHILDREN
}

/// `None` for a leaf.
fn family_of<const D: usize>(forest: &Forest<D>, slots: &Slots, block: u32) -> Option<usize> {
    (!forest.is_leaf(block)).then(|| family_slot(forest, slots, block))
}

impl<const D: usize> Hierarchy<D> {
    pub fn new(leeway: Leeway) -> Self {
        Self { leeway, ..Self::default() }
    }

    /// Whether `update` would find nothing to do.
    pub fn is_current(&self, system: &System<'_, D>, remesh: Option<&Remesh>) -> bool {
        remesh.is_none() && self.built_for == Some((system.operator.revision, system.shift))
    }

    pub fn has_shift(&self, shift: f64) -> bool {
        self.built_for.is_some_and(|(_, own)| own == shift)
    }

    /// Brings the rows up to `system`. Every remesh since the first call must be passed on, once.
    pub fn update(&mut self, system: &System<'_, D>, remesh: Option<&Remesh>) -> Result<RowCounts, CaseError> {
        let forest = system.forest;
        let wanted = Some((system.operator.revision, system.shift));
        if self.is_current(system, remesh) {
            return Ok(RowCounts::default());
        }
        let (mut worklist, mut dropped) = (Worklist::new(forest), 0);
        if self.built_for.is_none() {
            let (roots, others) = forest.blocks().split_at(forest.blocks_of(1).len());
            self.slots = Slots::new(forest.len());
            self.slots.assign(forest.roots());
            self.slots.align(Shape::<D>::CHILDREN);
            self.give_slots(forest, None, others.iter().copied());
            roots.iter().for_each(|&root| worklist.add(root..root + 1));
            for &first in others.iter().step_by(Shape::<D>::CHILDREN) {
                worklist.add(first..first + Shape::<D>::CHILDREN as u32);
            }
        } else if let Some(remesh) = remesh {
            self.follow(system, remesh, &mut worklist);
            dropped = remesh.dropped.iter().filter(|&&old| remesh.was_own(old)).count();
        }
        self.altered.resize(self.slots.len(), false);

        let magnitude = system.magnitude();
        let rescale = !SCALED_MAGNITUDES.contains(&(self.scale * magnitude));
        if rescale {
            self.scale = reciprocal_power_of_two(magnitude);
        }
        let was_built = self.built_for.is_some();
        if let Some((revision, shift)) =
            self.built_for.filter(|_| rescale || self.built_for != wanted || !self.has_parents)
        {
            match system.operator.changed_since(forest, revision) {
                Some(leaves) if !rescale && shift == system.shift && self.has_parents => {
                    // A parent beside a leaf has the faces of their interface.
                    let (at_interfaces, others): (Vec<_>, _) =
                        leaves.into_iter().partition(|&leaf| forest.links(leaf).finer.any());
                    at_interfaces.into_iter().for_each(|leaf| worklist.with_rim(leaf, Worklist::revise));
                    others.into_iter().for_each(|leaf| worklist.revise(leaf));
                }
                _ => forest.blocks().iter().for_each(|&block| worklist.revise(block)),
            }
            // The rows of absent blocks are not kept, so there is no telling whether those changed.
            let added = remesh.into_iter().flat_map(|remesh| remesh.added(forest));
            added.filter(|&block| forest.owns(block)).for_each(|block| worklist.with_rim(block, Worklist::invert));
            let on_interfaces = forest.leaves().iter().filter(|&&leaf| forest.links(leaf).coarser.any());
            on_interfaces.for_each(|&leaf| worklist.invert(leaf));
        }
        self.built_for = wanted;

        for level in (1..forest.finest_level()).rev() {
            worklist.exchange();
            self.revise_families(system, level, &mut worklist);
        }
        worklist.exchange();
        self.revise_roots(system, &mut worklist);
        worklist.exchange();
        self.fetch_ghost_rows(forest);
        self.has_parents = was_built || !system.operator.case.mesh.is_fixed() || !forest.ranks.is_alone();
        if !self.has_parents {
            self.parents = Default::default();
        }
        let inverse = self.inverse.writer(tile::<D>(self.slots.len(), 0), Shape::<D>::TILES);
        let jobs = self.slots.jobs(worklist.inverses.iter().copied());
        let rounded = BlockRows::new(forest, &self.slots, &self.rounded);
        forest.ranks.agree(invert(system, self.scale, self.leeway, rounded, &jobs, inverse))?;
        let blocks = [worklist.added, dropped, worklist.inverses.len() - worklist.added];
        let [added, dropped, recomputed] =
            forest.ranks.sums(blocks.map(|own| own as f64)).map(|blocks| blocks as usize * Shape::<D>::CELLS);
        self.revised = worklist.inverses;
        Ok(RowCounts { added, dropped, recomputed })
    }

    fn follow(&mut self, system: &System<'_, D>, remesh: &Remesh, worklist: &mut Worklist<'_, D>) {
        let forest = system.forest;
        let was_altered = |children: &[u32]| {
            remesh.was_own(children[0]) && children.iter().any(|&child| self.differs_from_absent(child))
        };
        let families = remesh.coarsened.iter().zip(remesh.dropped.chunks(Shape::<D>::CHILDREN));
        for (&leaf, _) in families.filter(|(_, children)| was_altered(children)) {
            let neighbours = forest.links(leaf).beside().filter(|&block| !forest.is_leaf(block));
            neighbours.flat_map(|block| forest.children(block)).for_each(|cousin| worklist.invert(cousin));
        }
        let arrived = self.send_departing(system, remesh);
        self.slots.follow(forest, remesh, &[]);
        self.give_slots(forest, Some(remesh), remesh.added(forest));
        self.take_in(system, remesh, arrived);
        let added = remesh.refined.iter().map(|&parent| forest.children(parent));
        added.filter(|family| forest.owns(family.start)).for_each(|family| worklist.add(family));
        let changed = remesh.refined.iter().chain(&remesh.coarsened).filter(|&&block| forest.owns(block));
        changed.for_each(|&block| worklist.with_rim(block, Worklist::revise));
    }

    /// For the listed parents of a level: rounds their children's rows, and derives their own from those.
    fn revise_families(&mut self, system: &System<'_, D>, level: u32, worklist: &mut Worklist<'_, D>) {
        let (forest, slots, children) = (system.forest, &self.slots, Shape::<D>::CHILDREN);
        let listed = worklist.families[level as usize].iter();
        let mut jobs: Vec<_> = listed.map(|&parent| (family_slot(forest, slots, parent) as u32, parent)).collect();
        jobs.sort_by_key(|job| job.0);

        let [even, odd] = &mut self.parents;
        let ([rows, flows], below) = if level.is_multiple_of(2) { (even, odd) } else { (odd, even) };
        let fine = source(system, self.scale, below);
        let (tiles, family) = (tile::<D>(slots.len() / children, 0), tile::<D>(children, 0));
        let outputs = (
            (self.rounded.writer(tiles * children, family), self.weights.writer(tiles, Shape::<D>::TILES)),
            (rows.writer(tiles, Shape::<D>::TILES), fine.leaf_flows.map(|_| flows.writer(tiles, Shape::<D>::TILES))),
        );
        let changes = sweep(&jobs, (weight(&jobs, family), outputs), |jobs, (_, outputs)| {
            let ((mut rounded, mut weights), (mut rows, mut flows)) = outputs;
            let mut changes = Vec::with_capacity(jobs.len());
            vectorized!(|isa| {
                let mut fine_rows = vec![Stencil::filled(isa.splat(0.0f32)); family];
                let mut fine_flows = fine_rows.clone();
                // Changed families lie scattered, so this sweep waits on memory unless it asks ahead, in two stages.
                let scattered = if are_consecutive(jobs) { &[] } else { jobs };
                for &(slot, parent) in scattered {
                    rows.prepare(isa, tile::<D>(slot as usize, 0));
                    weights.prepare(isa, tile::<D>(slot as usize, 0));
                    for child in forest.children(parent) {
                        fine.prepare(isa, child, family_slot(forest, slots, child));
                        rounded.prepare(isa, tile::<D>(slots.of(child), 0));
                    }
                }
                for (job, &(slot, parent)) in jobs.iter().enumerate() {
                    if let Some(&(slot, later)) = scattered.get(job + FAMILIES_AHEAD) {
                        if !worklist.is_new(forest.first_child(later)) {
                            rows.prefetch(isa, tile::<D>(slot as usize, 0));
                        }
                        for child in forest.children(later) {
                            fine.prefetch(isa, child, family_of(forest, slots, child));
                            if worklist.is_revised(child) && !worklist.is_new(child) {
                                rounded.prefetch(isa, tile::<D>(slots.of(child), 0));
                            }
                        }
                    }
                    let is_new = worklist.is_new(forest.first_child(parent));
                    let (mut found, mut of_parent) = (Changes { block: parent, ..Changes::default() }, false);
                    for (k, child) in forest.children(parent).enumerate() {
                        let planes = tile::<D>(k, 0)..tile::<D>(k + 1, 0);
                        let copy = (&mut fine_rows[planes.clone()], &mut fine_flows[planes]);
                        found.set(k, store(isa, &fine, slots, worklist, child, &mut rounded, copy));
                    }
                    for z in 0..Shape::<D>::TILES {
                        let (own, prolongation) = coarsen(isa, &fine_rows, flows.is_some().then_some(&fine_flows), z);
                        let index = tile::<D>(slot as usize, z);
                        weights.write(index, &round(isa, &prolongation));
                        of_parent |= rows.replace(index, &own.rows.map(|lanes| lanes.tile()), is_new);
                        if let Some(flows) = &mut flows {
                            of_parent |= flows.replace(index, &own.flows.map(|lanes| lanes.tile()), is_new);
                        }
                    }
                    changes.push(Changes { of_parent, ..found });
                }
            });
            changes
        });
        self.send_parent_rows(system, changes.iter().filter(|found| found.of_parent).map(|found| found.block));
        for found in changes {
            forest.children(found.block).enumerate().for_each(|(k, child)| self.note(child, found.get(k), worklist));
            if found.of_parent {
                worklist.revise(found.block);
            }
        }
    }

    fn revise_roots(&mut self, system: &System<'_, D>, worklist: &mut Worklist<'_, D>) {
        let (level, mut changes) = (source(system, self.scale, &self.parents[1]), Vec::new());
        let mut rounded = self.rounded.writer(tile::<D>(self.slots.len(), 0), Shape::<D>::TILES);
        for &root in &worklist.roots {
            let change = vectorized!(|isa| {
                let [rows, flows] = &mut [[Stencil::filled(isa.splat(0.0f32)); 4]; 2];
                store(isa, &level, &self.slots, worklist, root, &mut rounded, (rows, flows))
            });
            changes.push((root, change));
        }
        for (root, change) in changes {
            self.root_revision += u64::from(change.rounded);
            self.note(root, change, worklist);
        }
    }

    /// Whether the rows of M beside a block are not what they would be without it.
    fn differs_from_absent(&self, block: u32) -> bool {
        self.leeway == Leeway::Smoother || self.altered[self.slots.of(block)]
    }

    /// Lists the rows of M that read a changed block.
    fn note(&mut self, block: u32, change: Change, worklist: &mut Worklist<'_, D>) {
        self.altered[self.slots.of(block)] = change.altered;
        if if worklist.is_new(block) { self.differs_from_absent(block) } else { change.rounded } {
            worklist.with_rim(block, Worklist::invert);
        }
    }
}

fn source<'a, const D: usize>(system: &System<'a, D>, scale: f64, parents: &'a [RowStore<f32, D>; 2]) -> Level<'a, D> {
    let leaf_flows = system.operator.flows.as_ref().map(RowStore::reader);
    Level { system: *system, scale, leaf_flows, parents: parents.each_ref().map(RowStore::reader) }
}

type Planes<'a, V, const D: usize> = &'a mut [Stencil<V, D>];

/// Stores a block's rounded rows if they are listed, and leaves its unrounded rows and flows in `copy`.
#[inline(always)]
fn store<I: Isa, const D: usize>(
    isa: I,
    level: &Level<'_, D>,
    slots: &Slots,
    worklist: &Worklist<'_, D>,
    block: u32,
    rounded: &mut RowWriter<'_, Bf16, D>,
    copy: (Planes<'_, I::F32, D>, Planes<'_, I::F32, D>),
) -> Change {
    let family = family_of(level.system.forest, slots, block);
    let mut change = Change::default();
    for z in 0..Shape::<D>::TILES {
        let (own, altered) = level.coefficients(isa, block, family, z);
        change.altered |= altered;
        if worklist.is_revised(block) {
            change.rounded |=
                rounded.replace(tile::<D>(slots.of(block), z), &round(isa, &own.rows), worklist.is_new(block));
        }
        (copy.0[z], copy.1[z]) = (own.rows, own.flows);
    }
    change
}
