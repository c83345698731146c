//! The generalised multilevel Schur low-rank preconditioner of Dillon, Kalantzis, Xi and Saad.
//!
//! In the order of its interfaces, the matrix of each level is
//!
//! ```text
//! ⎡B F⎤     with B block diagonal, C the matrix of the next level, and
//! ⎣E C⎦     S = C − E B⁻¹ F = (I − G) C.
//! ```
//!
//! The blocks of B have incomplete factors. S⁻¹ is C⁻¹ times (I − G)⁻¹, which is taken as I plus a low rank. On the
//! first level that approximation preconditions an inner FGMRES for S; below, it stands for S⁻¹ itself. Every level
//! applies both block factors, as the paper's Algorithm 2 does.

use rayon::prelude::*;

use super::ilut::{DROP_TOLERANCE, Ilut};
use super::inverse::Inverse;
use super::low_rank::LowRank;
use super::matrix::Matrix;
use super::problem::{Operator, Plain};
use super::vector::{PIECE, add};
use crate::krylov::{Monitor, Scalar, iterate};
use crate::parallel::join;
use crate::settings::{Method, Settings};

/// A triangular solve does many operations for each unknown, so it repays a second thread sooner than a sweep does.
const WORTH_SHARING: usize = PIECE / 8;

/// The share of its residual that the inner solve may leave.
const INNER_TOLERANCE: f64 = 1e-2;

/// Incomplete factors of a block diagonal matrix.
struct Blocks<T>(Vec<Ilut<T>>);

impl<T: Scalar> Blocks<T> {
    /// The diagonal is first raised by `shift` · i times its mean size.
    fn new(b: &Matrix<T>, sizes: &[usize], tolerance: f64, shift: f64) -> Self {
        let diagonal: f64 = (0..b.rows()).map(|row| b.diagonal(row).modulus()).sum();
        let shift = T::from_parts(0.0, shift * diagonal / b.rows() as f64);
        let ranges: Vec<_> =
            sizes.iter().scan(0, |start, size| Some(std::mem::replace(start, *start + size)..*start)).collect();
        let blocks = ranges.into_par_iter().map(|range| b.block(range.clone(), range));
        Self(blocks.map(|block| Ilut::shifted(&block, tolerance, shift)).collect())
    }

    fn solve(&self, x: &mut [T]) {
        fn halve<T: Scalar>(blocks: &[Ilut<T>], x: &mut [T]) {
            let (first, second) = blocks.split_at(blocks.len() / 2);
            let shared = x.len() > WORTH_SHARING;
            let (before, after) = x.split_at_mut(first.iter().map(Ilut::size).sum());
            match blocks {
                [block] => block.solve(after),
                _ => _ = join(shared, || halve(first, before), || halve(second, after)),
            }
        }
        halve(&self.0, x);
    }
}

struct Level<T> {
    b: Blocks<T>,
    e: Matrix<T>,
    f: Matrix<T>,
    low_rank: LowRank<T>,
}

impl<T: Scalar> Level<T> {
    /// B⁻¹ F x.
    fn inward(&self, x: &[T]) -> Vec<T> {
        let mut inside = vec![T::ZERO; self.f.rows()];
        self.f.multiply(x, &mut inside);
        self.b.solve(&mut inside);
        inside
    }

    /// x ← A⁻¹ x by the block factors, with `schur` for S⁻¹.
    fn solve(&self, x: &mut [T], schur: impl FnOnce(&mut [T])) {
        let (inside, interface) = x.split_at_mut(self.f.rows());
        self.b.solve(inside);
        if !interface.is_empty() {
            self.e.products(inside, interface, |_, entry, product| *entry -= product);
            schur(interface);
            add(inside, -T::ONE, &self.inward(interface));
        }
    }

    /// x ← S⁻¹ x, approximately.
    fn invert_schur(&self, below: &[Self], x: &mut [T]) {
        self.low_rank.apply(x);
        solve(below, x);
    }

