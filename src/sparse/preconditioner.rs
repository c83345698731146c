//! Builds the preconditioner that the settings name.

use std::sync::Arc;

use super::coarsening::Coarsening;
use super::dissection::Dissection;
use super::gmslr::Gmslr;
use super::ilut::{DROP_TOLERANCE, Ilut};
use super::inverse::Inverse;
use super::lu::Lu;
use super::matching::Matching;
use super::matrix::{Matrix, inverse_of};
use super::multigrid::Multigrid;
use super::ordering;
use super::smoother::{Relaxation, Sweep};
use super::vector::for_each;
use crate::krylov::{Complex64, Scalar};
use crate::settings::{Preconditioner, Settings, Smoother};

/// By default GMSLR halves its blocks down to this size, but makes no more than so many: more levels weaken it.
const INTERIOR: usize = 4000;
const MOST_BLOCKS: usize = 16;

/// `geometry` serves `multigrid` and `dissection`. What needs a mesh, and what fails on a singular matrix, is the identity.
pub fn build<T: Scalar>(a: &Arc<Matrix<T>>, geometry: &Coarsening, settings: &Settings) -> Box<dyn Inverse<T>> {
    use Preconditioner::{Auto, Ilu0, Sai2, SaiMc, VertexMultigrid};
    let alone = |kind| Box::new(Alone { relaxation: Relaxation::new(kind, a, settings), a: a.clone() });
    match settings.preconditioner {
        Auto | Preconditioner::None | Sai2 | SaiMc | VertexMultigrid | Ilu0 => Box::new(Identity),
        Preconditioner::Spai0 => alone(Smoother::Spai0),
        Preconditioner::Sai | Preconditioner::Spai1 => alone(Smoother::Spai1),
        Preconditioner::Spai => alone(Smoother::Spai),
        Preconditioner::Jacobi => alone(Smoother::Jacobi),
        Preconditioner::GaussSeidel => alone(Smoother::GaussSeidel),
        Preconditioner::Multigrid => Box::new(Multigrid::new(a.clone(), geometry, settings)),
        Preconditioner::Dissection => match geometry {
            Coarsening::Boxes(bisection) => Box::new(Dissection::new(a, bisection)),
            _ => Box::new(Identity),
        },
        Preconditioner::Amg => Box::new(Multigrid::new(a.clone(), &Coarsening::Algebraic, settings)),
        Preconditioner::Gmslr if settings.shift != 0.0 && !T::IS_COMPLEX => {
            Box::new(RealPart(build(&Arc::new(a.map(|value| Complex64::from(value.re()))), geometry, settings)))
        }
        Preconditioner::Ilut | Preconditioner::Gmslr | Preconditioner::Lu => {
            factored(a, settings).unwrap_or(Box::new(Identity))
        }
    }
}

fn factored<T: Scalar>(a: &Matrix<T>, settings: &Settings) -> Option<Box<dyn Inverse<T>>> {
    let (matching, size) = (Matching::new(a).ok()?, a.rows());
    let scaled = Matrix::from_fn((size, size), |column, entries| {
        let row = matching.rows[column] as usize;
        let scale = |column: u32| matching.row_scales[row] * matching.column_scales[column as usize];
        entries.extend(a.row(row).map(|(column, value)| (column, value * scale(column))));
    });
    let (order, inner): (_, Box<dyn Inverse<T>>) = match settings.preconditioner {
        Preconditioner::Gmslr => {
            let depth = settings.levels.unwrap_or(1 + (size / INTERIOR).clamp(2, MOST_BLOCKS).ilog2());
            let levels = ordering::interfaces(&scaled, depth);
            let sizes: Vec<Vec<_>> = levels.iter().map(|blocks| blocks.iter().map(Vec::len).collect()).collect();
            let order = levels.concat().concat();
            let inner = Gmslr::new(&scaled.permuted(&order), &sizes, settings);
            (order, Box::new(inner))
        }
        Preconditioner::Ilut => {
            let order = ordering::minimum_degree(&scaled);
            let a = Arc::new(scaled.permuted(&order));
            let relaxation = Relaxation::Factored(Ilut::new(&a, settings.drop_tolerance.unwrap_or(DROP_TOLERANCE)));
            (order, Box::new(Alone { relaxation, a }))
        }
        _ => ((0..size as u32).collect(), Box::new(Lu::new(&scaled)?)),
    };
    let row = |&column: &u32| matching.rows[column as usize];
    let rows = order.iter().map(row).map(|row| (row, matching.row_scales[row as usize])).collect();
    let positions = inverse_of(&order).into_iter().zip(matching.column_scales).collect();
    Some(Box::new(Reordered { inner, rows, positions, work: [(); 2].map(|()| vec![T::ZERO; size]) }))
}

struct Identity;

impl<T: Scalar> Inverse<T> for Identity {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        z.copy_from_slice(r);
    }
}

/// One step of a smoother.
struct Alone<T> {
    relaxation: Relaxation<T>,
    a: Arc<Matrix<T>>,
}

impl<T: Scalar> Inverse<T> for Alone<T> {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        self.relaxation.relax(&self.a, r, z, &mut [], Sweep::FromZero);
        if let Relaxation::GaussSeidel(_) = self.relaxation {
            self.relaxation.relax(&self.a, r, z, &mut [], Sweep::Backward);
        }
    }

    fn density(&self) -> f64 {
        self.relaxation.nonzeros() as f64 / self.a.nonzeros() as f64
    }

    fn flops(&self) -> usize {
        match self.relaxation {
            Relaxation::GaussSeidel(_) => 3 * self.a.nonzeros(),
            _ => 2 * self.relaxation.nonzeros(),
        }
    }
}

/// The inverse of a matrix whose rows and columns were scaled and put in another order.
struct Reordered<T> {
    inner: Box<dyn Inverse<T>>,
    /// For each inner row, the outer one and its scale.
    rows: Vec<(u32, f64)>,
    /// For each outer column, the inner one and its scale.
    positions: Vec<(u32, f64)>,
    work: [Vec<T>; 2],
}

impl<T: Scalar> Inverse<T> for Reordered<T> {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        let Self { inner, rows, positions, work: [rhs, solution] } = self;
        for_each(rhs, |k, entry| *entry = r[rows[k].0 as usize] * rows[k].1);
        inner.apply(rhs, solution);
        for_each(z, |k, entry| *entry = solution[positions[k].0 as usize] * positions[k].1);
    }

    fn density(&self) -> f64 {
        self.inner.density()
    }

    fn flops(&self) -> usize {
        self.inner.flops()
    }
}

/// A complex preconditioner for a real matrix.
struct RealPart(Box<dyn Inverse<Complex64>>);

impl<T: Scalar> Inverse<T> for RealPart {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        let mut complex = vec![Complex64::ZERO; r.len()];
        self.0.apply(&r.iter().map(|entry| entry.re().into()).collect::<Vec<_>>(), &mut complex);
        for_each(z, |k, entry| *entry = complex[k].re.into());
    }

    fn density(&self) -> f64 {
        self.0.density()
    }

    fn flops(&self) -> usize {
        4 * self.0.flops()
    }
}
