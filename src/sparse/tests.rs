use std::sync::Arc;

use faer::linalg::solvers::{Solve, SolveLstsq};
use faer::{Col, Mat};
use fastrand::Rng;

use super::matching::Matching;
use super::vector::random;
use super::*;
use crate::formats::text::Keyword;
use crate::krylov::{Complex64, Scalar};
use crate::settings::{Cycle, Method, Preconditioner, Settings, Smoother};

/// Five points on `side`² unknowns, with random conductances, a flow, and `diagonal` added.
fn lattice<T: Scalar>(side: usize, flow: f64, diagonal: T) -> Matrix<T> {
    let (mut rng, mut triplets) = (Rng::with_seed(61), Vec::new());
    for point in 0..side * side {
        triplets.push((point, point, diagonal));
        let right = (point % side + 1 < side).then_some(point + 1);
        let above = (point / side + 1 < side).then_some(point + side);
        for next in right.into_iter().chain(above) {
            let conductance = 0.5 + rng.f64();
            let [there, back]: [T; 2] = [conductance, conductance + flow].map(Into::into);
            triplets.extend([(point, point, there), (point, next, -there), (next, next, back), (next, point, -back)]);
        }
    }
    Matrix::from_triplets((side * side, side * side), triplets)
}

fn dense(a: &Matrix<f64>) -> Mat<f64> {
    let mut dense = Mat::zeros(a.rows(), a.columns());
    a.triplets().for_each(|(row, column, value)| dense[(row, column)] = value);
    dense
}

/// The preconditioner as a matrix.
fn unfolded(a: &Matrix<f64>, geometry: &Coarsening, settings: &Settings) -> Mat<f64> {
    let (mut inverse, mut all) = (build(&Arc::new(a.clone()), geometry, settings), Mat::zeros(a.rows(), a.rows()));
    for j in 0..a.rows() {
        inverse.apply(&(0..a.rows()).map(|i| f64::from(i == j)).collect::<Vec<_>>(), all.col_as_slice_mut(j));
    }
    all
}

fn with(preconditioner: Preconditioner) -> Settings {
    Settings { preconditioner, ..Settings::default() }
}

/// Solves for a known x. Returns the report, and the error.
fn recover<T: Scalar>(a: Matrix<T>, settings: &Settings) -> (Report, f64) {
    let (expected, mut b) = (random::<T>(a.rows()), vec![T::ZERO; a.rows()]);
    a.multiply(&expected, &mut b);
    let (x, report) = solve(&Arc::new(a), &b, &Coarsening::Algebraic, settings).unwrap();
    (report, x.iter().zip(expected).map(|(&x, expected)| (x - expected).modulus()).fold(0.0, f64::max))
}

#[test]
fn each_row_of_a_spai_is_the_least_squares_solution_on_its_pattern() {
    let a = lattice(7, 2.0, 0.01);
    for (preconditioner, widest) in
        [(Preconditioner::Spai0, 1..=1), (Preconditioner::Spai1, 5..=5), (Preconditioner::Spai, 6..=40)]
    {
        let (a, m) =
            (dense(&a), unfolded(&a, &Coarsening::Algebraic, &Settings { epsilon: 0.2, ..with(preconditioner) }));
        let widths = (0..49).map(|k| {
            let pattern: Vec<_> = (0..49).filter(|&j| m[(k, j)] != 0.0).collect();
            let (rows, unit) =
                (Mat::from_fn(49, pattern.len(), |i, j| a[(pattern[j], i)]), Col::from_fn(49, |i| f64::from(i == k)));
            let best = rows.qr().solve_lstsq(&unit);
            assert!(pattern.iter().enumerate().all(|(j, &column)| (best[j] - m[(k, column)]).abs() < 1e-11));
            assert!(preconditioner != Preconditioner::Spai || (rows * best - unit).norm_l2() < 0.2);
            pattern.len()
        });
        assert!(widest.contains(&widths.max().unwrap()));
    }
}

