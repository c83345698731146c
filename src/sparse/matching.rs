//! Puts large entries on the diagonal, as Duff and Koster do: the rows are matched to the columns so that the product
//! of the matched entries is greatest. The dual variables scale those to 1, and all others to at most 1.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::matrix::Matrix;
use crate::krylov::Scalar;

/// A diagonal is fair if scaling it to 1 leaves no entry this large, which is the usual threshold of partial pivoting.
const FAIR: f64 = 10.0;

const FREE: u32 = u32::MAX;

pub struct Matching {
    /// For each column, its row.
    pub rows: Vec<u32>,
    pub row_scales: Vec<f64>,
    pub column_scales: Vec<f64>,
}

impl Matching {
    /// A matrix with a fair diagonal keeps it, and is scaled alike on both sides. The error is a row that
    /// no choice of the others leaves a column for, which makes the matrix singular.
    pub fn new<T: Scalar>(a: &Matrix<T>) -> Result<Self, usize> {
        let scales: Vec<f64> = (0..a.rows()).map(|row| 1.0 / a.diagonal(row).modulus().sqrt()).collect();
        let is_fair = |(row, column, value): (usize, usize, T)| value.modulus() * scales[row] * scales[column] < FAIR;
        if scales.iter().all(|scale| scale.is_finite()) && a.triplets().all(is_fair) {
            let rows = (0..a.rows() as u32).collect();
            return Ok(Self { rows, row_scales: scales.clone(), column_scales: scales });
        }
        let mut search = Search::new(a.map(|value| -value.modulus().max(f64::MIN_POSITIVE).ln()));
        (0..a.rows()).try_for_each(|row| search.augment(row).ok_or(row))?;
        let [row_scales, column_scales] = search.duals.map(|duals| duals.into_iter().map(f64::exp).collect());
        Ok(Self { rows: search.row_of, row_scales, column_scales })
    }
}

/// The assignment problem, by shortest augmenting paths. Costs less both duals stay at zero or above.
struct Search {
    costs: Matrix<f64>,
    /// Of the rows, and of the columns.
    duals: [Vec<f64>; 2],
    row_of: Vec<u32>,
    column_of: Vec<u32>,
    /// For each column in the present search: its distance, and the row that it is reached from.
    reached: Vec<(f64, u32)>,
}

impl Search {
    fn new(costs: Matrix<f64>) -> Self {
        let size = costs.rows();
        let least = (0..size).map(|row| costs.row(row).map(|entry| entry.1).fold(f64::MAX, f64::min)).collect();
        let (duals, reached) = ([least, vec![0.0; size]], vec![(f64::INFINITY, FREE); size]);
        Self { costs, duals, row_of: vec![FREE; size], column_of: vec![FREE; size], reached }
    }

    /// Dijkstra's search from a free row to the nearest free column.
    fn augment(&mut self, root: usize) -> Option<()> {
        let (mut heap, mut touched, mut passed) = (BinaryHeap::new(), Vec::new(), Vec::new());
        let (mut row, mut distance) = (root, 0.0);
        let end = loop {
            for (column, cost) in self.costs.row(row) {
                let further = distance + (cost - self.duals[0][row] - self.duals[1][column as usize]).max(0.0);
                if further < self.reached[column as usize].0 {
                    self.reached[column as usize] = (further, row as u32);
                    touched.push(column);
                    // Distances are not negative, so their bits have their order. A free column wins a tie.
                    heap.push(Reverse((further.to_bits(), self.row_of[column as usize] != FREE, column as usize)));
                }
            }
            let mut nearest = std::iter::from_fn(|| heap.pop());
            let Reverse((bits, is_taken, column)) =
                nearest.find(|Reverse((bits, _, column))| self.reached[*column].0.to_bits() == *bits)?;
            (row, distance) = (self.row_of[column] as usize, f64::from_bits(bits));
            if !is_taken {
                break column;
            }
            passed.push(column);
        };
        self.duals[0][root] += distance;
        for column in passed {
            let slack = distance - self.reached[column].0;
            self.duals[0][self.row_of[column] as usize] += slack;
            self.duals[1][column] -= slack;
        }
        let mut column = end as u32;
        while column != FREE {
            let row = self.reached[column as usize].1;
            self.row_of[column as usize] = row;
            column = std::mem::replace(&mut self.column_of[row as usize], column);
        }
        touched.into_iter().for_each(|column| self.reached[column as usize].0 = f64::INFINITY);
        Some(())
    }
}
