//! What passes between the ranks that share a forest. A field has a place for every block on every rank, but is
//! right only on the rank's own blocks, and on ghosts that were fetched since. On one rank none of this does anything.

use std::ops::{Range, RangeInclusive};

use bytemuck::{cast_slice, cast_slice_mut};

use super::block::Shape;
use super::block_set::BlockSet;
use super::forest::{Field, Forest};
use super::share::Share;
use super::tiles::tiles;
use super::tree::NULL_BLOCK;
use crate::discretisation::Runs;
use crate::parallel::{Mail, Merge, Real, Route, Tile, distinct};

/// The most leaves in one message of `stream`.
const STREAMED: usize = 4096;

impl<const D: usize> Forest<D> {
    pub fn owner(&self, block: u32) -> usize {
        self.share.as_ref().map_or(0, |share| share.cuts.owner(block))
    }

    #[inline]
    pub fn owns(&self, block: u32) -> bool {
        self.share.is_none() || self.ranges[self.level(block).max(1) as usize - 1].contains(&block)
    }

    pub fn imbalance(&self) -> f64 {
        self.share.as_ref().map_or(1.0, |share| share.cuts.imbalance())
    }

    /// The leaves that `fetch_ghosts` brings.
    pub fn ghost_leaves(&self) -> Vec<u32> {
        let ghosts = self.share.iter().flat_map(|share| share.wide.received());
        distinct(ghosts.filter(|&block| self.is_leaf(block)))
    }

    /// The route of the ghosts that a product reads.
    pub fn near(&self) -> Option<&Route> {
        self.share.as_ref().map(|share| &share.near)
    }

    /// The entries of a flattened field that belong to this rank's leaves.
    pub fn runs(&self) -> Runs<'_> {
        let (stride, width, epoch) =
            (Shape::<D>::STRIDE, Shape::<D>::CELLS, self.share.as_ref().map_or(0, |share| share.epoch));
        Runs {
            numbers: self.leaves(),
            stride,
            width,
            end: self.len() * stride,
            ranks: &self.ranks,
            epoch,
            counted: &[],
        }
    }

    /// Makes `field` work space of this forest's size.
    pub fn fit<T: Real>(&self, field: &mut Field<T>) {
        field.reuse_in(self.runs().epoch, self.tiles());
    }

    /// Copies this rank's blocks.
    pub fn copy<T: Real>(&self, from: &[Tile<T>], to: &mut [Tile<T>]) {
        if self.share.is_none() {
            return to.copy_from_slice(from);
        }
        for blocks in &self.ranges {
            let span = tiles::<D>(blocks.start as usize).start..tiles::<D>(blocks.end as usize).start;
            to[span.clone()].copy_from_slice(&from[span]);
        }
    }

    fn numbers(&self, levels: RangeInclusive<u32>) -> Option<Range<u32>> {
        Some(self.first_of(*levels.start())..self.first_of(levels.end() + 1))
    }

    fn carry<T: Real>(&self, route: fn(&Share) -> &Route, levels: RangeInclusive<u32>, field: &mut [Tile<T>]) {
        if let Some(share) = &self.share {
            route(share).carry_during(self.numbers(levels), Shape::<D>::TILES, field, &mut |_| ());
        }
    }

    pub fn levels(&self) -> RangeInclusive<u32> {
        1..=self.finest_level()
    }

    /// Fetches all that any kernel reads of other ranks.
    pub fn fetch_ghosts<T: Real>(&self, field: &mut [Tile<T>]) {
        self.carry(|share| &share.wide, self.levels(), field);
    }

    /// Fetches what interpolating to `level` reads of the level above.
    pub fn fetch_parents<T: Real>(&self, level: u32, field: &mut [Tile<T>]) {
        self.carry(|share| &share.above, level - 1..=level - 1, field);
    }

    /// Hands the parents of `level`'s blocks, which their families' ranks have written, to their owners.
    pub fn send_parents<T: Real>(&self, level: u32, field: &mut [Tile<T>]) {
        self.carry(|share| &share.up, level - 1..=level - 1, field);
    }

    /// Does `work` on this rank's blocks, with the ghosts of `x` on some `levels` that a product reads: first on the
    /// inner set while they are on their way, and then on the border.
    pub fn overlapping<T: Real, R: Merge>(
        &self,
        levels: RangeInclusive<u32>,
        x: &mut [Tile<T>],
        work: &mut dyn FnMut(&BlockSet, &[Tile<T>]) -> R,
    ) -> R {
        let Some(share) = &self.share else { return work(self.own(), x) };
        let (numbers, mut inner) = (self.numbers(levels), None);
        share.near.carry_during(numbers, Shape::<D>::TILES, x, &mut |x| inner = Some(work(&share.inner, x)));
        let border = work(&share.border, x);
        inner.into_iter().fold(border, |border, inner| inner.merge(border))
    }

    /// Those of all ranks' `blocks` that this one owns, each once and in ascending order.
    pub fn hand_to_owners(&self, blocks: impl IntoIterator<Item = u32>) -> Vec<u32> {
        let blocks = distinct(blocks.into_iter().filter(|&block| block != NULL_BLOCK));
        if self.share.is_none() {
            return blocks;
        }
        let mut mail = Mail::new(&self.ranks);
        blocks.into_iter().for_each(|block| _ = mail.to(self.owner(block)).put(block));
        distinct(mail.deliver().rest())
    }

    /// Shows the first rank the `width` values of every leaf, in their order and a few at a time.
    pub fn stream<'a>(&self, width: usize, values: impl Fn(u32) -> &'a [f64], mut show: impl FnMut(&[f64])) {
        let Some(share) = &self.share else { return self.leaves().iter().for_each(|&leaf| show(values(leaf))) };
        for (owner, blocks) in share.cuts.pieces() {
            let takes_part = [0, owner].contains(&self.ranks.rank());
            for leaves in Vec::from_iter(self.leaves_among(if takes_part { blocks } else { 0..0 })).chunks(STREAMED) {
                let packed = || leaves.iter().flat_map(|&leaf| values(leaf)).copied().collect::<Vec<_>>();
                match self.ranks.rank() {
                    0 if owner == 0 => show(&packed()),
                    0 => {
                        let mut received = vec![0.0; leaves.len() * width];
                        self.ranks.exchange(&[], &mut [(owner, cast_slice_mut(&mut received))], &mut || ());
                        show(&received);
                    }
                    _ => self.ranks.exchange(&[(0, cast_slice(&packed()))], &mut [], &mut || ()),
                }
            }
        }
    }

    /// The values of all unknowns on the first rank, as one rank alone would flatten them; none on the others.
    pub fn collect(&self, field: &[Tile<f64>]) -> Vec<f64> {
        let mut all = Vec::new();
        self.stream(Shape::<D>::CELLS, |leaf| Self::cells_of(field, leaf), |values| all.extend_from_slice(values));
        all
    }
}
