//! The means over the cells of a block, from the polynomial through Gauss's points across the whole block.
//!
//! Their sum is Gauss's rule itself, so it is far more accurate than any one of them. It takes a fraction of the
//! points that rules for each cell would.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::parallel::vectorized;

/// The cells along a side of a block.
const CELLS: usize = 4;

/// The points along a side, and Peano's constant: the error of the block's mean, over the Taylor coefficient of degree 6
/// across one cell.
const ORDERS: [(u8, f64); 5] = [(4, 0.122), (6, 0.008), (8, 0.001_36), (12, 1.21e-4), (16, 2.2e-5)];

/// These rules are of far higher degree than that bound knows of, so it may exceed the tolerance by this factor. The totals of
/// narrow peaks are then as exact as with a rule for each cell; at 300 they begin to be less so.
const ALLOWANCE: f64 = 30.0;

pub struct Interpolant {
    /// On the unit interval.
    pub nodes: Vec<f64>,
    /// For each node, its weight in the mean over each cell.
    weights: Vec<[f64; CELLS]>,
}

/// Gauss's positions and weights on the unit interval, by Newton's method on Legendre's polynomial.
fn gauss(count: usize) -> Vec<(f64, f64)> {
    let (degree, raise) = (count as f64, |x: f64, [before, last]: [f64; 2], k: f64| {
        [last, ((2.0 * k + 1.0) * x * last - k * before) / (k + 1.0)]
    });
    let legendre = |x: f64| {
        let [before, value] = (1..count).fold([1.0, x], |pair, k| raise(x, pair, k as f64));
        (value, degree * (before - x * value) / (1.0 - x * x))
    };
    let node = |k: usize| {
        let guess = -libm::cos(PI * (k as f64 + 0.75) / (degree + 0.5));
        let x = (0..6).fold(guess, |x, _| x - legendre(x).0 / legendre(x).1);
        ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * legendre(x).1.powi(2)))
    };
    (0..count).map(node).collect()
}

impl Interpolant {
    /// The fewest points along a side whose error is within a `tolerance`, given the Taylor `coefficient` of degree 6.
    pub(super) fn points_for(coefficient: f64, tolerance: f64) -> Option<u8> {
        ORDERS.iter().find(|order| order.1 * coefficient <= ALLOWANCE * tolerance).map(|order| order.0)
    }

    /// With one of the `ORDERS` of points along a side.
    pub fn of(points: u8) -> &'static Self {
        static ALL: LazyLock<[Interpolant; ORDERS.len()]> =
            LazyLock::new(|| ORDERS.map(|(points, _)| Interpolant::new(points)));
        &ALL[ORDERS.partition_point(|order| order.0 < points)]
    }

    fn new(points: u8) -> Self {
        let rule = gauss(points.into());
        let nodes: Vec<f64> = rule.iter().map(|node| node.0).collect();
        let lagrange = |own: f64, x: f64| -> f64 {
            nodes.iter().filter(|&&other| other != own).map(|other| (x - other) / (own - other)).product()
        };
        let mean = |own: f64, cell: usize| {
            rule.iter().map(|(at, weight)| weight * lagrange(own, (cell as f64 + at) / CELLS as f64)).sum()
        };
        Self { weights: nodes.iter().map(|&own| from_fn(|cell| mean(own, cell))).collect(), nodes }
    }

    /// From the `values` at the points of some blocks to the `means` over their cells, both with x fastest. Values of one sign
    /// give means of that sign.
    pub fn means<const D: usize>(&self, values: &[f64], means: &mut [f64]) {
        let (order, count) = (self.nodes.len(), self.nodes.len().pow(D as u32));
        let (mut work, stride) = (vec![[0.0; CELLS]; 2 * count / order], means.len() / (values.len() / count));
        vectorized!(|_isa| for (values, means) in values.chunks_exact(count).zip(means.chunks_exact_mut(stride)) {
            let ((mut from, mut to), mut rows) = (work.split_at_mut(count / order), 0);
            for axis in 0..D {
                // Each pass takes the slowest axis, and makes it the fastest.
                let given = if axis == 0 { values } else { from.as_flattened() };
                rows = order.pow((D - 1 - axis) as u32) * CELLS.pow(axis as u32);
                for (first, to) in to[..rows].iter_mut().enumerate() {
                    let mut sums = [0.0; CELLS];
                    for (k, weights) in self.weights.iter().enumerate() {
                        let value = given[first + k * rows];
                        sums = from_fn(|cell| sums[cell] + weights[cell] * value);
                    }
                    *to = sums;
                }
                (from, to) = (to, from);
            }
            let means = &mut means[..rows * CELLS];
            means.copy_from_slice(from[..rows].as_flattened());
            keep_sign(values, means);
        })
    }
}