#[test]
fn a_cycle_has_the_error_propagation_of_its_formula() {
    let a = lattice(4, 0.7, 0.1);
    let pairs =
        |size: usize| Matrix::from_triplets((size, size / 2), (0..size).map(|k| (k, k / 2, 1.0 - 0.01 * k as f64)));
    // S^post (I − P (I − E^γ) A⁻¹ Pᵀ A) S^pre, with E the same on the next level, and zero on the last.
    let propagation = |a: &Mat<f64>, p: &Mat<f64>, below: &Mat<f64>, smoother: Smoother, [pre, post]: [u32; 2]| {
        let unit = Mat::<f64>::identity(a.nrows(), a.nrows());
        let step = |keeps: &dyn Fn(usize, usize) -> bool| {
            let part = Mat::from_fn(a.nrows(), a.nrows(), |i, j| match smoother {
                Smoother::Jacobi => f64::from(i == j) * a[(i, j)] / 0.8,
                _ => f64::from(keeps(i, j)) * a[(i, j)],
            });
            &unit - part.partial_piv_lu().solve(a)
        };
        let exact = (p.transpose() * a * p).partial_piv_lu().solve(p.transpose() * a);
        let correction = &unit - p * (&exact - below * &exact);
        let smoothed = (0..pre).fold(correction, |product, _| product * step(&|i, j| j <= i));
        (0..post).fold(smoothed, |product, _| step(&|i, j| j >= i) * product)
    };
    for (smoother, cycle, counts @ [pre_smoothing, post_smoothing]) in [
        (Smoother::Jacobi, Cycle::V, [1, 1]),
        (Smoother::Jacobi, Cycle::W, [2, 1]),
        (Smoother::GaussSeidel, Cycle::V, [1, 1]),
        (Smoother::GaussSeidel, Cycle::W, [0, 2]),
    ] {
        let (fine, [p, q]) = (dense(&a), [16, 8].map(|size| dense(&pairs(size))));
        let middle = propagation(&(p.transpose() * &fine * &p), &q, &Mat::zeros(4, 4), smoother, counts);
        let expected =
            propagation(&fine, &p, &if cycle == Cycle::W { &middle * &middle } else { middle }, smoother, counts);
        let settings = Settings { smoother, cycle, pre_smoothing, post_smoothing, ..with(Preconditioner::Multigrid) };
        let inverse = unfolded(&a, &Coarsening::Given(vec![pairs(16), pairs(8)]), &settings);
        let found = Mat::<f64>::identity(16, 16) - inverse * &fine;
        assert!((found - expected).norm_max() < 1e-12, "{smoother:?} {cycle:?}");
    }
}

#[test]
fn with_nothing_dropped_and_full_rank_ilut_and_gmslr_are_the_inverse() {
    let a = lattice(9, 0.5, -0.7);
    let exact = Settings { drop_tolerance: Some(0.0), rank: 81, inner_iterations: 1, ..Settings::default() };
    for (preconditioner, levels) in
        [(Preconditioner::Ilut, 1), (Preconditioner::Lu, 1), (Preconditioner::Gmslr, 2), (Preconditioner::Gmslr, 4)]
    {
        let settings = Settings { preconditioner, levels: Some(levels), ..exact.clone() };
        let product = unfolded(&a, &Coarsening::Algebraic, &settings) * dense(&a);
        assert!((product - Mat::<f64>::identity(81, 81)).norm_max() < 1e-7, "{preconditioner:?} {levels}");
    }
}

#[test]
fn the_blocks_of_one_level_of_interfaces_are_not_coupled() {
    let a = lattice(24, 1.0, 0.0);
    let (levels, mut homes) = (ordering::interfaces(&a, 4), vec![None; a.rows()]);
    assert_eq!(levels.iter().map(Vec::len).collect::<Vec<_>>(), [8, 4, 2, 1]);
    for (level, blocks) in levels.iter().enumerate() {
        for (number, block) in blocks.iter().enumerate() {
            block.iter().for_each(|&unknown| assert!(homes[unknown as usize].replace((level, number)).is_none()));
        }
    }
    let coupled = a.triplets().map(|(row, column, _)| [row, column].map(|unknown| homes[unknown].unwrap()));
    assert!(coupled.into_iter().all(|[a, b]| a.0 != b.0 || a.1 == b.1) && levels[3][0].len() <= 30);
}

