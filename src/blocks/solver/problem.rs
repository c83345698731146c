//! A step's equation as a Krylov solver sees it: fields on the leaves, scaled so that no number of the
//! iteration depends on the units of the case.

use std::convert::identity;

use super::cycle::Cycle;
use super::setup::Setup;
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Field, Shape};
use crate::blocks::operator::{LOOKAHEAD, System};
use crate::case::Reference;
use crate::discretisation::Correction;
use crate::krylov::{Problem, TRUSTED_IN_DOUBLE};
use crate::parallel::{Isa, Lanes, Real, Tile, Window, sweep, total, vectorized};

/// The equation A δ = rhs for the correction to `guess`.
#[derive(Clone, Copy)]
pub struct Equation<'a, const D: usize> {
    pub system: System<'a, D>,
    pub rhs: &'a [Tile<f64>],
    pub guess: &'a [Tile<f64>],
    /// In place of the case's tolerance, where a rough δ will do: the share of `rhs` that may remain.
    pub rough: Option<f64>,
    /// Whether A also has the rest of Newton's derivative, which no preconditioner sees.
    pub has_tangent: bool,
}

/// As in double precision, rounding spoils about two digits.
const TRUSTED_IN_SINGLE: f64 = 2e-5;

/// A guess is rescaled if that leaves no more than this share of its residual.
const WORTH_RESCALING: f64 = 0.2;

/// Runs `body` with each piece of some leaves, and returns the totals of two sums that it keeps in the
/// precision given. What is listed `with` is copied first, so that it can stay in registers.
macro_rules! over_leaves {
    (
        $all:expr, $output:expr, with [$($local:ident),*],
        |$isa:ident, $window:pat_param, $leaves:ident, $sums:ident: $precision:ty| $body:expr
    ) => {
        sweep($all, $output, |$leaves, output| {
            vectorized!(|$isa| {
                let ($window, $($local),*) = (output, $($local),*);
                let $sums = &mut [$isa.splat(<$precision>::default()); 2];
                $body;
                (total::<$precision>($sums[0]), total::<$precision>($sums[1]))
            })
        })
    };
}

/// Calls `kernel` with the index of each tile of `leaves`.
#[inline(always)]
fn tiles<const D: usize>(leaves: &[u32], mut kernel: impl FnMut(usize)) {
    for &leaf in leaves {
        for z in 0..Shape::<D>::TILES {
            kernel(tile::<D>(leaf as usize, z));
        }
    }
}

fn window<T, const D: usize>(field: &mut [Tile<T>]) -> Window<'_, Tile<T>> {
    Window::new(field, Shape::<D>::TILES)
}

/// The solution so far.
pub struct Progress<'a> {
    pub correction: &'a mut Correction,
    /// The factor on the right-hand side, and so on every residual.
    pub unit: f64,
    /// The correction is dropped unless its next residual is below this.
    pub to_beat: Option<f64>,
    /// Whether the correction is still a first guess, and `to_beat` the norm of the right-hand side.
    pub is_guess: bool,
}

/// `unit` times the norm of the right-hand side: that of the equation for δ, or of A u = b for the new solution.
pub fn rhs_norm<const D: usize>(equation: &Equation<'_, D>, unit: f64, which: Reference) -> f64 {
    let Equation { system, rhs, guess, .. } = *equation;
    let (square, _) = over_leaves!(system.forest.leaves(), (), with[rhs], |isa, (), leaves, sums: f64| {
        let mut add = identity(
            #[inline(always)]
            |index: usize, product| {
                let b = (isa.load(&rhs[index]) + product) * isa.splat(unit);
                sums[0] = sums[0] + b * b;
            },
        );
        match which {
            Reference::Initial => tiles::<D>(
                leaves,
                #[inline(always)]
                |index| add(index, isa.splat(0.0)),
            ),
            Reference::Rhs => system.products::<_, f64>(
                isa,
                1.0,
                leaves,
                guess,
                #[inline(always)]
                |at, product| add(at.index, product),
            ),
        }
    });
    system.forest.ranks.sum(square).sqrt()
}

/// The factor on a guess x that leaves the least residual, if that is worth finding the residual again. It is, once u decays
/// or grows as one mode. `square` is that of the residual r, and `along` is r · A x.
fn better_length(rhs_norm: f64, square: f64, along: f64) -> Option<f64> {
    let change = along / (rhs_norm * rhs_norm - square - 2.0 * along);
    (change.abs() < 1.0 && square - change * along < WORTH_RESCALING * WORTH_RESCALING * square).then_some(1.0 + change)
}

pub struct BlockProblem<'a, 'b, T: Real, const D: usize> {
    pub equation: &'a Equation<'a, D>,
    pub setup: &'a mut Setup<D>,
    pub cycle: &'a mut Cycle<T>,
    pub progress: &'a mut Progress<'b>,
    /// The factor on A.
    pub scale: f64,
    pub tangent: &'a mut TangentSpace<T>,
}

