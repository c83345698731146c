//! Sparse approximate inverses, after Bröker, Grote, Mayer and Reusken: row k of M minimises ‖eₖᵀ − mₖ A‖ over a
//! pattern. That is the diagonal for SPAI-0, and the pattern of A for SPAI-1. SPAI(ε) starts from the diagonal and
//! adds the most profitable entries until the norm is below ε, as Grote and Huckle do.
//!
//! The rows of A that mₖ combines are made orthonormal one by one, so a pattern grows at the cost of its new rows.

use super::matrix::{Entries, Gather, Matrix};
use super::vector::dot;
use crate::krylov::Scalar;

/// Entries that one step of SPAI(ε) may add to a row, and the most that a row may have.
const STEP: usize = 5;
const LONGEST: usize = 64;

/// A gain within this share of the mean counts as reaching it, so that rounding does not part equal candidates.
const TIE: f64 = 1e-9;

/// A smaller gain is only rounding, since the squared residual starts at 1.
const LEAST_GAIN: f64 = 1e-12;

/// A row is dependent on those before it if Gram-Schmidt leaves no more than this share of its squared norm.
const DEPENDENT: f64 = 1e-20;

pub fn diagonal<T: Scalar>(a: &Matrix<T>) -> Vec<T> {
    let entry = |row| a.diagonal(row).conj() * (1.0 / square(a, row).max(f64::MIN_POSITIVE));
    (0..a.rows()).map(entry).collect()
}

pub fn on_pattern<T: Scalar>(a: &Matrix<T>) -> Matrix<T> {
    let workspace = || Fit::new(a);
    Matrix::from_rows((a.rows(), a.rows()), workspace, |fit, row, entries| {
        // A dense row would cost the cube of its length, so it keeps its largest entries.
        entries.extend(a.row(row));
        if entries.len() > LONGEST {
            entries.sort_by(|a, b| b.1.square().total_cmp(&a.1.square()));
        }
        fit.start(row);
        let others = entries.drain(..).take(LONGEST).filter(|entry| entry.0 as usize != row);
        others.for_each(|(column, _)| fit.take(column));
        fit.solve(entries);
    })
}

pub fn adaptive<T: Scalar>(a: &Matrix<T>, epsilon: f64) -> Matrix<T> {
    let (transposed, squares) = (a.transposed(), (0..a.rows()).map(|row| square(a, row)).collect::<Vec<_>>());
    let workspace = || (Fit::new(a), Gather::new(a.rows()));
    Matrix::from_rows((a.rows(), a.rows()), workspace, |(fit, gather), row, entries| {
        fit.start(row);
        while fit.square() >= epsilon * epsilon && fit.pattern.len() < LONGEST {
            // Row j alone would take |r · aⱼ|² / ‖aⱼ‖² off ‖r‖².
            for &(column, residual) in &fit.residual {
                let others = transposed.row(column as usize);
                others.for_each(|(other, value)| gather.add(entries, other, residual * value.conj()));
            }
            let untried = entries.drain(..).filter(|(other, _)| !fit.tried.contains(other));
            let mut gains: Vec<_> =
                untried.map(|(other, along)| (along.square() / squares[other as usize], other)).collect();
            let mean = gains.iter().map(|gain| gain.0).sum::<f64>() / gains.len() as f64;
            gains.retain(|gain| gain.0 >= (1.0 - TIE) * mean && gain.0 > LEAST_GAIN);
            gains.sort_by(|a, b| b.0.total_cmp(&a.0));
            if gains.is_empty() {
                break;
            }
            gains.into_iter().take(STEP).for_each(|(_, other)| fit.take(other));
        }
        fit.solve(entries);
    })
}

fn square<T: Scalar>(a: &Matrix<T>, row: usize) -> f64 {
    a.row(row).map(|entry| entry.1.square()).sum()
}

/// The least-squares problem of one row, by Gram-Schmidt.
struct Fit<'a, T> {
    a: &'a Matrix<T>,
    gather: Gather,
    /// eₖᵀ − mₖ A. Its columns, with k first, are also those of the basis.
    residual: Entries<T>,
    tried: Vec<u32>,
    /// Those of `tried` that are independent.
    pattern: Vec<u32>,
    /// The orthonormal vectors one after another, each as long as the residual was then; and where they end.
    basis: Vec<T>,
    ends: Vec<usize>,
    /// The triangular factor, by columns.
    factor: Vec<T>,
}

impl<'a, T: Scalar> Fit<'a, T> {
    fn new(a: &'a Matrix<T>) -> Self {
        let (residual, tried, pattern, basis, ends, factor) = Default::default();
        Self { a, gather: Gather::new(a.rows()), residual, tried, pattern, basis, ends, factor }
    }

    fn start(&mut self, row: usize) {
        self.residual.clear();
        [&mut self.tried, &mut self.pattern].into_iter().for_each(Vec::clear);
        [&mut self.basis, &mut self.factor].into_iter().for_each(Vec::clear);
        self.ends.splice(.., [0]);
        self.gather.add(&mut self.residual, row as u32, T::ONE);
        self.take(row as u32);
    }

    fn square(&self) -> f64 {
        self.residual[0].1.re()
    }

    fn take(&mut self, row: u32) {
        self.tried.push(row);
        let (start, entries) = (self.basis.len(), self.a.row(row as usize));
        entries.clone().for_each(|(column, _)| self.gather.add(&mut self.residual, column, T::ZERO));
        self.basis.resize(start + self.residual.len(), T::ZERO);
        let (earlier, new) = self.basis.split_at_mut(start);
        entries.for_each(|(column, value)| new[self.gather.find(&self.residual, column).unwrap_or(0)] = value);
        let whole = dot(new, new).re();
        for vector in self.ends.windows(2).map(|ends| &earlier[ends[0]..ends[1]]) {
            let along = dot(&new[..vector.len()], vector);
            new.iter_mut().zip(vector).for_each(|(new, &entry)| *new -= along * entry);
            self.factor.push(along);
        }
        let left = dot(new, new).re();
        if left <= DEPENDENT * whole || !left.is_normal() {
            self.basis.truncate(start);
            return self.factor.truncate(self.factor.len() - self.pattern.len());
        }
        new.iter_mut().for_each(|entry| *entry = *entry * (1.0 / left.sqrt()));
        self.residual.iter_mut().zip(&*new).for_each(|(residual, &entry)| residual.1 -= new[0].conj() * entry);
        self.factor.push(left.sqrt().into());
        self.pattern.push(row);
        self.ends.push(self.basis.len());
    }

    fn solve(&self, entries: &mut Entries<T>) {
        entries.extend(self.pattern.iter().zip(&self.ends).map(|(&row, &start)| (row, self.basis[start].conj())));
        for j in (0..entries.len()).rev() {
            let column = &self.factor[j * (j + 1) / 2..];
            let weight = entries[j].1 / column[j];
            (0..j).for_each(|i| entries[i].1 -= column[i] * weight);
            entries[j].1 = weight;
        }
    }
}