    /// x ← G x.
    fn couple(&self, below: &[Self], x: &mut [T]) {
        solve(below, x);
        self.e.multiply(&self.inward(x), x);
    }
}

/// x ← A⁻¹ x for the matrix of the first of `levels`, approximately.
fn solve<T: Scalar>(levels: &[Level<T>], x: &mut [T]) {
    if let [level, below @ ..] = levels {
        level.solve(x, |interface| level.invert_schur(below, interface));
    }
}

struct Schur<'a, T> {
    level: &'a Level<T>,
    c: &'a Matrix<T>,
}

impl<T: Scalar> Operator<T> for Schur<'_, T> {
    fn multiply(&self, x: &[T], y: &mut [T]) {
        let (inside, Self { level, c }) = (self.level.inward(x), self);
        c.multiply(x, y);
        level.e.products(&inside, y, |_, y, product| *y -= product);
    }
}

pub struct Gmslr<T> {
    /// The last has no interface.
    levels: Vec<Level<T>>,
    /// Of the first level.
    c: Matrix<T>,
    inner_iterations: u32,
    vectors: Vec<Vec<T>>,
    nonzeros: usize,
}

impl<T: Scalar> Gmslr<T> {
    /// `a` is in the order of its interfaces, and `sizes` has those of the blocks of each level.
    pub fn new(a: &Matrix<T>, sizes: &[Vec<usize>], settings: &Settings) -> Self {
        let (mut levels, mut end, size) = (Vec::new(), a.rows(), a.rows());
        // The shift must add to the damping that the matrix has, whose sign is a matter of convention.
        let damping: f64 = (0..size).map(|row| a.diagonal(row).im()).sum();
        let shift = if damping < 0.0 { -settings.shift } else { settings.shift };
        let tolerance = settings.drop_tolerance.unwrap_or(DROP_TOLERANCE);
        for sizes in sizes.iter().rev() {
            let own = end - sizes.iter().sum::<usize>()..end;
            let mut level = Level {
                b: Blocks::new(&a.block(own.clone(), own.clone()), sizes, tolerance, shift),
                e: a.block(end..size, own.clone()),
                f: a.block(own.clone(), end..size),
                low_rank: LowRank::default(),
            };
            level.low_rank = LowRank::new(size - end, settings.rank as usize, |x| level.couple(&levels, x));
            levels.insert(0, level);
            end = own.start;
        }
        let interface = levels[0].f.rows()..size;
        let c = a.block(interface.clone(), interface);
        Self { levels, c, inner_iterations: settings.inner_iterations, vectors: Vec::new(), nonzeros: a.nonzeros() }
    }
}

impl<T: Scalar> Inverse<T> for Gmslr<T> {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        let [level, below @ ..] = &self.levels[..] else { return };
        z.copy_from_slice(r);
        let schur = |interface: &mut [T]| {
            let mut inverse = |r: &[T], z: &mut [T]| {
                z.copy_from_slice(r);
                level.invert_schur(below, z);
            };
            let (operator, mut solution) = (Schur { level, c: &self.c }, Vec::new());
            let mut problem =
                Plain { operator: &operator, inverse: &mut inverse, rhs: interface, solution: &mut solution };
            let mut monitor = Monitor::new(None, INNER_TOLERANCE, self.inner_iterations);
            iterate(Method::Fgmres, self.inner_iterations, &mut problem, &mut self.vectors, &mut monitor);
            solution.resize(interface.len(), T::ZERO);
            interface.copy_from_slice(&solution);
        };
        level.solve(z, schur);
    }

    /// The paper's fill: the factors and the low-rank corrections.
    fn density(&self) -> f64 {
        let stored = |level: &Level<T>| level.b.0.iter().map(Ilut::nonzeros).sum::<usize>() + level.low_rank.nonzeros();
        self.levels.iter().map(stored).sum::<usize>() as f64 / self.nonzeros as f64
    }

    /// If the inner solve takes all its iterations.
    fn flops(&self) -> usize {
        (2.0 * self.density() * self.nonzeros as f64) as usize * (self.inner_iterations as usize + 3)
    }
}
