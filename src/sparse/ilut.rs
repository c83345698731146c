//! Saad's ILUT: Gaussian elimination row by row, which drops what is small and caps what a row may keep.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::matrix::{Entries, Gather, Matrix};
use super::rows::Rows;
use crate::krylov::Scalar;
use crate::settings::Settings;

/// Over the size of its row, a pivot below the first is only rounding, and is replaced by the second, as in Saad's
/// code.
const VANISHED_PIVOT: f64 = 1e-14;
const SUBSTITUTE_PIVOT: f64 = 1e-4;

/// The default is tight, because `auto` turns to ILUT only for matrices on which multigrid has failed.
pub const DROP_TOLERANCE: f64 = Settings::DROP_TOLERANCES[0];

/// A row of L or U keeps at most this many entries more than A's has.
const MOST_FILL: usize = 1000;

fn keep<T: Scalar>(triangle: &mut Rows<T>, entries: &mut Entries<T>, most: usize) {
    if entries.len() > most {
        entries.select_nth_unstable_by(most, |a, b| b.1.square().total_cmp(&a.1.square()));
    }
    triangle.push(entries.iter().copied().take(most));
    entries.clear();
}

#[inline(always)]
fn row_times<T: Scalar>(triangle: &Rows<T>, row: usize, x: &[T]) -> T {
    triangle.row(row).fold(T::ZERO, |sum, (column, value)| sum + value * x[column as usize])
}

/// L has a unit diagonal, and that of U is kept apart as its reciprocals.
pub struct Ilut<T> {
    lower: Rows<T>,
    upper: Rows<T>,
    reciprocals: Vec<T>,
}

impl<T: Scalar> Ilut<T> {
    /// Drops a multiplier below `tolerance`, and an entry of U below that times the mean size in A's row.
    pub fn new(a: &Matrix<T>, tolerance: f64) -> Self {
        Self::shifted(a, tolerance, T::ZERO)
    }

    /// Of A + `shift` · I.
    pub fn shifted(a: &Matrix<T>, tolerance: f64, shift: T) -> Self {
        let [lower, upper] = [(); 2].map(|()| Rows::with_capacity(a.rows(), a.nonzeros()));
        let mut factors = Self { lower, upper, reciprocals: Vec::with_capacity(a.rows()) };
        let (mut gather, mut pending) = (Gather::new(a.rows()), BinaryHeap::new());
        let (mut work, mut kept) = (Entries::<T>::new(), Entries::<T>::new());
        for row in 0..a.rows() {
            let (length, diagonal) = (a.row(row).len(), row as u32);
            let size = a.row(row).map(|entry| entry.1.modulus()).sum::<f64>() / length.max(1) as f64;
            work.clear();
            gather.add(&mut work, diagonal, shift);
            a.row(row).for_each(|(column, value)| gather.add(&mut work, column, value));
            let mut queued = 0;
            loop {
                let below = (queued..work.len()).filter(|&at| work[at].0 < diagonal);
                pending.extend(below.map(|at| Reverse((work[at].0, at as u32))));
                queued = work.len();
                let Some(Reverse((pivot, at))) = pending.pop() else { break };
                let multiplier = work[at as usize].1 * factors.reciprocals[pivot as usize];
                if multiplier.square() > tolerance * tolerance {
                    kept.push((pivot, multiplier));
                    let pivot_row = factors.upper.row(pivot as usize);
                    pivot_row.for_each(|(column, value)| gather.add(&mut work, column, -multiplier * value));
                }
            }
            keep(&mut factors.lower, &mut kept, length + MOST_FILL);
            let least = (tolerance * size).powi(2);
            kept.extend(work.iter().filter(|entry| entry.0 > diagonal && entry.1.square() > least));
            keep(&mut factors.upper, &mut kept, length + MOST_FILL);
            // A pivot that has vanished gives way to a small one, for the iteration to make up for.
            let substitute = ((SUBSTITUTE_PIVOT + tolerance) * size).max(f64::MIN_POSITIVE);
            let pivot = if work[0].1.modulus() > VANISHED_PIVOT * size { work[0].1 } else { substitute.into() };
            factors.reciprocals.push(T::ONE / pivot);
        }
        factors
    }

    pub fn size(&self) -> usize {
        self.reciprocals.len()
    }

    pub fn nonzeros(&self) -> usize {
        self.lower.values.len() + self.upper.values.len() + self.size()
    }

    /// x ← U⁻¹ L⁻¹ x.
    pub fn solve(&self, x: &mut [T]) {
        for row in 0..x.len() {
            x[row] -= row_times(&self.lower, row, x);
        }
        for row in (0..x.len()).rev() {
            x[row] = (x[row] - row_times(&self.upper, row, x)) * self.reciprocals[row];
        }
    }
}