/// Work space for that part of the derivative.
#[derive(Default)]
pub struct TangentSpace<T: Real> {
    solution: Field<T>,
    slopes: Vec<Field<T>>,
}

impl<T: Real, const D: usize> BlockProblem<'_, '_, T, D> {
    /// Over all ranks.
    fn totals(&self, sums: (f64, f64)) -> (f64, f64) {
        self.equation.system.forest.ranks.sums(sums.into()).into()
    }

    /// Takes the tangent's product with the solution from `r`, and returns the square of what is left.
    fn subtract_tangent(&mut self, r: &mut Field<T>) -> f64 {
        let (System { forest, operator, .. }, TangentSpace { solution, slopes }) =
            (self.equation.system, &mut *self.tangent);
        let (x, factor) = (&*self.progress.correction.values.0, -self.progress.unit / self.scale);
        forest.fit(solution);
        over_leaves!(forest.leaves(), window::<_, D>(solution), with [x, factor], |isa, mut solution, leaves, _sums: T| {
            tiles::<D>(leaves, #[inline(always)] |index| {
                solution[index] = T::from_double(isa, isa.load(&x[index]) * isa.splat(factor)).tile();
            })
        });
        operator.add_tangent(forest, self.scale, [solution, r], slopes);
        self.dots(r, r, r).0
    }
}

impl<T: Real, const D: usize> Problem for BlockProblem<'_, '_, T, D> {
    type Scalar = f64;
    type Vector = Field<T>;

    const TRUSTED_REDUCTION: f64 =
        if size_of::<T>() < size_of::<f64>() { TRUSTED_IN_SINGLE } else { TRUSTED_IN_DOUBLE };

    fn vector(&self) -> Field<T> {
        let mut field = self.equation.system.forest.field();
        self.equation.system.forest.populate(&mut field, false);
        field
    }

