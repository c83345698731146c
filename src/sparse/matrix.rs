//! A matrix in compressed rows, and the products that everything else is made of.

use std::ops::Range;

use sprs::CsMatI;

use super::rows::{Rows, Sum};
use super::vector::in_pieces;
use crate::krylov::Scalar;

/// So many rows tell the share of rows of some kind to a few per cent.
const SAMPLED_ROWS: usize = 400;

/// An entry may differ from its mirror image by this share, as it can after rounding in another program's assembly.
const ASYMMETRY: f64 = 1e-12;

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix<T> {
    stored: CsMatI<T, u32, u32>,
    /// If it is square: for each row, the number of entries below the diagonal, and on it.
    splits: Vec<[u32; 2]>,
}

/// A row in the making: its columns, each once and in any order, with their values.
pub type Entries<T> = Vec<(u32, T)>;

impl<T: Scalar> Matrix<T> {
    /// Entries in one place add up, and zeros are left out.
    pub fn from_triplets(shape: (usize, usize), triplets: impl IntoIterator<Item = (usize, usize, T)>) -> Self {
        let mut all = sprs::TriMatI::<T, u32>::new(shape);
        triplets.into_iter().for_each(|(row, column, value)| all.add_triplet(row, column, value));
        let summed = Self::of_stored(all.to_csr());
        Self::from_fn(shape, |row, entries| entries.extend(summed.row(row).filter(|entry| entry.1 != T::ZERO)))
    }

    /// Builds rows in parallel.
    pub fn from_fn(shape: (usize, usize), fill: impl Fn(usize, &mut Entries<T>) + Sync) -> Self {
        Self::from_rows(shape, || (), |(), row, entries| fill(row, entries))
    }

    /// The same, where each thread has a `workspace` of its own. It must not change what `fill` gives.
    pub fn from_rows<W>(
        shape: (usize, usize),
        workspace: impl Fn() -> W + Sync,
        fill: impl Fn(&mut W, usize, &mut Entries<T>) + Sync,
    ) -> Self {
        let rows = Rows::build(shape.0, 5 * shape.0, &|range, rows| {
            let (mut workspace, mut entries) = (workspace(), Vec::new());
            for row in range {
                entries.clear();
                fill(&mut workspace, row, &mut entries);
                rows.push_sorted(entries.iter().copied());
            }
        });
        Self::of_sorted(shape, rows)
    }

    pub fn of_sorted(shape: (usize, usize), Rows { ends, columns, values }: Rows<T>) -> Self {
        Self::of_stored(CsMatI::new(shape, ends, columns, values))
    }

    fn of_stored(stored: CsMatI<T, u32, u32>) -> Self {
        let mut matrix = Self { stored, splits: Vec::new() };
        if matrix.rows() == matrix.columns() {
            let count = |row: usize| {
                matrix.row(row).fold([0; 2], |[below, on], (column, _)| {
                    [below + u32::from(column < row as u32), on + u32::from(column == row as u32)]
                })
            };
            matrix.splits = (0..matrix.rows()).map(count).collect();
        }
        matrix
    }

    pub fn rows(&self) -> usize {
        self.stored.rows()
    }

    pub fn columns(&self) -> usize {
        self.stored.cols()
    }

    pub fn nonzeros(&self) -> usize {
        self.stored.nnz()
    }

