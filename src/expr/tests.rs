use fastrand::Rng;

use super::*;

fn scope() -> Scope {
    Scope {
        constants: Arc::new([("depth".to_owned(), 4.0)].into()),
        variables: vec![Variable::Coordinate(0), Variable::Coordinate(1), Variable::Time],
        unknowns: Default::default(),
        ..Scope::default()
    }
}

fn value(text: &str, point: [f64; 2], time: f64) -> f64 {
    Expr::parse(text, &scope()).unwrap().evaluate(&[point].into_iter().collect(), time)[0]
}

#[test]
fn reads_as_mathematics_does() {
    let table = [
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("2^-1", 0.5),
        ("1/2", 0.5),
        ("2**x * 2", 16.0),
        ("2^-1 * 4", 2.0),
        ("x - y - t", -4.0),
        ("24 / x / 2", 4.0),
        ("1.5e1 + .5 + 2E-1*5", 16.5),
        ("x < y && !(t > 2) || 0", 1.0),
        ("(x <= 3) + (x >= 4) + (x == 3) + (x != 3)", 2.0),
        ("if(x > 5, sqrt(-1), depth)", 4.0),
        ("x > 5 && log(-x) > 0", 0.0),
        ("mod(-x, y)", 2.0),
        ("min(y, x, 7) + max(1, t)", 5.0),
        ("hypot(x, depth) + hypot(3e200, 4e200) / 1e200", 10.0),
        ("floor(-0.5) + ceil(0.5) + abs(-x) + log10(100) + log(exp(t))", 7.0),
        ("4 * atan2(x, x) / pi + 2 * asin(1) / pi + acos(1) + tan(atan(t))", 4.0),
        ("sin(x)^2 + cos(x)^2 + cosh(t)^2 - sinh(t)^2 + tanh(0) + erf(t) + erfc(t)", 3.0),
        ("erf(1)", 0.842_700_792_949_715),
    ];
    for (text, expected) in table {
        assert!((value(text, [3.0, 5.0], 2.0) - expected).abs() < 1e-13, "{text}");
    }
}

#[test]
fn a_value_that_is_no_number_is_not_hidden() {
    for text in ["max(sqrt(-x), 1)", "if(log(-x) > 0, 1, 2)", "sqrt(-x)^0", "!sqrt(-x)", "exp(sqrt(-x))"] {
        assert!(value(text, [1.0, 1.0], 0.0).is_nan(), "{text}");
    }
}

#[test]
fn a_fault_is_pointed_at_with_its_remedy() {
    let table = [
        ("1 + sine(x)", "sine", "`sin`"),
        ("2 * dept", "dept", "`depth`"),
        ("2x", "x", "2*x"),
        ("z + 1", "z", "only on x, y, t"),
        ("3 * (x + 1", "(", "add a `)`"),
        ("0 < x < 1", "<", "&&"),
        ("x = 1", "=", "=="),
        ("1,5", ",", "point"),
        ("atan2(x)", "atan2", "atan2(a, b)"),
        ("1e999", "1e999", "1.5e-3"),
        ("x * ", "", "add a number"),
    ];
    for (text, marked, remedy) in table {
        let error = Expr::parse(text, &scope()).unwrap_err();
        assert!(&text[error.span.clone()] == marked && error.remedy.contains(remedy), "{text}: {error:?}");
    }
    assert!(Expr::parse(&"(".repeat(100_000), &scope()).unwrap_err().message.contains("nests"));
}