    fn residual(&mut self, r: &mut Field<T>) -> f64 {
        let Equation { system, rhs, .. } = *self.equation;
        let (forest, started, unit) = (system.forest, !self.progress.correction.is_zero, self.progress.unit);
        let is_guess = std::mem::take(&mut self.progress.is_guess);
        let sums = forest.overlapping(forest.levels(), &mut self.progress.correction.values.0, &mut |set, x| {
            over_leaves!(set.leaves(), window::<_, D>(r), with [rhs, x, unit], |isa, mut r, leaves, sums: f64| {
                let [square, along] = sums;
                let mut keep = identity(#[inline(always)] |index: usize, product| {
                    isa.prefetch(rhs, index + LOOKAHEAD);
                    let residual = (isa.load(&rhs[index]) - product) * isa.splat(unit);
                    r[index] = T::from_double(isa, residual).tile();
                    *square = *square + residual * residual;
                    residual
                });
                if started {
                    system.products::<_, f64>(isa, 1.0, leaves, x, #[inline(always)] |at, product| {
                        *along = *along + keep(at.index, product) * (product * isa.splat(unit));
                    });
                } else {
                    tiles::<D>(leaves, #[inline(always)] |index| _ = keep(index, isa.splat(0.0)));
                }
            })
        });
        let (square, along) = self.totals(sums);
        if let Some(factor) =
            self.progress.to_beat.filter(|_| is_guess).and_then(|rhs| better_length(rhs, square, along))
        {
            self.progress.correction.scale(&forest.runs(), factor);
            return self.residual(r);
        }
        let square = if started && self.equation.has_tangent { self.subtract_tangent(r) } else { square };
        if self.progress.to_beat.take().is_some_and(|to_beat| square.sqrt() > to_beat || square.is_nan()) {
            self.progress.correction.scale(&system.forest.runs(), 0.0);
            return self.residual(r);
        }
        square.sqrt()
    }

    fn floor(&self) -> f64 {
        let (system, Progress { correction, unit, .. }) = (self.equation.system, &*self.progress);
        let (x, unit) = (&*correction.values.0, *unit);
        let (square, _) = over_leaves!(system.forest.leaves(), (), with [x, unit], |isa, (), leaves, sums: f64| {
            let size = identity(#[inline(always)] |entry| isa.splat(0.0f64).max(entry) - isa.splat(0.0f64).min(entry));
            for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let rows = system.rows(isa, leaf, z);
                    let mut diagonal = size(rows.centre);
                    for axis in 0..D {
                        diagonal = diagonal + size(rows.sides[axis][0]) + size(rows.sides[axis][1]);
                    }
                    let largest_term = diagonal * isa.load(&x[tile::<D>(leaf as usize, z)]) * isa.splat(unit);
                    sums[0] = sums[0] + largest_term * largest_term;
                }
            }
        });
        2.0 * f64::EPSILON * system.forest.ranks.sum(square).sqrt()
    }

    fn precondition(&mut self, r: &mut Field<T>, z: &mut Field<T>, spare: &mut Field<T>) {
        let visits_parents = self.cycle.visits_parents();
        [&mut *r, z, spare].into_iter().for_each(|field| self.equation.system.forest.populate(field, visits_parents));
        self.cycle.apply(&self.equation.system, self.setup, r, z, spare);
    }

    fn apply(&mut self, x: &mut Field<T>, y: &mut Field<T>, w: Option<&Field<T>>) -> (f64, f64) {
        let (system, scale) = (self.equation.system, self.scale);
        let sums = system.forest.overlapping(system.forest.levels(), x, &mut |set, x| {
            let (y, w) = (window::<_, D>(y), w.map_or(x, |w| w));
            over_leaves!(set.leaves(), y, with[w], |isa, mut y, leaves, sums: T| {
                system.products(
                    isa,
                    scale,
                    leaves,
                    x,
                    #[inline(always)]
                    |at, product| {
                        y.prefetch(isa, at.index + LOOKAHEAD);
                        isa.prefetch(w, at.index + LOOKAHEAD);
                        y[at.index] = product.tile();
                        *sums = [sums[0] + product * isa.load(&w[at.index]), sums[1] + product * product];
                    },
                )
            })
        });
        if !self.equation.has_tangent {
            return self.totals(sums);
        }
        system.operator.add_tangent(system.forest, scale, [x, y], &mut self.tangent.slopes);
        self.dots(y, w.unwrap_or(x), y)
    }

    fn dots(&self, x: &Field<T>, y: &Field<T>, w: &Field<T>) -> (f64, f64) {
        let (x, y, w) = (&**x, &**y, &**w);
        let sums = over_leaves!(self.equation.system.forest.leaves(), (), with [x, y, w], |isa, (), leaves, sums: T| {
            tiles::<D>(leaves, #[inline(always)] |index| {
                let x = isa.load(&x[index]);
                *sums = [sums[0] + x * isa.load(&y[index]), sums[1] + x * isa.load(&w[index])];
            })
        });
        self.totals(sums)
    }

    fn combine<const N: usize>(&self, beta: f64, y: &mut Field<T>, terms: [(f64, &Field<T>); N]) {
        let (y, terms) = (window::<_, D>(y), terms.map(|(alpha, x)| (T::of(alpha), &**x)));
        over_leaves!(self.equation.system.forest.leaves(), y, with [beta, terms], |isa, mut y, leaves, _sums: T| {
            tiles::<D>(leaves, #[inline(always)] |index| {
                let mut sum = if beta == 0.0 { isa.splat(T::default()) } else { isa.splat(T::of(beta)) * isa.load(&y[index]) };
                for (alpha, x) in terms {
                    sum = sum + isa.splat(alpha) * isa.load(&x[index]);
                }
                y[index] = sum.tile();
            })
        });
    }

    /// The rows of a poor conductor count for little in the residual, which the sweeps along its edge soon make small.
    fn is_long(&self, alpha: f64, direction: &Field<T>, share: f64) -> bool {
        if !self.setup.band.has_jumps() || self.equation.rough.is_some() {
            return false;
        }
        let (direction, x, factor) =
            (&**direction, &*self.progress.correction.values.0, self.progress.unit / self.scale);
        let sums = over_leaves!(self.equation.system.forest.leaves(), (), with [direction, x, factor], |isa, (), leaves, sums: f64| {
            tiles::<D>(leaves, #[inline(always)] |index| {
                let (moved, x) = (T::read::<f64, _>(isa, &direction[index]), isa.load(&x[index]) * isa.splat(factor));
                *sums = [sums[0] + moved * moved, sums[1] + x * x];
            })
        });
        let (moved, whole) = self.totals(sums);
        alpha.abs() * moved.sqrt() > share * whole.sqrt()
    }

    fn step(&mut self, alpha: f64, vectors: [&Field<T>; 3], r: &mut Field<T>) -> (f64, f64) {
        let ([direction, image, w], alpha) = (vectors.map(|vector| &**vector), T::of(alpha));
        self.progress.correction.is_zero = false;
        let length = alpha.into() * self.scale / self.progress.unit;
        let (forest, outputs) =
            (self.equation.system.forest, (window::<_, D>(&mut self.progress.correction.values.0), window::<_, D>(r)));
        let sums = over_leaves!(forest.leaves(), outputs, with [direction, image, w, alpha, length], |isa, (mut x, mut r), leaves, sums: T| {
            tiles::<D>(leaves, #[inline(always)] |index| {
                x.prefetch(isa, index + LOOKAHEAD);
                let moved = isa.splat(length) * T::read::<f64, _>(isa, &direction[index]);
                x[index] = (isa.load(&x[index]) + moved).tile();
                let residual = isa.load(&r[index]) - isa.splat(alpha) * isa.load(&image[index]);
                r[index] = residual.tile();
                *sums = [sums[0] + residual * residual, sums[1] + residual * isa.load(&w[index])];
            })
        });
        let (square, dot) = self.totals(sums);
        (square.sqrt(), dot)
    }
}
