use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::blocks::mesh::tests::{shake, uneven};
use crate::blocks::mesh::{Grid, Mark, Place};
use crate::blocks::operator::Operator;
use crate::blocks::operator::tests::{distance, exported, grid, materials, random, times};
use crate::case::tests::case;

const TURNING: [&str; 2] = [
    "equation.diffusion = [['0.01 + x^2', 'x * (y - 0.3)'], ['x * (y - 0.3)', '0.01 + (y - 0.3)^2']]",
    "domain.upper = [1, 1, 1]
    equation.diffusion = [['0.01 + x^2', '-x*y', 'x*(z - 0.4)'], ['-x*y', '0.01 + y^2', 'y*(0.4 - z)'], \
        ['x*(z - 0.4)', 'y*(0.4 - z)', '0.01 + (z - 0.4)^2']]",
];

/// The factors' answer to A x = r.
fn solved<const D: usize>(ilu: &Ilu, forest: &Forest<D>, r: &[f64]) -> Vec<f64> {
    let mut z = forest.field();
    ilu.solve::<f64, D>(forest, &forest.unflatten(r), &mut z);
    forest.flatten(&z).into_iter().map(|value| value * ilu.scale).collect()
}

fn fresh<const D: usize>(system: &System<'_, D>) -> Ilu {
    let mut ilu = Ilu::default();
    ilu.update(system, None);
    ilu
}

#[test]
fn the_factors_of_a_tridiagonal_matrix_are_complete() {
    let forest = uneven::<1>(grid(), 6, 3);
    let operator = Operator::alone(Arc::new(case("domain.upper = [1]\nequation.velocity = [9]")), &forest, 0.0, &[]);
    let (operator, expected) = (operator.unwrap(), random(forest.cells()));
    let system = operator.system(&forest, 1e3);
    assert!(distance(&solved(&fresh(&system), &forest, &times(&exported(system), &expected)), &expected) < 1e-5);
}

#[test]
fn a_field_along_either_diagonal_is_factored_whole() {
    for cross in [1, -1] {
        let text = format!("equation.diffusion = [[1, {cross}], [{cross}, 1]]\nboundary.default.value = 0");
        let forest = Forest::uniform(Grid::new([0.0; 2], [1.0; 2], [1; 2]), 4);
        let operator = Operator::alone(Arc::new(case(&text)), &forest, 0.0, &[]).unwrap();
        let (system, expected) = (operator.system(&forest, 30.0), random(forest.cells()));
        let error = distance(&solved(&fresh(&system), &forest, &times(&exported(system), &expected)), &expected);
        assert!(error < 1e-4, "{cross}: {error}");
    }
}

#[test]
fn a_change_of_the_mesh_reaches_only_some_way_downstream() {
    let text = "equation.diffusion = [[0.7503, 0.4326], [0.4326, 0.2508]]";
    let mut forest = Forest::<2>::uniform(grid(), 6);
    let mut operator = Operator::alone(Arc::new(case(text)), &forest, 0.0, &[]).unwrap();
    let (mut kept, mut marks) = (fresh(&operator.system(&forest, 5e3)), vec![Mark::STAY; forest.len()]);
    marks[forest.find(Place { level: 6, at: [8, 8] }) as usize] = Mark::REFINE;
    let remesh = forest.clone().adapt(&marks, &mut forest).unwrap();
    operator.follow(&forest, &remesh, &[], &mut []).unwrap();
    let counts = kept.update(&operator.system(&forest, 5e3), Some(&remesh));
    assert!((counts.added, counts.dropped) == (64, 16) && 5 * counts.recomputed < forest.cells(), "{counts:?}");
}

fn updates_are_fresh<const D: usize>(case: Arc<crate::case::Case>, grid: Grid<D>, deepest: u32) {
    let (mut forest, mut rng) = (uneven(grid, deepest, 5), Rng::with_seed(6));
    let mut operator = Operator::alone(case, &forest, 0.0, &[]).unwrap();
    let mut kept = fresh(&operator.system(&forest, 50.0));
    for shift in [50.0, 50.0, 50.0, 20.0, 20.0, 20.0] {
        let (old, before) = (forest.field(), forest.cells());
        let remesh = shake(&mut forest, deepest, &mut rng);
        operator.follow(&forest, &remesh, &old, &mut forest.field()).unwrap();
        let (system, r) = (operator.system(&forest, shift), random(forest.cells()));
        let counts = kept.update(&system, Some(&remesh));
        assert_eq!(before + counts.added - counts.dropped, forest.cells());
        assert!(solved(&kept, &forest, &r) == solved(&fresh(&system), &forest, &r), "{D}D");
    }
}

#[test]
fn updated_factors_have_the_bits_of_fresh_ones() {
    updates_are_fresh::<1>(materials::<1>(true, ""), grid(), 6);
    updates_are_fresh::<2>(materials::<2>(true, ""), grid(), 5);
    updates_are_fresh::<2>(Arc::new(case(TURNING[0])), grid(), 6);
    updates_are_fresh::<3>(Arc::new(case(TURNING[1])), grid(), 3);
    let periodic = Arc::new(case(&format!("{}\nboundary.default = 'periodic'", TURNING[0])));
    let mut torus = grid();
    torus.periodic = [true; 2];
    updates_are_fresh::<2>(periodic, torus, 5);
}

#[test]
fn two_threads_solve_to_the_same_bits() {
    let mut forest = Forest::<2>::uniform(grid(), 5);
    shake(&mut forest, 6, &mut Rng::with_seed(8));
    let operator = Operator::alone(Arc::new(case(TURNING[0])), &forest, 0.0, &[]).unwrap();
    let (system, r) = (operator.system(&forest, 50.0), random(forest.cells()));
    let [one, two] = [1, 2].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| solved(&fresh(&system), &forest, &r))
    });
    assert!(forest.leaves().len() > 512 && one == two, "{}", forest.leaves().len());
}

#[test]
fn a_tensor_that_moves_is_factored_again_only_near_the_change() {
    let patch = "exp(-((x - 0.3 - t)^2 + (y - 0.4)^2) / 0.01^2)";
    let text = format!("equation.diffusion = [['1 + {patch}', 0.9], [0.9, 1]]\ntime = {{ end = 1, step = 1 }}");
    let forest = Forest::<2>::uniform(grid(), 6);
    let at = |time| Operator::alone(Arc::new(case(&text)), &forest, time, &[]).unwrap();
    let (mut operator, r) = (at(0.0), random(forest.cells()));
    let mut kept = fresh(&operator.system(&forest, 5e4));
    for time in [0.02, 0.1, 0.3] {
        operator.refresh(&forest, time, &mut forest.field()).unwrap();
        let counts = kept.update(&operator.system(&forest, 5e4), None);
        assert!(solved(&kept, &forest, &r) == solved(&fresh(&at(time).system(&forest, 5e4)), &forest, &r), "{time}");
        assert!(time == 0.02 || 4 * counts.recomputed < 3 * forest.cells(), "{counts:?}");
    }
}
