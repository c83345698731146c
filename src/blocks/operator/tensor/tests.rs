//! The scheme for a full tensor against exact solutions, and its invariants on random meshes.

use std::f64::consts::PI;
use std::sync::Arc;

use fastrand::Rng;

use crate::blocks::mesh::tests::{sampled, shake, uneven};
use crate::blocks::mesh::{Forest, Grid};
use crate::blocks::operator::Operator;
use crate::blocks::operator::tests::{block_product, distance, exported, grid, times};
use crate::case::tests::case;
use crate::parallel::Extent;

const FLAT: &str = "equation.diffusion = [[3, 2], [2, 5]]";
const SOLID: &str = "domain.upper = [1, 1, 1]\nequation.diffusion = [[3, 2, -1], [2, 5, 1], [-1, 1, 4]]";

/// Tensors that turn, with an inclusion, and every kind of wall.
const VARIED: [&str; 2] = [
    "equation.diffusion = [['0.01 + x^2', 'x * (y - 0.3)'], ['x * (y - 0.3)', '0.01 + (y - 0.3)^2']]
    region = [{ where = 'hypot(x - 0.6, y - 0.5) < 0.2', diffusion = [[9, -4], [-4, 2]] }]",
    "domain.upper = [1, 1, 1]
    equation.diffusion = [['0.01 + x^2', 'x*y', 'x*z'], ['x*y', '0.01 + y^2', 'y*z'], ['x*z', 'y*z', '0.01 + z^2']]
    region = [{ where = 'x + z < 0.3', diffusion = 7 }]",
];
const WALLS: &str = "boundary = { xmin.value = 'y', xmax = { transfer = 2, ambient = 3 }, ymax.flux = 'x' }";

fn operator<const D: usize>(text: &str, forest: &Forest<D>) -> Operator<D> {
    Operator::alone(Arc::new(case(text)), forest, 0.0, &[]).unwrap()
}

/// The rate of each cell, and the flow through each side.
fn flows<const D: usize>(text: &str, forest: &Forest<D>, value: impl Fn([f64; D]) -> f64) -> [Vec<f64>; 2] {
    let (operator, u, mut rate) = (operator(text, forest), sampled(forest, value), forest.field());
    operator.rate(forest, &u, &mut rate).unwrap();
    [forest.flatten(&rate), operator.inflow(forest, |cell| u.as_flattened()[cell])]
}

fn assert_steady<const D: usize>(text: &str, forest: &Forest<D>, u: impl Fn([f64; D]) -> f64, inflow: &[f64]) {
    let [rate, found] = flows(text, forest, u);
    assert!(Extent::of(rate).magnitude() < 1e-12, "{text}");
    assert!(distance(&found, inflow) < 1e-12, "{text}: {found:?}");
}

#[test]
fn a_plane_is_exact_on_any_mesh_under_each_kind_of_wall() {
    for seed in 0..4 {
        // The flux is −(7, 12).
        let walls = "boundary = { default.value = 'x + 2*y', xmax.flux = 7, \
            ymin = [{ where = 'x < 0.5', flux = -12 }], ymax = { transfer = 4, ambient = 'x + 5' } }";
        assert_steady(
            &format!("{FLAT}\n{walls}"),
            &uneven::<2>(grid(), 5, seed),
            |[x, y]| x + 2.0 * y,
            &[-7.0, 7.0, -12.0, 12.0],
        );
        // The flux is −(8, 11, −3).
        let walls = "boundary = { default.value = 'x + 2*y - z', xmax.flux = 8, ymin.flux = -11, \
            zmax = { transfer = 3, ambient = 'x + 2*y - 2' } }";
        let inflow = [-8.0, 8.0, -11.0, 11.0, 3.0, -3.0];
        assert_steady(
            &format!("{SOLID}\n{walls}"),
            &uneven::<3>(grid(), 4, seed),
            |[x, y, z]| x + 2.0 * y - z,
            &inflow,
        );
    }
}

#[test]
fn a_flux_along_the_axis_is_exact_on_any_mesh() {
    // The cross term only selects the scheme.
    let text = "domain.geometry = 'axisymmetric'\nequation.diffusion = [[3, 1e-30], [1e-30, 5]]
        boundary = { ymin.value = 0, ymax.value = 1 }";
    for seed in 0..4 {
        assert_steady(text, &uneven::<2>(grid(), 5, seed), |[_, y]| y, &[0.0, 0.0, -5.0 * PI, 5.0 * PI]);
    }
}

