//! Rows in the making. The loops that fill them have no branch that depends on the data, since the
//! processor could not predict it.

use std::array::from_fn;
use std::ops::Range;

use rayon::prelude::*;

use super::vector::PIECE;

/// Matrices are refused at a size that leaves a preconditioner room to fill in.
#[inline(always)]
fn position(entries: usize) -> u32 {
    u32::try_from(entries).expect("fewer than 2³² entries")
}

/// Compressed rows with their columns in any order.
pub struct Rows<T> {
    pub ends: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<T>,
}

impl<T: Copy + Send> Rows<T> {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut ends = Vec::with_capacity(rows + 1);
        ends.push(0);
        Self { ends, columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    /// Each thread fills a range of the `count` rows, which have about `entries` in all.
    pub fn build(count: usize, entries: usize, fill: &(dyn Fn(Range<usize>, &mut Self) + Sync)) -> Self {
        let share = count.div_ceil(rayon::current_num_threads()).max(PIECE / 4);
        let parts = (0..count.div_ceil(share).max(1)).into_par_iter().map(|part| {
            // The first has room to take in the others.
            let (length, room) = if part == 0 { (count, entries) } else { (share, entries / count * share) };
            let mut rows = Self::with_capacity(length, room);
            fill(part * share..count.min((part + 1) * share), &mut rows);
            rows
        });
        let joined = parts.collect::<Vec<_>>().into_iter().reduce(|mut all, part| {
            all.ends.extend(part.ends[1..].iter().map(|end| end + position(all.columns.len())));
            all.columns.extend(part.columns);
            all.values.extend(part.values);
            all
        });
        joined.unwrap_or_else(|| Self::with_capacity(0, 0))
    }

    #[inline(always)]
    pub fn columns(&self, row: usize) -> &[u32] {
        &self.columns[self.ends[row] as usize..self.ends[row + 1] as usize]
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, T)> {
        self.columns(row).iter().copied().zip(self.values[self.ends[row] as usize..].iter().copied())
    }

    #[inline(always)]
    pub fn push(&mut self, entries: impl Iterator<Item = (u32, T)> + Clone) {
        self.columns.extend(entries.clone().map(|entry| entry.0));
        self.values.extend(entries.map(|entry| entry.1));
        self.end_row();
    }

    #[inline(always)]
    pub fn end_row(&mut self) {
        self.ends.push(position(self.columns.len()));
    }

    /// The columns are distinct.
    pub fn push_sorted(&mut self, entries: impl Iterator<Item = (u32, T)> + Clone) {
        let start = self.columns.len();
        self.push(entries.clone());
        let (columns, values) = (&mut self.columns[start..], &mut self.values[start..]);
        match columns.len() {
            0 | 1 => {}
            2..=8 => place::<T, 1>(entries, columns, values),
            9..=32 => place::<T, 4>(entries, columns, values),
            _ => {
                let mut sorted: Vec<_> = entries.collect();
                sorted.sort_unstable_by_key(|entry| entry.0);
                sorted.into_iter().enumerate().for_each(|(at, entry)| (columns[at], values[at]) = entry);
            }
        }
    }
}

/// Sorts up to `GROUPS` times eight entries, by counting for each the columns below it.
#[inline(always)]
fn place<T, const GROUPS: usize>(entries: impl Iterator<Item = (u32, T)>, columns: &mut [u32], values: &mut [T]) {
    let keys: [[i32; 8]; GROUPS] =
        from_fn(|group| from_fn(|k| columns.get(8 * group + k).map_or(i32::MAX, |&column| column as i32)));
    for (column, value) in entries {
        let below = keys.iter().fold([0; 8], |sums, keys| from_fn(|k| sums[k] + u32::from(keys[k] < column as i32)));
        let rank = below.iter().sum::<u32>() as usize;
        (columns[rank], values[rank]) = (column, value);
    }
}

/// The sum of some sparse rows.
pub struct Sum<T> {
    /// By column: the row in which it was last listed, and its value.
    slots: Vec<(u32, T)>,
    listed: Vec<u32>,
    length: usize,
    row: u32,
}

impl<T: Copy + Default + std::ops::AddAssign> Sum<T> {
    pub fn new(columns: usize) -> Self {
        Self { slots: vec![(0, T::default()); columns], listed: vec![0; columns + 1], length: 0, row: 1 }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.listed[..self.length].iter().for_each(|&column| self.slots[column as usize].1 = T::default());
        (self.length, self.row) = (0, self.row + 1);
    }

    #[inline(always)]
    pub fn add(&mut self, entries: impl Iterator<Item = (u32, T)>) {
        let (slots, listed, row, mut length) = (&mut self.slots[..], &mut self.listed[..], self.row, self.length);
        for (column, value) in entries {
            let slot = &mut slots[column as usize];
            listed[length] = column;
            length += usize::from(std::mem::replace(&mut slot.0, row) != row);
            slot.1 += value;
        }
        self.length = length;
    }

    #[inline(always)]
    pub fn has(&self, column: u32) -> bool {
        self.slots[column as usize].0 == self.row
    }

    /// For a column that is listed, or a value of zero.
    #[inline(always)]
    pub fn at(&mut self, column: u32) -> &mut T {
        &mut self.slots[column as usize].1
    }

    /// In the order in which they came.
    #[inline(always)]
    pub fn columns(&self) -> &[u32] {
        &self.listed[..self.length]
    }

    #[inline(always)]
    pub fn entries(&self) -> impl Iterator<Item = (u32, T)> + Clone {
        self.columns().iter().map(|&column| (column, self.slots[column as usize].1))
    }
}
