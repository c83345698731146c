//! The fluxes that reach beyond a cell's face neighbours, and so stay out of K. An iteration defers them to
//! its right-hand side.
//!
//! Limited advection: K carries the value upstream, as far as it must. The rest of the way to second order
//! is the upstream cell's slope, as van Leer's limiter allows it, times the face's excess.
//!
//! Cross terms of diffusion: along axis a, a cell's flux is −k_aa (∂ₐu + Σ_b k_ab/k_aa ∂_b u). Its tilt is
//! that sum times half its width. Two half cells in series then pass −G (uₛ − u + tilt + tiltₛ), which is
//! conservative, and exact for a linear u at interfaces and walls too.

use std::array;

use super::Operator;
use super::medium::{BATCH, Medium};
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::blocks::mesh::{Field, Forest, Ghosts, Shape, Side, surroundings};
use crate::case::Result;
use crate::parallel::{Isa, LANES, Lanes, Tile, Window, sweep, vectorized};

impl<const D: usize> Operator<D> {
    pub fn defers(&self) -> bool {
        self.sharpens || self.conductances.is_some()
    }

    /// Finds the slopes and tilts of `u`, whose parents hold the means of their children.
    pub(super) fn defer(&mut self, forest: &Forest<D>, u: &[Tile<f64>]) -> Result<()> {
        let (mut slopes, mut tilts) = (std::mem::take(&mut self.slopes), std::mem::take(&mut self.tilts));
        slopes.resize_with(if self.sharpens { D } else { 0 }, Field::default);
        tilts.resize_with(if self.conductances.is_some() { D } else { 0 }, Field::default);
        for (axis, slopes) in slopes.iter_mut().enumerate().filter(|_| !self.holds_slopes) {
            forest.fit(slopes);
            self.find_slopes(forest, u, axis, slopes);
            forest.fetch_ghosts(slopes);
        }
        for (axis, tilts) in tilts.iter_mut().enumerate() {
            forest.fit(tilts);
            forest.ranks.agree(find_tilts(&Medium::new(&self.case, forest, self.time, u), u, axis, tilts))?;
            forest.fetch_ghosts(tilts);
        }
        (self.slopes, self.tilts) = (slopes, tilts);
        Ok(())
    }

    fn find_slopes(&self, forest: &Forest<D>, u: &[Tile<f64>], axis: usize, slopes: &mut [Tile<f64>]) {
        let ghosts = Ghosts { walls: Some(&self.wall_values()), interpolates: true };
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

    /// What leaves each cell of a tile through each side. Interfaces count as nothing, or with `estimate`, roughly.
    #[inline(always)]
    pub(super) fn deferred_outflows<I: Isa>(
        &self,
        isa: I,
        forest: &Forest<D>,
        leaf: u32,
        z: usize,
        estimate: bool,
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
        if let Some(conductances) = &self.conductances {
            let conductances = conductances.reader().read::<f64, I>(isa, index);
            for_sides!(D, |side| {
                let tilts = around(isa, &self.tilts[side.axis], links, leaf, z);
                let mut both = tilts.centre + tilts.sides[side.axis][side.end];
                if interfaces.has(side) {
                    both = along_edge(both, if estimate { tilts.centre + tilts.centre } else { zero }, side, z);
                }
                let outflow = &mut outflows[side.axis][side.end];
                *outflow = *outflow - conductances.sides[side.axis][side.end] * both * isa.splat(side.sign());
            });
        }
        outflows
    }

    pub(super) fn add_deferred(&self, forest: &Forest<D>, rate: &mut [Tile<f64>]) {
        sweep(forest.leaves(), Window::new(rate, Shape::<D>::TILES), |leaves, mut rate| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let rate = &mut rate[tile::<D>(leaf as usize, z)];
                    for [lower, upper] in self.deferred_outflows(isa, forest, leaf, z, false) {
                        *rate = (isa.load(rate) - (lower + upper)).tile();
                    }
                }
            })
        });
        let rate = rate.as_flattened_mut();
        for (side, [fine, coarse], face) in self.interfaces.crossings::<D>().filter(|_| self.conductances.is_some()) {
            let outflow = -side.sign() * face.conductance * (self.tilt(side, fine) + self.tilt(side, coarse));
            rate[fine] -= outflow;
            rate[coarse] += outflow;
        }
    }

    pub(super) fn tilt(&self, side: Side, cell: usize) -> f64 {
        self.tilts.get(side.axis).map_or(0.0, |tilts| tilts.as_flattened()[cell])
    }
}

fn find_tilts<const D: usize>(
    medium: &Medium<'_, D>,
    u: &[Tile<f64>],
    axis: usize,
    tilts: &mut [Tile<f64>],
) -> Result<()> {
    // A wall's value is not known well enough for a gradient where the flux is given, so differences are one-sided.
    let (forest, ghosts) = (medium.forest, Ghosts { walls: None, interpolates: true });
    sweep(forest.leaves(), Window::new(tilts, Shape::<D>::TILES), |leaves, mut tilts| {
        for batch in leaves.chunks(BATCH) {
            let centres = medium.centres(&medium.blocks(batch.iter().copied()));
            let ratios = medium.case.equation.cross_ratios(axis, &centres, medium.time)?;
            vectorized!(|isa| for (k, &leaf) in batch.iter().enumerate() {
                let widths = forest.grid.widths(forest.place(leaf).level);
                for z in 0..Shape::<D>::TILES {
                    let (values, mut tilt) = (surroundings(isa, forest, u, ghosts, leaf, z), isa.splat(0.0f64));
                    for (other, ratios) in &ratios {
                        let ratio: Tile<f64> = array::from_fn(|lane| ratios[tile::<D>(k, z) * LANES + lane]);
                        let [below, above] = values.sides[*other];
                        tilt =
                            tilt + isa.load(&ratio) * (above - below) * isa.splat(widths[axis] / widths[*other] / 4.0);
                    }
                    tilts[tile::<D>(leaf as usize, z)] = tilt.tile();
                }
            });
        }
        Ok(())
    })
}
