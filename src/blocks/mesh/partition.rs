//! Divides a forest among ranks. Each knows the shape of the whole tree, so all come to the same cuts without a word, and
//! has the cells and rows only of its own blocks and their ghosts.

use std::ops::Range;

use super::block::{Shape, Side};
use super::block_set::BlockSet;
use super::cuts::Cuts;
use super::forest::Forest;
use super::share::Share;
use super::tree::{NULL_BLOCK, Tree};
use crate::parallel::{Ranks, Route, distinct};

/// An epoch ends when one in so many of a rank's blocks has left its ranges, and with it the pages that those hold.
const DRIFT_ONE_IN: usize = 4;

/// A rank with fewer blocks counts as having so many, since it has little memory to give back.
const FEW_BLOCKS: usize = 4096;

impl<const D: usize> Forest<D> {
    /// Divided evenly, or by the `firsts` of a checkpoint as far as those fit.
    pub fn spread(mut self, ranks: &Ranks, firsts: &[f64]) -> Self {
        self.ranks = ranks.clone();
        let saved = |forest: &Tree<D>, level: u32| {
            let firsts = firsts.get((level as usize - 1) * ranks.size()..level as usize * ranks.size())?;
            let (firsts, start): (Vec<_>, _) = (firsts.iter().map(|&at| at as u32).collect(), forest.first_of(level));
            let ordered = firsts[0] == start && firsts.is_sorted() && *firsts.last()? <= forest.first_of(level + 1);
            (ordered && firsts.iter().all(|at| (at - start).is_multiple_of(Shape::<D>::CHILDREN as u32)))
                .then_some(firsts)
        };
        if !ranks.is_alone() {
            self.divide(self.tree.clone(), saved);
        }
        self
    }

    /// Takes up the `tree` that follows `old`, and keeps the cuts where they stand in the domain, on the levels where they are
    /// still fair. `head` gives the new number from which the children of an old block would count.
    pub(super) fn succeed(&mut self, old: &Self, tree: Tree<D>, head: impl Fn(u32) -> u32) {
        self.ranks = old.ranks.clone();
        let Some(before) = &old.share else { return self.take_up(tree, None) };
        let same_place = |tree: &Tree<D>, level: u32, first: u32| match first {
            _ if first == old.first_of(level) => tree.first_of(level),
            _ if first == old.first_of(level + 1) => tree.first_of(level + 1),
            _ => head(old.parent(first)),
        };
        self.divide(tree, |tree, level| {
            Some(before.cuts.of_level(level)?.iter().map(|&first| same_place(tree, level, first)).collect())
        });
        let shift = |(a, b): (&Range<u32>, &Range<u32>)| b.start.saturating_sub(a.start) + a.end.saturating_sub(b.end);
        let drift = before.drift + old.ranges.iter().zip(&self.ranges).map(shift).sum::<u32>() as usize;
        let is_stale = DRIFT_ONE_IN * drift > self.blocks().len().max(FEW_BLOCKS);
        if let Some(share) = &mut self.share {
            (share.epoch, share.drift) = (before.epoch + u32::from(is_stale), if is_stale { 0 } else { drift });
        }
    }

    /// Takes up a share of `tree`, and describes its ghosts and the children of its parents too.
    fn divide(&mut self, tree: Tree<D>, inherited: impl Fn(&Tree<D>, u32) -> Option<Vec<u32>>) {
        let mut cuts = Cuts::of_roots(self.ranks.size(), tree.roots());
        for level in 2..=tree.finest_level() {
            cuts.add_level(
                tree.first_of(level + 1),
                [Shape::<D>::CHILDREN, Shape::<D>::TILES],
                inherited(&tree, level),
            );
        }
        self.take_up(tree, Some(cuts.of_rank(self.ranks.rank())));
        let share = self.share_of(cuts);
        let ghosts = share.wide.received().chain(share.above.received()).map(|ghost| self.parent(ghost));
        let parents = distinct(ghosts.chain(self.blocks().iter().copied()).filter(|&block| !self.is_leaf(block)));
        parents.into_iter().for_each(|parent| self.describe_children(parent));
        self.share = Some(Box::new(share));
    }

    fn share_of(&self, cuts: Cuts) -> Share {
        let wish = || Wish { forest: self, blocks: Vec::new() };
        let ([mut near, mut wide, mut above, mut up], mut sets) =
            ([(); 4].map(|()| wish()), [(); 2].map(|()| BlockSet::default()));
        for (level, range) in (1..).zip(&self.ranges) {
            let size = if level == 1 { 1 } else { Shape::<D>::CHILDREN as u32 };
            for family in range.clone().step_by(size as usize).map(|first| first..first + size) {
                let (parent, known) = (self.parent(family.start), near.blocks.len());
                up.add(level - 1, parent);
                above.add_with_neighbours(level - 1, parent);
                let is_enclosed = level > 1 && self.is_enclosed(parent, range, 0);
                for block in family.clone() {
                    near.add_finer(level, block);
                    wide.add_children_on_interfaces(level, block);
                }
                for block in family.clone().filter(|_| !is_enclosed) {
                    near.add_with_neighbours(level, block);
                    for side in self.links(block).coarser.iter() {
                        near.add_interface(level, block, side);
                        above.add_interface(level, block, side);
                    }
                    wide.add_surroundings(level, block);
                }
                for leaf in family.clone().filter(|&block| self.grid.couples_corners && self.is_leaf(block)) {
                    self.touching(leaf).into_iter().for_each(|other| near.add(self.level(other), other));
                }
                let set = &mut sets[usize::from(near.blocks.len() > known)];
                set.blocks.extend(family.clone());
                set.leaves.extend(self.leaves_among(family));
                set.parents.extend(Some(parent).filter(|_| level > 1));
            }
        }
        sets.iter_mut().for_each(|set| set.index(self));
        wide.blocks.extend(&near.blocks);
        let [near, wide, above, up] =
            [near, wide, above, up].map(|wish| Route::asking(&self.ranks, wish.blocks, |block| cuts.owner(block)));
        let [inner, border] = sets;
        Share { cuts, inner, border, near, wide, above, up: up.reversed(), epoch: 0, drift: 0 }
    }

