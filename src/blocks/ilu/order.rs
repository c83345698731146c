//! The order of elimination: each leaf comes after those that lie upstream of it along the field, and so does each cell.

use std::array::from_fn;

use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side, Slots};

/// A bit for each axis along which the cells are taken in descending order. The last axis always ascends.
#[derive(Clone, Copy, Default)]
pub struct Mirror(usize);

impl Mirror {
    /// A cell whose neighbours are all in its own leaf.
    pub fn sample<const D: usize>() -> Cell {
        (0..D).fold(Cell(0), |cell, axis| cell.with(axis, 1))
    }

    /// That of the diagonal along which the sample conducts best, given its `couplings` to those neighbours.
    pub fn along<const D: usize>(couplings: impl Iterator<Item = (Cell, f64)> + Clone) -> Self {
        let conduction = |mirror: &Self| -> f64 {
            let distance = |cell| mirror.depth::<D>(cell) as f64 - mirror.depth::<D>(Self::sample::<D>()) as f64;
            couplings.clone().map(|(cell, weight)| weight * distance(cell).powi(2)).sum()
        };
        let all = (0..Shape::<D>::CHILDREN / 2).rev().map(Self);
        all.max_by(|a, b| conduction(a).total_cmp(&conduction(b))).unwrap_or_default()
    }

    /// The steps from the first corner. Cells of one depth hardly wait for one another.
    fn depth<const D: usize>(self, cell: Cell) -> usize {
        (0..D).map(|axis| cell.along(axis) ^ (3 * (self.0 >> axis & 1))).sum()
    }

    /// The turn of each cell in its leaf.
    pub fn turns<const D: usize>(self) -> [u8; Shape::<3>::CELLS] {
        let (mut next, mut turns) = ([0; 11], [0; Shape::<3>::CELLS]);
        Cell::all::<D>().for_each(|cell| next[self.depth::<D>(cell) + 1] += 1);
        (1..next.len()).for_each(|depth| next[depth] += next[depth - 1]);
        for cell in Cell::all::<D>() {
            turns[cell.0] = next[self.depth::<D>(cell)];
            next[self.depth::<D>(cell)] += 1;
        }
        turns
    }

    /// The leaves beyond the sides at which a `leaf` starts, but not across a periodic end.
    pub fn upstream<const D: usize>(self, forest: &Forest<D>, leaf: u32, mut found: impl FnMut(u32)) {
        let place = forest.place(leaf);
        for side in from_fn::<_, D, _>(|axis| Side { axis, end: self.0 >> axis & 1 }) {
            match forest.links(leaf).beyond(side) {
                _ if forest.grid.is_last(place, side) => {}
                NULL_BLOCK => found(forest.coarse_neighbour(leaf, side)),
                other if forest.is_leaf(other) => found(other),
                parent => {
                    let facing = forest.children(parent).enumerate().filter(|(k, _)| k >> side.axis & 1 != side.end);
                    facing.for_each(|(_, child)| found(child));
                }
            }
        }
    }
}

#[derive(Default)]
pub struct Order {
    /// The slot and the number of each leaf.
    pub leaves: Vec<(u32, u32)>,
    /// By slot.
    turns: Vec<u32>,
}

impl Order {
    /// By a search in depth, which also breaks any ring. `upstream` gives the slots that go before a slot.
    pub fn update<'a, const D: usize>(
        &mut self,
        forest: &Forest<D>,
        slots: &Slots,
        upstream: impl Fn(usize) -> &'a [u32],
    ) {
        // A leaf waits here until the search has reached it.
        let (mut waiting, mut path) = (vec![NULL_BLOCK; slots.len()], Vec::new());
        forest.leaves().iter().for_each(|&leaf| waiting[slots.of(leaf)] = leaf);
        self.leaves.clear();
        self.turns.resize(slots.len(), 0);
        for &leaf in forest.leaves() {
            let mut next = Some(slots.of(leaf) as u32).filter(|&slot| waiting[slot as usize] != NULL_BLOCK);
            loop {
                if let Some(slot) = next {
                    path.push((slot, std::mem::replace(&mut waiting[slot as usize], NULL_BLOCK)));
                } else if let Some((slot, leaf)) = path.pop() {
                    self.turns[slot as usize] = self.leaves.len() as u32;
                    self.leaves.push((slot, leaf));
                }
                let Some(&(slot, _)) = path.last() else { break };
                next = upstream(slot as usize).iter().copied().find(|&other| waiting[other as usize] != NULL_BLOCK);
            }
        }
    }

    /// A turn as a step of the solve with L for 0, or with U for 1; and the other way round.
    #[inline(always)]
    pub fn step(&self, which: usize, turn: usize) -> usize {
        if which == 0 { turn } else { self.leaves.len() - 1 - turn }
    }

    pub fn turn(&self, slot: u32) -> u32 {
        self.turns[slot as usize]
    }
}
