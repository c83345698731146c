//! Gathers the rows of A around blocks, and stores their rows of M.
//!
//! A block's rows of M are those of the uniform mesh at its level. Where a neighbour is absent, the rows
//! that it would have are assembled for the purpose, so M does not depend on how its neighbours are refined.

use std::convert::identity;

use super::rows;
use crate::blocks::mesh::tiles::{for_sides, step, tile};
use crate::blocks::mesh::{NULL_BLOCK, Shape, Side};
use crate::blocks::operator::{BlockRows, System, narrow};
use crate::case::CaseError;
use crate::parallel::{Bf16, Isa, LANES, Lanes, RowWriter, Rows, Stencil, identical, sweep, vectorized};

/// How closely M follows A from cell to cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Leeway {
    /// Every row is its own least-squares solution.
    #[default]
    None,
    /// Where A stays within [`SMOOTHER_LEEWAY`] of one stencil over a tile and its neighbours, the tile has
    /// that stencil's row. A smoother is no worse for it, and most rows need be neither solved for nor read.
    Smoother,
}

/// An error of this share in M is small beside the spread of the eigenvalues of M A over the rough modes.
pub const SMOOTHER_LEEWAY: f32 = 0.05;

/// Absent blocks are assembled so many at a time, so that their rows in double precision stay in the cache.
const BATCH: usize = 32;

/// Rows are asked for so many blocks ahead, which gives them time to arrive from memory.
const BLOCKS_AHEAD: usize = 4;

/// Computes the rows of M for each `(slot, block)`.
pub fn invert<const D: usize>(
    system: &System<'_, D>,
    scale: f64,
    leeway: Leeway,
    rounded: BlockRows<'_, Bf16, D>,
    jobs: &[(u32, u32)],
    inverse: RowWriter<'_, Bf16, D>,
) -> Result<(), CaseError> {
    sweep(jobs, inverse, |jobs, mut inverse| {
        vectorized!(|isa| for &(slot, block) in jobs {
            inverse.prepare(isa, tile::<D>(slot as usize, 0));
            for &near in system.forest.links(block).neighbours.as_flattened() {
                rounded.rows.prepare(isa, rounded.index(near, 0));
            }
        });
        let absent = absent_neighbours(system, scale, jobs)?;
        let mut absent = absent.chunks_exact(Shape::<D>::TILES);
        // Some recent common stencils, with their rows of M.
        let mut known = [None::<(Stencil<f32, D>, Rows<Bf16, D>)>; 3];
        vectorized!(|isa| for (job, &(slot, block)) in jobs.iter().enumerate() {
            if let Some(&(_, later)) = jobs.get(job + BLOCKS_AHEAD) {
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
                for_sides!(D, |side| {
                    let (leaves_block, z) = step(side, z);
                    indices.sides[side.axis][side.end] =
                        rounded.index(if leaves_block { links.beyond(side) } else { block }, z);
                });
                let own = rounded.rows.read::<f32, _>(isa, indices.centre);
                let beyond = identity(
                    #[inline(always)]
                    |side: Side| match (stand_ins[side.axis][side.end], step(side, z)) {
                        (Some(rows), (true, z)) => unpack(isa, &rows[z]),
                        _ => rounded.rows.read::<f32, _>(isa, indices.sides[side.axis][side.end]),
                    },
                );
                let common = if links.walls.any() { None } else { common_stencil(isa, &own, beyond, leeway) };
                let index = tile::<D>(slot as usize, z);
                if let Some(common) = &common
                    && let Some((_, rows)) = known.iter().flatten().find(|(stencil, _)| identical(stencil, common))
                {
                    inverse.write(index, rows);
                    continue;
                }
                let spread = common.unwrap_or(Stencil::filled(0.0)).map(
                    #[inline(always)]
                    |&entry| isa.splat(entry),
                );
                let own = if common.is_some() { spread } else { own };
                let rows = rows::rows(
                    isa,
                    own,
                    #[inline(always)]
                    |side| if common.is_some() { spread } else { beyond(side) },
                    links.walls,
                    z,
                );
                let rows = round(isa, &rows);
                inverse.write(index, &rows);
                if let Some(common) = common {
                    known[job % known.len()] = Some((common, rows));
                }
            }
        });
        Ok(())
    })
}

/// One stencil that can stand for all the rows of a tile and of the tiles beyond it.
#[inline(always)]
fn common_stencil<I: Isa, const D: usize>(
    isa: I,
    own: &Stencil<I::F32, D>,
    beyond: impl Fn(Side) -> Stencil<I::F32, D>,
    leeway: Leeway,
) -> Option<Stencil<f32, D>> {
    // An inner cell's; for a smoother rounded to 6 bits, so that many tiles come to the same.
    let (unit, share) = if leeway == Leeway::Smoother { (1u32 << 18, SMOOTHER_LEEWAY) } else { (1, 0.0) };
    let common = own.map(
        #[inline(always)]
        |lanes| f32::from_bits(lanes.tile()[5].to_bits().wrapping_add(unit / 2) & !(unit - 1)),
    );
    let (mut lowest, mut highest) = (*own, *own);
    for_sides!(D, |side| {
        let rows = beyond(side);
        (lowest.centre, highest.centre) = (lowest.centre.min(rows.centre), highest.centre.max(rows.centre));
        for_sides!(D, |entry| {
            let (axis, end) = (entry.axis, entry.end);
            lowest.sides[axis][end] = lowest.sides[axis][end].min(rows.sides[axis][end]);
            highest.sides[axis][end] = highest.sides[axis][end].max(rows.sides[axis][end]);
        });
    });
    let excess = identity(
        #[inline(always)]
        |entry: f32, lowest: I::F32, highest: I::F32| {
            (highest - isa.splat(entry)).max(isa.splat(entry) - lowest) - isa.splat(share * entry.abs())
        },
    );
    let mut worst = excess(common.centre, lowest.centre, highest.centre);
    for_sides!(D, |entry| {
        let (axis, end) = (entry.axis, entry.end);
        worst = worst.max(excess(common.sides[axis][end], lowest.sides[axis][end], highest.sides[axis][end]));
    });
    (D > 1 && identical(&worst.max(isa.splat(0.0f32)).tile(), &[0.0; LANES])).then_some(common)
}

/// The rounded rows that the blocks beyond the interfaces of `jobs` would have, in the order of those sides.
fn absent_neighbours<const D: usize>(
    system: &System<'_, D>,
    scale: f64,
    jobs: &[(u32, u32)],
) -> Result<Vec<Rows<Bf16, D>>, CaseError> {
    let forest = system.forest;
    let beyond = |block: u32| {
        forest.links(block).coarser.iter().filter_map(move |side| forest.grid.beyond(forest.place(block), side))
    };
    // Where the rows depend on u, an absent block has none, and M does without.
    let linear = jobs.iter().filter(|_| !system.operator.case.varies_with_state());
    let absent: Vec<_> = linear.flat_map(|&(_, block)| beyond(block)).map(|place| (NULL_BLOCK, place)).collect();
    let mut rounded = Vec::with_capacity(absent.len() * Shape::<D>::TILES);
    for absent in absent.chunks(BATCH) {
        let assembled = system.absent_rows(absent)?;
        vectorized!(|isa| for rows in &assembled {
            rounded.push(round(isa, &narrow::<_, f32, D>(isa, &rows.map(|tile| isa.load(tile)), scale)));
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
