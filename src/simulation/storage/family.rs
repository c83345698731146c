//! Divides the content of some old cells among the new ones that take their place.

use super::crossing::{RESOLUTION, narrow};
use super::law::{Law, Point};

/// How often the search for a family's u may go four times further.
const WIDENINGS: u32 = 40;

/// Points on some laws, all equally far in u from their guesses, whose contents add up to `total`.
pub fn share_out(members: &[(Law<'_>, Point)], total: f64, scale: f64) -> Vec<Point> {
    let first = members[0].1.u;
    let points =
        |u: f64| members.iter().map(|(law, guess)| law.at(guess.u - first + u).ok()).collect::<Option<Vec<_>>>();
    let sum = |of: fn(&Point) -> f64| members.iter().map(|(_, guess)| of(guess)).sum::<f64>();
    let (missing, slack) = (total - sum(|guess| guess.content), 8.0 * f64::EPSILON * sum(|guess| guess.content.abs()));
    let past = |u: f64| Some(missing.signum() * (points(u)?.iter().map(|point| point.content).sum::<f64>() - total));
    let mut ends = [(first, Some(-missing.abs())); 2];
    if missing.abs() > slack {
        let mut reach = (missing / sum(|guess| guess.slope)).abs().min(scale).max(f64::EPSILON * scale + RESOLUTION);
        for _ in 0..WIDENINGS {
            reach *= 4.0;
            ends = [ends[1], (first + reach.copysign(missing), past(first + reach.copysign(missing)))];
            if ends[1].1.is_none_or(|distance| distance >= 0.0) {
                ends = narrow(ends, slack, past);
                break;
            }
        }
    }
    // Between the two ends lies a jump, or only rounding.
    let near = points(ends[0].0).unwrap_or_else(|| members.iter().map(|member| member.1).collect());
    let far = points(ends[1].0).unwrap_or_else(|| near.clone());
    let mut weights: Vec<f64> = near.iter().zip(&far).map(|(near, far)| (far.content - near.content).abs()).collect();
    if weights.iter().sum::<f64>() == 0.0 {
        weights = members.iter().map(|(law, _)| law.volume()).collect();
    }
    let share = (total - near.iter().map(|point| point.content).sum::<f64>()) / weights.iter().sum::<f64>();
    let nearer_zero = |a: f64, b: f64| if a.abs() < b.abs() { a } else { b };
    let settled = |((near, far), weight): ((&Point, &Point), f64)| Point {
        u: nearer_zero(near.u, far.u),
        content: near.content + share * weight,
        slope: 0.0,
    };
    near.iter().zip(&far).zip(weights).map(settled).collect()
}
