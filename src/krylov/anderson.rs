//! Anderson's acceleration of an iteration x ← x + f(x).
//!
//! The next x is the combination of the last few whose f, combined alike, is least. On a linear problem
//! with unlimited memory that is GMRES.

use std::collections::VecDeque;
use std::ops::Range;

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use ndarray::{Array2, s};

use crate::parallel::{Isa, LANES, Lanes, Merge, Ranks, Tile, join, reciprocal_power_of_two, total, vectorized};

/// Older iterates describe a nonlinear problem less well, and each costs two vectors.
const MEMORY: usize = 10;

/// This is added to the diagonal of the Gram matrix, which is singular once the differences become dependent.
const REGULARISATION: f64 = 1e-10;

/// Fewer tiles of a vector are not worth a thread.
const PIECE: usize = 1024;

/// What one unknown has of x and of f. All have the same entries.
pub struct Part<'a> {
    pub x: &'a mut [f64],
    pub f: &'a [f64],
    /// The factor on its f in the norm.
    pub weight: f64,
}

/// An f and its x + f, or the differences of those. They hold only the entries in use, padded with zeros.
type Pair = [Vec<Tile<f64>>; 2];

struct Difference {
    pair: Pair,
    /// A power of two that brings that of f near 1, and the norm that it then has.
    scale: f64,
    norm: f64,
}

#[derive(Default)]
pub struct Anderson {
    /// The entries of x that this rank owns.
    entries: Vec<Range<usize>>,
    last: Option<Pair>,
    /// From one iteration to the next.
    differences: VecDeque<Difference>,
    /// The cosines between the differences of f.
    gram: Array2<f64>,
    /// The room of those that were forgotten.
    spare: Vec<Pair>,
}

/// The dot products of one vector with two others, each of the three times its factor. By halves, so that the threads
/// change no bit.
fn dots(vectors: [(&[Tile<f64>], f64); 3]) -> (f64, f64) {
    let [(a, of_a), (b, of_b), (c, of_c)] = vectors;
    if a.len() > PIECE {
        let half = |span: Range<usize>| dots(vectors.map(|(all, factor)| (&all[span.clone()], factor)));
        let halves = join(rayon::current_num_threads() > 1, || half(0..a.len() / 2), || half(a.len() / 2..a.len()));
        return halves.0.merge(halves.1);
    }
    vectorized!(|isa| {
        let mut sums = [isa.splat(0.0f64); 2];
        for ((a, b), c) in a.iter().zip(b).zip(c) {
            let a = isa.load(a) * isa.splat(of_a);
            sums = [sums[0] + a * (isa.load(b) * isa.splat(of_b)), sums[1] + a * (isa.load(c) * isa.splat(of_c))];
        }
        (total(sums[0]), total(sums[1]))
    })
}

/// Subtracts from `x` some multiples of the differences of x + f, from their entry `first` on.
fn subtract(x: &mut [f64], first: usize, terms: &[(f64, &[f64])]) {
    if x.len() > PIECE * LANES {
        let (before, after) = x.split_at_mut(x.len() / 2);
        let middle = first + before.len();
        join(rayon::current_num_threads() > 1, || subtract(before, first, terms), || subtract(after, middle, terms));
        return;
    }
    vectorized!(|_isa| for (weight, moved) in terms {
        for (x, moved) in x.iter_mut().zip(&moved[first..]) {
            *x -= weight * moved;
        }
    })
}

impl Anderson {
    /// Begins a new iteration, in the memory that it has.
    pub fn start(&mut self, entries: impl Iterator<Item = Range<usize>>) {
        self.restart();
        self.entries.clear();
        for next in entries {
            match self.entries.last_mut() {
                Some(last) if last.end == next.start => last.end = next.end,
                _ => self.entries.push(next),
            }
        }
    }

    /// Forgets the history.
    pub fn restart(&mut self) {
        self.spare.extend(self.differences.drain(..).map(|difference| difference.pair).chain(self.last.take()));
        self.gram = Array2::default((0, 0));
    }

