//! Sources, initial states and wall fluxes deliver their exact totals on meshes that are far too coarse to show them.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::ops::RangeInclusive;

use fastrand::Rng;
use saimc::{Case, Simulation};

use crate::harness::{assert_near, summary, summary_of};

fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

/// A dimension, whether x is a radius, and the elements.
const MESHES: [(usize, bool, &str); 8] = [
    (1, false, "block"),
    (2, false, "block"),
    (3, false, "block"),
    (1, true, "block"),
    (2, true, "block"),
    (2, false, "simplex"),
    (3, false, "simplex"),
    (2, true, "simplex"),
];

/// A Gaussian, a ball, a box and a cone in the first few coordinates, each with its integral. All are symmetric about
/// their centre, so by Pappus's theorem a ring has 2πx times as much.
fn spots(random: &mut Rng, axes: usize, radial: bool) -> Vec<(String, f64)> {
    let spot = |kind: usize| {
        let width = 10f64.powf(between(random, -4.5, -1.3));
        let centre: Vec<f64> = (0..axes).map(|_| between(random, 0.25, 0.75)).collect();
        let each = |form: &dyn Fn(String) -> String, joint: &str| {
            let offsets = centre.iter().zip(["x", "y", "z"]).map(|(at, name)| form(format!("({name} - {at})")));
            offsets.collect::<Vec<_>>().join(joint)
        };
        let (square, ball) = (each(&|offset| offset + "^2", " + "), [2.0, PI, 4.0 * PI / 3.0][axes - 1]);
        let (formula, total) = match kind {
            0 => (format!("exp(-({square}) / {width}^2)"), PI.sqrt().powi(axes as i32)),
            1 => (format!("if({square} < {width}^2, 1, 0)"), ball),
            2 => (each(&|offset| format!("(abs{offset} < {width})"), " * "), 2f64.powi(axes as i32)),
            _ => (format!("max(0, 1 - sqrt({square}) / {width})"), ball / (axes + 1) as f64),
        };
        (formula, total * width.powi(axes as i32) * if radial { TAU * centre[0] } else { 1.0 })
    };
    (0..4).map(spot).collect()
}

/// What an insulated unit box holds after a unit of time, on a fixed mesh.
fn content((dimension, radial, elements): (usize, bool, &str), level: u32, data: &str) -> f64 {
    let text = format!(
        "{data}\ndomain = {{ upper = {:?}, geometry = '{}' }}\ntime = {{ end = 1, step = 1 }}
        mesh = {{ elements = '{elements}', min_level = {level}, max_level = {level} }}",
        vec![1; dimension],
        if radial { "axisymmetric" } else { "cartesian" }
    );
    let mut simulation = Simulation::new(&Case::parse(&text).unwrap()).unwrap();
    while simulation.step().unwrap().is_some() {}
    simulation.state().unwrap().integral
}

fn assert_totals(seed: u64, dimensions: RangeInclusive<usize>, on_wall: bool, data: impl Fn(&str, usize) -> String) {
    let mut random = Rng::with_seed(seed);
    for mesh @ (dimension, radial, _) in MESHES.into_iter().filter(|mesh| dimensions.contains(&mesh.0)) {
        for (formula, total) in spots(&mut random, dimension - usize::from(on_wall), radial) {
            let (level, data) = (between(&mut random, 1.0, 6.0 - dimension as f64) as u32, data(&formula, dimension));
            let error = content(mesh, level, &data) / total - 1.0;
            assert!(error.abs() < 1e-4, "{data} on {mesh:?} at level {level} is off by {error}");
        }
    }
}

fn top(dimension: usize) -> &'static str {
    ["xmax", "ymax", "zmax"][dimension - 1]
}

#[test]
fn narrow_sources() {
    assert_totals(1, 1..=3, false, |spot, _| format!("equation.source = '{spot}'"));
}

#[test]
fn narrow_sources_that_depend_on_t_and_u() {
    assert_totals(2, 1..=2, false, |spot, _| format!("equation.source = '2 * t * ({spot}) * (1 + 1e-9 * sin(u))'"));
}

#[test]
fn smooth_sources_that_move() {
    let mut random = Rng::with_seed(6);
    for (dimension, radial, _) in MESHES.into_iter().filter(|mesh| mesh.2 == "block") {
        for level in 1..=7 - dimension as u32 {
            let (width, start) = (between(&mut random, 0.02, 0.08), between(&mut random, 0.4, 0.5));
            let across = ["", " + (y - 0.47)^2", " + (y - 0.47)^2 + (z - 0.52)^2"][dimension - 1];
            let data = format!("equation.source = 'exp(-((x - {start} - 0.1*t)^2{across}) / {width}^2)'");
            let total = (PI.sqrt() * width).powi(dimension as i32) * if radial { TAU * (start + 0.05) } else { 1.0 };
            let error = content((dimension, radial, "block"), level, &data) / total - 1.0;
            assert!(error.abs() < 1e-5, "{data} at level {level} is off by {error}");
        }
    }
}

