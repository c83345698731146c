use std::sync::Arc;

use super::*;
use crate::blocks::mesh::Forest;
use crate::blocks::mesh::tests::uneven;
use crate::blocks::operator::Operator;
use crate::blocks::operator::tests::{distance, exported, grid, materials, random, times};
use crate::case::tests::case;
use crate::discretisation::Vector;
use crate::formats::text::Keyword;

/// Solves for a known δ. Returns how that went, the error, and the allocations of a second solve.
fn solve<const D: usize>(system: System<'_, D>, linear: Settings) -> (Solved, f64, u64) {
    let (forest, mut settings) = (system.forest, system.operator.case.solver.clone());
    settings.linear = linear;
    let (mut solver, expected) = (Solver::new(settings), random(forest.cells()));
    let (rhs, guess) = (forest.unflatten(&times(&exported(system), &expected)), forest.field());
    let equation = Equation { system, rhs: &rhs, guess: &guess, rough: None, has_tangent: false };
    let mut found = Correction { values: Vector(forest.field()), is_zero: true };
    solver.update(&system, None).unwrap();
    let solved = solver.solve(&equation, &mut found).unwrap();
    found.scale(&forest.runs(), 0.0);
    let allocations = allocation_counter::measure(|| drop(solver.solve(&equation, &mut found))).count_total;
    (solved, distance(&forest.flatten(&found.values.0), &expected), allocations)
}

fn all_find_the_solution<const D: usize>(deepest: u32) {
    let forest = uneven::<D>(grid(), deepest, 17);
    let methods = [(false, Method::Cg), (false, Method::Bicgstab), (true, Method::Auto), (true, Method::Fgmres)];
    for (flow, method) in methods {
        let operator = Operator::alone(materials::<D>(flow, ""), &forest, 0.0, &[]).unwrap();
        for &(word, preconditioner) in Preconditioner::WORDS.iter().filter(|(word, _)| *word != "vertex-multigrid") {
            let is_simple = ["none", "jacobi", "gauss-seidel"].contains(&word);
            let is_sai = word.starts_with("spai") || word.starts_with("sai");
            if method == Method::Fgmres && (is_simple || is_sai) || method == Method::Cg && is_sai {
                continue;
            }
            let linear =
                Settings { method, preconditioner, tolerance: 1e-13, max_iterations: 9000, ..Settings::default() };
            let (solved, error, _) = solve(operator.system(&forest, 7.0), linear);
            assert!(solved.outcome == Outcome::Converged && error < 1e-8, "{D}D, {word}: {solved:?}, {error}");
        }
    }
}

#[test]
fn every_method_and_preconditioner_finds_the_solution() {
    all_find_the_solution::<1>(4);
    all_find_the_solution::<2>(4);
    all_find_the_solution::<3>(3);
}

#[test]
fn an_iteration_allocates_nothing() {
    let forest = uneven::<2>(grid(), 5, 18);
    let operator = Operator::alone(materials::<2>(false, ""), &forest, 0.0, &[]).unwrap();
    for &(word, preconditioner) in &Preconditioner::WORDS[..7] {
        let to = |tolerance| Settings { preconditioner, tolerance, ..Settings::default() };
        let [(short, _, few), (long, _, many)] =
            [1e-1, 1e-10].map(|goal| solve(operator.system(&forest, 7.0), to(goal)));
        assert!(long.iterations > short.iterations + 2 && few == many, "{word}: {few} and {many}");
    }
}

#[test]
fn units_do_not_change_the_iteration() {
    let forest = uneven::<2>(grid(), 4, 19);
    let iterations = ["2^-300", "1", "2^300"].map(|unit| {
        let case = Arc::new(case(&format!("equation = {{ diffusion = '{unit} * (1 + x)' }}\nboundary.xmin.value = 0")));
        let operator = Operator::alone(case.clone(), &forest, 0.0, &[]).unwrap();
        let (solved, ..) = solve(operator.system(&forest, 0.0), case.solver.linear.clone());
        (solved.outcome, solved.iterations, solved.residual)
    });
    assert!(iterations == [iterations[1]; 3] && iterations[1].0 == Outcome::Converged, "{iterations:?}");
}

#[cfg(target_os = "linux")]
#[test]
fn the_first_solve_finds_its_pages_ready() {
    let faults = || {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        stat.rsplit(')').next().unwrap().split_whitespace().nth(7).unwrap().parse::<u64>().unwrap()
    };
    let in_first_solve = |level: u32| {
        let (case, forest) = (Arc::new(case("boundary.xmin.value = 0")), Forest::<2>::uniform(grid(), level));
        let (mut solver, operator) =
            (Solver::new(case.solver.clone()), Operator::alone(case, &forest, 0.0, &[]).unwrap());
        let (system, rhs) = (operator.system(&forest, 7.0), forest.unflatten(&random(forest.cells())));
        let equation = Equation { system, rhs: &rhs, guess: &rhs, rough: None, has_tangent: false };
        let mut found = Correction::default();
        found.scale(&forest.runs(), 0.0);
        solver.update(&system, None).unwrap();
        let before = faults();
        assert!(solver.solve(&equation, &mut found).unwrap().iterations > 2);
        faults() - before
    };
    // The small solve brings in the pages of the code. The vectors of the large one fill thousands.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let [_, faults] = pool.install(|| [4, 9].map(in_first_solve));
    assert!(faults < 10, "{faults}");
}
