//! Where a rising function crosses a level, if it may jump, and may have no value beyond some point.

/// Arguments closer than this are one, so that a search towards zero ends among the normal numbers.
pub const RESOLUTION: f64 = 1e-200;

/// After so many trials the function is taken to jump, and the search halves the floating-point numbers that are left.
const SMOOTH_TRIALS: u32 = 12;

/// An argument, and the function's distance past the level there: `None` where it has no value.
pub type Sample = (f64, Option<f64>);

/// Narrows a bracket whose first end is short of the level, and whose second is not. Ends with a sample that is
/// within `slack` of the level twice over, or with two that no number lies between.
pub fn narrow(mut ends: [Sample; 2], slack: f64, mut past: impl FnMut(f64) -> Option<f64>) -> [Sample; 2] {
    for trial in 0.. {
        let [(a, short), (b, beyond)] = ends;
        let next = match short.zip(beyond) {
            _ if trial >= SMOOTH_TRIALS && a.min(b) < 0.0 && a.max(b) > 0.0 => 0.0,
            _ if trial >= SMOOTH_TRIALS => {
                f64::from_bits(a.abs().to_bits().midpoint(b.abs().to_bits())).copysign(a + b)
            }
            Some((short, beyond)) if trial % 2 == 0 => a + (b - a) * (short / (short - beyond)),
            _ => a.midpoint(b),
        };
        if trial >= SMOOTH_TRIALS && (next == a || next == b || (b - a).abs() <= RESOLUTION) {
            break;
        }
        let sample = (next, past(next));
        match sample.1 {
            Some(distance) if distance.abs() <= slack => return [sample; 2],
            distance => ends[usize::from(distance.is_none_or(|distance| distance > 0.0))] = sample,
        }
    }
    ends
}
