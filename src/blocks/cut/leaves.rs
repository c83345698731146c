//! The cut blocks among the leaves of one forest, and which of their cells hold something.

use std::sync::Arc;

use rayon::prelude::*;

use super::block::{CutBlock, Stand};
use super::store::{Cover, CutCells};
use crate::blocks::mesh::{Cell, Forest, Shape, Side};
use crate::parallel::{Buffer, Tile};

/// Leaves that are worth a task of their own. Few of them are cut, and those take long.
const GRAIN: usize = 8;

/// Each mask has a bit for each cell. The lists are by block, for this rank's leaves and ghosts, and are empty in a case
/// without cut cells.
#[derive(Default)]
pub struct CutLeaves {
    /// In ascending order.
    pub blocks: Vec<(u32, Arc<CutBlock>)>,
    /// The cells that are not wholly cut out.
    pub open: Buffer<u64>,
    /// Those whose value stands for a point of the domain.
    pub inside: Buffer<u64>,
    /// By axis, those around which u is smooth, and known on both sides.
    pub smooth: Buffer<[u64; 3]>,
}

fn mask<const D: usize>(holds: impl Fn(Cell) -> bool) -> u64 {
    Cell::all::<D>().filter(|&cell| holds(cell)).map(|cell| 1 << cell.0).sum()
}

impl CutLeaves {
    pub fn new<const D: usize>(cuts: &CutCells<D>, forest: &Forest<D>, time: f64) -> Self {
        if !cuts.case.equation.has_cut_cells {
            return Self::default();
        }
        let mut leaves = [forest.leaves(), &forest.ghost_leaves()].concat();
        leaves.sort_unstable();
        let found = leaves.par_iter().with_min_len(GRAIN).map(|&leaf| {
            let (place, links) = (forest.place(leaf), forest.links(leaf));
            let block = match cuts.cover(cuts.shapes(), place, time) {
                Cover::Whole(label) => return (None, [if cuts.shapes().is_cut_out(label) { 0 } else { u64::MAX }; 5]),
                Cover::Cut(block) => block,
            };
            let (nodes, mut smooth) = (cuts.nodes(&block, place, time), cuts.links(&block, place, time).smooth);
            // A ghost from another level may be made of cells that are cut.
            for side in links.coarser.union(links.finer).iter() {
                smooth[side.axis] &= !mask::<D>(|cell| cell.touches(side));
            }
            // Nor is a layer that only just holds some centres a reason to refine: its links are exact.
            let open_parts = |cell: Cell| {
                block.sections[cell.0].parts.iter().filter(|part| !cuts.shapes().is_cut_out(part.label)).count()
            };
            let mixed = mask::<D>(|cell| open_parts(cell) > 1);
            smooth.iter_mut().for_each(|smooth| *smooth &= !mixed);
            let open = mask::<D>(|cell| nodes[cell.0].stand != Stand::Absent);
            let inside = open & mask::<D>(|cell| nodes[cell.0].stand != Stand::Outside);
            (Some(block), [open, inside, smooth[0], smooth[1], smooth[2]])
        });
        let mut all =
            Self { blocks: Vec::new(), open: forest.by_block(), inside: forest.by_block(), smooth: forest.by_block() };
        for (&leaf, (block, [open, inside, smooth @ ..])) in leaves.iter().zip(found.collect::<Vec<_>>()) {
            all.blocks.extend(block.map(|block| (leaf, block)));
            (all.open[leaf as usize], all.inside[leaf as usize], all.smooth[leaf as usize]) = (open, inside, smooth);
        }
        all
    }

    pub fn find(&self, leaf: u32) -> Option<&CutBlock> {
        self.blocks.binary_search_by_key(&leaf, |(leaf, _)| *leaf).ok().map(|place| &*self.blocks[place].1)
    }

    /// Whether all of a leaf is cut out.
    pub fn is_absent(&self, leaf: u32) -> bool {
        self.open.get(leaf as usize) == Some(&0)
    }

    /// Gives the cells that are cut out the mean of their neighbours, layer by layer from the open cells of their leaf.
    /// Means over parents and ghosts then stay near the values that count.
    pub fn continue_into_cutouts<const D: usize>(&self, forest: &Forest<D>, u: &mut [Tile<f64>]) {
        let all = mask::<D>(|_| true);
        for &(leaf, _) in self.blocks.iter().filter(|(leaf, _)| forest.owns(*leaf)) {
            let values = &mut u.as_flattened_mut()[Cell(0).of::<D>(leaf)..][..Shape::<D>::CELLS];
            let mut known = self.open[leaf as usize];
            while known != all && known != 0 {
                let before = known;
                for cell in Cell::all::<D>().filter(|cell| before >> cell.0 & 1 == 0) {
                    let beside = Side::all::<D>().filter(|&side| !cell.touches(side)).map(|side| cell.beyond(side).0);
                    let (sum, count) = beside
                        .filter(|next| before >> next & 1 == 1)
                        .fold((0.0, 0.0), |(sum, count), next| (sum + values[next], count + 1.0));
                    if count > 0.0 {
                        (values[cell.0], known) = (sum / count, known | 1 << cell.0);
                    }
                }
            }
        }
    }
}
