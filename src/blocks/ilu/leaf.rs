//! One leaf's rows of A, and of its factors L and U, which have a unit diagonal here.

use super::order::{Mirror, Order};
use crate::blocks::mesh::{Forest, Shape, Slots};
use crate::blocks::operator::System;
use crate::parallel::{Isa, Real, SharedValue};

/// This share of all that is dropped goes to the pivot. With none, the factors of a field that turns can break down,
/// and with all of it (Ajiz & Jennings, 1984) the iterations double.
const COMPENSATION: f64 = 0.15;

/// A pivot below this share of the diagonal is replaced by the diagonal.
const LEAST_PIVOT: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
struct Entry {
    /// The other cell's slot, times the cells of a block, plus its number in that.
    column: u32,
    /// In A over the diagonal, and in a factor over the pivot. So it has no unit, and single precision holds it.
    value: f32,
}

/// A row of A.
#[derive(Clone, Copy)]
struct Given {
    cell: u16,
    /// Where its entries start, where those after the diagonal do, and where they end.
    bounds: [u16; 3],
    over_diagonal: f64,
}

/// Of the factors.
#[derive(Clone, Copy)]
struct Row {
    column: u32,
    /// Of its entries in L and in U.
    ends: [u16; 2],
    over_pivot: f64,
}

/// Rows, and the entries of each, are in the order of elimination.
#[derive(Default)]
pub struct Leaf {
    rows: Vec<Row>,
    factors: [Vec<Entry>; 2],
    given: Vec<Given>,
    entries: Vec<Entry>,
    /// By cell, its turn among the rows.
    turns: Vec<u8>,
    /// The slots that its rows reach, with its own, in the order in which they were when it was factored.
    pub neighbours: Vec<u32>,
    pub upstream: Vec<u32>,
    /// In the update that is under way: whether its rows are new, and whether later leaves have to be factored again.
    pub is_gathered: bool,
    pub has_changed: bool,
}

#[derive(Default)]
pub struct Scratch {
    /// By column, its place in the row at hand. Place 0 takes what is dropped, and place 1 is the diagonal.
    places: Vec<u16>,
    row: Vec<f64>,
    turns: Vec<u32>,
    /// A leaf's U from before it was factored again.
    before: Vec<Entry>,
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

    /// Takes the rows of A, without their couplings to other ranks.
    pub fn gather<const D: usize>(&mut self, system: &System<'_, D>, slots: &Slots, leaf: u32) {
        let (Self { given, entries, neighbours, upstream, .. }, cells) = (&mut *self, Shape::<D>::CELLS);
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
        self.turns.clear();
        self.turns.extend_from_slice(&mirror.turns::<D>()[..cells]);
        self.given.sort_unstable_by_key(|row| self.turns[usize::from(row.cell)]);
        (self.is_gathered, self.has_changed) = (true, true);
    }

    /// Puts the entries of the leaf in a `slot` in the order of elimination.
    pub fn arrange<const D: usize>(leaves: &mut [Self], slot: u32, order: &Order, Scratch { turns, .. }: &mut Scratch) {
        let (own, cells) = (&mut leaves[slot as usize], Shape::<D>::CELLS as u32);
        own.neighbours.sort_unstable_by_key(|&other| order.turn(other));
        let (mut given, mut entries) = (std::mem::take(&mut own.given), std::mem::take(&mut own.entries));
        let turn = |column: u32| {
            order.turn(column / cells) * cells
                + u32::from(leaves[(column / cells) as usize].turns[(column % cells) as usize])
        };
        for Given { cell, bounds: [start, middle, end], .. } in &mut given {
            let entries = &mut entries[usize::from(*start)..usize::from(*end)];
            *middle = *start + sort(entries, turn, turn(slot * cells + u32::from(*cell)), turns) as u16;
        }
        (leaves[slot as usize].given, leaves[slot as usize].entries) = (given, entries);
    }

