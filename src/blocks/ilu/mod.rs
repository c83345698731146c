//! An incomplete factorisation on the pattern of A, kept leaf by leaf.
//!
//! Under a strong tensor, A is nearly GᵀG, with G the difference along the field at each vertex. G is triangular if the
//! cells are taken along that field, and then the factors drop next to nothing. They have no coarse correction, so
//! they suit a time step, in which a disturbance reaches only so far.

mod factors;
mod leaf;
mod order;
#[cfg(test)]
mod tests;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{PoisonError, RwLock};

use factors::{Factors, Scratch};
use leaf::Leaf;
use order::Order;
use smallvec::SmallVec;

use crate::blocks::mesh::tiles::tiles;
use crate::blocks::mesh::{Cell, Forest, Remesh, Shape, Slots};
use crate::blocks::operator::System;
use crate::blocks::sai::RowCounts;
use crate::parallel::{
    Isa, Pipeline, Real, SharedValue, Tile, Weight, Window, reciprocal_power_of_two, sweep, vectorized,
};

/// Gathering a leaf's rows takes as long as a sweep over so many tiles.
const WORK: usize = 64;

/// The factors of a leaf are asked for so many leaves ahead, which gives them time to arrive from memory.
const AHEAD: usize = 3;

#[derive(Default)]
pub struct Ilu {
    /// The factor on A.
    pub scale: f64,
    /// The operator's revision and the shift that the factors are for.
    built_for: Option<(u64, f64)>,
    slots: Slots,
    /// By slot.
    leaves: Vec<Leaf>,
    factors: Vec<Factors>,
    order: Order,
    scratch: [Scratch; 2],
    /// By slot and cell: its turn in its leaf, and its value during a solve.
    turns: Vec<u8>,
    values: Vec<SharedValue>,
    /// For L, and for U from the last leaf back.
    pipelines: [Pipeline; 2],
}

impl Ilu {
    /// Gathers the rows around a change of the mesh, and factors the leaves from there on until nothing changes. The
    /// result is that of a fresh start. Every remesh since the first call must be passed on, once.
    pub fn update<const D: usize>(&mut self, system: &System<'_, D>, remesh: Option<&Remesh>) -> RowCounts {
        let (forest, wanted) = (system.forest, Some((system.operator.revision, system.shift)));
        if remesh.is_none() && self.built_for == wanted {
            return RowCounts::default();
        }
        let dropped = self.follow(forest, remesh);
        let same_shift = std::mem::replace(&mut self.built_for, wanted).filter(|&(_, shift)| shift == system.shift);
        let revised = same_shift.and_then(|(revision, _)| system.operator.changed_since(forest, revision));
        let is_gone = |slot: &u32| self.leaves[*slot as usize].is_empty();
        let mut due = forest.leaves().to_vec();
        due.retain(|leaf| {
            let (slot, is_revised) =
                (self.slots.of(*leaf), revised.as_ref().is_none_or(|all| all.binary_search(leaf).is_ok()));
            is_revised || slot == 0 || self.leaves[slot].neighbours.iter().any(is_gone)
        });
        let new: Vec<_> = due.iter().copied().filter(|&leaf| self.slots.of(leaf) == 0).collect();
        self.slots.assign(new.iter().copied());
        self.leaves.resize_with(self.slots.len(), Leaf::default);
        self.factors.resize_with(self.slots.len(), Factors::default);
        self.turns.resize(self.slots.len() * Shape::<D>::CELLS, 0);
        self.values.resize_with(self.turns.len(), SharedValue::default);

        let (slots, cells) = (&self.slots, Shape::<D>::CELLS);
        let (gathered, outputs) =
            (slots.jobs(due), (Window::new(&mut self.leaves, 1), Window::new(&mut self.turns, cells)));
        sweep(&gathered, (Weight(WORK), outputs), |jobs, (_, (mut leaves, mut turns))| {
            for (slot, leaf) in jobs.iter().map(|&(slot, leaf)| (slot as usize, leaf)) {
                leaves[slot].gather(system, slots, leaf, &mut turns[slot * cells..(slot + 1) * cells]);
            }
        });
        self.order.update(forest, slots, |slot| &self.leaves[slot].upstream);
        let (order, leaves) = (&self.order, &self.leaves);
        for (which, pipeline) in self.pipelines.iter_mut().enumerate() {
            let neighbours = |step: usize| &leaves[order.leaves[order.step(which, step)].0 as usize].neighbours;
            let step_of = |&slot: &u32| order.step(which, order.turn(slot) as usize);
            pipeline.plan(order.leaves.len(), |step| neighbours(step).iter().map(step_of));
        }
        self.scale = reciprocal_power_of_two(system.magnitude());
        let blocks = [new.len(), dropped, self.factor::<D>(&gathered) - new.len()];
        let [added, dropped, recomputed] =
            forest.ranks.sums(blocks.map(|own| own as f64)).map(|blocks| blocks as usize * Shape::<D>::CELLS);
        RowCounts { added, dropped, recomputed }
    }

