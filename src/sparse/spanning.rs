//! A preconditioner for a matrix that is divided among ranks.
//!
//! For `amg`, each rank coarsens its own rows, and keeps every point of its border on every level. So P has no entry
//! between ranks, and the couplings between them are the same on all levels: Pᵀ A P = Pᵀ A_inner P + A_outer. When
//! little but the borders is left, the first rank gathers that level and goes on alone. Any other preconditioner
//! is gathered at once.

use std::sync::Arc;

use super::amg;
use super::coarsening::Coarsening;
use super::distributed::{DistributedMatrix, position};
use super::inverse::Inverse;
use super::matrix::Matrix;
use super::multigrid::counts;
use super::preconditioner::build;
use super::smoother::{Relaxation, Sweep, suiting};
use crate::parallel::Route;
use crate::settings::Settings;

/// A level with no more rows than this is gathered, since its messages would take longer than its arithmetic.
const SMALL: f64 = 500.0;

/// So is a level whose next would keep more than this share of its rows, since little but the borders is left.
const LEAST_GAIN: f64 = 0.8;

/// The preconditioner that the settings name, on any number of ranks. `geometry` is that of the whole matrix.
pub fn spanning(
    matrix: &DistributedMatrix,
    geometry: impl FnOnce() -> Coarsening,
    settings: &Settings,
) -> Box<dyn Inverse<f64>> {
    match matrix.ranks.is_alone() {
        true => build(&matrix.inner, &geometry(), settings),
        false => Box::new(Spanning::new(matrix.clone(), geometry, settings)),
    }
}

struct Level {
    distributed: DistributedMatrix,
    smoother: Relaxation<f64>,
    prolongation: Matrix<f64>,
    restriction: Matrix<f64>,
    /// The right-hand side less the couplings to other ranks, and the defect.
    work: [Vec<f64>; 2],
    /// x on the border, and on its ghosts.
    edge: Vec<f64>,
    /// The right-hand side and the solution on the next level.
    coarse: [Vec<f64>; 2],
}

struct Gathered {
    /// On the first rank.
    inverse: Option<Box<dyn Inverse<f64>>>,
    /// To that rank, and back.
    routes: [Route; 2],
    /// Where this rank's rows stand in `whole`, which on the others has only those.
    positions: Vec<u32>,
    whole: [Vec<f64>; 2],
}

struct Spanning {
    levels: Vec<Level>,
    gathered: Gathered,
    /// Smoothing steps before and after the coarse correction, and visits to the next level.
    counts: [u32; 3],
    density: f64,
}

impl Spanning {
    fn new(mut distributed: DistributedMatrix, geometry: impl FnOnce() -> Coarsening, settings: &Settings) -> Self {
        let (ranks, mut levels) = (distributed.ranks.clone(), Vec::new());
        let kind = suiting(&distributed.inner, settings.smoother);
        while settings.spans_ranks() {
            let (prolongation, points) = amg::keeping(&distributed.inner, &distributed.border);
            let [fine, coarse] = ranks.sums([distributed.inner.rows() as f64, points.len() as f64]);
            if fine <= SMALL || coarse > LEAST_GAIN * fine {
                break;
            }
            let restriction = prolongation.transposed();
            let next = DistributedMatrix {
                inner: Arc::new(distributed.inner.galerkin(&restriction, &prolongation)),
                ranks: ranks.clone(),
                unknowns: points.iter().map(|&point| distributed.unknowns[point as usize]).collect(),
                border: distributed.border.iter().map(|&point| position(&points, point)).collect(),
                outer: distributed.outer.clone(),
            };
            levels.push(Level {
                smoother: Relaxation::new(kind, &distributed.inner, settings),
                prolongation,
                restriction,
                work: [(); 2].map(|()| vec![0.0; distributed.inner.rows()]),
                edge: vec![0.0; distributed.border.len() + distributed.outer.ghosts.len()],
                coarse: [(); 2].map(|()| vec![0.0; points.len()]),
                distributed: std::mem::replace(&mut distributed, next),
            });
        }
        let aggressive = settings.aggressive && levels.is_empty();
        let gathered = Gathered::new(&distributed, geometry, &Settings { aggressive, ..settings.clone() });
        let total = |count: fn(&Level) -> usize| levels.iter().map(count).sum::<usize>() as f64;
        let [stored, entries, last, last_density] = ranks.sums([
            total(|level| level.smoother.nonzeros()),
            total(|level| level.distributed.inner.nonzeros()),
            distributed.inner.nonzeros() as f64,
            gathered.inverse.as_ref().map_or(0.0, |inverse| inverse.density()),
        ]);
        let counts = counts(settings);
        Self { levels, gathered, counts, density: (stored + last_density * last) / (entries + last).max(1.0) }
    }
}

