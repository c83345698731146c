//! Gathers the cross terms of all laminates into couplings, where their corners are leaves' cells of one level.

use std::array::from_fn;

use rayon::prelude::*;

use super::couplings::Couplings;
use super::laminate::{cross_terms, pairs};
use super::medium::Medium;
use crate::blocks::cut::{Cross, CutBlock, CutLeaves, Laminate};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Forest, Shape, Side};
use crate::case::Result;
use crate::parallel::{LANES, Real, Tile};

/// Sorted by the tile of their row.
#[derive(Default)]
pub struct Oblique {
    couplings: Couplings,
    pub exist: bool,
}

/// The cells at the corners of the laminate below a `cell` of a leaf, if all belong to leaves of its level.
fn corners<const D: usize>(forest: &Forest<D>, leaf: u32, cell: Cell) -> Option<[usize; 8]> {
    let mut found = [0; 8];
    for corner in 0..1 << D {
        let mut below = (0..D).filter(|axis| corner >> axis & 1 == 0).map(|axis| Side { axis, end: 0 });
        let step = |(block, cell): (u32, Cell), side: Side| {
            let block = if cell.touches(side) { forest.links(block).beyond(side) } else { block };
            (block != 0 && forest.is_leaf(block)).then(|| (block, cell.beyond(side)))
        };
        found[corner] = below.try_fold((leaf, cell), step).map(|(block, cell)| cell.of::<D>(block))?;
    }
    Some(found)
}

impl<const D: usize> Medium<'_, D> {
    fn crosses(&self, leaf: u32, laminates: &[Laminate]) -> Result<Vec<Cross>> {
        let widths = self.forest.grid.widths(self.forest.place(leaf).level);
        let across = |laminate: &Laminate, ends: [usize; 2]| {
            let corners = self.has_u().then(|| corners(self.forest, leaf, laminate.cell)).flatten();
            ends.map(|end| corners.map_or(self.u(leaf, laminate.cell), |corners| self.all_u()[corners[end]]))
        };
        let ways = laminates.iter().flat_map(|laminate| {
            laminate.chords.iter().map(move |chord| {
                (&chord.stretches[..], [0.0; 3], across(laminate, [chord.corner, chord.corner | 1 << chord.axis]))
            })
        });
        let mut resistances = &mut self.resistances(ways)?[..];
        let crosses = laminates.iter().map(|laminate| {
            let count = laminate.chords.iter().map(|chord| chord.stretches.len()).sum();
            let weights = cross_terms(laminate, widths, resistances.split_off_mut(..count).unwrap_or_default());
            (
                laminate.cell,
                weights.into_iter().map(|weight| weight * self.case.domain.metric(laminate.middle[0])).collect(),
            )
        });
        Ok(crosses.filter(|(_, weights): &Cross| !weights.is_empty()).collect())
    }

    /// Those of a leaf's block. They are kept with it unless they change, and otherwise its laminates are.
    fn with_crosses<T>(&self, leaf: u32, block: &CutBlock, work: impl FnOnce(&[Cross]) -> T) -> Result<T> {
        let (place, diffusion) = (self.forest.place(leaf), &self.case.equation.diffusion[0]);
        if diffusion.changes() {
            return Ok(work(&self.crosses(leaf, self.cuts.laminates(block, place, self.time))?));
        }
        let known = match block.crosses.get() {
            Some(known) => known,
            None => {
                let found = self.crosses(leaf, &self.cuts.find_laminates(place, self.time))?;
                block.crosses.get_or_init(|| found)
            }
        };
        Ok(work(known))
    }
}

impl Oblique {
    pub fn rebuild<const D: usize>(&mut self, medium: &Medium<'_, D>, leaves: &CutLeaves) -> Result<()> {
        let forest = medium.forest;
        self.exist = medium.case.equation.has_laminates();
        if !self.exist {
            return Ok(());
        }
        let found = leaves.blocks.par_iter().map(|(leaf, block)| {
            medium.with_crosses(*leaf, block, |crosses| {
                let mut found: Vec<(usize, usize, f64)> = Vec::new();
                for (corners, weights) in
                    crosses.iter().filter_map(|(cell, weights)| Some((corners(forest, *leaf, *cell)?, weights)))
                {
                    let weighted = pairs::<D>().zip(weights).filter(|(_, weight)| **weight != 0.0);
                    found.extend(weighted.map(|((i, j), &weight)| (corners[i], corners[j], weight)));
                }
                // Neighbouring laminates share pairs.
                found.sort_by_key(|&(row, other, _)| (row, other));
                let sum = |same: &[(usize, usize, f64)]| (same[0].0, same[0].1, same.iter().map(|pair| pair.2).sum());
                found.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(sum).collect::<Vec<_>>()
            })
        });
        for found in found.collect::<Vec<_>>() {
            for (a, b, weight) in found? {
                let rows = [[a, b], [b, a]].into_iter().filter(|[row, _]| forest.owns(Forest::<D>::locate(*row).0));
                rows.for_each(|[row, other]| self.couplings.push(row, other, weight));
            }
        }
        self.couplings.sort(forest, Shape::<D>::TILES);
        Ok(())
    }

    /// Those whose row is in plane `z` of a leaf, as the row, the other cell and the weight.
    pub fn couplings<const D: usize>(&self, leaf: u32, z: usize) -> &[super::couplings::Coupling] {
        let index = tile::<D>(leaf as usize, z) as u32;
        if self.exist { self.couplings.of(index..index + 1) } else { &[] }
    }

    /// The index of each tile that has some, with the sum of the positive weights in each of its rows.
    pub fn stiffenings(&self) -> impl Iterator<Item = (usize, Tile<f64>)> {
        self.couplings.all().chunk_by(|a, b| a.row as usize / LANES == b.row as usize / LANES).map(|couplings| {
            let mut sums = [0.0; LANES];
            couplings.iter().for_each(|own| sums[own.row as usize % LANES] += own.weight.max(0.0));
            (couplings[0].row as usize / LANES, sums)
        })
    }

    /// That plane's part of `scale` · K x, unless it has none.
    #[inline(always)]
    pub fn times<T: Real, const D: usize>(&self, scale: f64, leaf: u32, z: usize, x: &[Tile<T>]) -> Option<Tile<T>> {
        let (couplings, x, mut sums) =
            (Some(self.couplings::<D>(leaf, z)).filter(|all| !all.is_empty())?, x.as_flattened(), [0.0; LANES]);
        for coupling in couplings {
            sums[coupling.row as usize % LANES] +=
                coupling.weight * (x[coupling.row as usize] - x[coupling.other as usize]).into();
        }
        Some(from_fn(|lane| T::of(scale * sums[lane])))
    }
}
