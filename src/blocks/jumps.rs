//! Holds the mesh still where u jumps within cells: at a contact, a thin barrier or a thin cutout.
//!
//! Such a cell has the mass of both sides and the value of one. Splitting or merging it would put one side's value on the
//! other, and the criterion and the time steps would then chase that error. So in a transient case those blocks get their
//! level at the start, and keep it.

use super::mesh::{Forest, Mark};
use super::operator::Medium;

/// By dimension, the deepest level that is given to a whole surface. It has some 10⁵ cells there.
const DEEPEST: [u32; 3] = [14, 10, 6];

/// Changes the `marks` of this rank's leaves, and returns the blocks that have to be refined or stay so. The mesh
/// `is_initial` while it is being fitted to the initial state.
pub fn hold_still<const D: usize>(medium: &Medium<'_, D>, is_initial: bool, marks: &mut [Mark]) -> Vec<u32> {
    let Medium { case, forest, cuts, .. } = *medium;
    if case.time.is_none() || cuts.shapes().varies_in_time {
        return Vec::new();
    }
    let level = case.mesh.max_level.min(DEEPEST[D - 1]).max(case.mesh.min_level);
    let has_jump = |block: u32| cuts.has_jump(forest.place(block));
    if !is_initial && level > 1 {
        // Asking the level above gives a margin, so that no neighbour forces a change.
        let is_held = |leaf: &&u32| forest.level(**leaf) >= level && has_jump(ancestor(forest, **leaf, level - 1));
        forest.leaves().iter().filter(is_held).for_each(|&leaf| marks[leaf as usize] = Mark::STAY);
    }
    let coarser = (case.mesh.min_level..level.min(forest.finest_level() + 1)).flat_map(|level| forest.blocks_of(level));
    coarser.copied().filter(|&block| has_jump(block)).collect()
}

fn ancestor<const D: usize>(forest: &Forest<D>, block: u32, level: u32) -> u32 {
    (level..forest.level(block)).fold(block, |block, _| forest.parent(block))
}
