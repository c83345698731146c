//! Shares out the budget of cells.
//!
//! A leaf's *excess* is its indicator over the limit. Refining any leaf costs the same, and what it gains falls with
//! the leaf's size, so its *priority* is its excess times its width. Beyond the free levels a leaf is refined only if
//! that is above a cutoff: the lowest at which the mesh that is then foreseen stays within the budget.
//!
//! The limit also rises as the budget is spent, so a little error is removed where that is cheap, and only there.

use super::memory::Footprint;
use crate::case::Case;
use crate::parallel::Ranks;

/// Priorities are counted in bins, so that all ranks find the same cutoff. The first starts at the least there can be.
const BINS: usize = 256;
const BINS_PER_OCTAVE: f64 = 4.0;
const LEAST_OCTAVE: f64 = -25.0;

/// Where u is smooth, a level lowers a priority by this many octaves: two for the error, and one for the width.
const OCTAVES_PER_LEVEL: f64 = 3.0;

/// Keeping the mesh balanced refines further leaves, which add about this factor to the cost.
const BALANCE: f64 = 1.25;

/// The budget is spent once less than this share is left. A solve for so few more cells would not be worth its time.
const SPENT: f64 = 0.1;

/// A spent budget takes back leaves below this share of the cutoff. Their parents are then well below it too.
const TAKEN_BACK: f64 = 0.05;

/// The factor by which the limit has risen when all is spent.
const DEAREST: f64 = 16.0;

/// The share of the memory that the budget may fill.
const OF_MEMORY: f64 = 0.8;

pub struct Rationing {
    free_level: f64,
    /// The factor on the limit, from the mean level of the fine cells on, and 2 to the minus that level.
    price: f64,
    mean_width: f64,
    cutoff: f64,
    is_spent: bool,
}

/// It is taken for every leaf, and the levels of blocks are whole.
fn two_to(level: f64) -> f64 {
    let whole = level as u32;
    if f64::from(whole) == level && whole < 32 { f64::from(1u32 << whole) } else { level.exp2() }
}

impl Rationing {
    /// `leaves` are those of this rank, each with its level and its excess, and with `cells` cells.
    pub fn new(
        case: &Case,
        time: f64,
        ranks: &Ranks,
        footprint: &Footprint,
        cells: f64,
        leaves: impl Iterator<Item = (f64, f64)> + Clone,
    ) -> Self {
        let Some(budget) = case.mesh.budget else {
            return Self { free_level: f64::INFINITY, price: 1.0, mean_width: 1.0, cutoff: 0.0, is_spent: false };
        };
        let (free_level, dimension) = (f64::from(budget.free_level), case.domain.dimension() as f64);
        let mut spent = [0.0; 3];
        for (level, _) in leaves.clone() {
            spent[usize::from(level > free_level)] += cells;
            // In whole numbers, whose sum is the same in any order.
            spent[2] += if level > free_level { level.ceil() * cells } else { 0.0 };
        }
        let [free, fine, levels] = ranks.sums(spent);
        let granted = budget.fine_cells * case.time.as_ref().map_or(1.0, |run| run.weight(time));
        let allowed = granted.min(OF_MEMORY * case.ranks.fold(footprint.room(case), f64::min) - free);
        let (is_spent, price) =
            (fine > (1.0 - SPENT) * allowed, (DEAREST * fine / granted.max(1.0)).clamp(1.0, DEAREST));

        let mut rationing =
            Self { free_level, price, mean_width: (-levels / fine.max(1.0)).exp2(), cutoff: 0.0, is_spent };
        let (mut counts, levels) = ([0.0; BINS], free_level..f64::from(budget.deepest_level));
        for (level, excess) in
            leaves.filter(|(level, excess)| *excess > rationing.price_at(*level) && levels.contains(level))
        {
            counts[(((excess.log2() - level - LEAST_OCTAVE) * BINS_PER_OCTAVE) as usize).min(BINS - 1)] += cells;
        }
        let counts = ranks.sums(counts);

        // A leaf far above the cutoff will be refined again, by as many levels as bring it down to that.
        let growth = |bins: usize| (dimension * (bins as f64 / BINS_PER_OCTAVE / OCTAVES_PER_LEVEL).max(1.0)).exp2();
        let filled = |first: usize| (first..BINS).filter(|&bin| counts[bin] > 0.0);
        let cost = |first: usize| BALANCE * filled(first).map(|bin| counts[bin] * growth(bin - first)).sum::<f64>();
        let room = if is_spent { 0.0 } else { allowed - fine };
        let first = (0..BINS).collect::<Vec<_>>().partition_point(|&first| cost(first) > room);
        if counts[..first].iter().any(|&count| count > 0.0) {
            rationing.cutoff = (first as f64 / BINS_PER_OCTAVE + LEAST_OCTAVE).exp2();
        }
        rationing
    }

    /// Coarser levels have fewer cells, so they pay less.
    fn price_at(&self, level: f64) -> f64 {
        if self.price == 1.0 { 1.0 } else { (self.price * two_to(level) * self.mean_width).clamp(1.0, self.price) }
    }

    /// A leaf's excess over the limit that the budget can afford at its level.
    pub fn afforded(&self, level: f64, excess: f64) -> f64 {
        if level < self.free_level { excess } else { excess / (two_to(level) * self.cutoff).max(self.price_at(level)) }
    }

    /// Whether a leaf should be coarsened: its excess is below the `slight` one, or its cells would do more good
    /// elsewhere.
    pub fn takes_back(&self, level: f64, excess: f64, slight: f64) -> bool {
        if level <= self.free_level {
            return excess <= slight;
        }
        excess <= slight * self.price_at(level) || self.is_spent && excess < TAKEN_BACK * two_to(level) * self.cutoff
    }
}
