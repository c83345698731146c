//! A step's equation as a Krylov solver sees it: fields on the leaves, scaled so that no number of the
//! iteration depends on the units of the case.

use super::cycle::Cycle;
use super::{Equation, Setup};
use crate::krylov::{Problem, Residual};
use crate::mesh::tiles::tile;
use crate::mesh::{Field, Shape};
use crate::multilevel::Hierarchy;
use crate::operator::System;
use crate::parallel::{Isa, Lanes, Real, Tile, Window, sweep, total, vectorized};

/// A precision in which the iteration can run.
pub trait Working: Real {
    const TRUSTED_REDUCTION: f64;

    /// y ← scale · A x. Returns y · w.
    fn apply<const D: usize>(
        system: &System<'_, D>,
        hierarchy: &Hierarchy<D>,
        scale: f64,
        vectors: (&[Tile<Self>], &mut [Tile<Self>], &[Tile<Self>]),
    ) -> f64;
}

/// Runs `body` for each tile of each leaf, with `sums` as accumulators of double precision, and returns those.
macro_rules! over_leaves {
    ($forest:expr, $output:expr, |$isa:ident, $window:pat_param, ($leaf:pat_param, $z:ident, $index:ident), [$($sum:ident),*]| $body:block) => {
        sweep($forest.leaves(), $output, |leaves, $window| {
            vectorized!(|$isa| {
                $(let mut $sum = $isa.splat(0.0);)*
                for &leaf in leaves {
                    for $z in 0..Shape::<D>::TILES {
                        let ($leaf, $index) = (leaf, tile::<D>(leaf as usize, $z));
                        $body
                    }
                }
                ($(total($sum)),*)
            })
        })
    };
}

fn window<T, const D: usize>(field: &mut [Tile<T>]) -> Window<'_, Tile<T>> {
    Window::new(field, Shape::<D>::TILES)
}

impl Working for f32 {
    const TRUSTED_REDUCTION: f64 = 2e-5;

    fn apply<const D: usize>(
        system: &System<'_, D>,
        hierarchy: &Hierarchy<D>,
        _: f64,
        (x, y, w): (&[Tile<Self>], &mut [Tile<Self>], &[Tile<Self>]),
    ) -> f64 {
        let matrix = hierarchy.single(system);
        over_leaves!(system.forest, window::<_, D>(y), |isa, mut y, (leaf, z, index), [dot]| {
            let product = matrix.times::<_, f32>(isa, x, leaf, z);
            y[index] = product.tile();
            dot = dot + isa.widen(product) * isa.widen(isa.load(&w[index]));
        })
    }
}

impl Working for f64 {
    const TRUSTED_REDUCTION: f64 = 1e-14;

    fn apply<const D: usize>(
        system: &System<'_, D>,
        _: &Hierarchy<D>,
        scale: f64,
        (x, y, w): (&[Tile<Self>], &mut [Tile<Self>], &[Tile<Self>]),
    ) -> f64 {
        over_leaves!(system.forest, window::<_, D>(y), |isa, mut y, (leaf, z, index), [dot]| {
            let product = system.times(isa, x, leaf, z) * isa.splat(scale);
            y[index] = product.tile();
            dot = dot + product * isa.load(&w[index]);
        })
    }
}

/// The solution so far.
pub struct Progress<'a> {
    pub correction: &'a mut [Tile<f64>],
    /// Until the first step, `correction` is zero whatever it holds.
    pub started: bool,
    /// The factor on the right-hand side, and so on every residual.
    pub unit: f64,
}

/// ‖b‖ in the equation A u = b for the new solution itself, times `unit`.
pub fn whole_rhs_norm<const D: usize>(equation: &Equation<'_, D>, unit: f64) -> f64 {
    let Equation { system, rhs, guess } = equation;
    let square = over_leaves!(system.forest, (), |isa, (), (leaf, z, index), [square]| {
        let b = (isa.load(&rhs[index]) + system.times(isa, guess, leaf, z)) * isa.splat(unit);
        square = square + b * b;
    });
    square.sqrt()
}

