//! A rank's rows of a matrix: the couplings among its own unknowns, and those that reach other ranks.

use std::sync::Arc;

use super::matrix::Matrix;
use crate::parallel::{Ranks, Route, distinct};

#[derive(Clone)]
pub struct DistributedMatrix {
    pub inner: Arc<Matrix<f64>>,
    pub(super) ranks: Ranks,
    /// The number of each row among those of all ranks. They ascend; one rank alone lists none.
    pub(super) unknowns: Vec<u32>,
    /// The rows that read another rank or are read by one, in order.
    pub(super) border: Vec<u32>,
    pub(super) outer: Arc<Outer>,
}

/// The couplings between ranks. Its positions count the border, and then the ghosts.
pub(super) struct Outer {
    /// It has a row for each point of the border, and a column for each ghost.
    pub matrix: Matrix<f64>,
    /// The unknown of each ghost.
    pub ghosts: Vec<u32>,
    pub route: Route,
}

pub(super) fn position(sorted: &[u32], item: u32) -> u32 {
    sorted.partition_point(|&other| other < item) as u32
}

impl DistributedMatrix {
    /// `rows` are those of this rank's `unknowns`, with a column for each unknown of every rank.
    pub fn new(
        ranks: &Ranks,
        rows: Matrix<f64>,
        unknowns: impl FnOnce() -> Vec<u32>,
        owner: impl Fn(u32) -> usize,
    ) -> Self {
        let (unknowns, mut foreign) = (if ranks.is_alone() { Vec::new() } else { unknowns() }, Vec::new());
        let inner = if ranks.is_alone() {
            rows
        } else {
            // Most columns lie in the same run of consecutive unknowns as their row.
            let find = |row: usize, column: u32| {
                let near = (row as u32 + column).wrapping_sub(unknowns[row]) as usize;
                if unknowns.get(near) == Some(&column) { Some(near) } else { unknowns.binary_search(&column).ok() }
            };
            foreign.extend(rows.triplets().filter(|&(row, column, _)| find(row, column as u32).is_none()));
            Matrix::from_fn((rows.rows(), rows.rows()), |row, entries| {
                entries.extend(rows.row(row).filter_map(|(column, value)| Some((find(row, column)? as u32, value))));
            })
        };
        let ghosts = distinct(foreign.iter().map(|entry| entry.1 as u32));
        let route = Route::asking(ranks, ghosts.clone(), owner);
        let read = route.sent().map(|(_, unknown)| position(&unknowns, unknown));
        let border = distinct(foreign.iter().map(|entry| entry.0 as u32).chain(read));
        let route = route.renumbered(|unknown| match ghosts.binary_search(&unknown) {
            Ok(ghost) => (border.len() + ghost) as u32,
            Err(_) => position(&border, position(&unknowns, unknown)),
        });
        let entries = foreign.into_iter().map(|(row, column, value)| {
            (position(&border, row as u32) as usize, position(&ghosts, column as u32) as usize, value)
        });
        let outer = Outer { matrix: Matrix::from_triplets((border.len(), ghosts.len()), entries), ghosts, route };
        Self { inner: Arc::new(inner), ranks: ranks.clone(), unknowns, border, outer: Arc::new(outer) }
    }

    /// The whole matrix on the first rank, with the unknowns of its rows; an empty one on the others.
    pub fn gathered(&self) -> (Arc<Matrix<f64>>, Vec<u32>) {
        if self.ranks.is_alone() {
            return (self.inner.clone(), Vec::new());
        }
        let inner = self.inner.triplets().map(|(row, column, value)| (row, self.unknowns[column], value));
        let outer = self.outer.matrix.triplets();
        let outer = outer.map(|(row, ghost, value)| (self.border[row] as usize, self.outer.ghosts[ghost], value));
        let (places, values): (Vec<_>, Vec<_>) =
            inner.chain(outer).map(|(row, column, value)| ([self.unknowns[row], column], value)).unzip();
        let (places, values) = (self.ranks.collected(places), self.ranks.collected(values));
        let mut unknowns = self.ranks.collected(self.unknowns.clone());
        unknowns.sort_unstable();
        let at = |unknown: u32| position(&unknowns, unknown) as usize;
        let entries = places.into_iter().zip(values).map(|([row, column], value)| (at(row), at(column), value));
        (Arc::new(Matrix::from_triplets((unknowns.len(), unknowns.len()), entries)), unknowns)
    }
}
