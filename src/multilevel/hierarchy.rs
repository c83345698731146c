//! The rows of A and M for every block of the tree, and their update.
//!
//! A block's rows of M are those of the uniform mesh at its level: where a neighbour is absent, the rows
//! that it would have are assembled for the purpose. So refinement adds rows, coarsening drops them, and
//! other rows change only if their inputs do. The cycles read A and M rounded to 8 significant bits. That
//! halves their memory traffic, and it stops changes too small to matter from spreading.

use std::ops::AddAssign;

use super::coarsen::{Children, Coefficients, mixed_sides, narrow, of_leaf, seam_faces};
use super::sai;
use crate::case::CaseError;
use crate::mesh::tiles::{along_edge, for_sides, step, tile};
use crate::mesh::{Forest, Remesh, Shape, Slots, VOID};
use crate::operator::{Matrix, Rows, System, View, assemble, bounded};
use crate::parallel::{Bf16, Buffer, Isa, Lanes, Stencil, Stored, Window, sweep, vectorized};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowCounts {
    pub added: usize,
    pub dropped: usize,
    pub recomputed: usize,
}

impl AddAssign for RowCounts {
    fn add_assign(&mut self, more: Self) {
        self.added += more.added;
        self.dropped += more.dropped;
        self.recomputed += more.recomputed;
    }
}

#[derive(Default)]
pub struct Hierarchy<const D: usize> {
    pub(super) slots: Slots,
    /// A power of two that brings A into the range of single precision. All rows of A here carry it.
    pub scale: f64,
    /// The operator's revision and the shift that the rows are for.
    built_for: Option<(u64, f64)>,
    pub(super) rows: Buffer<Rows<f32, D>>,
    flows: Buffer<Rows<f32, D>>,
    pub(super) rounded: Buffer<Rows<Bf16, D>>,
    pub(super) inverse: Buffer<Rows<Bf16, D>>,
    /// The prolongation from each parent.
    pub(super) weights: Buffer<Rows<Bf16, D>>,
    /// By slot: whether a seam has made a leaf's rounded rows differ from those of the uniform mesh.
    altered: Vec<bool>,
    /// Counts the changes to the rounded rows of the roots.
    pub(super) root_revision: u64,
}

/// What an update still has to do, with each block listed at most once for each task.
struct Agenda {
    flags: Vec<u8>,
    /// By level, the blocks whose rows of A may have changed.
    rows: Vec<Vec<u32>>,
    inverses: Vec<u32>,
}

impl Agenda {
    const NEW: u8 = 1;
    const ROWS: u8 = 2;
    const INVERSE: u8 = 4;

    fn first_time(&mut self, block: u32, task: u8) -> bool {
        let flags = &mut self.flags[block as usize];
        block != VOID && std::mem::replace(flags, *flags | task) & task == 0
    }

    fn is_new(&self, block: u32) -> bool {
        self.flags[block as usize] & Self::NEW != 0
    }

    fn add(&mut self, level: u32, block: u32) {
        self.flags[block as usize] |= Self::NEW;
        self.revise(level, block);
        self.invert(block);
    }

    fn revise(&mut self, level: u32, block: u32) {
        if self.first_time(block, Self::ROWS) {
            self.rows[level as usize].push(block);
        }
    }

    fn invert(&mut self, block: u32) {
        if self.first_time(block, Self::INVERSE) {
            self.inverses.push(block);
        }
    }
}

/// What storing a block's rows found.
#[derive(Clone, Copy, Default)]
struct Change {
    rows: bool,
    rounded: bool,
    altered: bool,
}