pub struct BlockProblem<'a, 'b, T: Real, const D: usize> {
    pub equation: &'a Equation<'a, D>,
    pub setup: &'a mut Setup<D>,
    pub cycle: &'a mut Cycle<T>,
    pub progress: &'a mut Progress<'b>,
    /// The factor on A.
    pub scale: f64,
}

impl<T: Working, const D: usize> Problem for BlockProblem<'_, '_, T, D> {
    type Vector = Field<T>;

    const TRUSTED_REDUCTION: f64 = T::TRUSTED_REDUCTION;

    fn residual(&mut self, r: &mut Field<T>) -> Residual {
        let Equation { system, rhs, .. } = self.equation;
        let (x, started, unit) = (&*self.progress.correction, self.progress.started, self.progress.unit);
        let (square, rounding) =
            over_leaves!(system.forest, window::<_, D>(r), |isa, mut r, (leaf, z, index), [square, rounding]| {
                let mut residual = isa.load(&rhs[index]);
                if started {
                    residual = residual - system.times(isa, x, leaf, z);
                    let largest_term = system.diagonal(isa, leaf, z) * isa.load(&x[index]) * isa.splat(unit);
                    rounding = rounding + largest_term * largest_term;
                }
                residual = residual * isa.splat(unit);
                r[index] = T::from_double(isa, residual).tile();
                square = square + residual * residual;
            });
        Residual { norm: square.sqrt(), floor: 2.0 * f64::EPSILON * rounding.sqrt() }
    }

    fn precondition(&mut self, r: &mut Field<T>, z: &mut Field<T>) {
        self.cycle.apply(&self.equation.system, self.setup, r, z);
    }

    fn apply(&self, x: &Field<T>, y: &mut Field<T>, w: &Field<T>) -> f64 {
        T::apply(&self.equation.system, &self.setup.hierarchy, self.scale, (x, y, w))
    }

    fn dots(&self, x: &Field<T>, y: &Field<T>, w: &Field<T>) -> (f64, f64) {
        let (x, y, w) = (&**x, &**y, &**w);
        over_leaves!(self.equation.system.forest, (), |isa, (), (_, z, index), [with_y, with_w]| {
            let x = T::read::<f64, _>(isa, &x[index]);
            with_y = with_y + x * T::read::<f64, _>(isa, &y[index]);
            with_w = with_w + x * T::read::<f64, _>(isa, &w[index]);
        })
    }

    fn combine(&self, alpha: f64, x: &Field<T>, beta: f64, y: &mut Field<T>) {
        let x = &**x;
        over_leaves!(self.equation.system.forest, window::<_, D>(y), |isa, mut y, (_, z, index), []| {
            let new = isa.splat(T::of(alpha)) * isa.load(&x[index]);
            y[index] = if beta == 0.0 { new } else { new + isa.splat(T::of(beta)) * isa.load(&y[index]) }.tile();
        });
    }

    fn step(&mut self, alpha: f64, direction: &Field<T>, image: &Field<T>, r: &mut Field<T>) -> f64 {
        let (direction, image, alpha) = (&**direction, &**image, T::of(alpha));
        let started = std::mem::replace(&mut self.progress.started, true);
        let length = alpha.into() * self.scale / self.progress.unit;
        let outputs = (window::<_, D>(self.progress.correction), window::<_, D>(r));
        let square =
            over_leaves!(self.equation.system.forest, outputs, |isa, (mut x, mut r), (_, z, index), [square]| {
                let moved = isa.splat(length) * T::read::<f64, _>(isa, &direction[index]);
                x[index] = if started { isa.load(&x[index]) + moved } else { moved }.tile();
                let residual = isa.load(&r[index]) - isa.splat(alpha) * isa.load(&image[index]);
                r[index] = residual.tile();
                let residual = T::to_double(isa, residual);
                square = square + residual * residual;
            });
        square.sqrt()
    }
}
