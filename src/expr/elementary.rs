//! Elementary functions without branches or calls, so that a loop over one runs on vector lanes.
//!
//! Each reduces its argument to a short interval, and sums a Taylor series there. All are right to a few units in the last
//! place.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LOG2_E};

/// Adding this rounds a number to an integer, which is left in the low bits of the sum.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// ln 2 in two parts; the first has 32 significant bits, so that its product with n is exact.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];

/// π/2 in three parts, of which the first two have 33 significant bits.
const QUARTER_TURN: [f64; 3] = [1.570_796_326_734_125_6, 6.077_100_506_303_966e-11, 2.022_266_248_795_950_6e-21];

const INVERSE_FACTORIAL: [f64; 18] = {
    let mut terms = [1.0; 18];
    let mut k = 2;
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

/// With x = n ln 2 + r and |r| ≤ ½ ln 2: exp r − 1, and 2ⁿ⁻¹, since n can be one more than the largest exponent.
#[inline(always)]
fn exponential_parts(x: f64) -> [f64; 2] {
    let bounded = x.clamp(-707.0, 710.0);
    let rounded = bounded * LOG2_E + ROUNDER;
    let n = rounded - ROUNDER;
    let r = bounded - n * LN_2[0] - n * LN_2[1];

    let pair = |k: usize| INVERSE_FACTORIAL[k] + r * INVERSE_FACTORIAL[k + 1];
    let (r2, r4) = (r * r, r * r * (r * r));
    let tail = pair(2) + r2 * pair(4) + r4 * (pair(6) + r2 * pair(8) + r4 * (pair(10) + r2 * pair(12)));
    [r + r2 * tail, f64::from_bits(rounded.to_bits().wrapping_add(1022) << 52)]
}

/// Results below 10⁻³⁰⁷ are zero, since subnormal numbers are slow.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let [excess, half_power] = exponential_parts(x);
    if x < -707.0 { 0.0 } else { (1.0 + excess) * half_power * 2.0 }
}

/// From exp(−2|x|) − 1, which keeps its digits near zero.
#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    let [excess, half_power] = exponential_parts(-2.0 * x.abs());
    let fall = 2.0 * half_power * excess + (2.0 * half_power - 1.0);
    (fall / (fall + 2.0)).copysign(x)
}

/// With x = 2ⁿ (1 + f) and 1 + f between 1/√2 and √2, ln(1 + f) is twice the inverse hyperbolic tangent of f / (2 + f).
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const MANTISSA: u64 = (1 << 52) - 1;
    let (normal, lift) = if x < f64::MIN_POSITIVE { (x * (1u64 << 60) as f64, 60.0) } else { (x, 0.0) };
    let shifted = normal.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let n = f64::from_bits(ROUNDER.to_bits() | shifted >> 52) - (ROUNDER + 1023.0) - lift;
    let f = f64::from_bits((shifted & MANTISSA) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let (s, mut tail) = (f / (2.0 + f), 0.0);
    for k in 0..10 {
        tail = s * s * (2.0 / f64::from(21 - 2 * k) + tail);
    }
    let value = n * LN_2[0] + (f - (s * (f - tail) - n * LN_2[1]));
    let limit = if x == 0.0 { f64::NEG_INFINITY } else { if x > 0.0 { x } else { f64::NAN } };
    if (x > 0.0) & (x < f64::INFINITY) { value } else { limit }
}

/// Whether an angle has so few quarter turns that their products with `QUARTER_TURN` are exact.
#[inline(always)]
pub fn is_reducible(x: f64) -> bool {
    x.abs() < 1e6
}

/// Of an angle that is reducible, plus some `quarter_turns`.
#[inline(always)]
pub fn sine(x: f64, quarter_turns: u64) -> f64 {
    let rounded = x * FRAC_2_PI + ROUNDER;
    let (n, quadrant) = (rounded - ROUNDER, rounded.to_bits().wrapping_add(quarter_turns));
    let r = x - n * QUARTER_TURN[0] - n * QUARTER_TURN[1] - n * QUARTER_TURN[2];
    let (mut even, mut odd) = (0.0, 0.0);
    for k in 0..8 {
        even = r * r * (INVERSE_FACTORIAL[16 - 2 * k] - even);
        odd = r * r * (INVERSE_FACTORIAL[17 - 2 * k] - odd);
    }
    let value = if quadrant & 1 == 0 { r - r * odd } else { 1.0 - even };
    f64::from_bits(value.to_bits() ^ (quadrant & 2) << 62)
}

/// Whether `power` takes this exponent. Each squaring doubles the rounding error.
#[inline(always)]
pub fn is_small_integer(x: f64) -> bool {
    (x != 0.0) & (x.abs() < 8.0) & (x + ROUNDER - ROUNDER == x)
}

#[inline(always)]
pub fn power(x: f64, exponent: f64) -> f64 {
    let bits = (exponent.abs() + ROUNDER).to_bits();
    let factor = |bit: u64, power: f64| if bits & bit == 0 { 1.0 } else { power };
    let product = factor(1, x) * factor(2, x * x) * factor(4, x * x * (x * x));
    if exponent < 0.0 { 1.0 / product } else { product }
}
