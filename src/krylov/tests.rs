use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use super::*;

struct Dense {
    matrix: Mat<f64>,
    rhs: Col<f64>,
    solution: Col<f64>,
    /// A disturbance of every true residual, in place of rounding.
    noise: f64,
}

impl Problem for Dense {
    type Vector = Col<f64>;

    const TRUSTED_REDUCTION: f64 = 1e-14;

    fn residual(&mut self, r: &mut Col<f64>) -> Residual {
        self.noise = -self.noise;
        *r = &self.rhs - &self.matrix * &self.solution;
        r[0] += self.noise;
        Residual { norm: r.norm_l2(), floor: 3.0 * self.noise.abs() }
    }

    fn precondition(&mut self, r: &mut Col<f64>, z: &mut Col<f64>, _: &mut Col<f64>) {
        z.copy_from(&*r);
    }

    fn apply(&self, x: &Col<f64>, y: &mut Col<f64>, w: &Col<f64>) -> (f64, f64) {
        *y = &self.matrix * x;
        self.dots(y, w, y)
    }

    fn dots(&self, x: &Col<f64>, y: &Col<f64>, w: &Col<f64>) -> (f64, f64) {
        (x.transpose() * y, x.transpose() * w)
    }

    fn combine<const N: usize>(&self, beta: f64, y: &mut Col<f64>, terms: [(f64, &Col<f64>); N]) {
        *y = terms.into_iter().fold(beta * &*y, |sum, (alpha, x)| sum + alpha * x);
    }

    fn step(&mut self, alpha: f64, [direction, image, w]: [&Col<f64>; 3], r: &mut Col<f64>) -> (f64, f64) {
        self.solution += alpha * direction;
        *r -= alpha * image;
        (r.norm_l2(), r.transpose() * w)
    }
}

fn tridiagonal(size: usize, [below, diagonal, above]: [f64; 3]) -> Dense {
    let entry = |i: usize, j: usize| [below, diagonal, above].get((j + 1).wrapping_sub(i)).copied().unwrap_or(0.0);
    Dense {
        matrix: Mat::from_fn(size, size, entry),
        rhs: Col::from_fn(size, |i| (i as f64).cos()),
        solution: Col::zeros(size),
        noise: 0.0,
    }
}

fn solve<const N: usize>(
    method: fn(&mut Dense, &mut [Col<f64>; N], &mut Monitor) -> Outcome,
    problem: &mut Dense,
    limit: u32,
) -> (Outcome, Monitor) {
    let (mut vectors, mut monitor) =
        (std::array::from_fn(|_| problem.solution.clone()), Monitor::new(None, 1e-12, limit));
    (method(problem, &mut vectors, &mut monitor), monitor)
}

fn error(problem: &Dense) -> f64 {
    (problem.matrix.partial_piv_lu().solve(&problem.rhs) - &problem.solution).norm_max()
}

#[test]
fn cg_ends_within_as_many_iterations_as_unknowns() {
    let mut problem = tridiagonal(20, [-1.0, 2.0, -1.0]);
    assert_eq!(solve(cg, &mut problem, 20).0, Outcome::Converged);
    assert!(error(&problem) < 1e-10);
}

#[test]
fn bicgstab_solves_an_unsymmetric_system() {
    let mut problem = tridiagonal(30, [-1.4, 2.1, -0.6]);
    assert_eq!(solve(bicgstab, &mut problem, 45).0, Outcome::Converged);
    assert!(error(&problem) < 1e-10);
}

#[test]
fn bicgstab_restarts_after_a_breakdown() {
    // The second residual of this system is orthogonal to the first.
    let mut problem = tridiagonal(6, [-1.0, 2.0, 0.0]);
    problem.rhs = Col::from_fn(6, |i| f64::from(i == 0));
    assert_eq!(solve(bicgstab, &mut problem, 50).0, Outcome::Converged);
    assert!(error(&problem) < 1e-10);
}

#[test]
fn a_system_with_no_solution_is_never_called_solved() {
    let singular = || {
        let mut problem = tridiagonal(10, [-1.0, 2.0, -1.0]);
        (problem.matrix[(0, 0)], problem.matrix[(9, 9)]) = (1.0, 1.0);
        problem
    };
    for (outcome, monitor) in [solve(cg, &mut singular(), 500), solve(bicgstab, &mut singular(), 500)] {
        assert!(matches!(outcome, Outcome::Stalled | Outcome::OutOfIterations), "{monitor:?}");
    }
}

#[test]
fn a_floor_is_accepted_and_reported_only_if_it_is_low() {
    for (noise, expected) in [(1e-9, Outcome::AtFloor), (1e-2, Outcome::Stalled)] {
        let (outcome, monitor) = solve(bicgstab, &mut Dense { noise, ..tridiagonal(10, [-1.0, 3.0, -1.0]) }, 500);
        assert!(outcome == expected && monitor.residual > noise, "{monitor:?}");
    }
}