impl<const D: usize> Hierarchy<D> {
    /// Brings the rows up to `system`. Every remesh since the first call must be passed on, once.
    pub fn update(&mut self, system: &System<'_, D>, remesh: Option<&Remesh>) -> Result<RowCounts, CaseError> {
        let forest = system.forest;
        let wanted = Some((system.operator.revision, system.shift));
        if remesh.is_none() && self.built_for == wanted {
            return Ok(RowCounts::default());
        }
        let levels = forest.finest_level();
        let mut agenda =
            Agenda { flags: vec![0; forest.len()], rows: vec![Vec::new(); levels as usize + 1], inverses: Vec::new() };
        let mut dropped = 0;
        if self.built_for.is_none() {
            self.slots = Slots::new(forest.len());
            self.slots.assign(forest.blocks().iter().copied());
            (1..=levels).for_each(|level| forest.blocks_of(level).iter().for_each(|&block| agenda.add(level, block)));
        } else if let Some(remesh) = remesh {
            self.follow(forest, remesh, &mut agenda);
            dropped = remesh.dropped.len();
        }
        let added = agenda.inverses.iter().filter(|&&block| agenda.is_new(block)).count();

        let rescale = !(1e-6..1e6).contains(&(self.scale * system.magnitude()));
        if rescale {
            self.scale = crate::parallel::reciprocal_power_of_two(system.magnitude());
        }
        if self.built_for.is_some() && (rescale || self.built_for != wanted) {
            (1..=levels)
                .for_each(|level| forest.blocks_of(level).iter().for_each(|&block| agenda.revise(level, block)));
            // The rows of their absent neighbours are not kept, so there is no telling whether those changed.
            forest
                .leaves()
                .iter()
                .filter(|&&leaf| forest.links(leaf).coarser.any())
                .for_each(|&leaf| agenda.invert(leaf));
        }
        self.built_for = wanted;

        for level in (1..=levels).rev() {
            self.revise_level(system, level, &mut agenda);
        }
        self.invert(system, &agenda.inverses)?;
        let rows = |blocks: usize| blocks * Shape::<D>::CELLS;
        Ok(RowCounts { added: rows(added), dropped: rows(dropped), recomputed: rows(agenda.inverses.len() - added) })
    }

    fn follow(&mut self, forest: &Forest<D>, remesh: &Remesh, agenda: &mut Agenda) {
        for (&parent, children) in remesh.coarsened.iter().zip(remesh.dropped.chunks(Shape::<D>::CHILDREN)) {
            if children.iter().any(|&child| self.altered[self.slots.of(child)]) {
                let neighbours =
                    forest.links(parent).neighbours.as_flattened().iter().filter(|&&block| !forest.is_leaf(block));
                neighbours.flat_map(|&block| forest.children(block)).for_each(|cousin| agenda.invert(cousin));
            }
        }
        self.slots.follow(remesh, &[]);
        self.slots.assign(remesh.added(forest));
        for &parent in &remesh.refined {
            forest.children(parent).for_each(|child| agenda.add(forest.place(parent).level + 1, child));
        }
        for &block in remesh.refined.iter().chain(&remesh.coarsened) {
            let rim = forest.links(block).neighbours.as_flattened();
            rim.iter().chain([&block]).for_each(|&near| agenda.revise(forest.place(block).level, near));
        }
    }

    /// Recomputes the listed rows of A on one level, and lists what depends on those that changed.
    fn revise_level(&mut self, system: &System<'_, D>, level: u32, agenda: &mut Agenda) {
        let forest = system.forest;
        let jobs = self.slots.jobs(agenda.rows[level as usize].iter().copied());
        let (leaves, parents): (Vec<_>, Vec<_>) = jobs.into_iter().partition(|&(_, block)| forest.is_leaf(block));
        let mut changes = self.store(system, &leaves, None);
        // Parents read the store that they write, so they go in batches through a copy.
        for batch in parents.chunks(1 << 11) {
            let coarsened = self.coarsen(system, batch);
            changes.extend(self.store(system, batch, Some(&coarsened)));
        }
        for (&(slot, block), change) in leaves.iter().chain(&parents).zip(changes) {
            if self.altered.len() <= slot as usize {
                self.altered.resize(2 * slot as usize, false);
            }
            self.altered[slot as usize] = change.altered;
            if change.rows {
                agenda.revise(level - 1, forest.parent(block));
            }
            if if agenda.is_new(block) { change.altered } else { change.rounded } {
                forest
                    .links(block)
                    .neighbours
                    .as_flattened()
                    .iter()
                    .chain([&block])
                    .for_each(|&near| agenda.invert(near));
            }
            self.root_revision += u64::from(level == 1 && change.rounded);
        }
    }