#[test]
fn initial_spots() {
    assert_totals(3, 1..=3, false, |spot, _| format!("equation = {{ initial = '({spot}) / 4', capacity = 4 }}"));
}

#[test]
fn narrow_wall_fluxes() {
    assert_totals(4, 2..=3, true, |spot, dimension| format!("boundary.{}.flux = '{spot}'", top(dimension)));
}

/// The wall stays so far below the ambient value that the transfer acts as a flux.
#[test]
fn narrow_transfers() {
    assert_totals(5, 2..=3, true, |spot, dimension| {
        format!("boundary.{} = {{ transfer = '1e-9 * ({spot})', ambient = 1e9 }}", top(dimension))
    });
}

#[test]
fn patches_get_their_share_of_a_face() {
    for elements in ["block", "simplex"] {
        let disc = "boundary.zmin = [{ where = 'hypot(x - 0.37, y - 0.61) < 0.02', flux = '1 + 1e-9 * u^2' }]";
        assert_near(content((3, false, elements), 1, disc) / (PI * 0.02 * 0.02), 1.0, 1e-4);
        let band = "boundary.ymin = [{ where = 'x < 0.3', flux = 2 }, { where = 'x < 0.301', flux = 1000 }]";
        assert_near(content((2, false, elements), 2, band), 1.6, 1e-7);
    }
}

#[test]
fn singularities_at_corners_walls_and_centres() {
    let corner = 2.0 * (1.0 + SQRT_2).ln();
    for elements in ["block", "simplex"] {
        for (data, total) in [
            ("equation.source = '1 / hypot(x, y)'", corner),
            ("equation.source = '1 / hypot(x - 0.5, y - 0.5)'", 2.0 * corner),
            ("equation.source = 'x^-0.5'", 2.0),
            ("equation.initial = '-log(x * y)'", 2.0),
            ("boundary.ymin.flux = '1 / sqrt(1 - x)'", 2.0),
        ] {
            assert_near(content((2, false, elements), 2, data) / total, 1.0, 1e-4);
        }
        assert_near(content((2, true, elements), 2, "equation.source = '1 / x'") / TAU, 1.0, 1e-4);
    }
    let at_a_centre = content((1, false, "block"), 1, "equation.source = 'abs(x - 0.375)^-0.5'");
    assert_near(at_a_centre, 2.0 * (0.375f64.sqrt() + 0.625f64.sqrt()), 1e-4);
}

#[test]
fn a_moving_spot_delivers_its_total() {
    let spot = "equation.source = 'exp(-((x - 0.2 - 0.6 * t)^2 + (y - 0.4)^2) / 0.003^2) / (pi * 0.003^2)'";
    for level in [1, 4, 7] {
        assert_near(content((2, false, "block"), level, spot), 1.0, 1e-4);
    }
}

/// Its strength grows in proportion to t, which the steps integrate exactly.
#[test]
fn a_spot_delivers_its_total_in_steps_so_short_that_they_share_their_surveys() {
    for (width, speed) in [(0.003, 0.01), (0.03, 0.5)] {
        let run = summary_of(&format!(
            "equation.source = '2 * t * exp(-((x - 0.25 - {speed} * t)^2 + (y - 0.4)^2) / {width}^2) / (pi * {width}^2)'
            time = {{ end = 1, step = 0.01 }}\nmesh = {{ min_level = 2, max_level = 2 }}\noutput.uncertainty = false"
        ));
        assert_near(run.at("integral"), 1.0, 1e-5);
    }
}

#[test]
fn a_layer_written_as_a_formula_conducts_in_series_and_in_parallel() {
    let flow = |diffusion: &str| {
        let diffusion = format!("equation.diffusion='{diffusion}'");
        summary("tests/cases/two-materials.toml", &["region=[]", "mesh.max_level=2", &diffusion]).at("inflow.xmin")
    };
    assert_near(flow("if(abs(x - 0.4137) < 0.001, 1e-3, 1)"), 1.0 / 2.998, 1e-7);
    assert_near(flow("1 + 999 * (y > 0.3 && y < 0.301)"), 1.999, 1e-7);
    assert_near(flow("1 / (1 + floor(3 * x))"), 0.5, 1e-7);
    assert_near(flow("1 / (1 + 1e4 * exp(-((x - 0.4137) / 1e-4)^2))"), 1.0 / (1.0 + PI.sqrt()), 1e-4);
}
