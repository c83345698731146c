//! One leaf's rows of A, in the order of elimination.

use super::order::{Mirror, Order};
use crate::blocks::mesh::{Forest, Shape, Slots};
use crate::blocks::operator::System;

#[derive(Clone, Copy, PartialEq)]
pub struct Entry {
    /// The other cell's slot, times the cells of a block, plus its number in that.
    pub column: u32,
    /// In A over the diagonal, and in a factor over the pivot. So it has no unit, and single precision holds it.
    pub value: f32,
}

/// A row of A.
#[derive(Clone, Copy)]
pub struct Given {
    pub cell: u16,
    /// Where its entries start, where those after the diagonal do, and where they end.
    pub bounds: [u16; 3],
    pub over_diagonal: f64,
}

#[derive(Default)]
pub struct Leaf {
    pub given: Vec<Given>,
    pub entries: Vec<Entry>,
    /// The slots that its rows reach, with its own, in the order in which they were when it was factored.
    pub neighbours: Vec<u32>,
    pub upstream: Vec<u32>,
}

/// Sorts by insertion, since they are few and mostly in order. Returns how many come before the `own` turn.
fn sort(entries: &mut [Entry], turn: impl Fn(u32) -> u32, own: u32, turns: &mut Vec<u32>) -> usize {
    turns.clear();
    turns.extend(entries.iter().map(|entry| turn(entry.column)));
    for next in 1..entries.len() {
        let mut place = next;
        while place > 0 && turns[place - 1] > turns[place] {
            turns.swap(place - 1, place);
            entries.swap(place - 1, place);
            place -= 1;
        }
    }
    turns.iter().filter(|&&turn| turn < own).count()
}

impl Leaf {
    pub fn is_empty(&self) -> bool {
        self.given.is_empty()
    }

    pub fn nonzeros(&self) -> usize {
        self.given.len() + self.entries.len()
    }

    /// Takes the rows of A, without their couplings to other ranks. Gives each cell its turn among them.
    pub fn gather<const D: usize>(&mut self, system: &System<'_, D>, slots: &Slots, leaf: u32, turns: &mut [u8]) {
        let (Self { given, entries, neighbours, upstream }, cells) = (self, Shape::<D>::CELLS);
        let mut mirror = Mirror::default();
        given.clear();
        entries.clear();
        upstream.clear();
        neighbours.clear();
        neighbours.push(slots.of(leaf) as u32);
        given.reserve(cells);
        entries.reserve(cells * (3usize.pow(D as u32) - 1));
        system.leaf_rows(leaf, 1.0, |cell, diagonal, others| {
            let (start, reciprocal) = (entries.len() as u16, if diagonal.is_normal() { 1.0 / diagonal } else { 0.0 });
            let located = others.iter().map(|&(index, value)| (Forest::<D>::locate(index as usize), value));
            for ((block, other), value) in located.clone() {
                let slot = slots.of(block) as u32;
                if slot != 0 {
                    entries.push(Entry {
                        column: slot * cells as u32 + other.0 as u32,
                        value: (value * reciprocal) as f32,
                    });
                    neighbours.extend((block != leaf && !neighbours.contains(&slot)).then_some(slot));
                }
            }
            if cell == Mirror::sample::<D>() {
                let within = located.filter(|((block, _), _)| *block == leaf);
                mirror = Mirror::along::<D>(within.map(|((_, other), value)| (other, -value)));
            }
            given.push(Given {
                cell: cell.0 as u16,
                bounds: [start, start, entries.len() as u16],
                over_diagonal: reciprocal,
            });
        });
        mirror.upstream(system.forest, leaf, |other| {
            upstream.extend(Some(slots.of(other) as u32).filter(|slot| neighbours.contains(slot)))
        });
        turns.copy_from_slice(&mirror.turns::<D>()[..cells]);
        given.sort_unstable_by_key(|row| turns[usize::from(row.cell)]);
    }

    /// Puts the entries of the leaf in a `slot` in the order of elimination. `turns` has those of the cells in their leaves,
    /// by column, and `work` is work space.
    pub fn arrange<const D: usize>(&mut self, slot: u32, order: &Order, turns: &[u8], work: &mut Vec<u32>) {
        let cells = Shape::<D>::CELLS as u32;
        self.neighbours.sort_unstable_by_key(|&other| order.turn(other));
        let turn = |column: u32| order.turn(column / cells) * cells + u32::from(turns[column as usize]);
        for Given { cell, bounds: [start, middle, end], .. } in &mut self.given {
            let entries = &mut self.entries[usize::from(*start)..usize::from(*end)];
            *middle = *start + sort(entries, turn, turn(slot * cells + u32::from(*cell)), work) as u16;
        }
    }
}