/// Draws the `means` towards their own mean until none has a sign that the `values` lack (Zhang & Shu, 2010).
#[inline(always)]
fn keep_sign(values: &[f64], means: &mut [f64]) {
    if means.iter().fold(true, |all, own| all & (own.is_sign_negative() == means[0].is_sign_negative())) {
        return;
    }
    let mean = means.iter().sum::<f64>() / means.len() as f64;
    let opposes = |value: f64| value * mean.signum() < 0.0;
    if !means.iter().any(|&own| opposes(own)) || values.iter().any(|&value| opposes(value)) {
        return;
    }
    let share = means.iter().filter(|&&own| opposes(own)).map(|own| mean / (mean - own)).fold(1.0, f64::min);
    for own in means {
        let drawn = mean + share * (*own - mean);
        *own = if opposes(drawn) { 0.0 } else { drawn };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn means_of(points: u8, function: impl Fn(f64, f64) -> f64) -> [f64; 16] {
        let (interpolant, mut means) = (Interpolant::of(points), [0.0; 16]);
        let (nodes, function) = (&interpolant.nodes, &function);
        let values: Vec<_> = nodes.iter().flat_map(|&y| nodes.iter().map(move |&x| function(x, y))).collect();
        interpolant.means::<2>(&values, &mut means);
        means
    }

    #[test]
    fn the_means_are_exact_for_polynomials_of_its_degree() {
        for (points, _) in ORDERS {
            let degree = i32::from(points) - 1;
            let exact = |cell: usize, degree: i32| {
                let [low, high] = [cell, cell + 1].map(|plane| (plane as f64 / 4.0).powi(degree + 1));
                4.0 * (high - low) / f64::from(degree + 1)
            };
            for (cell, mean) in means_of(points, |x, y| x.powi(degree) * y * y).into_iter().enumerate() {
                assert!((mean - exact(cell % 4, degree) * exact(cell / 4, 2)).abs() < 1e-14, "{points} {cell}");
            }
        }
    }

    #[test]
    fn the_constants_are_those_of_peanos_kernel() {
        for (points, constant) in ORDERS {
            let rule = gauss(points.into());
            let kernel = |t: f64| {
                (1.0 - t).powi(6)
                    - 6.0 * rule.iter().map(|(at, weight)| weight * (at - t).max(0.0).powi(5)).sum::<f64>()
            };
            let norm = (0..1000).map(|k| kernel((f64::from(k) + 0.5) / 1000.0).abs()).sum::<f64>() / 1000.0;
            assert!((1.0..1.02).contains(&(constant / (norm * 4f64.powi(6)))), "{points}");
        }
    }

    #[test]
    fn a_steep_tail_keeps_its_sign_and_its_total() {
        for sign in [1.0, -1.0] {
            let means = means_of(4, |x, _| sign * (-12.0 * x).exp());
            let by_gauss: f64 = gauss(4).iter().map(|(at, weight)| weight * sign * (-12.0 * at).exp()).sum();
            assert!(means.iter().all(|mean| sign * mean >= 0.0), "{means:?}");
            assert!((means.iter().sum::<f64>() / 16.0 - by_gauss).abs() < 1e-15);
        }
    }
}
