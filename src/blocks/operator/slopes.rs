//! The cells' slopes, as van Leer's limiter allows them, and their derivatives.
//!
//! From the differences b behind a cell and a ahead of it, the slope is s = 2ab / (a + b), or zero at an extremum. So
//! ∂s/∂b = (s/b)² / 2, and likewise for a.

use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Field, Forest, Ghosts, Shape, surroundings};
use crate::parallel::{Isa, Lanes, Real, Stencil, Tile, Window, sweep, vectorized};

/// By axis.
pub struct Slopes<const D: usize> {
    pub values: [Field<f64>; D],
    /// By the difference behind, and by that ahead.
    derivatives: [[Field<f32>; 2]; D],
}

impl<const D: usize> Default for Slopes<D> {
    fn default() -> Self {
        Self { values: [(); D].map(|()| Field::default()), derivatives: [(); D].map(|()| Default::default()) }
    }
}

/// Makes a field fit the forest, for a sweep that fills it.
fn output<'a, T: Real, const D: usize>(forest: &Forest<D>, field: &'a mut Field<T>) -> Window<'a, Tile<T>> {
    forest.fit(field);
    Window::new(field, Shape::<D>::TILES)
}

/// Behind and ahead.
#[inline(always)]
fn differences<T, V: Lanes<T>, const D: usize>(values: &Stencil<V, D>, axis: usize) -> [V; 2] {
    [values.centre - values.sides[axis][0], values.sides[axis][1] - values.centre]
}

impl<const D: usize> Slopes<D> {
    /// Finds those of `u`, whose parents hold the means of their children.
    pub fn find(&mut self, forest: &Forest<D>, u: &[Tile<f64>], ghosts: Ghosts) {
        let Self { values, derivatives } = self;
        let outputs = (
            values.each_mut().map(|field| output(forest, field)),
            derivatives.each_mut().map(|both| both.each_mut().map(|field| output(forest, field))),
        );
        sweep(forest.leaves(), outputs, |leaves, (mut slopes, mut derivatives)| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let (values, index) = (surroundings(isa, forest, u, ghosts, leaf, z), tile::<D>(leaf as usize, z));
                    let (zero, least) = (isa.splat(0.0f64), isa.splat(f64::MIN_POSITIVE));
                    for axis in 0..D {
                        let [behind, ahead] = differences(&values, axis);
                        let sizes = [behind.max(zero - behind), ahead.max(zero - ahead)];
                        let sum = (sizes[0] + sizes[1]).max(least);
                        let slope = behind * (sizes[1] / sum) + ahead * (sizes[0] / sum);
                        slopes[axis][index] = slope.tile();
                        for end in 0..2 {
                            let ratio = slope / sizes[end].max(least);
                            derivatives[axis][end][index] = isa.narrow(ratio * ratio * isa.splat(0.5)).tile();
                        }
                    }
                }
            })
        });
        values.iter_mut().for_each(|slopes| forest.fetch_ghosts(slopes));
    }

    /// Sets `slopes` to their derivative in the direction `x`, whose parents hold the means of their children.
    pub fn differentiate<T: Real>(
        &self,
        forest: &Forest<D>,
        x: &[Tile<T>],
        ghosts: Ghosts,
        slopes: &mut Vec<Field<T>>,
    ) {
        slopes.resize_with(D, Field::default);
        let mut fields = slopes.iter_mut();
        let outputs = [(); D].map(|()| output(forest, fields.next().expect("there is one for each axis")));
        sweep(forest.leaves(), outputs, |leaves, mut slopes| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let (values, index) = (surroundings(isa, forest, x, ghosts, leaf, z), tile::<D>(leaf as usize, z));
                    for axis in 0..D {
                        let ([behind, ahead], [by_behind, by_ahead]) =
                            (differences(&values, axis), &self.derivatives[axis]);
                        let slope = behind * T::from_single(isa, isa.load(&by_behind[index]))
                            + ahead * T::from_single(isa, isa.load(&by_ahead[index]));
                        slopes[axis][index] = slope.tile();
                    }
                }
            })
        });
        slopes.iter_mut().for_each(|slopes| forest.fetch_ghosts(slopes));
    }
}
