//! Determinants of differences of points, with the right sign, and zero only if they are zero.
//!
//! Each is first taken in floating point. If that cancels, it is summed again without rounding, as an expansion in
//! the sense of Shewchuk: a list of numbers whose bits do not overlap.

use crate::geometry::simplex::{Point, minus};

/// A sum that keeps this share of its terms' magnitude has five good digits, which also place a grazing crossing.
const TRUSTED: f64 = 1e-10;

/// From its first point to its second.
pub type Arrow = [Point; 2];

/// One component of u × v.
#[inline(always)]
pub fn cross(u: Arrow, v: Arrow, axis: usize) -> f64 {
    let (i, j) = ((axis + 1) % 3, (axis + 2) % 3);
    let (first, second) = ((u[1][i] - u[0][i]) * (v[1][j] - v[0][j]), (u[1][j] - u[0][j]) * (v[1][i] - v[0][i]));
    if (first - second).abs() >= TRUSTED * (first.abs() + second.abs()) {
        return first - second;
    }
    let mut unit = [[0.0; 3]; 2];
    unit[1][axis] = 1.0;
    exact_volume(u, v, unit)
}

/// (u × v) · w.
#[inline(always)]
pub fn volume(u: Arrow, v: Arrow, w: Arrow) -> f64 {
    let (a, b, c) = (minus(u[1], u[0]), minus(v[1], v[0]), minus(w[1], w[0]));
    let (mut sum, mut magnitude) = (0.0, 0.0);
    for (i, j, k) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
        let (first, second) = (a[i] * b[j], a[j] * b[i]);
        sum += (first - second) * c[k];
        magnitude += (first.abs() + second.abs()) * c[k].abs();
    }
    if sum.abs() >= TRUSTED * magnitude { sum } else { exact_volume(u, v, w) }
}

/// Whether `value` + (u × v) · (ε, ε², ε³) is positive.
#[inline(always)]
pub fn is_positive(value: f64, u: Arrow, v: Arrow) -> bool {
    if value != 0.0 { value > 0.0 } else { breaks_tie(u, v) }
}

#[cold]
fn breaks_tie(u: Arrow, v: Arrow) -> bool {
    (0..3).map(|axis| cross(u, v, axis)).find(|&term| term != 0.0).is_some_and(|term| term > 0.0)
}

#[cold]
fn exact_volume(u: Arrow, v: Arrow, w: Arrow) -> f64 {
    // Six products of three differences, of two parts each. A product of three parts has four.
    let (mut parts, mut count) = ([0.0; 6 * 8 * 4], 0);
    let mut add = |mut carry: f64| {
        let mut kept = 0;
        for k in 0..count {
            [carry, parts[kept]] = sum(carry, parts[k]);
            kept += usize::from(parts[kept] != 0.0);
        }
        parts[kept] = carry;
        count = kept + usize::from(carry != 0.0);
    };
    let nonzero = |parts: [f64; 2]| parts.into_iter().filter(|&part| part != 0.0);
    let difference = |arrow: Arrow, axis: usize| nonzero(sum(arrow[1][axis], -arrow[0][axis]));
    for (i, j, k, sign) in
        [(0, 1, 2, 1.0), (1, 2, 0, 1.0), (2, 0, 1, 1.0), (1, 0, 2, -1.0), (2, 1, 0, -1.0), (0, 2, 1, -1.0)]
    {
        for c in difference(w, k) {
            for a in difference(u, i) {
                for ab in difference(v, j).flat_map(|b| nonzero(product(a, b))) {
                    nonzero(product(ab, sign * c)).for_each(&mut add);
                }
            }
        }
    }
    parts[..count].iter().sum()
}

/// Rounded, and what the rounding lost.
fn sum(a: f64, b: f64) -> [f64; 2] {
    let rounded = a + b;
    let taken = rounded - a;
    [rounded, (a - (rounded - taken)) + (b - taken)]
}

/// Rounded, and what the rounding lost. A fused product is correctly rounded, and so the same on every machine.
fn product(a: f64, b: f64) -> [f64; 2] {
    [a * b, a.mul_add(b, -(a * b))]
}