#[test]
fn two_tensors_in_layers_are_exact_wherever_they_meet() {
    for edge in [0.5, 0.37, 0.61, 0.71] {
        // With a slope of 1 along y, the flux along x is −5 in both, and that along y is −7 and −3.
        let text = format!(
            "{FLAT}\nregion = [{{ where = 'x > {edge}', diffusion = [[2, -1], [-1, 6]] }}]
            boundary.default.value = 'y + max(x, 3*x - 2*{edge})'"
        );
        let (u, along) = (|[x, y]: [f64; 2]| y + x.max(3.0 * x - 2.0 * edge), 7.0 * edge + 3.0 * (1.0 - edge));
        assert_steady(&text, &Forest::<2>::uniform(grid(), 3), u, &[-5.0, 5.0, -along, along]);
        // With slopes of 1 along x and y, the flux along z is −4 in both. The others are −(4, 8) and −(2, 1).
        let text = format!(
            "{SOLID}\nregion = [{{ where = 'z > {edge}', diffusion = [[4, 0, -1], [0, 1, 0], [-1, 0, 2.5]] }}]
            boundary.default.value = 'x + y + max(z, 2*z - {edge})'"
        );
        let (u, [a, b]) = (|[x, y, z]: [f64; 3]| x + y + z.max(2.0 * z - edge), [2.0 + 2.0 * edge, 1.0 + 7.0 * edge]);
        assert_steady(&text, &Forest::<3>::uniform(grid(), 2), u, &[-a, a, -b, b, -4.0, 4.0]);
    }
}

fn is_symmetric_positive_and_conservative<const D: usize>(text: &str, grid: Grid<D>, deepest: u32) {
    let (forest, mut rng) = (uneven(grid, deepest, 3), Rng::with_seed(4));
    let operator = operator(text, &forest);
    let [x, y] = [(); 2].map(|()| (0..forest.cells()).map(|_| rng.f64() - 0.5).collect::<Vec<_>>());
    let (system, dot) =
        (operator.system(&forest, 0.0), |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>());
    let [of_x, of_y] = [&x, &y].map(|vector| block_product(&system, vector));
    assert!(distance(&times(&exported(system), &x), &of_x) < 1e-13);
    assert!((dot(&y, &of_x) - dot(&x, &of_y)).abs() < 1e-13 * dot(&x, &of_x));
    let [rate, inflow] = flows(text, &forest, |point| (9.0 * point[0] + 5.0 * point[D - 1]).sin());
    assert!((rate.iter().sum::<f64>() - inflow.iter().sum::<f64>()).abs() < 1e-11);
}

#[test]
fn the_operator_is_symmetric_positive_and_conservative() {
    is_symmetric_positive_and_conservative::<2>(&format!("{}\n{WALLS}", VARIED[0]), grid(), 5);
    is_symmetric_positive_and_conservative::<3>(&format!("{}\n{WALLS}", VARIED[1]), grid(), 4);
    let mut periodic = grid::<2>();
    periodic.periodic = [true; 2];
    is_symmetric_positive_and_conservative(&format!("{}\nboundary.default = 'periodic'", VARIED[0]), periodic, 5);
    let revolved = format!("domain.geometry = 'axisymmetric'\n{}\nboundary.xmax.value = 1", VARIED[0]);
    is_symmetric_positive_and_conservative::<2>(&revolved, grid(), 5);
}

fn follows_the_mesh<const D: usize>(text: &str, deepest: u32) {
    let (mut forest, mut rng) = (uneven::<D>(grid(), deepest, 1), Rng::with_seed(2));
    let mut kept = operator(text, &forest);
    for _ in 0..4 {
        let remesh = shake(&mut forest, deepest, &mut rng);
        kept.follow(&forest, &remesh, &[], &mut forest.field()).unwrap();
        let x: Vec<f64> = (0..forest.cells()).map(|_| rng.f64()).collect();
        let [updated, fresh] =
            [&kept, &operator(text, &forest)].map(|one| block_product(&one.system(&forest, 0.0), &x));
        assert!(updated == fresh);
    }
}

#[test]
fn terms_that_follow_a_mesh_equal_fresh_ones() {
    follows_the_mesh::<2>(&format!("{}\n{WALLS}", VARIED[0]), 6);
    follows_the_mesh::<3>(&format!("{SOLID}\n{WALLS}"), 4);
}