impl Inverse<f64> for Spanning {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        cycle(&mut self.levels, &mut self.gathered, self.counts, r, z, Sweep::FromZero);
    }

    fn density(&self) -> f64 {
        self.density
    }
}

fn cycle(levels: &mut [Level], gathered: &mut Gathered, counts: [u32; 3], b: &[f64], x: &mut [f64], first: Sweep) {
    let ([level, below @ ..], [before, after, visits]) = (levels, counts) else { return gathered.apply(b, x) };
    if before == 0 && first == Sweep::FromZero {
        x.fill(0.0);
    }
    level.work[0].copy_from_slice(b);
    (0..before).for_each(|turn| level.relax(b, x, if turn == 0 { first } else { Sweep::Forward }));
    level.subtract_outer(b, x);
    let Level { distributed, restriction, prolongation, work: [own, defect], coarse: [rhs, correction], .. } = level;
    distributed.inner.defect(own, x, defect);
    restriction.multiply(defect, rhs);
    for visit in 0..if below.is_empty() { 1 } else { visits } {
        cycle(below, gathered, counts, rhs, correction, if visit == 0 { Sweep::FromZero } else { Sweep::Forward });
    }
    prolongation.products(correction, x, |_, x, product| *x += product);
    (0..after).for_each(|_| level.relax(b, x, Sweep::Backward));
}

impl Level {
    /// Puts b − A_outer x on the border of the first work vector.
    fn subtract_outer(&mut self, b: &[f64], x: &[f64]) {
        let DistributedMatrix { border, outer, .. } = &self.distributed;
        border.iter().zip(&mut self.edge).for_each(|(&row, value)| *value = x[row as usize]);
        outer.route.carry(&mut self.edge);
        let (products, ghosts) = self.edge.split_at_mut(border.len());
        outer.matrix.multiply(ghosts, products);
        border.iter().zip(products).for_each(|(&row, product)| self.work[0][row as usize] = b[row as usize] - *product);
    }

    /// Smooths within the rank, with the others' values held.
    fn relax(&mut self, b: &[f64], x: &mut [f64], sweep: Sweep) {
        if sweep != Sweep::FromZero {
            self.subtract_outer(b, x);
        }
        let [own, spare] = &mut self.work;
        self.smoother.relax(&self.distributed.inner, own, x, spare, sweep);
    }
}

impl Gathered {
    fn new(distributed: &DistributedMatrix, geometry: impl FnOnce() -> Coarsening, settings: &Settings) -> Self {
        let ((matrix, all), ranks) = (distributed.gathered(), &distributed.ranks);
        let listed = if ranks.is_first() { &all } else { &distributed.unknowns };
        let back =
            Route::asking(ranks, distributed.unknowns.clone(), |_| 0).renumbered(|unknown| position(listed, unknown));
        Self {
            inverse: (matrix.rows() > 0).then(|| build(&matrix, &geometry(), settings)),
            routes: [back.clone().reversed(), back],
            positions: distributed.unknowns.iter().map(|&unknown| position(listed, unknown)).collect(),
            whole: [(); 2].map(|()| vec![0.0; listed.len()]),
        }
    }

    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let [rhs, solution] = &mut self.whole;
        self.positions.iter().zip(r).for_each(|(&at, &value)| rhs[at as usize] = value);
        self.routes[0].carry(rhs);
        self.inverse.iter_mut().for_each(|inverse| inverse.apply(rhs, solution));
        self.routes[1].carry(solution);
        self.positions.iter().zip(z).for_each(|(&at, value)| *value = solution[at as usize]);
    }
}
