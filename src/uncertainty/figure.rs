//! A result with its uncertainty, to the digits that mean something.

use crate::case::short;

/// Double precision has no more.
const MOST_DIGITS: i32 = 15;

/// Such as `18.254 ± 0.002`. The bound is rounded up to one digit, or to two if the first is 1, and the value ends at
/// the same place.
pub fn plus_minus(value: f64, bound: f64) -> String {
    if !(bound.is_normal() && value.is_finite()) {
        return short(value);
    }
    let (mantissa, decade) = scientific(bound);
    let place = decade - i32::from(mantissa <= 1.9);
    let units = (mantissa * if place < decade { 10.0 } else { 1.0 }).ceil();
    let bound: f64 = format!("{units}e{place}").parse().unwrap_or(bound);
    let largest = scientific(value.abs().max(bound)).1;
    let place = place.max(largest + 1 - MOST_DIGITS);
    if place <= 0 && (-3..9).contains(&largest) && decade >= -9 {
        let decimals = place.unsigned_abs() as usize;
        let shown = format!("{value:.decimals$}");
        let is_zero = shown.parse() == Ok(0.0);
        return format!("{} ± {bound:.decimals$}", if is_zero { shown.trim_start_matches('-') } else { &shown });
    }
    let bound = short(bound);
    match usize::try_from(scientific(value).1 - place) {
        Ok(_) | Err(_) if value == 0.0 => format!("0 ± {bound}"),
        Ok(decimals) if (0..6).contains(&largest) && place > 0 => {
            format!("{} ± {bound}", short(format!("{value:.decimals$e}").parse().unwrap_or(value)))
        }
        Ok(decimals) if units >= 10.0 => format!("{value:.decimals$e} ± {:.1}e{}", units / 10.0, place + 1),
        Ok(decimals) => format!("{value:.decimals$e} ± {units}e{place}"),
        Err(_) => format!("0 ± {bound}"),
    }
}

/// The mantissa, to twelve digits, and the power of ten.
fn scientific(value: f64) -> (f64, i32) {
    let text = format!("{value:.11e}");
    let parts = text.split_once('e').and_then(|(mantissa, decade)| mantissa.parse().ok().zip(decade.parse().ok()));
    parts.unwrap_or((value, 0))
}