#[test]
fn the_matching_has_the_greatest_product_and_scales_it_to_one() {
    fn best(a: &Mat<f64>, free: &[usize]) -> f64 {
        let rest = |k: usize| best(a, &[&free[..k], &free[k + 1..]].concat());
        (0..free.len()).map(|k| a[(free[k], free.len() - 1)].abs() * rest(k)).fold(f64::from(free.is_empty()), f64::max)
    }
    let (mut rng, mut singular) = (Rng::with_seed(62), 0);
    for _ in 0..300 {
        let triplets: Vec<_> =
            (0..18).map(|_| (rng.usize(..6), rng.usize(..6), (rng.f64() - 0.5) * 1e3f64.powf(rng.f64()))).collect();
        let a = Matrix::from_triplets((6, 6), triplets.into_iter().filter(|&(row, column, _)| row + column > 0));
        let greatest = best(&dense(&a), &[0, 1, 2, 3, 4, 5]);
        let Ok(matching) = Matching::new(&a) else {
            assert_eq!(greatest, 0.0);
            singular += 1;
            continue;
        };
        let product =
            |a: &Mat<f64>| (0..6).map(|column| a[(matching.rows[column] as usize, column)].abs()).product::<f64>();
        let scaled = dense(&a.scaled(&matching.row_scales, &matching.column_scales));
        assert!((product(&dense(&a)) / greatest - 1.0).abs() < 1e-12);
        assert!((product(&scaled) - 1.0).abs() < 1e-12 && scaled.norm_max() < 1.0 + 1e-12);
    }
    assert!((30..270).contains(&singular));
}

fn all_find_the_solution<T: Scalar>(unsymmetric: Matrix<T>, hermitian: Matrix<T>) {
    let needs_mesh = [
        Preconditioner::Sai2,
        Preconditioner::SaiMc,
        Preconditioner::Multigrid,
        Preconditioner::VertexMultigrid,
        Preconditioner::Dissection,
        Preconditioner::Ilu0,
    ];
    let preconditioners = Preconditioner::WORDS.iter().map(|&(_, word)| with(word));
    let preconditioners = preconditioners.filter(|settings| !needs_mesh.contains(&settings.preconditioner));
    let smoothers = Smoother::WORDS.iter().map(|&(_, smoother)| Settings { smoother, ..with(Preconditioner::Amg) });
    for settings in preconditioners.chain(smoothers).chain([Settings { shift: 0.05, ..with(Preconditioner::Gmslr) }]) {
        let suits = |method| method != Method::Richardson || settings.preconditioner == Preconditioner::Amg;
        for &(_, method) in Method::WORDS.iter().filter(|word| suits(word.1)) {
            let a = if method == Method::Cg { &hermitian } else { &unsymmetric };
            let (report, error) = recover(a.clone(), &Settings { method, tolerance: 1e-11, ..settings.clone() });
            assert!(report.failure.is_none() && error < 1e-8, "{settings:?} {report:?} {error}");
        }
    }
}

#[test]
fn every_method_preconditioner_and_smoother_finds_the_solution_in_real_and_complex_numbers() {
    all_find_the_solution(lattice(16, 0.5, 0.2), lattice(16, 0.0, 0.2));
    let turn = |(i, j, value)| (i, j, Complex64::from_polar(value, 0.01 * (i as f64 - j as f64)));
    let turned = Matrix::from_triplets((256, 256), lattice(16, 0.0, 0.2).triplets().map(turn));
    all_find_the_solution(lattice(16, 0.5, Complex64::new(0.2, 0.3)), turned);
}

