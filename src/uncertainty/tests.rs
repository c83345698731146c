use fastrand::Rng;

use super::richardson::SAFETY;
use super::{Change, Trend, plus_minus};

fn trend(changes: &[f64]) -> Trend {
    Trend::of(&changes.iter().map(|&change| Change::of(change)).collect::<Vec<_>>(), 1e3)
}

#[test]
fn a_figure_has_the_digits_that_its_bound_leaves() {
    let figures = [
        (18.25404, 0.00192, "18.254 ± 0.002"),
        (7.4568, 2.7, "7 ± 3"),
        (7.4568, 1.21, "7.5 ± 1.3"),
        (-0.00004, 0.003, "0.000 ± 0.003"),
        (7548.7, 61.0, "7550 ± 70"),
        (1.23456e-12, 2e-15, "1.235e-12 ± 2e-15"),
        (5.1712e-5, 9.4e-8, "5.171e-5 ± 1.0e-7"),
        (0.5, 0.0, "0.5"),
    ];
    for (value, bound, shown) in figures {
        assert_eq!(plus_minus(value, bound), shown);
    }
}

#[test]
fn a_figure_never_claims_more_than_its_bound_and_rounds_within_it() {
    let mut rng = Rng::with_seed(14);
    let mut between = |low: f64, high: f64| low + (high - low) * rng.f64();
    for _ in 0..20_000 {
        let size = 10f64.powf(between(-30.0, 30.0));
        let (value, bound) = (size * between(-1.0, 1.0), size * 10f64.powf(between(-13.0, 3.0)));
        let text = plus_minus(value, bound);
        let (shown, claimed) = text.split_once(" ± ").expect(&text);
        let [shown, claimed] = [shown, claimed].map(|number| number.parse::<f64>().expect(&text));
        assert!((1.0 - 1e-10..1.6).contains(&(claimed / bound)), "{value:e} ± {bound:e} as {text}");
        assert!((shown - value).abs() <= 0.5 * claimed, "{value:e} ± {bound:e} as {text}");
    }
}

#[test]
fn the_remainder_of_a_power_law_is_its_error_times_the_factor_of_safety() {
    for order in [0.25, 0.78, 1.0, 2.0] {
        let errors = [0.0, 1.0, 2.0].map(|level: f64| (-order * level).exp2());
        let trend = trend(&[errors[1] - errors[0], errors[2] - errors[1]]);
        assert!((trend.observed.unwrap().log2() - order).abs() < 1e-12);
        assert!((trend.remainder() / errors[2] - SAFETY).abs() < 1e-12, "{order}");
    }
}

#[test]
fn a_change_that_is_small_by_chance_does_not_make_the_bound_small() {
    let steady = trend(&[1.0, 0.25]).remainder();
    for last in [1e-9, 0.0, -1e-9, -0.25] {
        assert!(trend(&[1.0, last]).remainder() >= steady, "{last}");
    }
}

#[test]
fn changes_that_do_not_fall_leave_a_large_and_finite_bound() {
    for changes in [[1.0, 1.0], [1.0, 1.5], [200.0, 800.0]] {
        assert!((10.0..1e4).contains(&(trend(&changes).remainder() / changes[1])), "{changes:?}");
    }
}