    /// The rows and flows of each tile of some parents, from their children. Stores their prolongations.
    fn coarsen(&mut self, system: &System<'_, D>, jobs: &[(u32, u32)]) -> Vec<Rows<f32, D>> {
        let (slots, rows) = (&self.slots, &*self.rows);
        let flows = system.operator.flows.is_some().then_some(&*self.flows);
        sweep(jobs, slots.window::<_, D>(&mut self.weights), |jobs, mut weights| {
            let mut coarsened = Vec::with_capacity(jobs.len() * Shape::<D>::TILES * (1 + usize::from(flows.is_some())));
            vectorized!(|isa| for &(slot, parent) in jobs {
                let children = Children { slots, first: system.forest.first_child(parent), rows, flows };
                for z in 0..Shape::<D>::TILES {
                    let (coefficients, prolongation) = children.coarsen(isa, z);
                    weights[tile::<D>(slot as usize, z)] = round(isa, &prolongation);
                    coarsened.push(spill(&coefficients.rows));
                    if flows.is_some() {
                        coarsened.push(spill(&coefficients.flows));
                    }
                }
            });
            coarsened
        })
    }

    /// Stores the rows of leaves, or those of parents that `coarsen` gave, with their seams.
    fn store(
        &mut self,
        system: &System<'_, D>,
        jobs: &[(u32, u32)],
        coarsened: Option<&[Rows<f32, D>]>,
    ) -> Vec<Change> {
        let (slots, scale, has_flow) = (&self.slots, self.scale, system.operator.flows.is_some());
        let flows = has_flow.then(|| slots.window::<_, D>(&mut self.flows));
        let stores = ((slots.window::<_, D>(&mut self.rows), slots.window::<_, D>(&mut self.rounded)), flows);
        sweep(
            jobs,
            stores,
            |piece, ((mut rows, mut rounded), mut flows): ((Window<'_, _>, Window<'_, _>), Option<Window<'_, _>>)| {
                let mut changes = Vec::with_capacity(piece.len());
                let first = piece.first().map_or(0, |first| jobs.partition_point(|job| job < first));
                vectorized!(|isa| for (k, &(slot, block)) in piece.iter().enumerate() {
                    let mut change = Change::default();
                    for z in 0..Shape::<D>::TILES {
                        let mut new = match coarsened {
                            None => of_leaf(isa, system, scale, block, z),
                            Some(all) => {
                                let own = &all[tile::<D>(first + k, z) * (1 + usize::from(has_flow))..];
                                Coefficients { rows: load(isa, &own[0]), flows: load(isa, &own[usize::from(has_flow)]) }
                            }
                        };
                        change.altered |= join_seams(isa, system, scale, block, z, &mut new);
                        let index = tile::<D>(slot as usize, z);
                        change.rows |= replace(&mut rows[index], spill(&new.rows));
                        change.rounded |= replace(&mut rounded[index], round(isa, &new.rows));
                        if let Some(flows) = &mut flows {
                            change.rows |= replace(&mut flows[index], spill(&new.flows));
                        }
                    }
                    changes.push(change);
                });
                changes
            },
        )
    }

    /// Computes the rows of M for `blocks`.
    fn invert(&mut self, system: &System<'_, D>, blocks: &[u32]) -> Result<(), CaseError> {
        let (forest, slots, rounded, scale) = (system.forest, &self.slots, &*self.rounded, self.scale);
        sweep(&slots.jobs(blocks.iter().copied()), slots.window::<_, D>(&mut self.inverse), |jobs, mut inverse| {
            let absent = absent_neighbours(system, scale, jobs)?;
            let mut absent = absent.chunks_exact(Shape::<D>::TILES);
            vectorized!(|isa| for &(slot, block) in jobs {
                let links = forest.links(block);
                let of = |block: u32| &rounded[tile::<D>(slots.of(block), 0)..][..Shape::<D>::TILES];
                let mut near = Stencil::<_, D>::filled(of(block));
                for_sides!(D, |side| {
                    let stand_in = if links.coarser.has(side) { absent.next() } else { None };
                    near.sides[side.axis][side.end] = stand_in.unwrap_or(of(links.beyond(side)));
                });
                for z in 0..Shape::<D>::TILES {
                    let mut tiles = Stencil::filled(&near.centre[z]);
                    for_sides!(D, |side| {
                        let (leaves_block, z) = step(side, z);
                        let owner = if leaves_block { near.sides[side.axis][side.end] } else { near.centre };
                        tiles.sides[side.axis][side.end] = &owner[z];
                    });
                    inverse[tile::<D>(slot as usize, z)] = round(isa, &sai::rows(isa, &tiles, links.walls, z));
                }
            });
            Ok(())
        })
    }

