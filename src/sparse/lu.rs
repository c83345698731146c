//! A complete sparse LU factorisation with pivoting, by faer. A complex matrix is factored as a real one of twice
//! the size.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Conj, MatMut, Par};

use super::inverse::Inverse;
use super::matrix::Matrix;
use crate::krylov::Scalar;

pub struct Lu {
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    scratch: MemBuffer,
    values: Vec<f64>,
}

impl Lu {
    /// `None` if the pattern is singular, or memory runs out.
    pub fn new<T: Scalar>(a: &Matrix<T>) -> Option<Self> {
        let (size, mut entries) = (a.rows(), Vec::with_capacity(a.nonzeros()));
        for (row, column, value) in a.triplets() {
            entries.push(Triplet::new(row, column, value.re()));
            if T::IS_COMPLEX {
                entries.push(Triplet::new(row, size + column, -value.im()));
                entries.push(Triplet::new(size + row, column, value.im()));
                entries.push(Triplet::new(size + row, size + column, value.re()));
            }
        }
        Self::of_entries(size << usize::from(T::IS_COMPLEX), &entries)
    }

    fn of_entries(size: usize, entries: &[Triplet<usize, usize, f64>]) -> Option<Self> {
        let matrix = SparseColMat::try_new_from_triplets(size, size, entries).ok().filter(|_| size > 0)?;
        let symbolic = factorize_symbolic_lu(matrix.symbolic(), Default::default()).ok()?;
        let mut numeric = NumericLu::new();
        let needed = symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default());
        let mut scratch = MemBuffer::try_new(needed).ok()?;
        let stack = MemStack::new(&mut scratch);
        symbolic.factorize_numeric_lu(&mut numeric, matrix.as_ref(), Par::Seq, stack, Default::default()).ok()?;
        let scratch = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        Some(Self { symbolic, numeric, scratch, values: vec![0.0; size] })
    }
}

impl<T: Scalar> Inverse<T> for Lu {
    /// Gives zero if the matrix turns out to be singular.
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        let parts = r.iter().map(|entry| entry.re()).chain(r.iter().map(|entry| entry.im()));
        self.values.iter_mut().zip(parts).for_each(|(value, part)| *value = part);
        let count = self.values.len();
        let values = MatMut::from_column_major_slice_mut(&mut self.values, count, 1);
        let stack = MemStack::new(&mut self.scratch);
        LuRef::new_unchecked(&self.symbolic, &self.numeric).solve_in_place_with_conj(Conj::No, values, Par::Seq, stack);
        if !self.values.iter().all(|value| value.is_finite()) {
            self.values.fill(0.0);
        }
        for (k, z) in z.iter_mut().enumerate() {
            *z = T::from_parts(self.values[k], self.values[count - r.len() + k]);
        }
    }
}
