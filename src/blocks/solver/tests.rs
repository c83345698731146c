use std::sync::Arc;

use super::*;
use crate::blocks::mesh::Forest;
use crate::blocks::mesh::tests::uneven;
use crate::blocks::operator::Operator;
use crate::blocks::operator::tests::{distance, exported, grid, materials, random, times};
use crate::case::tests::case;
use crate::formats::text::Keyword;

/// Solves for a known δ. Returns how that went, the error, and the allocations of a second solve.
fn solve<const D: usize>(operator: &Operator<D>, forest: &Forest<D>, settings: case::Solver) -> (Solved, f64, u64) {
    let (system, expected) = (operator.system(forest, 7.0), random(forest.cells()));
    let (rhs, guess) = (forest.unflatten(&times(&exported(system), &expected)), forest.field());
    let (equation, mut solver, mut found) =
        (Equation { system, rhs: &rhs, guess: &guess, rough: None }, Solver::new(settings), zero(forest));
    solver.update(&system, None).unwrap();
    let solved = solver.solve(&equation, &mut found).unwrap();
    found.scale(&forest.runs(), 0.0);
    let allocations = allocation_counter::measure(|| drop(solver.solve(&equation, &mut found))).count_total;
    (solved, distance(&forest.flatten(&found.values.0), &expected), allocations)
}

fn with<const D: usize>(operator: &Operator<D>, linear: Settings) -> case::Solver {
    let mut solver = operator.case.solver.clone();
    solver.linear = linear;
    solver
}

fn all_find_the_solution<const D: usize>(deepest: u32) {
    let forest = uneven::<D>(grid(), deepest, 17);
    for (flow, method) in [(false, Method::Cg), (false, Method::Bicgstab), (true, Method::Auto), (true, Method::Fgmres)]
    {
        let operator = Operator::new(materials::<D>(flow, ""), &forest, 0.0, &[]).unwrap();
        for &(word, preconditioner) in Preconditioner::WORDS.iter().filter(|(word, _)| *word != "vertex-multigrid") {
            let is_weak = ["none", "jacobi", "gauss-seidel"].contains(&word)
                || word.starts_with("spai")
                || word.starts_with("sai");
            if is_weak
                && (method == Method::Fgmres
                    || method == Method::Cg && !["none", "jacobi", "gauss-seidel"].contains(&word))
            {
                continue;
            }
            let settings = with(
                &operator,
                Settings { method, preconditioner, tolerance: 1e-13, max_iterations: 9000, ..Settings::default() },
            );
            let (solved, error, _) = solve(&operator, &forest, settings);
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
    let operator = Operator::new(materials::<2>(false, ""), &forest, 0.0, &[]).unwrap();
    for &(word, preconditioner) in &Preconditioner::WORDS[..7] {
        let [(short, _, few), (long, _, many)] = [1e-1, 1e-10].map(|tolerance| {
            solve(&operator, &forest, with(&operator, Settings { preconditioner, tolerance, ..Settings::default() }))
        });
        assert!(long.iterations > short.iterations + 2 && few == many, "{word}: {few} and {many}");
    }
}

#[test]
fn units_do_not_change_the_iteration() {
    let forest = uneven::<2>(grid(), 4, 19);
    let iterations = ["2^-300", "1", "2^300"].map(|unit| {
        let case = Arc::new(case(&format!("equation = {{ diffusion = '{unit} * (1 + x)' }}\nboundary.xmin.value = 0")));
        let operator = Operator::new(case.clone(), &forest, 0.0, &[]).unwrap();
        let (system, guess) = (operator.system(&forest, 0.0), forest.field());
        let rhs = forest.unflatten(&times(&exported(system), &random(forest.cells())));
        let mut solver = Solver::new(case.solver.clone());
        solver.update(&system, None).unwrap();
        let solved =
            solver.solve(&Equation { system, rhs: &rhs, guess: &guess, rough: None }, &mut zero(&forest)).unwrap();
        (solved.outcome, solved.iterations, solved.residual)
    });
    assert!(iterations == [iterations[1]; 3] && iterations[1].0 == Outcome::Converged, "{iterations:?}");
}

fn zero<const D: usize>(forest: &Forest<D>) -> Correction {
    Correction { values: crate::discretisation::Vector(forest.field()), is_zero: true }
}
