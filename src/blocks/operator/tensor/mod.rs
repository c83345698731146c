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
mod rises;
mod stiffness;
mod sums;
mod terms;
#[cfg(test)]
mod tests;
mod ties;
mod vertex;

pub use conductivity::weakest;
pub use rises::rises;
pub use sums::TwoPoint;
use terms::Terms;

use super::medium::{BATCH, Medium};
use super::walls::Walls;
use crate::blocks::mesh::{Forest, NULL_BLOCK, Remesh};
use crate::case::Result;
use crate::parallel::{Buffer, Isa, Lanes, Real, Tile, Weight, Window, sweep, vectorized};

/// A leaf takes as long to assemble as a sweep over so many tiles.
const WORK: usize = 64;

#[derive(Default)]
pub struct FullTensor {
    /// This rank's leaves, in their order.
    leaves: Vec<(u32, Terms)>,
    /// By block: a leaf's turn among those.
    turns: Vec<u32>,
}

impl FullTensor {
    /// Gives each leaf a turn, and no terms.
    fn list<const D: usize>(&mut self, forest: &Forest<D>) {
        self.leaves = forest.leaves().iter().map(|&leaf| (leaf, Terms::default())).collect();
        self.turns.resize(forest.len(), 0);
        (0..).zip(forest.leaves()).for_each(|(turn, &leaf)| self.turns[leaf as usize] = turn);
    }

    fn terms(&self, leaf: u32) -> &Terms {
        &self.leaves[self.turns[leaf as usize] as usize].1
    }

    /// Keeps the terms of each leaf around which nothing has changed.
    pub fn follow<const D: usize>(&mut self, forest: &Forest<D>, remesh: &Remesh) {
        let (old, mut renumbered) = (std::mem::take(&mut self.leaves), Buffer::zeroed(self.turns.len()));
        remesh
            .renumbering(forest)
            .filter(|&[_, new]| forest.is_leaf(new))
            .for_each(|[old, new]| renumbered[old as usize] = new);
        self.list(forest);
        for (leaf, mut terms) in old.into_iter().map(|(old, terms)| (renumbered[old as usize], terms)) {
            if leaf != NULL_BLOCK && forest.owns(leaf) && terms.renumber(&renumbered) {
                self.leaves[self.turns[leaf as usize] as usize].1 = terms;
            }
        }
    }

    /// Drops the terms of the leaves that are `stale`.
    pub fn forget(&mut self, stale: impl Fn(u32) -> bool) {
        self.leaves.iter_mut().filter(|(leaf, _)| stale(*leaf)).for_each(|(_, terms)| *terms = Terms::default());
    }

    /// For the leaves that have no terms.
    pub fn assemble<const D: usize>(
        &mut self,
        medium: &Medium<'_, D>,
        walls: &Walls,
        two_point: TwoPoint<'_, D>,
    ) -> Result<()> {
        if self.turns.is_empty() {
            self.list(medium.forest);
        }
        let missing: Vec<u32> =
            (0..).zip(&self.leaves).filter(|(_, own)| own.1.is_empty()).map(|(turn, _)| turn).collect();
        sweep(&missing, (Weight(WORK), Window::new(&mut self.leaves, 1)), |turns, (_, mut output)| {
            for batch in turns.chunks(BATCH) {
                let leaves: Vec<_> = batch.iter().map(|&turn| output[turn as usize].0).collect();
                let assembled = assembly::assemble(medium, walls, two_point, &leaves)?;
                batch.iter().zip(assembled).for_each(|(&turn, terms)| output[turn as usize].1 = terms);
            }
            Ok(())
        })
    }

    /// Plane `z` of a leaf's part of `scale` · K x.
    #[inline(never)]
    pub fn times<T: Real, const D: usize>(&self, scale: f64, leaf: u32, z: usize, x: &[Tile<T>]) -> Tile<T> {
        let terms = self.terms(leaf);
        vectorized!(|isa| T::from_double(isa, terms.times::<_, T, D>(isa, z, x) * isa.splat(scale)).tile())
    }

    /// The couplings of a leaf's `cell`, as the index of the other cell in a flattened field, and a weight.
    pub fn couplings<const D: usize>(&self, leaf: u32, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        self.terms(leaf).couplings::<D>(cell)
    }

    /// Adds what the walls give to b.
    pub fn add_loads<const D: usize>(&self, rate: &mut [f64]) {
        for (leaf, terms) in &self.leaves {
            terms.walls.iter().for_each(|term| rate[term.cell.of::<D>(*leaf)] += term.weight * term.datum + term.load);
        }
    }

    /// Adds this rank's part of the flow through each side. `u` gives the value of a cell.
    pub fn add_inflow<const D: usize>(&self, u: impl Fn(usize) -> f64, inflow: &mut [f64; 6]) {
        for &(leaf, ref terms) in &self.leaves {
            for term in &terms.walls {
                let difference = term.datum - u(term.cell.of::<D>(leaf));
                inflow[term.side.index()] += term.weight * difference + term.inflow;
            }
        }
    }
}
