//! Fills fields with the cell values of a coefficient.

use super::lattice::Block;
use super::medium::{BATCH, Medium};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Shape};
use crate::case::{Coefficient, Result, Sampling, corners};
use crate::expr::Nudge;
use crate::geometry::Polytope;
use crate::parallel::{Tile, Window, sweep};

/// Writes the `values` of the block of each `(position, block)` at its position.
pub(super) fn store<const D: usize>(
    medium: &Medium<'_, D>,
    jobs: &[(u32, u32)],
    output: &mut [Tile<f64>],
    values: impl Fn(&[Block<D>]) -> Result<Vec<f64>> + Sync,
) -> Result<()> {
    sweep(jobs, (Medium::<D>::WORK, Window::new(output, Shape::<D>::TILES)), |jobs, (_, mut output)| {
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

/// Writes the integrals of some `densities` over the cells of this rank's leaves to a field.
pub fn store_densities<const D: usize>(
    medium: &Medium<'_, D>,
    field: &mut [Tile<f64>],
    densities: impl Fn(&[Block<D>]) -> Result<Vec<f64>> + Sync,
) -> Result<()> {
    let jobs: Vec<_> = medium.forest.leaves().iter().map(|&leaf| (leaf, leaf)).collect();
    medium.forest.ranks.agree(store(medium, &jobs, field, |blocks| {
        let mut values = densities(blocks)?;
        for ((_, place), own) in blocks.iter().zip(values.chunks_exact_mut(Shape::<D>::STRIDE)) {
            let volume = medium.forest.grid.volume(place.level);
            own.iter_mut().for_each(|value| *value *= volume);
        }
        Ok(values)
    }))
}

/// Over each cell of some `leaves`.
pub fn integrals<const D: usize>(
    medium: &Medium<'_, D>,
    coefficient: &Coefficient,
    leaves: &[u32],
) -> Result<Vec<f64>> {
    let forest = medium.forest;
    forest.ranks.agree(sweep(leaves, Medium::<D>::WORK, |leaves, _| {
        let blocks = medium.blocks(leaves.iter().copied());
        let densities = medium.densities(coefficient, &blocks, Nudge::NONE)?;
        let leaves = blocks.iter().zip(densities.chunks(Shape::<D>::STRIDE));
        Ok(leaves
            .flat_map(|((_, place), own)| {
                own[..Shape::<D>::CELLS].iter().map(|own| own * forest.grid.volume(place.level))
            })
            .collect())
    }))
}

/// Gives the leaves of `u` the cell means of the initial state, and fetches the ghosts.
pub fn fill_initial<const D: usize>(medium: &Medium<'_, D>, u: &mut [Tile<f64>]) -> Result<()> {
    let Medium { case, forest, .. } = *medium;
    let jobs: Vec<_> = forest.leaves().iter().map(|&leaf| (leaf, leaf)).collect();
    let (initial, capacity) = (&case.equation.initial, &case.equation.capacity);
    let surveys = initial.survey(0.0).zip(capacity.survey(0.0)).filter(|_| !capacity.varies_with_state());
    let filled = store(medium, &jobs, u, |blocks| {
        if let Some(state) = case.equation.earlier_state() {
            let cell = |(block, cell)| Polytope::Box(corners(&medium.extent(forest.place(block), cell, 1)));
            let lanes = Medium::lanes(blocks).enumerate();
            let is_used = |lane: usize| lane % Shape::<D>::STRIDE < Shape::<D>::CELLS;
            return Ok(lanes.map(|(lane, own)| if is_used(lane) { state.mean(&cell(own)) } else { 0.0 }).collect());
        }
        let mut means = medium.means(initial, blocks, Nudge::NONE)?;
        let Some((of_initial, of_capacity)) = &surveys else { return Ok(means) };
        // Where both vary in a cell, it is the content that must be right.
        for (&(_, place), means) in blocks.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)) {
            if [of_initial, of_capacity].iter().all(|survey| medium.sampling(survey, place) == Sampling::Centre) {
                continue;
            }
            let cut = medium.cuts.block(place, 0.0).filter(|_| !initial.shapes.has_only_formulas);
            // A rule is slow where a wall or a solid cuts a cell, and its two means will do there.
            for cell in Cell::all::<D>().filter(|cell| cut.as_ref().is_none_or(|cut| !cut.sections[cell.0].is_cut)) {
                let rule = medium.rule(&[of_initial, of_capacity], place, cell);
                let (values, weights) = (initial.at(&rule.points, 0.0)?, capacity.at(&rule.points, 0.0)?);
                if weights.iter().any(|&weight| weight > 0.0) {
                    means[cell.0] = rule.weighted(&weights).mean(&values);
                }
            }
        }
        Ok(means)
    });
    forest.ranks.agree(filled).inspect(|()| forest.fetch_ghosts(u))
}
