//! What one rank does of a solve. It has whole vectors, but computes only its own run of subdomains, and fetches from
//! the others just the entries that its rows read.

use std::ops::Range;
use std::sync::Arc;

use crate::parallel::{Ranks, Route};
use crate::simplices::mesh::{SUBDOMAINS, Subdomains};
use crate::sparse::{Matrix, dot};

/// A level with fewer unknowns costs less than its messages would, so every rank does all of it.
const WORTH_SPREADING: usize = 2000;

#[derive(Clone)]
pub struct Share {
    pub subdomains: Subdomains,
    ranks: Ranks,
}

impl Share {
    pub fn new(subdomains: &Subdomains, ranks: &Ranks) -> Self {
        let ranks = if subdomains.len() < WORTH_SPREADING { Ranks::default() } else { ranks.clone() };
        Self { subdomains: subdomains.clone(), ranks }
    }

    pub fn len(&self) -> usize {
        self.subdomains.len()
    }

    fn subdomains_of(&self, rank: usize) -> Range<usize> {
        rank * SUBDOMAINS / self.ranks.size()..(rank + 1) * SUBDOMAINS / self.ranks.size()
    }

    fn rows_of(&self, rank: usize) -> Range<usize> {
        self.subdomains.0[self.subdomains_of(rank).start]..self.subdomains.0[self.subdomains_of(rank).end]
    }

    /// This rank's.
    pub fn rows(&self) -> Range<usize> {
        self.rows_of(self.ranks.rank())
    }

    /// The rows of the busiest rank over those of an even share.
    pub fn imbalance(&self) -> f64 {
        let most = (0..self.ranks.size()).map(|rank| self.rows_of(rank).len()).max().unwrap_or(0);
        (most * self.ranks.size()) as f64 / self.len() as f64
    }

    /// Calls `kernel` on each of this rank's subdomains, with its rows and its part of `output`.
    pub fn map<T: Send, R: Send>(
        &self,
        output: &mut [T],
        kernel: impl Fn(Range<usize>, &mut [T]) -> R + Sync,
    ) -> Vec<R> {
        self.subdomains.map(self.subdomains_of(self.ranks.rank()), output, kernel)
    }

    /// The same with two outputs.
    pub fn map_pair(&self, outputs: [&mut [f64]; 2], kernel: impl Fn(Range<usize>, &mut [f64], &mut [f64]) + Sync) {
        let [first, mut second] = outputs.map(|output| &mut output[self.rows()]);
        let own = self.subdomains_of(self.ranks.rank());
        let lengths = own.clone().map(|subdomain| self.subdomains.rows(subdomain).len());
        let parts = lengths.map(|length| second.split_off_mut(..length).unwrap_or_default());
        self.subdomains.zip(own, first, parts, &|rows, first, second| kernel(rows, first, second));
    }

    /// Sets this rank's entries of `output`.
    #[inline(always)]
    pub fn update(&self, output: &mut [f64], each: impl Fn(usize, &mut f64) + Sync) {
        self.map(output, |rows, entries| rows.zip(entries).for_each(|(row, entry)| each(row, entry)));
    }

    /// `map`, with the results of all ranks' subdomains added up in their order.
    pub fn sum<T: Send>(
        &self,
        output: &mut [T],
        kernel: impl Fn(Range<usize>, &mut [T]) -> [f64; 2] + Sync,
    ) -> [f64; 2] {
        self.ranks.joined(self.map(output, kernel)).into_iter().fold([0.0; 2], |[a, b], [c, d]| [a + c, b + d])
    }

    /// The dot products of `x` with two others.
    pub fn dots(&self, x: &[f64], others: [&[f64]; 2]) -> (f64, f64) {
        self.sum(&mut vec![(); x.len()], |rows, _| others.map(|y| dot(&x[rows.clone()], &y[rows.clone()]))).into()
    }

    /// Gives every rank the others' entries.
    pub fn gather(&self, vector: &mut [f64]) {
        if !self.ranks.is_alone() {
            let all = self.ranks.joined(vector[self.rows()].to_vec());
            vector.copy_from_slice(&all);
        }
    }
}

/// A matrix, with the route for what this rank's rows read.
pub struct Product {
    pub matrix: Arc<Matrix<f64>>,
    pub rows: Share,
    route: Option<Route>,
}

impl Product {
    pub fn new(matrix: Arc<Matrix<f64>>, rows: &Share, columns: &Share) -> Self {
        let route = (!columns.ranks.is_alone()).then(|| {
            let (own, read) = (columns.rows(), rows.rows().flat_map(|row| matrix.row(row)).map(|entry| entry.0));
            let ends: Vec<_> = (0..columns.ranks.size()).map(|rank| columns.rows_of(rank).end).collect();
            let owner = |column: u32| ends.partition_point(|&end| end <= column as usize);
            Route::asking(&columns.ranks, read.filter(|&column| !own.contains(&(column as usize))).collect(), owner)
        });
        Self { matrix, rows: rows.clone(), route }
    }

    /// Calls `each` with each row of this rank, its product with `x`, `x` itself, and the row's place in `y`.
    #[inline(always)]
    pub fn apply(&self, x: &mut [f64], y: &mut [f64], each: impl Fn(usize, f64, &[f64], &mut f64) + Sync) {
        self.route.as_ref().inspect(|route| route.carry(x));
        let x = &*x;
        self.rows.map(y, |rows, y| self.matrix.products_from(rows.start, x, y, |row, y, sum| each(row, sum, x, y)));
    }
}
