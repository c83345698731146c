//! The part of limited advection that stays out of K, and the derivatives that Newton's method adds to K.
//!
//! K carries the value upstream, as far as it must. The rest of the way to second order is the upstream cell's slope, as
//! van Leer's limiter allows it, times the face's excess.

use super::Operator;
use super::visit::BlockRows;
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::blocks::mesh::{Cell, Field, Forest, Ghosts, Shape, restrict_to_parents};
use crate::case::Coefficient;
use crate::parallel::{Isa, Lanes, Real, Tile, Window, sweep, vectorized};

impl<const D: usize> Operator<D> {
    pub fn defers(&self) -> bool {
        self.sharpens
    }

    /// Whether a leaf's rows have any upwinding that a limiter may take back.
    pub(super) fn has_excess(&self, leaf: u32) -> bool {
        let (Some(excesses), slot) = (&self.excesses, self.slots.of(leaf)) else { return false };
        let of_cell = |cell: Cell| excesses.reader().cell(tile::<D>(slot, cell.tile()), cell.lane()).sides;
        Cell::all::<D>().any(|cell| of_cell(cell) != [[0.0; 2]; D])
    }

    /// Whether Newton's method may have the derivative of the diffusion. Under a storage law or at a switch, it can start too
    /// far from the solution for that to help. A limiter has a derivative of its own.
    pub fn may_differentiate(&self) -> bool {
        let equation = &self.case.equation;
        equation.diffusion_entries().any(Coefficient::varies_with_u)
            && !equation.diffusion_entries().any(Coefficient::switches_in_u)
            && !(self.defers() || equation.storage.is_some())
    }

    /// Finds it at the `u` of the last `refresh`. Says whether it could: the diffusion may have no value just above u.
    pub fn differentiate(&mut self, forest: &Forest<D>, u: &[Tile<f64>]) -> bool {
        let (mut own, rows) =
            (self.derivative.take().unwrap_or_default(), BlockRows::new(forest, &self.slots, &self.rows));
        let found = forest.ranks.agree(own.find(self.medium(forest, u), rows, self.extent.magnitude()));
        self.derivative = found.is_ok().then_some(own);
        self.derivative.is_some()
    }

    /// Finds the slopes of `u`, whose parents hold the means of their children.
    pub(super) fn defer(&mut self, forest: &Forest<D>, u: &[Tile<f64>]) {
        if self.holds_slopes {
            return;
        }
        let ghosts = Ghosts { walls: Some(&self.walls.values::<D>(u.as_flattened())), interpolates: true };
        self.slopes.find(forest, u, ghosts);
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

    /// Adds to `y` the derivative that K lacks in the direction `x`, times `scale`. It may overwrite the parents
    /// of `x`, and `slopes` is work space.
    pub fn add_tangent<T: Real>(
        &self,
        forest: &Forest<D>,
        scale: f64,
        [x, y]: [&mut [Tile<T>]; 2],
        slopes: &mut Vec<Field<T>>,
    ) {
        if let Some(derivative) = self.derivative.as_ref().filter(|_| !self.defers()) {
            forest.fetch_ghosts(x);
            return derivative.add(forest, scale, x, y);
        }
        restrict_to_parents(forest, x);
        let ghosts = Ghosts { walls: Some(&self.walls.changes()), interpolates: true };
        self.slopes.differentiate(forest, x, ghosts, slopes);
        self.add_outflows(forest, (slopes, scale), T::of(1.0), y);
    }
}