#[test]
fn amg_takes_as_many_iterations_at_any_size_on_any_threads() {
    let run = |side, threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let settings = Settings { assume_nonsingular: true, ..Settings::default() };
        let (report, _) = pool.install(|| recover(lattice(side, 0.0, 1e-4), &settings));
        (report.preconditioner, report.iterations, report.residual)
    };
    let (small, large) = (run(32, 1), run(256, 1));
    assert!(large.0 == Preconditioner::Amg && large.1 <= small.1 + 2 && large.1 <= 10, "{small:?} {large:?}");
    assert_eq!(large, run(256, 3));
}

#[test]
fn auto_solves_matrices_with_no_diagonal_and_wild_scales() {
    let mut rng = Rng::with_seed(63);
    for size in [1, 2, 30, 400] {
        let mut rows: Vec<usize> = (0..size).collect();
        rng.shuffle(&mut rows);
        let scales: Vec<f64> = (0..size).map(|_| 10f64.powi(rng.i32(195..200))).collect();
        let entries = (0..4 * size)
            .map(|k| if k < size { (rows[k], k, 3.0) } else { (rng.usize(..size), k % size, rng.f64() - 0.5) });
        let a =
            Matrix::from_triplets((size, size), entries.map(|(row, column, value)| (row, column, value * scales[row])));
        let (report, error) = recover(a, &Settings { tolerance: 1e-13, ..Settings::default() });
        assert!(report.failure.is_none() && error < 1e-7, "{report:?} {error}");
    }
}

#[test]
fn large_rows_do_not_hide_small_ones() {
    // −u″ = 0 between 1 and 0, with the ends held by a penalty, or by rows far smaller than the rest.
    for (end, inner, method) in [(1e30, 1.0, Method::Auto), (1e8, 1.0, Method::Cg), (1.0, 2e14, Method::Auto)] {
        let stencil = |k: usize| match k {
            0 | 299 => vec![(k, k, end)],
            _ => vec![(k, k - 1, -inner), (k, k, 2.0 * inner), (k, k + 1, -inner)],
        };
        let coupled = [(0, 1, -1.0), (299, 298, -1.0)].into_iter().filter(|_| inner == 1.0);
        let a = Arc::new(Matrix::from_triplets((300, 300), (0..300).flat_map(stencil).chain(coupled)));
        let b: Vec<_> = (0..300).map(|k| f64::from(k == 0) * end).collect();
        let preconditioner = if method == Method::Cg { Preconditioner::Jacobi } else { Preconditioner::Auto };
        let (x, report) = solve(&a, &b, &Coarsening::Algebraic, &Settings { method, ..with(preconditioner) }).unwrap();
        let is_linear = (0..300).all(|k| (x[k] - 1.0 + k as f64 / 299.0).abs() < 1e-5);
        assert!(report.failure.is_none() && is_linear, "{end}: {report:?}");
    }
}

#[test]
fn a_singular_matrix_is_never_solved_though_it_has_solutions() {
    let twice = lattice(12, 1.0, 1.0)
        .triplets()
        .filter(|entry| entry.0 != 7)
        .flat_map(|(i, j, value)| [(i, j, value), (7, j, f64::from(i == 90) * value / 3.0)])
        .collect::<Vec<_>>();
    let table = [
        lattice(30, 0.0, 0.0),
        lattice(9, 2.0, 0.0),
        Matrix::from_triplets((144, 144), twice),
        Matrix::from_triplets((3, 3), (0..9).map(|k| (k / 3, k % 3, 0.1 * (k + 1) as f64))),
        Matrix::from_triplets((3, 3), [(0, 0, 1.0), (1, 0, 1.0), (2, 1, 1.0), (2, 2, 1.0)]),
    ];
    for a in table {
        for preconditioner in [Preconditioner::Auto, Preconditioner::None, Preconditioner::Amg, Preconditioner::Lu] {
            let failure = recover(a.clone(), &with(preconditioner)).0.failure.expect("it was called solved");
            assert!(preconditioner != Preconditioner::Auto || failure.message.contains("singular"), "{failure:?}");
        }
    }
    assert_eq!(recover(lattice(30, 0.0, 1e-10), &Settings::default()).0.failure, None);
}
