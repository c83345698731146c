//! A tree of blocks over a grid.
//!
//! Every rank has the shape of the whole tree. It keeps a *description*, which is the place, the parent and the links, only
//! of its own blocks and of those around them. That of any other block is worked out when it is asked for.

use std::array;
use std::ops::{Deref, Range};
use std::sync::Arc;

use bytemuck::Pod;

use super::block::{Cell, Place, Shape, Side};
use super::block_set::BlockSet;
use super::grid::Grid;
use super::links::Links;
use super::share::Share;
use super::tree::{NULL_BLOCK, Tree};
use crate::parallel::{Buffer, Ranks, Real, Tile};

/// One number for each cell of each block of a forest, parents included. Those of the null block stay zero.
pub type Field<T> = Buffer<Tile<T>>;

#[derive(Clone, Debug)]
pub struct Forest<const D: usize> {
    pub grid: Grid<D>,
    pub tree: Tree<D>,
    /// In the order of their numbers, and with no finer sides.
    roots: Arc<[(Place<D>, Links<D>)]>,
    /// By block: its place and its parent, and its links. Both have level 0 unless it is described.
    sites: Vec<(Place<D>, u32)>,
    links: Vec<Links<D>>,
    /// The parents whose children are described. Each comes after its own parent.
    pub(super) described: Vec<u32>,
    /// This rank's blocks on each level.
    pub(super) ranges: Vec<Range<u32>>,
    own: BlockSet,
    /// 0, 1, and so on.
    counting: Vec<u32>,
    pub ranks: Ranks,
    /// `None` on one rank alone.
    pub(super) share: Option<Box<Share>>,
}

impl<const D: usize> Deref for Forest<D> {
    type Target = Tree<D>;

    #[inline(always)]
    fn deref(&self) -> &Tree<D> {
        &self.tree
    }
}

impl<const D: usize> Forest<D> {
    const NOWHERE: (Place<D>, u32) = (Place { level: 0, at: [0; D] }, NULL_BLOCK);

    pub fn uniform(grid: Grid<D>, level: u32) -> Self {
        Self::grown(grid, |_, own| own < level)
    }

    /// On one rank alone. `splits` is asked about each block in turn, and is told its level.
    pub(super) fn grown(grid: Grid<D>, splits: impl FnMut(u32, u32) -> bool) -> Self {
        let counts = grid.roots;
        let mut places: Vec<_> = (0..counts.iter().product())
            .map(|k: u32| array::from_fn(|axis| k / counts[..axis].iter().product::<u32>() % counts[axis]))
            .map(|at| (Place { level: 1, at }, Links::NONE))
            .collect();
        places.sort_by_cached_key(|(place, _)| morton(place.at));
        let linked = |&(place, _): &(Place<D>, _)| {
            let beyond = |side| grid.beyond(place, side).map_or(NULL_BLOCK, |root| find_root(&places, root.at));
            let neighbours = array::from_fn(|axis| [0, 1].map(|end| beyond(Side { axis, end })));
            (place, Links { neighbours, walls: grid.walls(place), level: 1, ..Links::NONE })
        };
        let (roots, (tree, sites, links, described, ranges, own, counting, ranks, share)) =
            (places.iter().map(linked).collect(), Default::default());
        let mut forest = Self { grid, tree, roots, sites, links, described, ranges, own, counting, ranks, share };
        forest.take_up(Tree::grown(places.len(), splits), None);
        forest
    }

    /// Gives it another shape, of which this rank has some `ranges` or else all, and describes those.
    pub(super) fn take_up(&mut self, tree: Tree<D>, ranges: Option<Vec<Range<u32>>>) {
        for parent in self.described.drain(..) {
            let family = self.tree.first_child(parent) as usize..self.tree.children(parent).end as usize;
            self.sites[family.clone()].fill(Self::NOWHERE);
            self.links[family].fill(Links::NONE);
        }
        let whole = || (1..=tree.finest_level()).map(|level| tree.first_of(level)..tree.first_of(level + 1)).collect();
        (self.ranges, self.tree) = (ranges.unwrap_or_else(whole), tree);
        self.sites.resize(self.tree.len(), Self::NOWHERE);
        self.links.resize(self.tree.len(), Links::NONE);
        for (root, &(place, links)) in self.tree.roots().zip(&*self.roots) {
            (self.sites[root as usize], self.links[root as usize]) =
                ((place, NULL_BLOCK), links.within(&self.tree, root));
        }
        let mut own = std::mem::take(&mut self.own);
        own.fill(&self.tree, &self.ranges);
        own.parents().iter().for_each(|&parent| self.describe_children(parent));
        self.counting.extend(self.counting.len() as u32..own.parents().len() as u32);
        self.own = own;
    }

    pub(super) fn describe_children(&mut self, parent: u32) {
        let first = self.first_child(parent) as usize;
        if self.links[first].level != 0 {
            return;
        }
        if self.links[parent as usize].level == 0 {
            self.describe_children(self.find_parent(parent));
        }
        let (place, links) = (self.sites[parent as usize].0, self.links[parent as usize]);
        links.hand_down(&self.tree, parent, &mut self.links[first..]);
        for (number, site) in self.sites[first..][..Shape::<D>::CHILDREN].iter_mut().enumerate() {
            *site = (place.child(number), parent);
        }
        self.described.push(parent);
    }

    /// The lists that follow are of this rank's blocks.
    pub fn own(&self) -> &BlockSet {
        &self.own
    }

    pub fn blocks(&self) -> &[u32] {
        self.own.blocks()
    }

