//! The part of limited advection that stays out of K, and its derivative for Newton's method.
//!
//! K carries the value upstream, as far as it must. The rest of the way to second order is the upstream cell's slope, as
//! van Leer's limiter allows it, times the face's excess. From the differences b behind a cell and a ahead of it, the
//! slope is s = 2ab / (a + b), or zero at an extremum. So ∂s/∂b = (s/b)² / 2, and likewise for a.

use super::Operator;
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::blocks::mesh::{Field, Forest, Ghosts, Shape, restrict_to_parents, surroundings};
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

impl<const D: usize> Operator<D> {
    pub fn defers(&self) -> bool {
        self.sharpens
    }

    /// Finds the slopes of `u`, whose parents hold the means of their children.
    pub(super) fn defer(&mut self, forest: &Forest<D>, u: &[Tile<f64>]) {
        if self.holds_slopes {
            return;
        }
        let ghosts = Ghosts { walls: Some(&self.walls.values::<D>(u.as_flattened())), interpolates: true };
        let Slopes { values, derivatives } = &mut self.slopes;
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

    /// What some `slopes` make leave each cell of a tile through each side, times `scale`. Interfaces count as nothing.
    #[inline(always)]
    pub(super) fn deferred_outflows<I: Isa, T: Real>(
        &self,
        isa: I,
        forest: &Forest<D>,
        (slopes, scale): (&[Field<T>], f64),
        leaf: u32,
        z: usize,
    ) -> [[T::Lanes<I>; 2]; D] {
        let (links, index, zero) = (forest.links(leaf), tile::<D>(self.slots.of(leaf), z), isa.splat(T::default()));
        let (mut outflows, interfaces) = ([[zero; 2]; D], links.coarser.union(links.finer));
        if let Some(excesses) = self.excesses.as_ref().filter(|_| self.sharpens) {
            let excesses = excesses.reader().read::<f64, I>(isa, index);
            for_sides!(D, |side| {
                let slopes = around(isa, &slopes[side.axis], links, leaf, z);
                let excess = T::from_double(isa, excesses.sides[side.axis][side.end] * isa.splat(scale));
                let outflow = excess.max(zero) * slopes.centre - excess.min(zero) * slopes.sides[side.axis][side.end];
                let outflow = if interfaces.has(side) { along_edge(outflow, zero, side, z) } else { outflow };
                outflows[side.axis][side.end] = outflow * isa.splat(T::of(side.sign()));
            });
        }
        outflows
    }

    /// Adds `sign` times what `slopes` make leave each cell to `sums`.
    fn add_outflows<T: Real>(&self, forest: &Forest<D>, slopes: (&[Field<T>], f64), sign: T, sums: &mut [Tile<T>]) {
        sweep(forest.leaves(), Window::new(sums, Shape::<D>::TILES), |leaves, mut sums| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let sum = &mut sums[tile::<D>(leaf as usize, z)];
                    for [lower, upper] in self.deferred_outflows(isa, forest, slopes, leaf, z) {
                        *sum = (isa.load(sum) + isa.splat(sign) * (lower + upper)).tile();
                    }
                }
            })
        });
    }

    pub(super) fn add_deferred(&self, forest: &Forest<D>, rate: &mut [Tile<f64>]) {
        self.add_outflows(forest, (&self.slopes.values, 1.0), -1.0, rate);
    }

    /// Adds to `y` the derivative of the deferred outflows in the direction `x`, times `scale`. It overwrites the parents
    /// of `x`, and `slopes` is work space.
    pub fn add_tangent<T: Real>(
        &self,
        forest: &Forest<D>,
        scale: f64,
        [x, y]: [&mut [Tile<T>]; 2],
        slopes: &mut Vec<Field<T>>,
    ) {
        restrict_to_parents(forest, x);
        slopes.resize_with(D, Field::default);
        let (x, ghosts) = (&*x, Ghosts { walls: Some(&self.walls.changes()), interpolates: true });
        let mut fields = slopes.iter_mut();
        let outputs = [(); D].map(|()| output(forest, fields.next().expect("there is one for each axis")));
        sweep(forest.leaves(), outputs, |leaves, mut slopes| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let (values, index) = (surroundings(isa, forest, x, ghosts, leaf, z), tile::<D>(leaf as usize, z));
                    for axis in 0..D {
                        let ([behind, ahead], [by_behind, by_ahead]) =
                            (differences(&values, axis), &self.slopes.derivatives[axis]);
                        let slope = behind * T::from_single(isa, isa.load(&by_behind[index]))
                            + ahead * T::from_single(isa, isa.load(&by_ahead[index]));
                        slopes[axis][index] = slope.tile();
                    }
                }
            })
        });
        slopes.iter_mut().for_each(|slopes| forest.fetch_ghosts(slopes));
        self.add_outflows(forest, (slopes, scale), T::of(1.0), y);
    }
}
