//! Anderson's acceleration of an iteration x ← x + f(x).
//!
//! The next x is the combination of the last few whose f, combined alike, is least. On a linear problem
//! with unlimited memory that is GMRES.

use std::collections::VecDeque;
use std::ops::Range;

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use ndarray::{Array2, s};
use rayon::prelude::*;

use crate::parallel::Ranks;

/// Older iterates describe a nonlinear problem less well, and each costs two vectors.
const MEMORY: usize = 10;

/// This is added to the diagonal of the Gram matrix, which is singular once the differences become dependent.
const REGULARISATION: f64 = 1e-10;

/// A shorter piece of a vector is not worth a thread.
const PIECE: usize = 1 << 14;

/// What one unknown has of x and of f. All have the same entries.
pub struct Part<'a> {
    pub x: &'a mut [f64],
    pub f: &'a [f64],
    /// The factor on its f in the norm.
    pub weight: f64,
}

#[derive(Default)]
pub struct Anderson {
    /// The entries of x that this rank owns. The history holds only those, padded to a multiple of four.
    entries: Vec<Range<usize>>,
    /// The last f, and x + f.
    last: Option<[Vec<f64>; 2]>,
    /// Their differences from one iteration to the next, scaled so that the first has unit norm.
    differences: VecDeque<[Vec<f64>; 2]>,
    /// The dot products of the differences of f with one another.
    gram: Array2<f64>,
    /// The room of the last difference that was forgotten.
    spare: [Vec<f64>; 2],
}

/// By pieces, so that the threads change no bit.
fn dot(ranks: &Ranks, a: &[f64], b: &[f64]) -> f64 {
    let of_piece = |(a, b): (&[f64], &[f64])| {
        let mut sums = [0.0; 4];
        for (a, b) in a.chunks_exact(4).zip(b.chunks_exact(4)) {
            (0..4).for_each(|k| sums[k] += a[k] * b[k]);
        }
        sums.iter().sum::<f64>()
    };
    ranks.sum(a.par_chunks(PIECE).zip(b.par_chunks(PIECE)).map(of_piece).collect::<Vec<_>>().iter().sum())
}

/// Calls `work` with each piece of `values` and the index of its first.
fn in_pieces(values: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
    values.par_chunks_mut(PIECE).enumerate().for_each(|(turn, piece)| work(turn * PIECE, piece));
}

impl Anderson {
    pub fn new(entries: impl Iterator<Item = Range<usize>>) -> Self {
        let mut joined: Vec<Range<usize>> = Vec::new();
        for next in entries {
            match joined.last_mut() {
                Some(last) if last.end == next.start => last.end = next.end,
                _ => joined.push(next),
            }
        }
        Self { entries: joined, ..Self::default() }
    }

    /// Forgets the history.
    pub fn restart(&mut self) {
        *self = Self { entries: std::mem::take(&mut self.entries), ..Self::default() };
    }

    /// Moves x on, given f(x).
    pub fn advance(&mut self, ranks: &Ranks, parts: &mut [Part<'_>]) {
        let mut now = std::mem::take(&mut self.spare);
        now.iter_mut().for_each(Vec::clear);
        for Part { x, f, weight } in &mut *parts {
            for entries in &self.entries {
                entries.clone().for_each(|index| x[index] += f[index]);
                now[0].extend(f[entries.clone()].iter().map(|f| *weight * f));
                now[1].extend_from_slice(&x[entries.clone()]);
            }
        }
        now.iter_mut().for_each(|own| own.resize(own.len().next_multiple_of(4), 0.0));
        if let Some(mut last) = self.last.take() {
            for (last, now) in last.iter_mut().zip(&now) {
                in_pieces(last, |first, last| {
                    last.iter_mut().zip(&now[first..]).for_each(|(last, now)| *last = now - *last)
                });
            }
            self.remember(ranks, last);
        }
        let [f, _] = &*self.last.insert(now);
        let count = self.differences.len();
        if count == 0 {
            return;
        }
        let gram = Mat::from_fn(count, count, |i, j| self.gram[[i, j]]);
        let weights = gram.partial_piv_lu().solve(Col::from_fn(count, |k| dot(ranks, &self.differences[k][0], f)));
        let mut before = 0;
        for Part { x, .. } in parts.iter_mut().filter(|_| weights.is_all_finite()) {
            for entries in &self.entries {
                in_pieces(&mut x[entries.clone()], |first, x| {
                    for (weight, [_, moved]) in weights.iter().zip(&self.differences) {
                        x.iter_mut().zip(&moved[before + first..]).for_each(|(x, moved)| *x -= weight * moved);
                    }
                });
                before += entries.len();
            }
        }
    }

    fn remember(&mut self, ranks: &Ranks, mut difference: [Vec<f64>; 2]) {
        let largest = ranks.fold(difference[0].iter().fold(0.0, |largest, value| value.abs().max(largest)), f64::max);
        if !largest.is_normal() {
            return;
        }
        let norm = largest * ranks.sum(difference[0].iter().map(|value| (value / largest).powi(2)).sum()).sqrt();
        for values in &mut difference {
            in_pieces(values, |_, piece| piece.iter_mut().for_each(|value| *value /= norm));
        }
        if self.differences.len() == MEMORY {
            self.spare = self.differences.pop_front().unwrap_or_default();
            self.gram.slice_collapse(s![1.., 1..]);
        }
        let last = self.differences.len();
        let mut gram = Array2::from_elem((last + 1, last + 1), 1.0 + REGULARISATION);
        gram.slice_mut(s![..last, ..last]).assign(&self.gram);
        for (k, [earlier, _]) in self.differences.iter().enumerate() {
            let product = dot(ranks, earlier, &difference[0]);
            (gram[[k, last]], gram[[last, k]]) = (product, product);
        }
        self.gram = gram;
        self.differences.push_back(difference);
    }
}