    /// Factors the leaf in a `slot`, once all before it are done.
    pub fn factor<const D: usize>(leaves: &mut [Self], slot: u32, Scratch { places, row, before, .. }: &mut Scratch) {
        let (mut own, cells) = (std::mem::take(&mut leaves[slot as usize]), Shape::<D>::CELLS as u32);
        let entries = std::mem::take(&mut own.entries);
        places.resize(leaves.len() * Shape::<D>::CELLS, 0);
        before.clone_from(&own.factors[1]);
        own.rows.clear();
        own.rows.reserve(Shape::<D>::CELLS);
        for (which, factor) in own.factors.iter_mut().enumerate() {
            factor.clear();
            factor.reserve_exact(
                own.given.iter().map(|row| usize::from(row.bounds[which + 1] - row.bounds[which])).sum(),
            );
        }
        for turn in 0..own.given.len() {
            let Given { cell, bounds, over_diagonal } = own.given[turn];
            let ([start, middle, end], column) = (bounds.map(usize::from), slot * cells + u32::from(cell));
            let (entries, lower) = (&entries[start..end], middle - start);
            row.clear();
            row.extend([0.0, 1.0]);
            row.extend(entries.iter().map(|entry| f64::from(entry.value)));
            places[column as usize] = 1;
            entries.iter().enumerate().for_each(|(k, entry)| places[entry.column as usize] = 2 + k as u16);
            let mut dropped = 0.0;
            for (place, entry) in (2..).zip(&entries[..lower]) {
                let other = if entry.column / cells == slot { &own } else { &leaves[(entry.column / cells) as usize] };
                let (multiplier, earlier) = (row[place], other.turns[(entry.column % cells) as usize]);
                for upper in other.part(earlier.into(), 1) {
                    let (place, term) = (places[upper.column as usize], multiplier * f64::from(upper.value));
                    row[usize::from(place)] -= term;
                    dropped += f64::from(u8::from(place == 0)) * term.abs();
                }
            }
            let pivot = row[1] + COMPENSATION * dropped;
            let over_pivot = if pivot > LEAST_PIVOT { 1.0 / pivot } else { 1.0 };
            places[column as usize] = 0;
            entries.iter().for_each(|entry| places[entry.column as usize] = 0);
            for (factor, span) in own.factors.iter_mut().zip([0..lower, lower..entries.len()]) {
                let values = entries[span.clone()].iter().zip(&row[2 + span.start..]);
                factor.extend(values.map(|(entry, value)| Entry { value: (value * over_pivot) as f32, ..*entry }));
            }
            let ends = own.factors.each_ref().map(|factor| factor.len() as u16);
            own.rows.push(Row { column, ends, over_pivot: over_diagonal * over_pivot });
        }
        let has_changed = own.has_changed || own.factors[1] != *before;
        leaves[slot as usize] = Self { entries, has_changed, ..own };
    }

    /// The entries of the row that has a `turn`: in L for 0, and in U for 1.
    #[inline(always)]
    fn part(&self, turn: usize, which: usize) -> &[Entry] {
        let start = turn.checked_sub(1).map_or(0, |before| self.rows[before].ends[which]);
        &self.factors[which][start.into()..self.rows[turn].ends[which].into()]
    }

    /// Asks for the rows, and for L or U.
    #[inline(always)]
    pub fn prefetch(&self, isa: impl Isa, which: usize) {
        for line in 0..self.rows.len().div_ceil(4) {
            isa.prefetch(&self.rows, 4 * line);
        }
        for line in 0..=self.factors[which].len() / 8 {
            isa.prefetch(&self.factors[which], 8 * line);
        }
    }

    /// With the right-hand side `factor` · `r`.
    #[inline(always)]
    pub fn forward<T: Real>(&self, r: &[T], factor: f64, values: &[SharedValue]) {
        let mut start = 0;
        for row in &self.rows {
            let own = r[row.column as usize & (self.rows.len() - 1)].into() * (factor * row.over_pivot);
            let entries = &self.factors[0][std::mem::replace(&mut start, row.ends[0]).into()..row.ends[0].into()];
            values[row.column as usize].set(own - product(entries, values));
        }
    }

    #[inline(always)]
    pub fn backward(&self, values: &[SharedValue]) {
        for (turn, row) in self.rows.iter().enumerate().rev() {
            let own = &values[row.column as usize];
            own.set(own.get() - product(self.part(turn, 1), values));
        }
    }
}

#[inline(always)]
fn product(entries: &[Entry], values: &[SharedValue]) -> f64 {
    let term = |entry: &Entry| f64::from(entry.value) * values[entry.column as usize].get();
    match entries {
        // As nearly all rows have in two dimensions.
        [a, b, c, d] => term(a) + term(b) + (term(c) + term(d)),
        _ => entries.iter().fold(0.0, |sum, entry| sum + term(entry)),
    }
}
