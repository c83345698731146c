//! (I − G)⁻¹ ≈ I + W ((I − H)⁻¹ − I) Wᴴ, from Arnoldi's G W ≈ W H.
//!
//! All of Arnoldi's vectors are kept, as in the experiments of Dillon et al. A Schur form of H would then only turn
//! the basis, so none is needed, and a real matrix stays real.

use super::inverse::Inverse;
use super::lu::Lu;
use super::matrix::Matrix;
use super::vector::{add, dot, for_each, norm, random};
use crate::krylov::Scalar;

/// A vector adds to the basis if Gram-Schmidt leaves more than this share of it. Less would be mostly rounding.
const INDEPENDENT: f64 = 1e-12;

/// Both by columns.
#[derive(Default)]
pub struct LowRank<T> {
    basis: Vec<Vec<T>>,
    /// (I − H)⁻¹ − I.
    core: Vec<Vec<T>>,
}

impl<T: Scalar> LowRank<T> {
    /// `apply` replaces a vector of length `size` by G times it.
    pub fn new(size: usize, rank: usize, apply: impl Fn(&mut [T])) -> Self {
        let (mut basis, mut entries) = (Vec::new(), Vec::new());
        for j in 0..rank.min(size) {
            // At the start, and where the space so far is invariant.
            if basis.len() == j {
                extend(&mut basis, random(size + j).split_off(j));
            }
            let Some(mut next) = basis.get(j).cloned() else { break };
            apply(&mut next);
            entries.push((j, j, T::ONE));
            let coordinates = extend(&mut basis, next);
            entries.extend(coordinates.into_iter().take(rank).enumerate().map(|(i, along)| (i, j, -along)));
        }
        basis.truncate(rank);
        let rank = basis.len();
        let Some(mut factors) = Lu::new(&Matrix::from_triplets((rank, rank), entries)) else { return Self::default() };
        let column = |j: usize| {
            let (unit, mut column): (Vec<T>, _) =
                ((0..rank).map(|i| f64::from(i == j).into()).collect(), vec![T::ZERO; rank]);
            factors.apply(&unit, &mut column);
            column[j] -= T::ONE;
            column
        };
        Self { basis, core: (0..rank).map(column).collect() }
    }

    pub fn apply(&self, x: &mut [T]) {
        let mut weights = vec![T::ZERO; self.basis.len()];
        self.basis.iter().zip(&self.core).for_each(|(vector, column)| add(&mut weights, dot(x, vector), column));
        self.basis.iter().zip(weights).for_each(|(vector, weight)| add(x, weight, vector));
    }

    pub fn nonzeros(&self) -> usize {
        self.basis.iter().chain(&self.core).map(Vec::len).sum()
    }
}

/// Adds to an orthonormal `basis` what `vector` has beyond it, if anything. Returns the vector's coordinates.
fn extend<T: Scalar>(basis: &mut Vec<Vec<T>>, mut vector: Vec<T>) -> Vec<T> {
    let (whole, mut coordinates) = (norm(&vector), vec![T::ZERO; basis.len()]);
    // Gram-Schmidt twice is enough.
    for (k, other) in basis.iter().enumerate().cycle().take(2 * basis.len()) {
        let along = dot(&vector, other);
        add(&mut vector, -along, other);
        coordinates[k] += along;
    }
    let length = norm(&vector);
    if length > INDEPENDENT * whole && length.is_normal() {
        for_each(&mut vector, |_, entry| *entry = *entry * (1.0 / length));
        basis.push(vector);
        coordinates.push(length.into());
    }
    coordinates
}
