//! Fills fields with the cell values of a coefficient.

use super::lattice::Block;
use super::medium::{BATCH, Medium};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Forest, Shape};
use crate::case::{Case, Result};
use crate::parallel::{Tile, Window, sweep};

/// Writes the `values` of the block of each `(position, block)` at its position.
pub(super) fn store<const D: usize>(
    medium: &Medium<'_, D>,
    jobs: &[(u32, u32)],
    output: &mut [Tile<f64>],
    values: impl Fn(&[Block<D>]) -> Result<Vec<f64>> + Sync,
) -> Result<()> {
    sweep(jobs, Window::new(output, Shape::<D>::TILES), |jobs, mut output| {
        for batch in jobs.chunks(BATCH) {
            let values = values(&medium.blocks(batch.iter().map(|&(_, block)| block)))?;
            for (k, &(position, _)) in batch.iter().enumerate() {
                for z in 0..Shape::<D>::TILES {
                    output[tile::<D>(position as usize, z)] = values.as_chunks().0[tile::<D>(k, z)];
                }
            }
        }
        Ok(())
    })
}

/// Gives the leaves of `u` the cell means of the initial state, and fetches the ghosts.
pub fn fill_initial<const D: usize>(case: &Case, forest: &Forest<D>, u: &mut [Tile<f64>]) -> Result<()> {
    let jobs: Vec<_> = forest.leaves().iter().map(|&leaf| (leaf, leaf)).collect();
    let medium = Medium::new(case, forest, 0.0, &[]);
    let (initial, capacity) = (&case.equation.initial, &case.equation.capacity);
    let filled = store(&medium, &jobs, u, |blocks| {
        let mut means = medium.means(initial, blocks, 0.0)?;
        // Where capacities meet in a cell, it is the content that must be right.
        for (&(_, place), means) in blocks.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)) {
            for cell in Cell::all::<D>().filter(|_| capacity.has_regions() && !capacity.varies_with_u()) {
                let extent = medium.extent(place, cell, 1);
                if !capacity.is_whole(&extent, 0.0) {
                    means[cell.0] = initial.weighted_mean(capacity, extent, 0.0)?;
                }
            }
        }
        Ok(means)
    });
    forest.ranks.agree(filled).inspect(|()| forest.fetch_ghosts(u))
}
