//! x ← x + M (b − A x), for each kind of M.

use super::ilut::Ilut;
use super::matrix::Matrix;
use super::spai;
use super::vector::{add, for_each};
use crate::krylov::Scalar;
use crate::settings::{Settings, Smoother};

/// Over the diagonal, the most that a row may differ from its column, and the most that it may weigh, for SPAI-0 to
/// smooth it well. Diffusion alone gives 0 and 2.
const MOST_SKEW: f64 = 0.1;
const HEAVIEST_ROW: f64 = 2.5;

/// One row in so many may exceed those, as the rows at walls and coarse-fine faces do.
const ONE_IN: usize = 5;

/// ILUT as a smoother need only damp the rough modes, so it drops far more than it does alone.
const DROP_TOLERANCE: f64 = Settings::DROP_TOLERANCES[1];

pub enum Relaxation<T> {
    Diagonal(Vec<T>),
    Explicit(Matrix<T>),
    /// With the reciprocals of the diagonal.
    GaussSeidel(Vec<T>),
    Factored(Ilut<T>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sweep {
    /// x is taken for zero, whatever it holds.
    FromZero,
    Forward,
    Backward,
}

/// Resolves `auto`. SPAI-0 is the quicker, and runs in parallel. Gauss-Seidel takes half the iterations under a strong
/// flow, and is safe where the diagonal does not dominate.
pub fn suiting<T: Scalar>(a: &Matrix<T>, given: Smoother) -> Smoother {
    let is_awkward = |&row: &usize| {
        let mirrored =
            |column: u32| a.row(column as usize).find(|entry| entry.0 as usize == row).map_or(T::ZERO, |entry| entry.1);
        let (skew, whole) = a.row(row).fold((0.0, 0.0), |(skew, whole), (column, value)| {
            (skew + (value - mirrored(column).conj()).modulus(), whole + value.modulus())
        });
        let diagonal = a.diagonal(row).modulus();
        skew > MOST_SKEW * diagonal || whole > HEAVIEST_ROW * diagonal
    };
    match given {
        Smoother::Auto if ONE_IN * a.sample_rows().filter(is_awkward).count() > a.sample_rows().len() => {
            Smoother::GaussSeidel
        }
        Smoother::Auto => Smoother::Spai0,
        given => given,
    }
}

impl<T: Scalar> Relaxation<T> {
    pub fn new(kind: Smoother, a: &Matrix<T>, settings: &Settings) -> Self {
        let reciprocals = |weight: T| {
            let diagonal = (0..a.rows()).map(|row| a.diagonal(row));
            diagonal.map(|entry| if entry == T::ZERO { T::ZERO } else { weight / entry }).collect()
        };
        match kind {
            Smoother::Spai0 => Self::Diagonal(spai::diagonal(a)),
            Smoother::Spai1 => Self::Explicit(spai::on_pattern(a)),
            Smoother::Spai => Self::Explicit(spai::adaptive(a, settings.epsilon)),
            Smoother::Jacobi => Self::Diagonal(reciprocals(settings.damping.into())),
            Smoother::Auto | Smoother::GaussSeidel => Self::GaussSeidel(reciprocals(T::ONE)),
            Smoother::Ilut => Self::Factored(Ilut::new(a, settings.drop_tolerance.unwrap_or(DROP_TOLERANCE))),
        }
    }

    /// The entries of M; for Gauss-Seidel, which stores none, those of the diagonal.
    pub fn nonzeros(&self) -> usize {
        match self {
            Self::Diagonal(diagonal) | Self::GaussSeidel(diagonal) => diagonal.len(),
            Self::Explicit(inverse) => inverse.nonzeros(),
            Self::Factored(factors) => factors.nonzeros(),
        }
    }

    pub fn relax(&self, a: &Matrix<T>, b: &[T], x: &mut [T], spare: &mut [T], sweep: Sweep) {
        match (self, sweep) {
            // Each row waits for the one before, so that one's term comes last.
            (Self::GaussSeidel(reciprocals), Sweep::FromZero) => {
                for row in 0..x.len() {
                    let [lower, _] = a.sides(row);
                    x[row] = less(b[row], a.part(lower), x) * reciprocals[row];
                }
            }
            (Self::GaussSeidel(reciprocals), Sweep::Forward) => {
                for row in 0..x.len() {
                    let [lower, upper] = a.sides(row);
                    x[row] = less(less(b[row], a.part(upper), x), a.part(lower), x) * reciprocals[row];
                }
            }
            (Self::GaussSeidel(reciprocals), Sweep::Backward) => {
                for row in (0..x.len()).rev() {
                    let [lower, upper] = a.sides(row);
                    x[row] = less(less(b[row], a.part(lower), x), a.part(upper).rev(), x) * reciprocals[row];
                }
            }
            (Self::Diagonal(diagonal), Sweep::FromZero) => for_each(x, |row, x| *x = diagonal[row] * b[row]),
            (Self::Explicit(inverse), Sweep::FromZero) => inverse.multiply(b, x),
            (Self::Factored(factors), Sweep::FromZero) => {
                x.copy_from_slice(b);
                factors.solve(x);
            }
            (Self::Diagonal(diagonal), _) => {
                a.defect(b, x, spare);
                for_each(x, |row, x| *x += diagonal[row] * spare[row]);
            }
            (Self::Explicit(inverse), _) => {
                a.defect(b, x, spare);
                inverse.products(spare, x, |_, x, product| *x += product);
            }
            (Self::Factored(factors), _) => {
                a.defect(b, x, spare);
                factors.solve(spare);
                add(x, T::ONE, spare);
            }
        }
    }
}

/// `from` less the product of some entries of a row with `x`.
#[inline(always)]
pub fn less<T: Scalar>(from: T, entries: impl Iterator<Item = (u32, T)>, x: &[T]) -> T {
    entries.fold(from, |rest, (column, value)| rest - value * x[column as usize])
}