    /// Empties the slots of the leaves that are gone, and counts them. Among ranks leaves also move, so all are dropped.
    fn follow<const D: usize>(&mut self, forest: &Forest<D>, remesh: Option<&Remesh>) -> usize {
        match remesh {
            Some(remesh) if self.built_for.is_some() && forest.ranks.is_alone() => {
                let dropped = remesh.dropped.iter().map(|&old| self.slots.of(old));
                dropped.for_each(|slot| self.leaves[slot] = Leaf::default());
                self.slots.follow(forest, remesh, &[]);
                remesh.refined.iter().for_each(|&parent| self.leaves[self.slots.of(parent)] = Leaf::default());
                self.slots.release(remesh.refined.iter().copied());
                remesh.dropped.len() + remesh.refined.len()
            }
            None if self.built_for.is_some() => 0,
            _ => {
                self.slots = Slots::new(forest.len());
                self.order.leaves.len()
            }
        }
    }

    /// Once some leaves have been `gathered`. Returns the number of leaves that needed it.
    fn factor<const D: usize>(&mut self, gathered: &[(u32, u32)]) -> usize {
        let Self { leaves, factors, order, scratch, turns, pipelines, .. } = self;
        let (mut is_gathered, mut is_arranged) = (vec![false; leaves.len()], vec![false; leaves.len()]);
        gathered.iter().for_each(|&(slot, _)| is_gathered[slot as usize] = true);
        for &(slot, _) in &order.leaves {
            let neighbours = &leaves[slot as usize].neighbours;
            is_arranged[slot as usize] = neighbours.iter().any(|&other| is_gathered[other as usize])
                || !neighbours.is_sorted_by_key(|&other| order.turn(other));
        }
        let disordered = Vec::from_iter((0..leaves.len() as u32).filter(|&slot| is_arranged[slot as usize]));
        sweep(&disordered, (Weight(WORK), Window::new(leaves, 1)), |slots, (_, mut leaves)| {
            let mut work = Vec::new();
            slots.iter().for_each(|&slot| leaves[slot as usize].arrange::<D>(slot, order, turns, &mut work));
        });

        // The pipeline lets a step read only leaves that are done, so no lock is ever waited for.
        let factors = Vec::from_iter(factors.iter_mut().map(RwLock::new));
        let (has_changed, count) = (Vec::from_iter(is_gathered.into_iter().map(AtomicBool::new)), AtomicUsize::new(0));
        pipelines[0].run(scratch, |scratch, steps| {
            for &(slot, _) in &order.leaves[steps] {
                let leaf = &leaves[slot as usize];
                let earlier = leaf.neighbours.iter().copied().take_while(|&other| other != slot);
                if is_arranged[slot as usize] || earlier.clone().any(|other| has_changed[other as usize].load(Relaxed))
                {
                    let read =
                        |other: u32| (other, factors[other as usize].read().unwrap_or_else(PoisonError::into_inner));
                    let locked: SmallVec<[_; 16]> = earlier.map(read).collect();
                    let earlier: SmallVec<[_; 16]> =
                        locked.iter().map(|(other, factors)| (*other, &***factors)).collect();
                    let mut own = factors[slot as usize].write().unwrap_or_else(PoisonError::into_inner);
                    has_changed[slot as usize]
                        .fetch_or(own.renew::<D>((slot, leaf), &earlier, turns, scratch), Relaxed);
                    count.fetch_add(1, Relaxed);
                }
            }
        });
        count.into_inner()
    }

    /// z ← (`scale` · L U)⁻¹ r. Each rank solves with its own leaves alone.
    pub fn solve<T: Real, const D: usize>(&self, forest: &Forest<D>, r: &[Tile<T>], z: &mut [Tile<T>]) {
        let (leaves, order, values, unscaled) = (&self.factors[..], &self.order, &self.values[..], self.scale.recip());
        for (which, pipeline) in self.pipelines.iter().enumerate() {
            pipeline.run(&mut [(); 2], |(), steps| {
                vectorized!(|isa| for step in steps {
                    // A leaf leads to its rows, so it is asked for twice as far ahead.
                    if step + 2 * AHEAD < order.leaves.len() {
                        let [near, far] = [step + AHEAD, step + 2 * AHEAD].map(|step| order.step(which, step));
                        leaves[order.leaves[near].0 as usize].prefetch(isa, which);
                        isa.prefetch(leaves, order.leaves[far].0 as usize);
                    }
                    let (slot, leaf) = order.leaves[order.step(which, step)];
                    match which {
                        0 => {
                            leaves[slot as usize].forward(&r.as_flattened()[Cell(0).of::<D>(leaf)..], unscaled, values)
                        }
                        _ => leaves[slot as usize].backward(values),
                    }
                })
            });
        }
        sweep(forest.leaves(), Window::new(z, Shape::<D>::TILES), |leaves, mut z| {
            for &leaf in leaves {
                let (cells, padding) = z[tiles::<D>(leaf as usize)].as_flattened_mut().split_at_mut(Shape::<D>::CELLS);
                let own = &values[self.slots.of(leaf) * Shape::<D>::CELLS..][..Shape::<D>::CELLS];
                cells.iter_mut().zip(own).for_each(|(z, own)| *z = T::of(own.get()));
                padding.fill(T::default());
            }
        });
    }

    /// Operations in one solve.
    pub fn flops(&self) -> usize {
        self.order.leaves.iter().map(|&(slot, _)| 2 * self.leaves[slot as usize].nonzeros()).sum()
    }
}
