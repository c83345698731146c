//! Classical algebraic multigrid's choice of a coarse level. A complex matrix counts by its real part.

mod interpolation;
mod splitting;
mod strength;

use super::matrix::Matrix;
use crate::krylov::Scalar;

/// With fewer strong couplings in a row, the matrix falls apart into lines, which coarsen cheaply as they are.
const LINE_LIKE: f64 = 3.0;

/// An `aggressive` one keeps half as many points or fewer, which takes a few more iterations and far less set-up.
pub fn prolongation<T: Scalar>(a: &Matrix<T>, aggressive: bool) -> Matrix<T> {
    let strong = strength::strong_couplings(a);
    let coarse = splitting::split(&strong, &[]);
    if aggressive && strong.columns.len() as f64 > LINE_LIKE * a.rows() as f64 {
        interpolation::in_passes(a, &strong, &splitting::thin(&strong, coarse))
    } else {
        interpolation::extended(a, &strong, &coarse)
    }
}

/// One whose coarse points include those that are to be `kept`. Also lists them all, in their order on the coarse
/// level.
pub fn keeping(a: &Matrix<f64>, kept: &[u32]) -> (Matrix<f64>, Vec<u32>) {
    let strong = strength::strong_couplings(a);
    let coarse = splitting::split(&strong, kept);
    let points = (0..).zip(&coarse.numbers).filter_map(|(point, &number)| (number != splitting::FINE).then_some(point));
    (interpolation::extended(a, &strong, &coarse), points.collect())
}
