//! Which points depend strongly on which.

use crate::krylov::Scalar;
use crate::sparse::{Matrix, Rows};

/// A coupling is strong from this share of the row's greatest.
const STRONG: f64 = 0.35;

/// A row whose couplings add up to less than this share of its diagonal is left to the smoother.
const DOMINATED: f64 = 0.1;

/// For each point, some others.
pub type Lists = Rows<()>;

/// Those entries of each row that oppose its diagonal strongly.
pub fn strong_couplings<T: Scalar>(a: &Matrix<T>) -> Lists {
    select(a.rows(), a.nonzeros(), |row| {
        let diagonal = a.diagonal(row).re();
        let pulls = a.row(row).map(move |(other, value)| (other, -diagonal.signum() * value.re()));
        let (greatest, total) = pulls
            .clone()
            .fold((0.0, 0.0), |(greatest, total), (_, pull)| (greater(pull, greatest), total + greater(pull, 0.0)));
        let least = if total > DOMINATED * diagonal.abs() { STRONG * greatest } else { f64::INFINITY };
        pulls.map(move |(other, pull)| (other, pull >= least))
    })
}

/// `f64::max` without its care for NaN, in one instruction.
#[inline(always)]
pub fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Of the `candidates` of each row, those that are marked. There are at most `most` in all.
pub fn select<I: Iterator<Item = (u32, bool)>>(rows: usize, most: usize, candidates: impl Fn(usize) -> I) -> Lists {
    let (mut lists, mut length) = (Lists { columns: vec![0; most + 1], ..Lists::with_capacity(rows, 0) }, 0);
    for row in 0..rows {
        for (other, marked) in candidates(row) {
            lists.columns[length] = other;
            length += usize::from(marked);
        }
        lists.ends.push(length as u32);
    }
    lists.columns.truncate(length);
    lists
}

pub fn transposed(lists: &Lists) -> Lists {
    let mut ends = vec![0u32; lists.ends.len() + 1];
    lists.columns.iter().for_each(|&other| ends[other as usize + 2] += 1);
    (2..ends.len()).for_each(|k| ends[k] += ends[k - 1]);
    let mut columns = vec![0; lists.columns.len()];
    for point in 0..lists.ends.len() - 1 {
        for &other in lists.columns(point) {
            columns[ends[other as usize + 1] as usize] = point as u32;
            ends[other as usize + 1] += 1;
        }
    }
    ends.pop();
    Lists { ends, columns, values: Vec::new() }
}
