//! The V-cycle of Chugunov et al.'s pseudo-code 1, over Galerkin matrices M ← Iᵀ M I:
//!
//! ```text
//! y = R b,     y ← y + I (the cycle below, on Iᵀ (b − M y)),     x = y + Rᵀ (b − M y).
//! ```
//!
//! The paper's R is half the inverse of the diagonal. The cycle is symmetric with any R.

use std::sync::Arc;

use super::prolongation::{LARGEST_FACTORED, Transfer};
use super::share::{Product, Share};
use super::smoothing::Smoothing;
use crate::parallel::Ranks;
use crate::settings::{Preconditioner, Settings};
use crate::sparse::{Coarsening, Inverse, Matrix, build};

/// In the filter, a diagonal counts for at most this many times that of the other row, lest it span a jump.
const LARGEST_RATIO: f64 = 4.0;

struct Level {
    smoothing: Smoothing,
    prolongation: Product,
    restriction: Product,
    y: Vec<f64>,
    /// The right-hand side and the solution on the next level.
    coarse: [Vec<f64>; 2],
}

/// A preconditioner that every rank applies to the whole of a vector.
struct Whole {
    inverse: Box<dyn Inverse<f64>>,
    share: Share,
}

pub struct Cycle {
    levels: Vec<Level>,
    coarsest: Whole,
    /// Off the diagonals of the matrices of all levels: the paper's S.
    pub entries: usize,
    /// The entries of the smoothers, for each of the matrices that they serve.
    pub density: f64,
}

impl Cycle {
    /// With no levels: one of the preconditioners that need only the matrix.
    pub fn algebraic(matrix: &Arc<Matrix<f64>>, share: &Share, settings: &Settings) -> Self {
        let inverse = build(matrix, &Coarsening::Algebraic, settings);
        let (entries, density) = (couplings(matrix), inverse.density());
        Self { levels: Vec::new(), coarsest: Whole { inverse, share: share.clone() }, entries, density }
    }

    /// `threshold` is the paper's τ.
    pub fn new(
        mut matrix: Arc<Matrix<f64>>,
        finest: &Share,
        transfers: &[Transfer],
        ranks: &Ranks,
        settings: &Settings,
        threshold: f64,
    ) -> Self {
        let (mut levels, mut share, mut roots) = (Vec::new(), finest.clone(), None);
        let (mut entries, mut smoothed, mut served) = (0, 0, 0);
        for Transfer { prolongation, restriction, subdomains, roots: roots_below } in transfers {
            // What is filtered off still counts towards the next level.
            let (coarse, below) = (Arc::new(matrix.galerkin(restriction, prolongation)), Share::new(subdomains, ranks));
            if let Some(roots) = roots.filter(|_| threshold > 0.0) {
                matrix = Arc::new(filtered(&matrix, roots, threshold));
            }
            (entries, served) = (entries + couplings(&matrix), served + matrix.nonzeros());
            let (smoothing, own) = Smoothing::new(std::mem::replace(&mut matrix, coarse), &share, settings);
            levels.push(Level {
                smoothing,
                prolongation: Product::new(prolongation.clone(), &share, &below),
                restriction: Product::new(restriction.clone(), &below, &share),
                y: vec![0.0; share.len()],
                coarse: [(); 2].map(|()| vec![0.0; below.len()]),
            });
            (share, roots, smoothed) = (below, roots_below.as_deref(), smoothed + own);
        }
        let preconditioner = if matrix.rows() <= LARGEST_FACTORED { Preconditioner::Lu } else { Preconditioner::Amg };
        let last =
            Self::algebraic(&matrix, &share, &Settings { preconditioner, aggressive: false, ..Settings::default() });
        Self { levels, entries: entries + last.entries, density: smoothed as f64 / served.max(1) as f64, ..last }
    }

    /// x ← B b, on this rank's subdomains. `b` only gains entries from other ranks.
    pub fn apply(&mut self, b: &mut [f64], x: &mut [f64]) {
        descend(&mut self.levels, &mut self.coarsest, b, x);
    }
}

fn couplings(matrix: &Matrix<f64>) -> usize {
    matrix.nonzeros().saturating_sub(matrix.rows())
}

fn descend(levels: &mut [Level], coarsest: &mut Whole, b: &mut [f64], x: &mut [f64]) {
    let [Level { smoothing, prolongation, restriction, y, coarse: [rhs, correction] }, below @ ..] = levels else {
        coarsest.share.gather(b);
        return coarsest.inverse.apply(b, x);
    };
    smoothing.before(b, y, x);
    restriction.apply(x, rhs, |_, product, _, rhs| *rhs = product);
    descend(below, coarsest, rhs, correction);
    prolongation.apply(correction, y, |_, product, _, y| *y += product);
    smoothing.after(b, y, x);
}

/// Moves to the diagonal each entry that joins two faces of one root and is below `threshold` times the larger of
/// their diagonals. That keeps the row sums.
/// The paper takes each row's own diagonal, which would not keep the symmetry.
pub fn filtered(matrix: &Matrix<f64>, roots: &[[u32; 2]], threshold: f64) -> Matrix<f64> {
    let diagonal: Vec<f64> = (0..matrix.rows()).map(|row| matrix.diagonal(row)).collect();
    let fill = |row: usize, entries: &mut Vec<(u32, f64)>| {
        entries.push((row as u32, 0.0));
        for (column, value) in matrix.row(row) {
            let (own, other) = (diagonal[row], diagonal[column as usize]);
            let is_small = value.abs() < threshold * own.max(other).min(LARGEST_RATIO * own.min(other));
            if column as usize == row || is_small && roots[row].iter().any(|root| roots[column as usize].contains(root))
            {
                entries[0].1 += value;
            } else {
                entries.push((column, value));
            }
        }
    };
    Matrix::from_fn((matrix.rows(), matrix.rows()), fill)
}