    /// Moves x on, given f(x).
    pub fn advance(&mut self, ranks: &Ranks, parts: &mut [Part<'_>]) {
        let now = self.step(parts);
        if let Some(last) = self.last.take() {
            self.remember(ranks, last, &now);
        }
        let projections = self.project(ranks, &now[0]);
        self.last = Some(now);
        let count = self.differences.len();
        if count == 0 {
            return;
        }
        let gram = Mat::from_fn(count, count, |i, j| self.gram[[i, j]]);
        let weights = gram.partial_piv_lu().solve(Col::from_fn(count, |k| projections[k]));
        let terms = weights.iter().zip(&self.differences);
        let terms: Vec<_> =
            terms.map(|(weight, own)| (weight * own.scale / own.norm, own.pair[1].as_flattened())).collect();
        let mut before = 0;
        for Part { x, .. } in parts.iter_mut().filter(|_| terms.iter().all(|(weight, _)| weight.is_finite())) {
            for entries in &self.entries {
                subtract(&mut x[entries.clone()], before, &terms);
                before += entries.len();
            }
        }
    }

    /// Adds f to x, and returns both.
    fn step(&mut self, parts: &mut [Part<'_>]) -> Pair {
        let (mut now, mut next) = (self.spare.pop().unwrap_or_default(), 0);
        let count = parts.len() * self.entries.iter().map(Range::len).sum::<usize>();
        now.iter_mut().for_each(|own| own.resize(count.div_ceil(LANES), [0.0; LANES]));
        let [weighted, moved] = now.each_mut().map(|own| own.as_flattened_mut());
        vectorized!(|_isa| for Part { x, f, weight } in &mut *parts {
            for entries in &self.entries {
                let kept = weighted[next..].iter_mut().zip(&mut moved[next..]);
                for ((x, f), (weighted, moved)) in x[entries.clone()].iter_mut().zip(&f[entries.clone()]).zip(kept) {
                    *x += f;
                    (*weighted, *moved) = (*weight * f, *x);
                }
                next += entries.len();
            }
        });
        [weighted, moved].into_iter().for_each(|own| own[count..].fill(0.0));
        now
    }

    fn remember(&mut self, ranks: &Ranks, mut pair: Pair, now: &Pair) {
        let largest = vectorized!(|isa| {
            let mut largest = [isa.splat(0.0f64); 2];
            for k in 0..2 {
                for (last, now) in pair[k].iter_mut().zip(&now[k]) {
                    let difference = isa.load(now) - isa.load(last);
                    (*last, largest[k]) =
                        (difference.tile(), largest[k].max(difference).max(isa.splat(0.0) - difference));
                }
            }
            largest[0].tile().into_iter().fold(0.0, f64::max)
        });
        let largest = ranks.fold(largest, f64::max);
        if !largest.is_normal() {
            return self.spare.push(pair);
        }
        if self.differences.len() == MEMORY {
            self.spare.extend(self.differences.pop_front().map(|oldest| oldest.pair));
            self.gram.slice_collapse(s![1.., 1..]);
        }
        self.differences.push_back(Difference { pair, scale: reciprocal_power_of_two(largest), norm: 1.0 });
    }

    /// Of `f` on each difference, normalised. The same pass adds a new difference to the Gram matrix.
    fn project(&mut self, ranks: &Ranks, f: &[Tile<f64>]) -> Vec<f64> {
        let Some(newest) = self.differences.back() else { return Vec::new() };
        let with = |own: &Difference| dots([(&own.pair[0], own.scale), (&newest.pair[0], newest.scale), (f, 1.0)]);
        let products: Vec<_> = self.differences.iter().map(|own| ranks.sums(<[f64; 2]>::from(with(own)))).collect();
        let last = self.gram.nrows();
        if last < self.differences.len() {
            self.differences[last].norm = products[last][0].sqrt();
            let mut gram = Array2::from_elem((last + 1, last + 1), 1.0 + REGULARISATION);
            gram.slice_mut(s![..last, ..last]).assign(&self.gram);
            for k in 0..last {
                let cosine = products[k][0] / (self.differences[k].norm * self.differences[last].norm);
                (gram[[k, last]], gram[[last, k]]) = (cosine, cosine);
            }
            self.gram = gram;
        }
        products.iter().zip(&self.differences).map(|(products, own)| products[1] / own.norm).collect()
    }
}
