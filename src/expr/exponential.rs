//! An exponential without branches or calls, so that a loop over it runs on vector lanes.
//!
//! With x = n ln 2 + r and |r| ≤ ½ ln 2, exp x = 2ⁿ exp r, and exp r is its Taylor series to r¹³.

/// Adding this rounds a number to an integer, which is left in the low bits of the sum.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// ln 2 in two parts; the first has 32 significant bits, so that its product with n is exact.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];

const INVERSE_FACTORIAL: [f64; 14] = {
    let mut terms = [1.0; 14];
    let mut k = 2;
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

/// Within two units in the last place. Results below 10⁻³⁰⁷ are zero, since subnormal numbers are slow.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let bounded = x.clamp(-707.0, 710.0);
    let rounded = bounded * std::f64::consts::LOG2_E + ROUNDER;
    let n = rounded - ROUNDER;
    let r = bounded - n * LN_2[0] - n * LN_2[1];

    let pair = |k: usize| INVERSE_FACTORIAL[k] + r * INVERSE_FACTORIAL[k + 1];
    let (r2, r4) = (r * r, r * r * (r * r));
    let tail = pair(2) + r2 * pair(4) + r4 * (pair(6) + r2 * pair(8) + r4 * (pair(10) + r2 * pair(12)));
    let series = 1.0 + (r + r2 * tail);

    // 2ⁿ⁻¹, since n can be one more than the largest exponent.
    let half_power = f64::from_bits(rounded.to_bits().wrapping_add(1022) << 52);
    if x < -707.0 { 0.0 } else { series * half_power * 2.0 }
}
