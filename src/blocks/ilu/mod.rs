//! An incomplete factorisation on the pattern of A, kept leaf by leaf.
//!
//! Under a strong tensor, A is nearly GᵀG, with G the difference along the field at each vertex. G is triangular if the
//! cells are taken along that field, and then the factors drop next to nothing. They have no coarse correction, so
//! they suit a time step, in which a disturbance reaches only so far.

mod leaf;
mod order;
#[cfg(test)]
mod tests;

use leaf::{Leaf, Scratch};
use order::Order;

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
    order: Order,
    scratch: Scratch,
    /// By slot and cell.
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
        self.values.resize_with(self.slots.len() * Shape::<D>::CELLS, SharedValue::default);

        let slots = &self.slots;
        sweep(&slots.jobs(due), (Weight(WORK), Window::new(&mut self.leaves, 1)), |jobs, (_, mut leaves)| {
            jobs.iter().for_each(|&(slot, leaf)| leaves[slot as usize].gather(system, slots, leaf))
        });
        self.order.update(forest, slots, |slot| &self.leaves[slot].upstream);
        let (order, leaves) = (&self.order, &self.leaves);
        for (which, pipeline) in self.pipelines.iter_mut().enumerate() {
            let neighbours = |step: usize| &leaves[order.leaves[order.step(which, step)].0 as usize].neighbours;
            let step_of = |&slot: &u32| order.step(which, order.turn(slot) as usize);
            pipeline.plan(order.leaves.len(), |step| neighbours(step).iter().map(step_of));
        }
        self.scale = reciprocal_power_of_two(system.magnitude());
        let blocks = [new.len(), dropped, self.factor::<D>() - new.len()];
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

    /// Returns the number of leaves that needed it.
    fn factor<const D: usize>(&mut self) -> usize {
        let (Self { leaves, order, scratch, .. }, mut count) = (self, 0);
        for &(slot, _) in &order.leaves {
            let neighbours = &leaves[slot as usize].neighbours;
            let any = |holds: fn(&Leaf) -> bool| neighbours.iter().any(|&other| holds(&leaves[other as usize]));
            let has_changed = any(|leaf| leaf.has_changed);
            let is_disordered =
                any(|leaf| leaf.is_gathered) || !neighbours.is_sorted_by_key(|&other| order.turn(other));
            if is_disordered {
                Leaf::arrange::<D>(leaves, slot, order, scratch);
            }
            if is_disordered || has_changed {
                Leaf::factor::<D>(leaves, slot, scratch);
                count += 1;
            }
        }
        leaves.iter_mut().for_each(|leaf| (leaf.is_gathered, leaf.has_changed) = (false, false));
        count
    }

    /// z ← (`scale` · L U)⁻¹ r. Each rank solves with its own leaves alone.
    pub fn solve<T: Real, const D: usize>(&self, forest: &Forest<D>, r: &[Tile<T>], z: &mut [Tile<T>]) {
        let (leaves, order, values, unscaled) = (&self.leaves[..], &self.order, &self.values[..], self.scale.recip());
        for (which, pipeline) in self.pipelines.iter().enumerate() {
            pipeline.run(|steps| {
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