    /// `scale · A` on the leaves, in single precision.
    pub fn single<'a>(&'a self, system: &System<'a, D>) -> Matrix<'a, f32, D> {
        self.matrix(system, &self.rows, View::LEAVES)
    }

    pub(super) fn matrix<'a, S: Stored>(
        &'a self,
        system: &System<'a, D>,
        rows: &'a [Rows<S, D>],
        view: View,
    ) -> Matrix<'a, S, D> {
        Matrix {
            forest: system.forest,
            slots: &self.slots,
            rows,
            seams: &system.operator.seams,
            scale: self.scale,
            view,
        }
    }
}

/// The rounded rows that the blocks beyond the seams of `jobs` would have, in the order of those sides.
fn absent_neighbours<const D: usize>(
    system: &System<'_, D>,
    scale: f64,
    jobs: &[(u32, u32)],
) -> Result<Vec<Rows<Bf16, D>>, CaseError> {
    let (forest, operator) = (system.forest, system.operator);
    let beyond = |block: u32| {
        forest.links(block).coarser.iter().filter_map(move |side| forest.grid.beyond(forest.place(block), side))
    };
    let places: Vec<_> = jobs.iter().flat_map(|&(_, block)| beyond(block)).collect();
    let mut rounded = Vec::with_capacity(places.len() * Shape::<D>::TILES);
    for places in places.chunks(32) {
        let assembled = assemble(&operator.case, &forest.grid, places, operator.time)?;
        vectorized!(|isa| for (k, rows) in assembled.rows.iter().enumerate() {
            let mass = isa.splat(forest.grid.volume(places[k / Shape::<D>::TILES].level)) * isa.splat(system.shift);
            rounded.push(round(isa, &narrow(isa, rows, mass, scale)));
        });
    }
    Ok(rounded)
}

/// Takes the faces between a leaf and a parent from their seams. Says whether that shows after rounding.
#[inline(always)]
fn join_seams<I: Isa, const D: usize>(
    isa: I,
    system: &System<'_, D>,
    scale: f64,
    block: u32,
    z: usize,
    coefficients: &mut Coefficients<I::F32, D>,
) -> bool {
    let (mixed, mut altered) = (mixed_sides(system.forest, block), false);
    for_sides!(D, |side| if mixed.has(side) {
        let [conductance, flow] = seam_faces(system, block, side, z);
        let conductance = isa.narrow(isa.load(&conductance) * isa.splat(scale));
        let flow = isa.narrow(isa.load(&flow) * isa.splat(scale));
        let (old, flows) =
            (coefficients.rows.sides[side.axis][side.end], &mut coefficients.flows.sides[side.axis][side.end]);
        let new = along_edge(old, bounded::<I, f32>(isa, conductance, flow), side, z);
        *flows = along_edge(*flows, flow, side, z);
        coefficients.rows.sides[side.axis][side.end] = new;
        altered |= isa.pack(new) != isa.pack(old);
    });
    altered
}

/// Stores `new`, and says whether it differs from what was there.
#[inline(always)]
fn replace<T: bytemuck::Pod>(old: &mut T, new: T) -> bool {
    let (before, after) = (bytemuck::bytes_of(old), bytemuck::bytes_of(&new));
    let differs = before.iter().zip(after).fold(0, |bits, (a, b)| bits | a ^ b) != 0;
    *old = new;
    differs
}

#[inline(always)]
fn round<I: Isa, const D: usize>(isa: I, rows: &Stencil<I::F32, D>) -> Rows<Bf16, D> {
    rows.map(
        #[inline(always)]
        |&lanes| isa.pack(lanes),
    )
}

#[inline(always)]
fn load<I: Isa, const D: usize>(isa: I, rows: &Rows<f32, D>) -> Stencil<I::F32, D> {
    rows.map(
        #[inline(always)]
        |tile| isa.load(tile),
    )
}

#[inline(always)]
fn spill<V: Lanes<f32>, const D: usize>(rows: &Stencil<V, D>) -> Rows<f32, D> {
    rows.map(
        #[inline(always)]
        |lanes| lanes.tile(),
    )
}