    /// Where a row's entries stand among all.
    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        let ends = self.stored.indptr().into_raw_storage();
        ends[row] as usize..ends[row + 1] as usize
    }

    /// By ascending column.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl DoubleEndedIterator<Item = (u32, T)> + ExactSizeIterator + Clone {
        self.part(self.span(row))
    }

    #[inline(always)]
    pub fn part(&self, span: Range<usize>) -> impl DoubleEndedIterator<Item = (u32, T)> + ExactSizeIterator + Clone {
        self.stored.indices()[span.clone()].iter().copied().zip(self.stored.data()[span].iter().copied())
    }

    /// They are evenly spread. An odd stride does not fall in step with the blocks of a mesh.
    pub fn sample_rows(&self) -> impl ExactSizeIterator<Item = usize> {
        (0..self.rows()).step_by((self.rows() / SAMPLED_ROWS) | 1)
    }

    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, T)> {
        (0..self.rows()).flat_map(|row| self.row(row).map(move |(column, value)| (row, column as usize, value)))
    }

    /// Of a square matrix.
    #[inline(always)]
    pub fn diagonal(&self, row: usize) -> T {
        let [lower, upper] = self.sides(row);
        self.stored.data()[lower.end..upper.start].first().copied().unwrap_or(T::ZERO)
    }

    /// The spans of a row's entries below the diagonal, and above it.
    #[inline(always)]
    pub fn sides(&self, row: usize) -> [Range<usize>; 2] {
        let (span, [below, on]) = (self.span(row), self.splits[row].map(|count| count as usize));
        [span.start..span.start + below, span.start + below + on..span.end]
    }

    /// Calls `each` with every row, its place in `out`, and its product with `x`.
    #[inline(always)]
    pub fn products(&self, x: &[T], out: &mut [T], each: impl Fn(usize, &mut T, T) + Sync) {
        in_pieces(out, |first, out| self.products_from(first, x, out, &each));
    }

    /// The same on one thread, for as many rows from `first` on as `out` has places.
    #[inline(always)]
    pub fn products_from(&self, first: usize, x: &[T], out: &mut [T], each: impl Fn(usize, &mut T, T)) {
        let (ends, columns) = (&self.stored.indptr().into_raw_storage()[first..], self.stored.indices());
        let (values, mut at) = (&self.stored.data()[..columns.len()], ends[0] as usize);
        for (row, (out, &end)) in (first..).zip(out.iter_mut().zip(&ends[1..])) {
            let (mut sum, end) = (T::ZERO, columns.len().min(end as usize));
            while at < end {
                sum += values[at] * x[columns[at] as usize];
                at += 1;
            }
            each(row, out, sum);
        }
    }

    /// y ← A x.
    pub fn multiply(&self, x: &[T], y: &mut [T]) {
        self.products(x, y, |_, y, product| *y = product);
    }

    /// r ← b − A x.
    pub fn defect(&self, b: &[T], x: &[T], r: &mut [T]) {
        self.products(x, r, |row, r, product| *r = b[row] - product);
    }

    pub fn transposed(&self) -> Self {
        Self::of_stored(self.stored.transpose_view().to_other_storage())
    }

    pub fn map<U: Scalar>(&self, each: impl Fn(T) -> U) -> Matrix<U> {
        Matrix { stored: self.stored.map(|&value| each(value)), splits: self.splits.clone() }
    }

    /// With each row and each column multiplied by its factor.
    pub fn scaled(&self, rows: &[f64], columns: &[f64]) -> Self {
        Self::from_fn(self.stored.shape(), |row, entries| {
            entries.extend(self.row(row).map(|(column, value)| (column, value * rows[row] * columns[column as usize])))
        })
    }

    /// R A P, with this for A.
    pub fn galerkin(&self, restriction: &Self, prolongation: &Self) -> Self {
        let size = prolongation.columns();
        let rows = Rows::build(size, 2 * self.nonzeros(), &|range, rows| {
            let (mut half, mut sum) = (Sum::new(self.columns()), Sum::new(size));
            for row in range {
                half.set(restriction.row(row), self);
                sum.set(half.entries(), prolongation);
                rows.push_sorted(sum.entries());
            }
        });
        Self::of_sorted((size, size), rows)
    }

    /// The part in these rows and columns, each counted from its first.
    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self::from_fn((rows.len(), columns.len()), |row, entries| {
            let inside = self.row(rows.start + row).filter(|entry| columns.contains(&(entry.0 as usize)));
            entries.extend(inside.map(|(column, value)| (column - columns.start as u32, value)));
        })
    }

    /// Row and column k of the result are row and column `order[k]`.
    pub fn permuted(&self, order: &[u32]) -> Self {
        let position = inverse_of(order);
        Self::from_fn(self.stored.shape(), |row, entries| {
            entries.extend(self.row(order[row] as usize).map(|(column, value)| (position[column as usize], value)));
        })
    }

    /// With the first entry of a row that has several doubled. That ties an unknown down, where nothing else fixes the level of the
    /// solution. Any level will do for a correction.
    pub fn tied_down(&self) -> Self {
        let coupled = (0..self.rows()).find(|&row| self.row(row).nth(1).is_some()).unwrap_or(0);
        let first =
            self.triplets().filter(|&(row, column, _)| row >= coupled && (row == column || coupled == 0)).take(1);
        Self::from_triplets((self.rows(), self.columns()), self.triplets().chain(first))
    }

    pub fn is_hermitian(&self) -> bool {
        let transposed = self.transposed();
        let mirrored = |(a, b): (&T, &T)| (*a - b.conj()).modulus() <= ASYMMETRY * a.modulus();
        self.stored.indices() == transposed.stored.indices()
            && self.stored.data().iter().zip(transposed.stored.data()).all(mirrored)
    }
}

impl<T: Scalar> Sum<T> {
    /// Becomes the product of a sparse row and `matrix`.
    #[inline(always)]
    fn set(&mut self, row: impl Iterator<Item = (u32, T)>, matrix: &Matrix<T>) {
        self.clear();
        for (middle, factor) in row {
            self.add(matrix.row(middle as usize).map(|(column, value)| (column, factor * value)));
        }
    }
}

pub fn inverse_of(permutation: &[u32]) -> Vec<u32> {
    let mut inverse = vec![0; permutation.len()];
    (0..).zip(permutation).for_each(|(position, &item)| inverse[item as usize] = position);
    inverse
}

/// Finds a column among the entries of a row in the making. It needs no clearing between rows.
pub struct Gather(Vec<u32>);

impl Gather {
    pub fn new(columns: usize) -> Self {
        Self(vec![0; columns])
    }

    #[inline(always)]
    pub fn find<T>(&self, entries: &[(u32, T)], column: u32) -> Option<usize> {
        Some(self.0[column as usize] as usize).filter(|&at| entries.get(at).is_some_and(|entry| entry.0 == column))
    }

    #[inline(always)]
    pub fn add<T: Scalar>(&mut self, entries: &mut Entries<T>, column: u32, value: T) {
        match self.find(entries, column) {
            Some(at) => entries[at].1 += value,
            None => {
                self.0[column as usize] = entries.len() as u32;
                entries.push((column, value));
            }
        }
    }
}
