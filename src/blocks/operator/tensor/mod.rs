//! Diffusion with cross terms, by the symmetric scheme of Günter et al. (2005), carried over to the tree.
//!
//! The gradient is taken once at each vertex, as the mean ḡ of the differences through the faces around it. K comes
//! from the energy
//!
//! ```text
//! Σ over vertices of  W ḡᵀ k ḡ + κ Σ over faces of w (g − ḡ)²,
//! ```
//!
//! with W and w the volumes that they stand for. So it is symmetric, conservative and exact for a linear u. The strong
//! direction puts only one condition on each vertex, which is why nothing leaks across it. The second term damps the
//! chequerboard, which ḡ cannot see, and κ is of the size of the weakest eigenvalue of k. Coarse-fine interfaces
//! get a third; see `ties`.
//!
//! The rows of the operator still have two-point fluxes for the diagonal of k, which the advection and the cycles on the
//! tree use. What is kept here is the difference: each leaf's couplings to all the cells that touch its own.

mod assembly;
mod conductivity;
mod layers;
mod plain;
mod stiffness;
mod sums;
mod terms;
#[cfg(test)]
mod tests;
mod ties;
mod vertex;

pub use conductivity::weakest;
pub use sums::TwoPoint;
use terms::Terms;

use super::medium::{BATCH, Medium};
use super::walls::Walls;
use crate::blocks::mesh::{Forest, NULL_BLOCK, Remesh, Shape};
use crate::case::Result;
use crate::parallel::{Isa, Lanes, Real, Tile, Weight, Window, sweep, vectorized};

/// A leaf takes as long to assemble as a sweep over so many tiles.
const WORK: usize = 64;

#[derive(Default)]
pub struct FullTensor {
    /// By block. Empty except for this rank's leaves.
    leaves: Vec<Terms>,
}

impl FullTensor {
    /// Keeps the terms of each leaf around which nothing has changed.
    pub fn follow<const D: usize>(&mut self, forest: &Forest<D>, remesh: &Remesh) {
        let mut renumbered = vec![NULL_BLOCK; self.leaves.len()];
        forest.all().leaves().iter().for_each(|&leaf| renumbered[remesh.origin[leaf as usize] as usize] = leaf);
        renumbered[NULL_BLOCK as usize] = NULL_BLOCK;
        let mut old = std::mem::take(&mut self.leaves);
        self.leaves.resize_with(forest.len(), Terms::default);
        for &leaf in forest.leaves() {
            let mut terms = std::mem::take(&mut old[remesh.origin[leaf as usize] as usize]);
            if terms.renumber(&renumbered) {
                self.leaves[leaf as usize] = terms;
            }
        }
    }

    /// Drops the terms of the leaves that are `stale`.
    pub fn forget(&mut self, stale: impl Fn(u32) -> bool) {
        (0..).zip(&mut self.leaves).filter(|(block, _)| stale(*block)).for_each(|(_, terms)| *terms = Terms::default());
    }

    /// For the leaves that have no terms.
    pub fn assemble<const D: usize>(
        &mut self,
        medium: &Medium<'_, D>,
        walls: &Walls,
        two_point: TwoPoint<'_, D>,
    ) -> Result<()> {
        self.leaves.resize_with(medium.forest.len(), Terms::default);
        let is_missing = |leaf: &u32| self.leaves[*leaf as usize].is_empty();
        let missing: Vec<u32> = medium.forest.leaves().iter().copied().filter(is_missing).collect();
        sweep(&missing, (Weight(WORK), Window::new(&mut self.leaves, 1)), |leaves, (_, mut output)| {
            for batch in leaves.chunks(BATCH) {
                let assembled = assembly::assemble(medium, walls, two_point, batch)?;
                batch.iter().zip(assembled).for_each(|(&leaf, terms)| output[leaf as usize] = terms);
            }
            Ok(())
        })
    }

    /// Plane `z` of a leaf's part of `scale` · K x.
    #[inline(never)]
    pub fn times<T: Real, const D: usize>(&self, scale: f64, leaf: u32, z: usize, x: &[Tile<T>]) -> Tile<T> {
        let terms = &self.leaves[leaf as usize];
        vectorized!(|isa| T::from_double(isa, terms.times::<_, T, D>(isa, z, x) * isa.splat(scale)).tile())
    }

    /// The couplings of a leaf's `cell`, as the index of the other cell in a flattened field, and a weight.
    pub fn couplings<const D: usize>(&self, leaf: u32, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        self.leaves[leaf as usize].couplings::<D>(cell)
    }

    /// Adds what the walls give to b.
    pub fn add_loads<const D: usize>(&self, rate: &mut [f64]) {
        for (terms, rate) in self.leaves.iter().zip(rate.chunks_exact_mut(Shape::<D>::STRIDE)) {
            terms.walls.iter().for_each(|term| rate[term.cell.0] += term.weight * term.datum + term.load);
        }
    }

    /// Adds this rank's part of the flow through each side. `u` gives the value of a cell.
    pub fn add_inflow<const D: usize>(&self, u: impl Fn(usize) -> f64, inflow: &mut [f64; 6]) {
        for (leaf, terms) in (0..).zip(&self.leaves) {
            for term in &terms.walls {
                let difference = term.datum - u(term.cell.of::<D>(leaf));
                inflow[term.side.index()] += term.weight * difference + term.inflow;
            }
        }
    }
}
