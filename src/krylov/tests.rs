use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use super::*;
use crate::settings::Method;

struct Dense {
    matrix: Mat<f64>,
    rhs: Col<f64>,
    solution: Col<f64>,
    /// A disturbance of every true residual, in place of rounding.
    noise: f64,
}

impl Problem for Dense {
    type Scalar = f64;
    type Vector = Col<f64>;

    fn vector(&self) -> Col<f64> {
        self.solution.clone()
    }

    fn residual(&mut self, r: &mut Col<f64>) -> f64 {
        self.noise = -self.noise;
        *r = &self.rhs - &self.matrix * &self.solution;
        r[0] += self.noise;
        r.norm_l2()
    }

    fn floor(&self) -> f64 {
        3.0 * self.noise.abs()
    }

    fn precondition(&mut self, r: &mut Col<f64>, z: &mut Col<f64>, _: &mut Col<f64>) {
        z.copy_from(&*r);
    }

    fn apply(&mut self, x: &mut Col<f64>, y: &mut Col<f64>, w: Option<&Col<f64>>) -> (f64, f64) {
        let (x, w) = (&*x, w.unwrap_or(x));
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
    let rhs = Col::from_fn(size, |i| (i as f64).cos());
    Dense { matrix: Mat::from_fn(size, size, entry), rhs, solution: Col::zeros(size), noise: 0.0 }
}

fn solve(method: Method, problem: &mut Dense, limit: u32) -> (Outcome, Monitor) {
    let mut monitor = Monitor::new(None, 1e-12, limit);
    (iterate(method, 30, problem, &mut Vec::new(), &mut monitor), monitor)
}

fn error(problem: &Dense) -> f64 {
    (problem.matrix.partial_piv_lu().solve(&problem.rhs) - &problem.solution).norm_max()
}

#[test]
fn cg_ends_within_as_many_iterations_as_unknowns() {
    let mut problem = tridiagonal(20, [-1.0, 2.0, -1.0]);
    assert_eq!(solve(Method::Cg, &mut problem, 20).0, Outcome::Converged);
    assert!(error(&problem) < 1e-10);
}

#[test]
fn bicgstab_solves_an_unsymmetric_system() {
    let mut problem = tridiagonal(30, [-1.4, 2.1, -0.6]);
    assert_eq!(solve(Method::Bicgstab, &mut problem, 45).0, Outcome::Converged);
    assert!(error(&problem) < 1e-10);
}

#[test]
fn bicgstab_restarts_after_a_breakdown() {
    // The second residual of this system is orthogonal to the first.
    let mut problem = tridiagonal(6, [-1.0, 2.0, 0.0]);
    problem.rhs = Col::from_fn(6, |i| f64::from(i == 0));
    assert_eq!(solve(Method::Bicgstab, &mut problem, 50).0, Outcome::Converged);
    assert!(error(&problem) < 1e-10);
}

#[test]
fn a_system_with_no_solution_is_never_called_solved() {
    for method in [Method::Cg, Method::Bicgstab, Method::Fgmres, Method::Richardson] {
        let mut singular = tridiagonal(10, [-1.0, 2.0, -1.0]);
        (singular.matrix[(0, 0)], singular.matrix[(9, 9)]) = (1.0, 1.0);
        let (outcome, monitor) = solve(method, &mut singular, 500);
        assert!(matches!(outcome, Outcome::Stalled | Outcome::OutOfIterations), "{monitor:?}");
    }
}

#[test]
fn a_floor_is_accepted_and_reported_only_if_it_is_low() {
    for (noise, expected) in [(1e-9, Outcome::AtFloor), (1e-2, Outcome::Stalled)] {
        let (outcome, monitor) =
            solve(Method::Bicgstab, &mut Dense { noise, ..tridiagonal(10, [-1.0, 3.0, -1.0]) }, 500);
        assert!(outcome == expected && monitor.residual > noise, "{monitor:?}");
    }
}

#[test]
fn fgmres_ends_within_as_many_iterations_as_unknowns_and_gets_through_restarts() {
    for (size, stencil, limit) in [(25, [-1.1, 0.7, -0.9], 25), (200, [-1.4, 2.3, -0.6], 300)] {
        let mut problem = tridiagonal(size, stencil);
        assert_eq!(solve(Method::Fgmres, &mut problem, limit).0, Outcome::Converged);
        assert!(error(&problem) < 1e-8);
    }
}

#[test]
fn richardson_has_the_rate_of_its_iteration_matrix_and_keeps_to_a_pace() {
    let (outcome, monitor) = solve(Method::Richardson, &mut tridiagonal(5, [0.0, 0.75, 0.0]), 100);
    assert!(outcome == Outcome::Converged && (monitor.rate() - 0.25).abs() < 1e-4, "{monitor:?}");
    // 0.6 digits an iteration fall behind 1 for each after the fourth, at the eleventh.
    let mut monitor = Monitor::new(None, 1e-12, 100);
    monitor.pace = Some(Pace { digits: 1.0, grace: 4 });
    let outcome = iterate(Method::Richardson, 1, &mut tridiagonal(5, [0.0, 0.75, 0.0]), &mut Vec::new(), &mut monitor);
    assert_eq!((outcome, monitor.iterations), (Outcome::TooSlow, 11));
}

#[test]
fn anderson_s_method_ends_after_as_many_steps_as_there_are_eigenvalues() {
    // The plain iteration diverges. The entries are scattered, and enough for several pieces.
    let (rate, used) = (|k: usize| [0.3, 1.0, 2.5, 4.0][k % 4], [0..20_000, 20_007..40_001]);
    let (mut anderson, ranks) = (Anderson::default(), crate::parallel::Ranks::default());
    for unit in [1.0, 1e-200] {
        let mut x = vec![0.0; 40_001];
        anderson.start(used.clone().into_iter());
        for _ in 0..6 {
            let f: Vec<_> = x.iter().enumerate().map(|(k, x)| unit - rate(k) * x).collect();
            anderson.advance(&ranks, &mut [Part { x: &mut x, f: &f, weight: 1.0 }]);
        }
        assert!(used.clone().into_iter().flatten().all(|k| (rate(k) * x[k] / unit - 1.0).abs() < 1e-6), "{unit}");
        assert_eq!(x[20_000..20_007], [0.0; 7]);
    }
}
