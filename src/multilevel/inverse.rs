//! Gathers the rows of A around blocks, and stores their rows of M.
//!
//! A block's rows of M are those of the uniform mesh at its level. Where a neighbour is absent, the rows
//! that it would have are assembled for the purpose, so M does not depend on how its neighbours are refined.

use super::sai;
use crate::case::CaseError;
use crate::mesh::Shape;
use crate::mesh::tiles::{for_sides, step, tile};
use crate::operator::{BlockRows, System, assemble, narrow};
use crate::parallel::{Bf16, Isa, RowWriter, Rows, Stencil, sweep, vectorized};

/// Computes the rows of M for each `(slot, block)`.
pub fn invert<const D: usize>(
    system: &System<'_, D>,
    scale: f64,
    rounded: BlockRows<'_, Bf16, D>,
    jobs: &[(u32, u32)],
    inverse: RowWriter<'_, Bf16, D>,
) -> Result<(), CaseError> {
    sweep(jobs, inverse, |jobs, mut inverse| {
        let absent = absent_neighbours(system, scale, jobs)?;
        let mut absent = absent.chunks_exact(Shape::<D>::TILES);
        // The last tile that had one stencil throughout and around it, with its rows of M.
        let mut known: Option<(Stencil<f32, D>, Rows<Bf16, D>)> = None;
        vectorized!(|isa| for (job, &(slot, block)) in jobs.iter().enumerate() {
            if let Some(&(slot, later)) = jobs.get(job + 4) {
                inverse.prefetch(isa, tile::<D>(slot as usize, 0));
                for &near in system.forest.links(later).neighbours.as_flattened() {
                    rounded.prefetch(isa, near);
                }
            }
            let links = system.forest.links(block);
            let mut stand_ins = [[None; 2]; D];
            for_sides!(D, |side| if links.coarser.has(side) {
                stand_ins[side.axis][side.end] = absent.next();
            });
            for z in 0..Shape::<D>::TILES {
                let mut indices = Stencil::<_, D>::filled(rounded.index(block, z));
                let mut shared =
                    rounded.rows.shared(indices.centre).filter(|_| !links.walls.union(links.coarser).any());
                for_sides!(D, |side| {
                    let (leaves_block, z) = step(side, z);
                    let index = rounded.index(if leaves_block { links.beyond(side) } else { block }, z);
                    indices.sides[side.axis][side.end] = index;
                    shared = shared.filter(|&own| rounded.rows.shared(index) == Some(own));
                });
                if let Some((_, rows)) = known.as_ref().filter(|(stencil, _)| Some(*stencil) == shared) {
                    inverse.write(tile::<D>(slot as usize, z), rows);
                    continue;
                }
                let rows = sai::rows(
                    isa,
                    rounded.rows.read::<f32, _>(isa, indices.centre),
                    #[inline(always)]
                    |side| match (stand_ins[side.axis][side.end], step(side, z)) {
                        (Some(rows), (true, z)) => unpack(isa, &rows[z]),
                        _ => rounded.rows.read::<f32, _>(isa, indices.sides[side.axis][side.end]),
                    },
                    links.walls,
                    z,
                );
                let rows = round(isa, &rows);
                inverse.write(tile::<D>(slot as usize, z), &rows);
                if let Some(stencil) = shared {
                    known = Some((stencil, rows));
                }
            }
        });
        Ok(())
    })
}

/// The rounded rows that the blocks beyond the seams of `jobs` would have, in the order of those sides.
fn absent_neighbours<const D: usize>(
    system: &System<'_, D>,
    scale: f64,
    jobs: &[(u32, u32)],
) -> Result<Vec<Rows<Bf16, D>>, CaseError> {
    let (forest, operator) = (system.forest, system.operator);
    let beyond = |block: u32| {
        forest.links(block).coarser.iter().filter_map(move |side| forest.grid.beyond(forest.place(block), side))
    };
    let places: Vec<_> = jobs.iter().flat_map(|&(_, block)| beyond(block)).collect();
    let mut rounded = Vec::with_capacity(places.len() * Shape::<D>::TILES);
    for places in places.chunks(32) {
        let assembled = assemble(&operator.case, &forest.grid, places, operator.time)?;
        vectorized!(|isa| for (k, rows) in assembled.rows.iter().enumerate() {
            let mut rows = rows.map(|tile| isa.load(tile));
            rows.centre = rows.centre + isa.splat(system.shifted_volume(places[k / Shape::<D>::TILES].level as u8));
            rounded.push(round(isa, &narrow::<_, f32, D>(isa, &rows, scale)));
        });
    }
    Ok(rounded)
}

#[inline(always)]
pub fn round<I: Isa, const D: usize>(isa: I, rows: &Stencil<I::F32, D>) -> Rows<Bf16, D> {
    rows.map(
        #[inline(always)]
        |&lanes| isa.pack(lanes),
    )
}

#[inline(always)]
fn unpack<I: Isa, const D: usize>(isa: I, rows: &Rows<Bf16, D>) -> Stencil<I::F32, D> {
    rows.map(
        #[inline(always)]
        |tile| isa.unpack(*tile),
    )
}
