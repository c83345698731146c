//! The part of limited advection that stays out of K. An iteration defers it to its right-hand side.
//!
//! K carries the value upstream, as far as it must. The rest of the way to second order is the upstream cell's slope, as
//! van Leer's limiter allows it, times the face's excess.

use super::Operator;
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::blocks::mesh::{Field, Forest, Ghosts, Shape, surroundings};
use crate::parallel::{Isa, Lanes, Tile, Window, sweep, vectorized};

impl<const D: usize> Operator<D> {
    pub fn defers(&self) -> bool {
        self.sharpens
    }

    /// Finds the slopes of `u`, whose parents hold the means of their children.
    pub(super) fn defer(&mut self, forest: &Forest<D>, u: &[Tile<f64>]) {
        let mut slopes = std::mem::take(&mut self.slopes);
        slopes.resize_with(D, Field::default);
        for (axis, slopes) in slopes.iter_mut().enumerate().filter(|_| !self.holds_slopes) {
            forest.fit(slopes);
            self.find_slopes(forest, u, axis, slopes);
            forest.fetch_ghosts(slopes);
        }
        self.slopes = slopes;
    }

    fn find_slopes(&self, forest: &Forest<D>, u: &[Tile<f64>], axis: usize, slopes: &mut [Tile<f64>]) {
        let ghosts = Ghosts { walls: Some(&self.wall_values(u.as_flattened())), interpolates: true };
        sweep(forest.leaves(), Window::new(slopes, Shape::<D>::TILES), |leaves, mut slopes| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let (values, zero) = (surroundings(isa, forest, u, ghosts, leaf, z), isa.splat(0.0f64));
                    let (behind, ahead) =
                        (values.centre - values.sides[axis][0], values.sides[axis][1] - values.centre);
                    let (size_behind, size_ahead) = (behind.max(zero - behind), ahead.max(zero - ahead));
                    let sum = (size_behind + size_ahead).max(isa.splat(f64::MIN_POSITIVE));
                    let slope = behind * (size_ahead / sum) + ahead * (size_behind / sum);
                    slopes[tile::<D>(leaf as usize, z)] = slope.tile();
                }
            })
        });
    }

    /// What leaves each cell of a tile through each side. Interfaces count as nothing.
    #[inline(always)]
    pub(super) fn deferred_outflows<I: Isa>(
        &self,
        isa: I,
        forest: &Forest<D>,
        leaf: u32,
        z: usize,
    ) -> [[I::F64; 2]; D] {
        let (links, index, zero) = (forest.links(leaf), tile::<D>(self.slots.of(leaf), z), isa.splat(0.0f64));
        let (mut outflows, interfaces) = ([[zero; 2]; D], links.coarser.union(links.finer));
        if let Some(excesses) = self.excesses.as_ref().filter(|_| self.sharpens) {
            let excesses = excesses.reader().read::<f64, I>(isa, index);
            for_sides!(D, |side| {
                let slopes = around(isa, &self.slopes[side.axis], links, leaf, z);
                let excess = excesses.sides[side.axis][side.end];
                let outflow = excess.max(zero) * slopes.centre - excess.min(zero) * slopes.sides[side.axis][side.end];
                let outflow = if interfaces.has(side) { along_edge(outflow, zero, side, z) } else { outflow };
                outflows[side.axis][side.end] = outflow * isa.splat(side.sign());
            });
        }
        outflows
    }

    pub(super) fn add_deferred(&self, forest: &Forest<D>, rate: &mut [Tile<f64>]) {
        sweep(forest.leaves(), Window::new(rate, Shape::<D>::TILES), |leaves, mut rate| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let rate = &mut rate[tile::<D>(leaf as usize, z)];
                    for [lower, upper] in self.deferred_outflows(isa, forest, leaf, z) {
                        *rate = (isa.load(rate) - (lower + upper)).tile();
                    }
                }
            })
        });
    }
}
