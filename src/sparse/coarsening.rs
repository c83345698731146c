//! Where a cycle's coarse levels come from.

use super::amg;
use super::dissection::Bisection;
use super::matrix::{Gather, Matrix};
use crate::krylov::Scalar;

/// Algebraic coarsening stops at this size, or when a level keeps more than this share.
const SMALL: usize = 100;
const LEAST_GAIN: f64 = 0.9;

/// In smoothing P: Jacobi's ω, and the share of the greatest coupling below which one does not widen it.
const DAMPING: f64 = 0.8;
const WEAK: f64 = 0.35;

#[derive(Clone, Debug, Default)]
pub enum Coarsening {
    /// From the matrix alone.
    #[default]
    Algebraic,
    /// P for each level, finest first.
    Given(Vec<Matrix<f64>>),
    /// For each level, the coarse cell that holds each fine one. P is constant on those, and then smoothed by a step of
    /// Jacobi, so that it follows the coefficients.
    Cells(Vec<Vec<u32>>),
    /// For nested dissection, which has boxes in place of levels.
    Boxes(Bisection),
}

impl Coarsening {
    /// P to level `depth`, whose matrix is `a`. `None` on the coarsest.
    pub fn prolongation<T: Scalar>(&self, a: &Matrix<T>, depth: usize, aggressive: bool) -> Option<Matrix<T>> {
        match self {
            Self::Algebraic if a.rows() <= SMALL => None,
            Self::Algebraic => Some(amg::prolongation(a, aggressive && depth == 0))
                .filter(|p| p.columns() as f64 <= LEAST_GAIN * a.rows() as f64),
            Self::Given(all) => Some(all.get(depth)?.map(Into::into)),
            Self::Boxes(_) => None,
            Self::Cells(all) => Some(from_cells(a, all.get(depth)?)),
        }
    }
}

fn from_cells<T: Scalar>(a: &Matrix<T>, parents: &[u32]) -> Matrix<T> {
    let mut sizes = vec![0; parents.iter().max().map_or(0, |&last| last as usize + 1)];
    parents.iter().for_each(|&parent| sizes[parent as usize] += 1);
    let workspace = || Gather::new(sizes.len());
    Matrix::from_rows((a.rows(), sizes.len()), workspace, |gather, row, entries| {
        let own = parents[row];
        if sizes[own as usize] == 1 {
            return entries.push((own, T::ONE));
        }
        let pulls =
            a.row(row).map(|(column, value)| (parents[column as usize], -value.re())).filter(|pull| pull.1 > 0.0);
        let (total, greatest) =
            pulls.clone().fold((0.0, 0.0), |(total, greatest), (_, pull)| (total + pull, pull.max(greatest)));
        let step = DAMPING / a.diagonal(row).re().max(total);
        gather.add(entries, own, (1.0 - DAMPING).into());
        pulls.for_each(|(parent, pull)| {
            gather.add(entries, if pull < WEAK * greatest { own } else { parent }, (step * pull).into())
        });
    })
}
