//! Gathers the rows of A around blocks, and stores their rows of M.
//!
//! A block's rows of M are those of the uniform mesh at its level. Where a neighbour is absent, the rows
//! that it would have are assembled for the purpose, so M does not depend on how its neighbours are refined.
//! A smoother need not be so exact, and repeats the rows at its own edge instead.

use std::convert::identity;

use super::rows;
use crate::blocks::mesh::tiles::{for_sides, mirrored, step, tile};
use crate::blocks::mesh::{NULL_BLOCK, Shape, Side};
use crate::blocks::operator::{BlockRows, System, narrow};
use crate::case::CaseError;
use crate::parallel::{Bf16, Isa, LANES, Lanes, RowWriter, Rows, Stencil, Weight, identical, sweep, vectorized};

/// How closely M follows A from cell to cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Leeway {
    /// Every row is its own least-squares solution.
    #[default]
    None,
    /// Where A stays within [`SMOOTHER_LEEWAY`] of one stencil over a tile, and near it in the next tiles, the tile has
    /// that stencil's row. A smoother is no worse for it, and most rows need be neither solved for nor read.
    Smoother,
}

/// An error of this share in M is small beside the spread of the eigenvalues of M A over the rough modes.
pub const SMOOTHER_LEEWAY: f32 = 0.05;

/// The next tiles reach three times as far from the middle, and only their nearest cells count in M.
const BESIDE: f32 = 3.0;

/// Absent blocks are assembled so many at a time, so that their rows in double precision stay in the cache.
const BATCH: usize = 32;

/// Rows are asked for so many blocks ahead, which gives them time to arrive from memory.
const BLOCKS_AHEAD: usize = 4;

/// A tile of a local update takes as long as a sweep over so many.
const SCATTERED: usize = 16;

/// So many common stencils are kept with their rows of M. A smooth coefficient has a few dozen in one piece of a sweep.
const KNOWN: usize = 128;

/// Where a stencil is kept among those.
#[inline(always)]
fn place<const D: usize>(stencil: &Stencil<f32, D>) -> usize {
    let mix = |hash: u32, entry: &f32| (hash.rotate_left(7) ^ entry.to_bits() >> 16).wrapping_add(hash);
    let hash = stencil.sides.as_flattened().iter().fold(stencil.centre.to_bits() >> 16, mix);
    (hash.wrapping_mul(0x9e37_79b9) >> (32 - KNOWN.ilog2())) as usize
}

/// Whether the slots of some jobs follow one another, as in a first update. The processor then fetches ahead by itself.
pub(super) fn are_consecutive(jobs: &[(u32, u32)]) -> bool {
    jobs.first().zip(jobs.last()).is_some_and(|(first, last)| {
        let span = jobs.len() as u32 - 1;
        last.0 - first.0 == span && last.1.wrapping_sub(first.1) == span
    })
}

/// The work of each of some jobs, which have so many `tiles`. Those of a local update lie scattered, and wait on memory.
pub(super) fn weight(jobs: &[(u32, u32)], tiles: usize) -> Weight {
    Weight(tiles * if are_consecutive(jobs) { 1 } else { SCATTERED })
}

/// Computes the rows of M for each `(slot, block)`.
pub fn invert<const D: usize>(
    system: &System<'_, D>,
    scale: f64,
    leeway: Leeway,
    rounded: BlockRows<'_, Bf16, D>,
    jobs: &[(u32, u32)],
    inverse: RowWriter<'_, Bf16, D>,
) -> Result<(), CaseError> {
    sweep(jobs, (weight(jobs, Shape::<D>::TILES), inverse), |jobs, (_, mut inverse)| {
        let scattered = if are_consecutive(jobs) { &[] } else { jobs };
        vectorized!(|isa| for &(slot, block) in scattered {
            inverse.prepare(isa, tile::<D>(slot as usize, 0));
            for &near in system.forest.links(block).neighbours.as_flattened() {
                rounded.rows.prepare(isa, rounded.index(near, 0));
            }
        });
        let absent = absent_neighbours(system, scale, if leeway == Leeway::None { jobs } else { &[] })?;
        let mut absent = absent.chunks_exact(Shape::<D>::TILES);
        let mut known = [None::<[Stencil<f32, D>; 2]>; KNOWN];
        vectorized!(|isa| for (job, &(slot, block)) in jobs.iter().enumerate() {
            if let Some(&(_, later)) = scattered.get(job + BLOCKS_AHEAD) {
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
                        (None, (true, _)) if leeway == Leeway::Smoother && links.coarser.has(side) => own.map(
                            #[inline(always)]
                            |&lanes| mirrored(lanes, side),
                        ),
                        _ => rounded.rows.read::<f32, _>(isa, indices.sides[side.axis][side.end]),
                    },
                );
                let common = if links.walls.any() { None } else { common_stencil(isa, &own, beyond, leeway) };
                let index = tile::<D>(slot as usize, z);
                if let Some(common) = &common
                    && let Some([stencil, row]) = &known[place(common)]
                    && identical(stencil, common)
                {
                    inverse.write_shared(index, row);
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
                    known[place(&common)] = Some([common, rows.map(|tile| tile[0].value())]);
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
        |entry: f32, [own, lowest, highest]: [I::F32; 3]| {
            let (middle, room) = (isa.splat(entry), share * entry.abs());
            let within = (own - middle).max(middle - own) - isa.splat(room);
            within.max((highest - middle).max(middle - lowest) - isa.splat(BESIDE * room))
        },
    );
    let mut worst = excess(common.centre, [own.centre, lowest.centre, highest.centre]);
    for_sides!(D, |entry| {
        let (axis, end) = (entry.axis, entry.end);
        let rows = [own.sides[axis][end], lowest.sides[axis][end], highest.sides[axis][end]];
        worst = worst.max(excess(common.sides[axis][end], rows));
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
