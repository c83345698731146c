//! V and W cycles over assembled matrices, with Galerkin coarse operators Pᵀ A P.

use std::sync::Arc;

use super::coarsening::Coarsening;
use super::inverse::Inverse;
use super::lu::Lu;
use super::matrix::Matrix;
use super::smoother::{Relaxation, Sweep, less, suiting};
use super::vector::in_pieces;
use crate::krylov::Scalar;
use crate::settings::{Cycle, Settings};

/// A coarsest level up to this size is factored. A larger one has resisted coarsening, and is smoothed.
const LARGEST_FACTORED: usize = 1000;

struct Level<T> {
    a: Arc<Matrix<T>>,
    smoother: Relaxation<T>,
    prolongation: Matrix<T>,
    /// With the defect that it restricts. Gauss-Seidel is serial anyway, so it does without both, and scatters by P.
    restriction: Option<(Matrix<T>, Vec<T>)>,
    /// The right-hand side and the solution on the next level.
    coarse: [Vec<T>; 2],
}

pub struct Multigrid<T> {
    levels: Vec<Level<T>>,
    /// `None` if it is singular, or if the last level has nothing below it.
    coarsest: Option<Lu>,
    /// Smoothing steps before and after the coarse correction, and visits to the next level.
    counts: [u32; 3],
}

pub fn counts(settings: &Settings) -> [u32; 3] {
    [settings.pre_smoothing, settings.post_smoothing, if settings.cycle == Cycle::W { 2 } else { 1 }]
}

impl<T: Scalar> Multigrid<T> {
    pub fn new(mut a: Arc<Matrix<T>>, coarsening: &Coarsening, settings: &Settings) -> Self {
        let (mut levels, kind) = (Vec::new(), suiting(&a, settings.smoother));
        loop {
            let prolongation = coarsening.prolongation(&a, levels.len(), settings.aggressive);
            if prolongation.is_none() && a.rows() <= LARGEST_FACTORED {
                return Self { levels, coarsest: Lu::new(&a), counts: counts(settings) };
            }
            let prolongation = prolongation.unwrap_or_else(|| Matrix::from_triplets((a.rows(), 0), []));
            let restriction = prolongation.transposed();
            let coarse = Arc::new(a.galerkin(&restriction, &prolongation));
            let smoother = Relaxation::new(kind, &a, settings);
            let is_serial = matches!(smoother, Relaxation::GaussSeidel(_));
            let restriction = (!is_serial).then(|| (restriction, vec![T::ZERO; a.rows()]));
            let vectors = [(); 2].map(|()| vec![T::ZERO; coarse.rows()]);
            levels.push(Level { a, smoother, prolongation, restriction, coarse: vectors });
            a = coarse;
        }
    }
}

impl<T: Scalar> Inverse<T> for Multigrid<T> {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        cycle(&mut self.levels, &mut self.coarsest, self.counts, r, z, Sweep::FromZero);
    }

    /// Bröker et al.'s ρ: over the levels that are smoothed.
    fn density(&self) -> f64 {
        let total = |count: fn(&Level<T>) -> usize| self.levels.iter().map(count).sum::<usize>() as f64;
        total(|level| level.smoother.nonzeros()) / total(|level| level.a.nonzeros()).max(1.0)
    }

    fn flops(&self) -> usize {
        let [before, after, visits] = self.counts.map(|count| count as usize);
        self.levels.iter().rev().fold(0, |below, level| {
            let smoothing = (before + after) * (level.a.nonzeros() + level.smoother.nonzeros());
            2 * (smoothing + 2 * level.prolongation.nonzeros()) + visits * below
        })
    }
}

fn cycle<T: Scalar>(
    levels: &mut [Level<T>],
    coarsest: &mut Option<Lu>,
    counts: [u32; 3],
    b: &[T],
    x: &mut [T],
    first: Sweep,
) {
    let [Level { a, smoother, prolongation, restriction, coarse: [rhs, correction] }, below @ ..] = levels else {
        return match coarsest {
            Some(factors) => factors.apply(b, x),
            None => x.fill(T::ZERO),
        };
    };
    // The usual cycle, in the fewest passes: x holds the defect until the last.
    if let (Relaxation::Diagonal(weights), Some((restriction, smoothed)), [1, 1, 1]) =
        (&*smoother, &mut *restriction, counts)
    {
        in_pieces(smoothed, |first, piece| {
            let terms = weights[first..].iter().zip(&b[first..]);
            piece.iter_mut().zip(terms).for_each(|(entry, (&weight, &b))| *entry = weight * b)
        });
        a.defect(b, smoothed, x);
        restriction.multiply(x, rhs);
        cycle(below, coarsest, counts, rhs, correction, Sweep::FromZero);
        prolongation.products(correction, smoothed, |_, entry, product| *entry += product);
        let smoothed = &smoothed[..];
        return a.products(smoothed, x, |row, x, product| *x = smoothed[row] + weights[row] * (b[row] - product));
    }
    let [before, after, visits] = counts;
    if before == 0 && first == Sweep::FromZero {
        x.fill(T::ZERO);
    }
    let (restriction, spare) =
        restriction.as_mut().map_or((None, &mut [][..]), |(restriction, defect)| (Some(&*restriction), defect));
    (0..before).for_each(|turn| smoother.relax(a, b, x, spare, if turn == 0 { first } else { Sweep::Forward }));
    match (restriction, before, first) {
        (Some(restriction), 0, Sweep::FromZero) => restriction.multiply(b, rhs),
        (Some(restriction), ..) => {
            a.defect(b, x, spare);
            restriction.multiply(spare, rhs);
        }
        // That sweep has solved (D + L) x = b.
        (None, 1, Sweep::FromZero) => {
            scatter(prolongation, rhs, |row| less(T::ZERO, a.part(a.sides(row)[1].clone()), x))
        }
        (None, ..) => scatter(prolongation, rhs, |row| less(b[row], a.row(row), x)),
    }
    for visit in 0..if below.is_empty() { 1 } else { visits } {
        cycle(below, coarsest, counts, rhs, correction, if visit == 0 { Sweep::FromZero } else { Sweep::Forward });
    }
    prolongation.products(correction, x, |_, x, product| *x += product);
    (0..after).for_each(|_| smoother.relax(a, b, x, spare, Sweep::Backward));
}

/// coarse ← Pᵀ fine.
#[inline(always)]
fn scatter<T: Scalar>(prolongation: &Matrix<T>, coarse: &mut [T], fine: impl Fn(usize) -> T) {
    coarse.fill(T::ZERO);
    for row in 0..prolongation.rows() {
        let value = fine(row);
        prolongation.row(row).for_each(|(column, weight)| coarse[column as usize] += weight * value);
    }
}