    /// Whether all the blocks that touch `parent`, reached along the axes from `axis` on, have their children in `own`.
    fn is_enclosed(&self, parent: u32, own: &Range<u32>, axis: usize) -> bool {
        let Some(&[lower, upper]) = self.links(parent).neighbours.get(axis) else {
            return own.contains(&self.first_child(parent));
        };
        [lower, parent, upper].into_iter().all(|block| self.is_enclosed(block, own, axis + 1))
    }
}

/// Collects the blocks that a rank reads and does not own.
struct Wish<'a, const D: usize> {
    forest: &'a Forest<D>,
    blocks: Vec<u32>,
}

impl<const D: usize> Wish<'_, D> {
    #[inline]
    fn add(&mut self, level: u32, block: u32) {
        if block != NULL_BLOCK && !self.forest.ranges[level as usize - 1].contains(&block) {
            self.blocks.push(block);
        }
    }

    fn add_with_neighbours(&mut self, level: u32, block: u32) {
        self.add(level, block);
        self.forest.links(block).beside().for_each(|near| self.add(level, near));
    }

    /// The leaf across an interface, and those across the same interface from the neighbours, which an interpolated
    /// ghost reads.
    fn add_interface(&mut self, level: u32, leaf: u32, side: Side) {
        let forest = self.forest;
        for fine in forest.links(leaf).beside().chain([leaf]) {
            if forest.links(fine).coarser.has(side) {
                self.add(level - 1, forest.coarse_neighbour(fine, side));
            }
        }
    }

    /// The children of `parent` that lie on one of its sides.
    fn add_children_on(&mut self, level: u32, parent: u32, side: Side) {
        let children = self.forest.children(parent).enumerate().filter(|(k, _)| k >> side.axis & 1 == side.end);
        children.for_each(|(_, child)| self.add(level + 1, child));
    }

    fn add_finer(&mut self, level: u32, block: u32) {
        let links = self.forest.links(block);
        links.finer.iter().for_each(|side| self.add_children_on(level, links.beyond(side), side.opposite()));
    }

    /// A parent takes its faces from the interfaces between its children and the leaves beside it.
    fn add_children_on_interfaces(&mut self, level: u32, block: u32) {
        let (forest, links) = (self.forest, self.forest.links(block));
        let meets_leaf = |side: &Side| links.beyond(*side) != NULL_BLOCK && forest.is_leaf(links.beyond(*side));
        if !forest.is_leaf(block) {
            Side::all::<D>().filter(meets_leaf).for_each(|side| self.add_children_on(level, block, side));
        }
    }

    fn add_surroundings(&mut self, level: u32, block: u32) {
        let (forest, links) = (self.forest, self.forest.links(block));
        if !forest.is_leaf(block) {
            return;
        }
        links.coarser.iter().for_each(|side| self.add_with_neighbours(level - 1, forest.coarse_neighbour(block, side)));
        let (mut centre, mut depth) = (block, level);
        while !self.add_ring(depth, centre, 0, links.walls.any().then_some(level + 2)) {
            (centre, depth) = (forest.parent(centre), depth - 1);
        }
    }

    /// The blocks that touch one, reached along the axes from `axis` on; on walls, with their descendants down to
    /// level `deepest`. Says whether all are there.
    fn add_ring(&mut self, level: u32, block: u32, axis: usize, deepest: Option<u32>) -> bool {
        if axis == D {
            self.add_on_walls(level, block, deepest.unwrap_or(level));
            return true;
        }
        let (links, mut complete) = (self.forest.links(block), self.add_ring(level, block, axis + 1, deepest));
        for side in (0..2).map(|end| Side { axis, end }).filter(|&side| !links.walls.has(side)) {
            complete &= links.beyond(side) != NULL_BLOCK && self.add_ring(level, links.beyond(side), axis + 1, deepest);
        }
        complete
    }

    fn add_on_walls(&mut self, level: u32, block: u32, deepest: u32) {
        let forest = self.forest;
        self.add(level, block);
        if level < deepest && !forest.is_leaf(block) {
            let children = forest.children(block).filter(|&child| forest.links(child).walls.any());
            children.for_each(|child| self.add_on_walls(level + 1, child, deepest));
        }
    }
}
