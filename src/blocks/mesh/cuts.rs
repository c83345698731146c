//! Which rank owns which block: each level is cut along the Morton curve, between families, into one piece a rank.

use std::ops::Range;

/// A rank with fewer tiles of a level would spend longer on messages than on them, so such a level has fewer ranks.
/// Unit tests cut small meshes finely.
const FEWEST_TILES: usize = if cfg!(test) { 4 } else { 32 };

/// A level keeps its cuts while no rank has more than this many times its due.
const TOLERATED: f64 = 1.1;

#[derive(Clone, Debug)]
pub struct Cuts {
    ranks: usize,
    /// The first block of each rank on each level in turn, and then the number of blocks.
    firsts: Vec<u32>,
}

impl Cuts {
    /// Of level 1, whose system one rank solves.
    pub fn of_roots(ranks: usize, roots: Range<u32>) -> Self {
        Self { ranks, firsts: [roots.start].into_iter().chain(std::iter::repeat_n(roots.end, ranks)).collect() }
    }

    /// Adds the next level, up to block `end`. It takes the `inherited` first blocks if they are fair enough.
    pub fn add_level(&mut self, end: u32, [children, tiles]: [usize; 2], inherited: Option<Vec<u32>>) {
        let start = self.firsts.pop().unwrap_or(end);
        let families = (end - start) as usize / children;
        let sharing = (families * children * tiles / FEWEST_TILES).clamp(1, self.ranks);
        // The ranks that take part are spread out, so that each lies over the finer blocks that it has anyway.
        let first = |rank: usize| (rank * sharing).div_ceil(self.ranks) * families / sharing;
        let even: Vec<_> = (0..=self.ranks).map(|rank| start + (first(rank) * children) as u32).collect();
        let sizes = |firsts: &[u32]| firsts.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>();
        let most = |firsts: &[u32]| f64::from(sizes(firsts).into_iter().max().unwrap_or(0));
        let is_fair = |firsts: &Vec<u32>| {
            let taking_part = sizes(firsts).into_iter().filter(|&size| size > 0).count();
            most(firsts) <= TOLERATED * most(&even) + children as f64 && taking_part <= 2 * sharing
        };
        let kept = inherited.map(|firsts| [firsts, vec![end]].concat()).filter(is_fair);
        self.firsts.extend(kept.as_ref().unwrap_or(&even));
    }

    pub fn owner(&self, block: u32) -> usize {
        (self.firsts.partition_point(|&first| first <= block).max(1) - 1) % self.ranks
    }

    /// The first block of each rank on a level, if there is that level.
    pub fn of_level(&self, level: u32) -> Option<&[u32]> {
        self.firsts.get((level as usize - 1) * self.ranks..level as usize * self.ranks)
    }

    /// Every piece with its rank, in the order of their blocks.
    pub fn pieces(&self) -> impl Iterator<Item = (usize, Range<u32>)> {
        self.firsts.windows(2).enumerate().map(|(k, pair)| (k % self.ranks, pair[0]..pair[1]))
    }

    /// A rank's blocks, level by level.
    pub fn of_rank(&self, rank: usize) -> Vec<Range<u32>> {
        self.pieces().filter(|piece| piece.0 == rank).map(|piece| piece.1).collect()
    }

    /// The blocks of the busiest rank of each level, over those of an even share: what the cuts cost a cycle.
    pub fn imbalance(&self) -> f64 {
        let sizes: Vec<_> = self.pieces().map(|piece| piece.1.len()).collect();
        let busiest: usize = sizes.chunks(self.ranks).filter_map(|level| level.iter().max()).sum();
        (busiest * self.ranks) as f64 / sizes.iter().sum::<usize>() as f64
    }

    pub fn numbers(&self) -> Vec<f64> {
        self.firsts.iter().map(|&first| first.into()).collect()
    }
}
