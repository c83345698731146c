//! The smoothers of a cycle: y = R b before the coarse correction, and x = y + Rᵀ (b − M y) after it.
//!
//! Gauss-Seidel runs within each subdomain, so that it is the same on any threads and ranks. With M = (D + L + Lᵀ) + O,
//! where O joins the subdomains, R = (D + L)⁻¹. Each of its steps reads L once, and Lᵀ is never stored. Where O
//! outweighs half of a row's diagonal, the excess moves from O's diagonal to D, and R converges on any definite M.

use std::sync::Arc;

use super::share::{Product, Share};
use crate::settings::{Settings, Smoother};
use crate::simplices::mesh::SUBDOMAINS;
use crate::sparse::{Matrix, Relaxation, Rows, less};

pub enum Smoothing {
    /// M, and R.
    Diagonal { matrix: Product, inverse: Vec<f64> },
    /// M, and R with its transpose.
    Explicit { matrix: Product, inverses: Box<[Product; 2]>, defect: Vec<f64> },
    /// O; L, with its columns counted from their subdomain's first; and D⁻¹.
    GaussSeidel { outer: Product, lower: Rows<f64>, reciprocals: Vec<f64> },
}

impl Smoothing {
    /// Also returns the entries of R; for Gauss-Seidel, those of its diagonal.
    pub fn new(matrix: Arc<Matrix<f64>>, share: &Share, settings: &Settings) -> (Self, usize) {
        let (kind, square) = (settings.smoother, |matrix| Product::new(matrix, share, share));
        let relaxation = (kind != Smoother::GaussSeidel).then(|| Relaxation::new(kind, &matrix, settings));
        let entries = relaxation.as_ref().map_or(share.len(), Relaxation::nonzeros);
        let smoothing = match relaxation {
            Some(Relaxation::Diagonal(inverse)) => Self::Diagonal { matrix: square(matrix), inverse },
            Some(Relaxation::Explicit(inverse)) => {
                let (transposed, defect) = (inverse.transposed(), vec![0.0; share.len()]);
                let inverses = Box::new([inverse, transposed].map(Arc::new).map(square));
                Self::Explicit { matrix: square(matrix), inverses, defect }
            }
            _ => Self::gauss_seidel(&matrix, share),
        };
        (smoothing, entries)
    }

    fn gauss_seidel(matrix: &Matrix<f64>, share: &Share) -> Self {
        let (size, own) = (share.len(), share.rows());
        let (mut lower, mut outer) =
            (Rows::with_capacity(size, matrix.nonzeros() / 2), Rows::with_capacity(size, size / 2));
        let mut reciprocals = vec![0.0; size];
        for subdomain in (0..SUBDOMAINS).map(|subdomain| share.subdomains.rows(subdomain)) {
            for row in subdomain.clone() {
                if own.contains(&row) {
                    let (mut diagonal, mut pull, mut place) = (0.0, 0.0, outer.columns.len());
                    for (column, value) in matrix.row(row) {
                        if !subdomain.contains(&(column as usize)) {
                            outer.columns.push(column);
                            outer.values.push(value);
                            (pull, place) = (pull + value.abs(), place + usize::from((column as usize) < row));
                        } else if (column as usize) < row {
                            lower.columns.push(column - subdomain.start as u32);
                            lower.values.push(value);
                        } else if column as usize == row {
                            diagonal = value;
                        }
                    }
                    let excess = (pull - diagonal.abs() / 2.0).max(0.0);
                    if excess > 0.0 {
                        outer.columns.insert(place, row as u32);
                        outer.values.insert(place, -excess);
                    }
                    reciprocals[row] = if diagonal + excess == 0.0 { 0.0 } else { 1.0 / (diagonal + excess) };
                }
                lower.end_row();
                outer.end_row();
            }
        }
        let outer = Product::new(Arc::new(Matrix::of_sorted((size, size), outer)), share, share);
        Self::GaussSeidel { outer, lower, reciprocals }
    }

    /// y ← R b, and defect ← b − M y.
    pub fn before(&self, b: &mut [f64], y: &mut [f64], defect: &mut [f64]) {
        let matrix = match self {
            Self::Diagonal { matrix, inverse } => {
                matrix.rows.update(y, |row, y| *y = inverse[row] * b[row]);
                matrix
            }
            Self::Explicit { matrix, inverses, .. } => {
                inverses[0].apply(b, y, |_, product, _, y| *y = product);
                matrix
            }
            // The sweep solves (D + L) y = b, which leaves −Lᵀ y − O y.
            Self::GaussSeidel { outer, lower, reciprocals } => {
                outer.rows.map_pair([y, defect], |rows, y, defect| {
                    let terms = b[rows.clone()].iter().zip(&reciprocals[rows.clone()]);
                    for (k, (row, (&b, reciprocal))) in rows.zip(terms).enumerate() {
                        let value = less(b, lower.row(row), y) * reciprocal;
                        (y[k], defect[k]) = (value, 0.0);
                        lower.row(row).for_each(|(column, entry)| defect[column as usize] -= entry * value);
                    }
                });
                return outer.apply(y, defect, |_, product, _, defect| *defect -= product);
            }
        };
        matrix.apply(y, defect, |row, product, _, defect| *defect = b[row] - product);
    }

    /// x ← y + Rᵀ (b − M y).
    pub fn after(&mut self, b: &[f64], y: &mut [f64], x: &mut [f64]) {
        match self {
            Self::Diagonal { matrix, inverse } => {
                matrix.apply(y, x, |row, product, y, x| *x = y[row] + inverse[row] * (b[row] - product))
            }
            Self::Explicit { matrix, inverses, defect } => {
                matrix.apply(y, defect, |row, product, _, defect| *defect = b[row] - product);
                inverses[1].apply(defect, x, |row, product, _, x| *x = y[row] + product);
            }
            // That is (D + Lᵀ) x = b − O y − L y.
            Self::GaussSeidel { outer, lower, reciprocals } => {
                outer.apply(y, x, |row, product, _, x| *x = b[row] - product);
                outer.rows.map(x, |rows, x| {
                    let y = &y[rows.clone()];
                    for (k, (row, reciprocal)) in rows.clone().zip(&reciprocals[rows]).enumerate().rev() {
                        let pulled: f64 = lower.row(row).map(|(column, entry)| entry * y[column as usize]).sum();
                        let value = (x[k] - pulled) * reciprocal;
                        x[k] = value;
                        lower.row(row).for_each(|(column, entry)| x[column as usize] -= entry * value);
                    }
                });
            }
        }
    }
}
