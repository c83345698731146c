//! One leaf's rows of L and U, which have a unit diagonal here.

use super::leaf::{Entry, Given, Leaf};
use crate::blocks::mesh::Shape;
use crate::parallel::{Isa, Real, SharedValue};

/// This share of all that is dropped goes to the pivot. With none, the factors of a field that turns can break down,
/// and with all of it (Ajiz & Jennings, 1984) the iterations double.
const COMPENSATION: f64 = 0.15;

/// A pivot below this share of the diagonal is replaced by the diagonal.
const LEAST_PIVOT: f64 = 1e-3;

#[derive(Clone, Copy)]
struct Row {
    column: u32,
    /// Of its entries in L and in U.
    ends: [u16; 2],
    over_pivot: f64,
}

/// Rows, and the entries of each, are in the order of elimination.
#[derive(Default)]
pub struct Factors {
    rows: Vec<Row>,
    triangles: [Vec<Entry>; 2],
}

#[derive(Default)]
pub struct Scratch {
    /// By column, its place in the row at hand. Place 0 takes what is dropped, and place 1 is the diagonal.
    places: Vec<u16>,
    row: Vec<f64>,
    /// A leaf's U from before it was factored again.
    before: Vec<Entry>,
}

impl Factors {
    /// Factors the `leaf` in a `slot`, given the slots and the factors of its `earlier` neighbours, and by column the `turns`
    /// of the cells in their leaves. Says whether U has changed.
    pub fn renew<const D: usize>(
        &mut self,
        (slot, leaf): (u32, &Leaf),
        earlier: &[(u32, &Self)],
        turns: &[u8],
        Scratch { places, row, before }: &mut Scratch,
    ) -> bool {
        let cells = Shape::<D>::CELLS as u32;
        places.resize(turns.len(), 0);
        before.clone_from(&self.triangles[1]);
        self.rows.clear();
        self.rows.reserve(Shape::<D>::CELLS);
        for (which, factor) in self.triangles.iter_mut().enumerate() {
            factor.clear();
            factor.reserve_exact(
                leaf.given.iter().map(|row| usize::from(row.bounds[which + 1] - row.bounds[which])).sum(),
            );
        }
        for &Given { cell, bounds, over_diagonal } in &leaf.given {
            let ([start, middle, end], column) = (bounds.map(usize::from), slot * cells + u32::from(cell));
            let (entries, lower) = (&leaf.entries[start..end], middle - start);
            row.clear();
            row.extend([0.0, 1.0]);
            row.extend(entries.iter().map(|entry| f64::from(entry.value)));
            places[column as usize] = 1;
            entries.iter().enumerate().for_each(|(k, entry)| places[entry.column as usize] = 2 + k as u16);
            let mut dropped = 0.0;
            for (place, entry) in (2..).zip(&entries[..lower]) {
                let (owner, multiplier) = (entry.column / cells, row[place]);
                let other = earlier
                    .iter()
                    .take_while(|_| owner != slot)
                    .find(|other| other.0 == owner)
                    .map_or(&*self, |other| other.1);
                for upper in other.part(turns[entry.column as usize].into(), 1) {
                    let (place, term) = (places[upper.column as usize], multiplier * f64::from(upper.value));
                    row[usize::from(place)] -= term;
                    dropped += f64::from(u8::from(place == 0)) * term.abs();
                }
            }
            let pivot = row[1] + COMPENSATION * dropped;
            let over_pivot = if pivot > LEAST_PIVOT { 1.0 / pivot } else { 1.0 };
            places[column as usize] = 0;
            entries.iter().for_each(|entry| places[entry.column as usize] = 0);
            for (factor, span) in self.triangles.iter_mut().zip([0..lower, lower..entries.len()]) {
                let values = entries[span.clone()].iter().zip(&row[2 + span.start..]);
                factor.extend(values.map(|(entry, value)| Entry { value: (value * over_pivot) as f32, ..*entry }));
            }
            let ends = self.triangles.each_ref().map(|factor| factor.len() as u16);
            self.rows.push(Row { column, ends, over_pivot: over_diagonal * over_pivot });
        }
        self.triangles[1] != *before
    }

    /// The entries of the row that has a `turn`: in L for 0, and in U for 1.
    #[inline(always)]
    fn part(&self, turn: usize, which: usize) -> &[Entry] {
        let start = turn.checked_sub(1).map_or(0, |before| self.rows[before].ends[which]);
        &self.triangles[which][start.into()..self.rows[turn].ends[which].into()]
    }

    /// Asks for the rows, and for L or U.
    #[inline(always)]
    pub fn prefetch(&self, isa: impl Isa, which: usize) {
        for line in 0..self.rows.len().div_ceil(4) {
            isa.prefetch(&self.rows, 4 * line);
        }
        for line in 0..=self.triangles[which].len() / 8 {
            isa.prefetch(&self.triangles[which], 8 * line);
        }
    }

    /// With the right-hand side `factor` · `r`.
    #[inline(always)]
    pub fn forward<T: Real>(&self, r: &[T], factor: f64, values: &[SharedValue]) {
        let mut start = 0;
        for row in &self.rows {
            let own = r[row.column as usize & (self.rows.len() - 1)].into() * (factor * row.over_pivot);
            let entries = &self.triangles[0][std::mem::replace(&mut start, row.ends[0]).into()..row.ends[0].into()];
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
