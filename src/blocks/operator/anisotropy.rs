//! How unequally the cells of a system conduct, as far as a few of them tell.

use std::array::from_fn;

use super::residual::System;
use super::tensor::weakest;
use crate::blocks::mesh::{Cell, Shape};
use crate::case::Coefficient;
use crate::parallel::{Extent, LANES, Lanes, vectorized};

/// So many leaves are enough to tell what holds in most.
const SAMPLED_LEAVES: usize = 16;

impl<const D: usize> System<'_, D> {
    /// A cell within a leaf.
    const SAMPLE: Cell = Cell(D / 3 * LANES + 5);

    /// Whether in most cells one direction conducts `ratio` times more than another and the cell's own term.
    pub fn is_mostly_anisotropic(&self, ratio: f64) -> bool {
        self.mostly(|leaf, along, own| {
            let along = Extent::of(along);
            along.max > ratio * (along.min.abs().min(self.weakest_conductance(leaf, Self::SAMPLE)) + own)
        })
    }

    /// Whether in most cells `axis` conducts `ratio` times more than every other, and than the cell's own term.
    pub fn mostly_conducts_along(&self, axis: usize, ratio: f64) -> bool {
        self.mostly(|_, along, own| (0..D).all(|other| other == axis || along[axis] > ratio * (along[other] + own)))
    }

    /// Whether in most cells some axis conducts `ratio` times more than the cell's own term.
    pub fn is_mostly_stiff(&self, ratio: f64) -> bool {
        self.mostly(|_, along, own| Extent::of(along).max > ratio * own)
    }

    /// `holds` gets a leaf, and of a cell in it the conductance along each axis and the size of its own term.
    fn mostly(&self, holds: impl Fn(u32, [f64; D], f64) -> bool) -> bool {
        let (leaves, cell) = (self.forest.cells() / Shape::<D>::CELLS, Self::SAMPLE);
        let samples = (0..leaves).step_by(leaves / SAMPLED_LEAVES + 1).map(|turn| self.forest.nth_leaf(turn));
        let found = samples.clone().filter(|&leaf| self.forest.owns(leaf)).filter(|&leaf| {
            let rows = vectorized!(|isa| self.rows(isa, leaf, cell.tile()).map(|lanes| lanes.tile()[cell.lane()]));
            holds(leaf, rows.sides.map(|[lower, upper]| lower.min(upper)), rows.centre.abs())
        });
        2.0 * self.forest.ranks.sum(found.count() as f64) > samples.len() as f64
    }

    /// Of a cell in any direction, if the diffusion has cross terms.
    fn weakest_conductance(&self, leaf: u32, cell: Cell) -> f64 {
        let (grid, place, case) = (&self.forest.grid, self.forest.place(leaf), &self.operator.case);
        // The solution is not at hand here, and a tensor that needs it is left to the trial.
        if !case.equation.has_cross_terms() || case.equation.diffusion_entries().any(Coefficient::varies_with_state) {
            return f64::INFINITY;
        }
        let (centre, widths) = (grid.centre(place, cell), grid.widths(place.level));
        let volume = grid.volume(place.level) * case.domain.metric(centre[0]);
        let tensors = case.equation.tensors::<D>(&[centre].into_iter().collect(), self.operator.time);
        tensors.map_or(f64::INFINITY, |k| {
            volume * weakest::<D>(&from_fn(|a| from_fn(|b| k[0][a][b] / (widths[a] * widths[b]))))
        })
    }
}