#[test]
fn any_text_is_read_or_refused_with_a_span_inside_it() {
    let pieces = ["x", "1", ".", "e", "-", "^", "(", ")", ",", "min", "if", " ", "&&", "!", "<", "é", "*", "t", "∑"];
    let (mut rng, mut read) = (Rng::with_seed(7), 0);
    for _ in 0..50_000 {
        let text: String = (0..rng.usize(0..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
        match Expr::parse(&text, &scope()) {
            Ok(expr) => read += expr.evaluate(&[[0.5, 0.5]].into_iter().collect(), 1.0).len(),
            Err(error) => assert!(text.get(error.span).is_some(), "{text}"),
        }
    }
    assert!(read > 1000);
}

fn random_text(rng: &mut Rng, depth: u32) -> String {
    let function = Function::ALL[rng.usize(..Function::ALL.len())];
    let operator = ["+", "-", "*", "/", "^", "<", ">=", "==", "&&", "||"][rng.usize(..10)];
    let leaf = ["x", "y", "t", "2", "0.3", "(-x)", "3"][rng.usize(..7)];
    let mut inner = || random_text(rng, depth - 1);
    match function.name() {
        _ if depth == 0 => leaf.to_owned(),
        "" => format!("({} {operator} {})", inner(), inner()),
        name => format!("{name}({})", (0..function.arity()).map(|_| inner()).collect::<Vec<_>>().join(", ")),
    }
}

#[test]
fn batches_agree_with_constant_folding_and_lie_within_the_bounds() {
    let mut rng = Rng::with_seed(8);
    for _ in 0..3000 {
        let depth = rng.u32(1..4);
        let text = random_text(&mut rng, depth);
        let expr = Expr::parse(&text, &scope()).unwrap();
        let extent =
            [(); 2].map(|()| 4.0 * rng.f64() - 2.0).map(|low| Interval { low, high: low + 2.0 * rng.f64().powi(3) });
        let points: Points =
            (0..150).map(|_| extent.map(|along| along.low + (along.high - along.low) * rng.f64())).collect();
        let (values, bounds) = (expr.evaluate(&points, 0.7), expr.bounds(&extent, 0.7));
        for value in values.iter().filter(|value| value.is_finite()) {
            let slack = 1e-12 * (1.0 + value.abs());
            assert!(
                bounds.low - slack <= *value && *value <= bounds.high + slack,
                "{text}: {value} outside {bounds:?}"
            );
        }
        let last = points.get(149);
        let constants =
            Arc::new([("x", last[0]), ("y", last[1]), ("t", 0.7)].map(|(name, value)| (name.to_owned(), value)).into());
        let folded = Expr::parse(&text, &Scope { constants, ..Scope::default() }).unwrap().constant().unwrap();
        let agree = folded == values[149] || (folded - values[149]).abs() <= 1e-14 * folded.abs();
        assert!(agree || folded.is_nan() && values[149].is_nan(), "{text}");
    }
}

#[test]
fn the_variation_during_a_span_of_time_holds_the_values_and_the_variation_at_each() {
    let (mut rng, mut smooth) = (Rng::with_seed(6), 0);
    for _ in 0..4000 {
        let text = random_text(&mut rng, 3);
        let [x, y, t] = [(); 3].map(|()| rng.f64()).map(|low| Interval { low, high: low + 0.1 });
        let along = [(x, [0.1, 0.0, 0.0]), (y, [0.0, 0.1, 0.0]), (Interval::point(0.0), [0.0; 3])];
        let coordinates = along.map(|(range, slopes)| Variation::linear(range, slopes));
        let (expr, time) = (Expr::parse(&text, &scope()).unwrap(), t.low + 0.1 * rng.f64());
        let (span, instant) =
            (expr.variation_during(t, &coordinates, true), expr.at_time(time).variation(&coordinates, true));
        let own = value(&text, [x.middle(), y.low], time);
        if !own.is_finite() || !span.range.is_finite() {
            continue;
        }
        let slack = 1e-9 * (1.0 + own.abs());
        assert!(span.range.low - slack <= own && own <= span.range.high + slack, "{text}");
        assert!(span.edge.is_some() || instant.edge.is_none(), "{text}");
        // The coefficients of erf are estimated at one point of the range, so they need not grow with it.
        if span.edge.is_none() && span.rough == 0.0 && !text.contains("erf") {
            for (axis, degree) in (0..2).flat_map(|axis| (1..=6).map(move |degree| (axis, degree))) {
                assert!(instant.coefficient(axis, degree) <= span.coefficient(axis, degree) * (1.0 + 1e-9), "{text}");
            }
            smooth += usize::from(expr.uses(Variable::Time) && instant.coefficient(0, 1) > 0.0);
        }
    }
    assert!(smooth > 50, "{smooth}");
}

#[test]
fn two_times_with_one_form_give_the_same_values() {
    let (mut rng, mut alike) = (Rng::with_seed(5), 0);
    for _ in 0..4000 {
        let text = random_text(&mut rng, 3);
        let (expr, corner) = (Expr::parse(&text, &scope()).unwrap(), [rng.f64(), rng.f64()]);
        let (extent, times) = (corner.map(|low| Interval { low, high: low + 0.1 }), [rng.f64(), 4.0 * rng.f64()]);
        let [first, second] = times.map(|time| expr.form(&extent, time, Interval::ANYTHING));
        let [a, b] = times.map(|time| value(&text, corner.map(|low| low + 0.03), time));
        if first.is_some() && first == second && a.is_finite() && b.is_finite() {
            assert_eq!(a, b, "{text}");
            alike += usize::from(expr.uses(Variable::Time));
        }
    }
    assert!(alike > 100, "{alike}");
}

#[test]
fn fuzzed_expressions_are_refused_or_give_values_and_bounds() {
    let (mut rng, mut read) = (Rng::with_seed(11), 0);
    for _ in 0..30_000 {
        let mut bytes = random_text(&mut rng, 2).into_bytes();
        crate::fuzz::damage(&mut rng, &mut bytes, "()-^*,.e19x!<=& −×é");
        let text = String::from_utf8_lossy(&bytes);
        match Expr::parse(&text, &scope()) {
            Ok(expr) => {
                expr.bounds(&[Interval { low: -1.0, high: 2.0 }; 2], 1.0);
                read += expr.evaluate(&[[0.5, 0.5]].into_iter().collect(), 1.0).len();
                assert_eq!(
                    format!("{:?}", Expr::parse(&Expr::canonical(&text), &scope()).map(|again| again.ops)),
                    format!("{:?}", Ok::<_, ()>(expr.ops))
                );
            }
            Err(error) => assert!(text.get(error.span).is_some(), "{text}"),
        }
    }
    assert!(read > 500, "{read}");
}

#[test]
fn the_exponential_is_as_good_as_the_library_s() {
    let mut rng = Rng::with_seed(9);
    for _ in 0..200_000 {
        let x = (1416.0 * rng.f64() - 707.0) * rng.f64().powi(4);
        assert!((elementary::exp(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "{x}");
    }
    assert_eq!(
        [0.0, -800.0, 710.0, f64::INFINITY, f64::NEG_INFINITY].map(elementary::exp),
        [1.0, 0.0, f64::INFINITY, f64::INFINITY, 0.0]
    );
}

#[test]
fn functions_on_vector_lanes_are_as_good_as_the_library_s() {
    type Reference = fn(f64, f64) -> f64;
    let mut rng = Rng::with_seed(19);
    let references: [(Function, Reference); 5] = [
        (Function::Sin, |a, _| a.sin()),
        (Function::Cos, |a, _| a.cos()),
        (Function::Tanh, |a, _| a.tanh()),
        (Function::Log, |a, _| a.ln()),
        (Function::Power, f64::powf),
    ];
    let special = [0.0, -0.0, 1.0, -1.0, 1e-310, 1e300, 1e7, std::f64::consts::PI, f64::INFINITY, f64::NAN];
    for ((function, reference), round) in references.into_iter().flat_map(|own| (0..400).map(move |k| (own, k))) {
        let mut random = |_| (2.0 * rng.f64() - 1.0) * 10f64.powf(6.0 - 14.0 * rng.f64());
        let first = if round < 14 { special.to_vec() } else { (0..100).map(&mut random).collect() };
        let second = vec![f64::from(round % 7 + 1) * if round % 2 == 0 { 1.0 } else { -1.0 }; first.len()];
        let mut results = first.clone();
        function.apply_all([&first, &second, &second], &mut results);
        for ((&a, &b), result) in first.iter().zip(&second).zip(results) {
            let (alone, exact) = (function.apply([a, b, 0.0]), reference(a, b));
            let is_close = result == exact || (result - exact).abs() <= 4.0 * f64::EPSILON * exact.abs() + 1e-300;
            assert!(if exact.is_nan() { result.is_nan() } else { is_close && alone == result }, "{function:?} {a} {b}");
        }
    }
}

#[test]
fn a_program_computes_each_subexpression_once_and_those_of_time_first() {
    let expr = Expr::parse("(x - cos(2*t))^2 * exp((x - cos(2*t))^2) + cos(2*t)", &scope()).unwrap();
    // 2, t, 2t and the cosine; then x, the difference, its square, the exponential, the product and the sum.
    assert_eq!((expr.program().uniform, expr.program().instructions.len()), (4, 10));
    let points: Points = (0..300).map(|k| [f64::from(k) / 300.0]).collect();
    for (x, value) in points.coordinates[0].iter().zip(expr.evaluate(&points, 0.3)) {
        let square = (x - 0.6f64.cos()).powi(2);
        assert!((value - square * square.exp() - 0.6f64.cos()).abs() < 1e-14);
    }
}

#[test]
fn terms_of_position_alone_are_kept_for_the_same_points_and_for_no_others() {
    let (mut rng, mut keeping) = (Rng::with_seed(3), 0);
    for _ in 0..300 {
        let text = format!("erf(x - y) * t + atan(x) * {}", random_text(&mut rng, 3));
        let expr = Expr::parse(&text, &scope()).unwrap();
        let mut points: Points = (0..150).map(|_| [rng.f64(), rng.f64()]).collect();
        for (turn, time) in [0.3, 0.7, 0.9, 1.1].into_iter().enumerate() {
            points.coordinates[1][70] += f64::from(turn == 2);
            let is_known = expr.program().kept.find(&points.coordinates, time).is_some();
            assert_eq!(is_known, turn % 2 == 1 && !expr.program().terms.is_empty(), "{text}");
            keeping += usize::from(is_known);
            for (k, found) in expr.evaluate(&points, time).into_iter().enumerate() {
                let expected = expr.value_at(points.point(k), time, 0.0);
                assert!(found == expected || found.is_nan() && expected.is_nan(), "{text}");
            }
        }
    }
    assert!(keeping > 500, "{keeping}");
}

#[test]
fn a_product_of_a_shape_and_an_amplitude_is_taken_apart() {
    let factors = |text: &str| Expr::parse(text, &scope()).unwrap().factors();
    for text in
        ["x * sin(t)", "-(t / (1 + y)) * 3 * exp(x) / (2 + t)", "if(t < 1, x * t, 0)", "if(x > y, 0, t) * y", "t", "x"]
    {
        let [shape, amplitude] = factors(text).unwrap();
        assert!(!shape.uses(Variable::Time) && !amplitude.varies_in_space(), "{text}");
        for ([x, y], time) in [([0.3, 0.7], 0.4), ([0.9, 0.2], 0.6), ([0.3, 0.7], 1.5)] {
            let product = shape.value_at([x, y, 0.0], time, 0.0) * amplitude.value_at([x, y, 0.0], time, 0.0);
            assert!((product - value(text, [x, y], time)).abs() < 1e-15, "{text}");
        }
    }
    for text in ["x + t", "sin(x * t)", "if(x < t, 1, 0)", "if(t < 1, x, 2)"] {
        assert!(factors(text).is_none(), "{text}");
    }
}

#[test]
fn a_table_passes_through_its_points_and_stays_within_its_bounds() {
    let mut rng = Rng::with_seed(18);
    for round in 0..300 {
        let points: Vec<_> =
            (0..rng.u8(2..12)).map(|k| [0.5 * (f64::from(k) + 0.9 * rng.f64()), f64::from(rng.i8(-3..4))]).collect();
        let between = [Between::Linear, Between::Step, Between::Smooth][round % 3];
        let table = Tabulated::new(0, points.clone(), between, Beyond::Hold);
        assert!(points.iter().all(|&[at, value]| table.at(at) == value));
        for pair in points.windows(2) {
            let along = |k: u32| table.at(pair[0][0] + (pair[1][0] - pair[0][0]) * f64::from(k) / 20.0);
            assert!((0..19).all(|k| (along(k + 1) - along(k)) * (pair[1][1] - pair[0][1]) >= -1e-12), "{points:?}");
        }
        let ends = Interval::spanning([0; 2].map(|_| 8.0 * rng.f64() - 2.0));
        let (bounds, inner) =
            (table.bounds(ends), points.iter().map(|point| point[0]).filter(|at| (ends.low..ends.high).contains(at)));
        let samples = (0..=50)
            .map(|k| (ends.low + ends.width() * f64::from(k) / 50.0).min(ends.high))
            .chain(inner)
            .map(|at| Interval::point(table.at(at)));
        let seen = samples.fold(Interval::EMPTY, Interval::hull);
        assert!((seen.low - bounds.low).abs() < 1e-12 && (seen.high - bounds.high).abs() < 1e-12, "{points:?}");
    }
}