    pub fn leaves(&self) -> &[u32] {
        self.own.leaves()
    }

    pub fn blocks_of(&self, level: u32) -> &[u32] {
        self.own.blocks_of(level)
    }

    pub fn parents_of(&self, level: u32) -> &[u32] {
        self.own.parents_of(level)
    }

    pub fn leaves_above(&self, level: u32) -> &[u32] {
        self.own.leaves_above(level)
    }

    /// Level by level.
    pub fn ranges(&self) -> &[Range<u32>] {
        &self.ranges
    }

    /// The list 0, 1, … of `length` entries, at most one for each of this rank's families.
    pub fn count(&self, length: usize) -> &[u32] {
        &self.counting[..length]
    }

    #[inline(always)]
    pub fn place(&self, block: u32) -> Place<D> {
        let (place, _) = self.sites[block as usize];
        if place.level == 0 && block != NULL_BLOCK { self.find_place(block) } else { place }
    }

    #[cold]
    fn find_place(&self, block: u32) -> Place<D> {
        let parent = self.find_parent(block);
        self.place(parent).child((block - self.first_child(parent)) as usize)
    }

    #[inline(always)]
    pub fn links(&self, block: u32) -> Links<D> {
        let links = &self.links[block as usize];
        if links.level == 0 && block != NULL_BLOCK { self.find_links(block) } else { *links }
    }

    #[cold]
    fn find_links(&self, block: u32) -> Links<D> {
        let (parent, mut family) = (self.find_parent(block), [Links::NONE; 8]);
        self.links(parent).hand_down(self, parent, &mut family);
        family[(block - self.first_child(parent)) as usize]
    }

    /// By block, for kernels. A block that is not described has no neighbours here.
    #[inline(always)]
    pub fn described_links(&self) -> &[Links<D>] {
        &self.links
    }

    #[inline(always)]
    pub fn parent(&self, block: u32) -> u32 {
        let (place, parent) = self.sites[block as usize];
        if place.level == 0 { self.find_parent(block) } else { parent }
    }

    /// The leaf that meets a side in `links(block).coarser`.
    #[inline]
    pub fn coarse_neighbour(&self, block: u32, side: Side) -> u32 {
        self.links(self.parent(block)).beyond(side)
    }

    /// The block at `place`, or else the leaf that covers it.
    pub fn find(&self, place: Place<D>) -> u32 {
        let above = |depth: u32| Place { level: place.level - depth, at: place.at.map(|at| at >> depth) };
        let mut block = find_root(&self.roots, above(place.level - 1).at);
        for depth in (0..place.level - 1).rev() {
            if self.is_leaf(block) {
                break;
            }
            block = self.first_child(block) + above(depth).child_number() as u32;
        }
        block
    }

    /// The block and cell at an index of a flattened field.
    pub fn locate(index: usize) -> (u32, Cell) {
        ((index / Shape::<D>::STRIDE) as u32, Cell(index % Shape::<D>::STRIDE))
    }

    pub fn field<T: Real>(&self) -> Field<T> {
        Field::zeroed(self.tiles())
    }

    /// For a field whose leaves, and perhaps whose `parents`, will all be written soon. A rank's would lie scattered.
    pub fn populate<T: Real>(&self, field: &mut Field<T>, parents: bool) {
        if let Some(&first) = self.leaves().first().filter(|_| self.ranks.is_alone()) {
            field.populate_from(if parents { 0 } else { first as usize * Shape::<D>::TILES });
        }
    }

    pub fn cells_of(field: &[Tile<f64>], block: u32) -> &[f64] {
        &field.as_flattened()[Cell(0).of::<D>(block)..][..Shape::<D>::CELLS]
    }

    /// The values of this rank's unknowns, leaf by leaf.
    pub fn flatten(&self, field: &[Tile<f64>]) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.leaves().len() * Shape::<D>::CELLS);
        self.leaves().iter().for_each(|&leaf| values.extend_from_slice(Self::cells_of(field, leaf)));
        values
    }

    /// The inverse of `flatten`.
    pub fn unflatten(&self, values: &[f64]) -> Field<f64> {
        let mut field = self.field();
        for (&leaf, values) in self.leaves().iter().zip(values.chunks(Shape::<D>::CELLS)) {
            field.as_flattened_mut()[Cell(0).of::<D>(leaf)..][..values.len()].copy_from_slice(values);
        }
        field
    }

    /// One zero for each block. Only what is written takes memory or time.
    pub fn by_block<T: Pod>(&self) -> Buffer<T> {
        Buffer::zeroed(self.len())
    }

    /// The length of a field.
    pub fn tiles(&self) -> usize {
        self.len() * Shape::<D>::TILES
    }

    /// Whether this rank's leaves are at most one level finer than those that share a face with them.
    pub fn is_balanced(&self) -> bool {
        self.leaves().iter().all(|&leaf| {
            let place = self.place(leaf);
            let mut beyond = Side::all::<D>().filter_map(|side| self.grid.beyond(place, side));
            beyond.all(|other| self.level(self.find(other)) + 1 >= place.level)
        })
    }
}

pub(super) fn morton<const D: usize>(at: [u32; D]) -> u128 {
    (0..32 * D).map(|bit| u128::from(at[bit % D] >> (bit / D) & 1) << bit).sum()
}

fn find_root<const D: usize>(roots: &[(Place<D>, Links<D>)], at: [u32; D]) -> u32 {
    let key = morton(at);
    1 + roots.partition_point(|(root, _)| morton(root.at) < key) as u32
}
