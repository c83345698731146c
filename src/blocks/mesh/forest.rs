//! The tree of blocks.
//!
//! Blocks are numbered level by level, and along the Morton curve within a level, so a range of
//! numbers is a compact piece of the domain and siblings are consecutive. Number 0 is the null block: it
//! stands wherever a block is absent, and every field is zero on it.

use std::array;

use super::block::{Cell, Place, Shape, Side, Sides};
use super::block_set::BlockSet;
use super::grid::Grid;
use super::share::Share;
use crate::parallel::{Ranks, Real, Tile};

pub const NULL_BLOCK: u32 = 0;

/// One number for each cell of each block of a forest, parents included. Those of the null block stay zero.
pub type Field<T> = crate::parallel::Buffer<Tile<T>>;

/// What a kernel needs to know of a block's surroundings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Links<const D: usize> {
    /// The blocks of the same level beyond each side, parents or leaves.
    pub neighbours: [[u32; 2]; D],
    pub walls: Sides,
    /// Sides that meet a leaf of the level above. Balance allows these only on a leaf.
    pub coarser: Sides,
    /// Sides of a leaf that meet a parent.
    pub finer: Sides,
    pub level: u8,
    /// Whether this is the first child of a family with no interface on any side.
    pub heads_plain_family: bool,
}

impl<const D: usize> Links<D> {
    const NONE: Self = Self {
        neighbours: [[NULL_BLOCK; 2]; D],
        walls: Sides::NONE,
        coarser: Sides::NONE,
        finer: Sides::NONE,
        level: 0,
        heads_plain_family: false,
    };

    #[inline(always)]
    pub fn beyond(&self, side: Side) -> u32 {
        self.neighbours[side.axis][side.end]
    }
}

#[derive(Clone, Debug)]
pub struct Forest<const D: usize> {
    pub grid: Grid<D>,
    places: Vec<Place<D>>,
    links: Vec<Links<D>>,
    parent: Vec<u32>,
    first_child: Vec<u32>,
    /// Its list of blocks starts with the null block, so that each stands at its own number.
    all: BlockSet,
    pub ranks: Ranks,
    /// `None` on one rank alone.
    pub(super) share: Option<Box<Share>>,
}

impl<const D: usize> Forest<D> {
    pub fn uniform(grid: Grid<D>, level: u32) -> Self {
        let roots = grid.roots;
        let mut places: Vec<_> = (0..roots.iter().product())
            .map(|k: u32| array::from_fn(|axis| k / roots[..axis].iter().product::<u32>() % roots[axis]))
            .map(|at| Place { level: 1, at })
            .collect();
        places.sort_by_cached_key(|place| morton(place.at));
        let mut links = vec![Links::NONE];
        for &place in &places {
            let beyond = |side| grid.beyond(place, side).map_or(NULL_BLOCK, |root| find_root(&places, root.at));
            let neighbours = array::from_fn(|axis| [0, 1].map(|end| beyond(Side { axis, end })));
            links.push(Links { neighbours, walls: grid.walls(place), level: 1, ..Links::NONE });
        }
        places.insert(0, Place { level: 0, at: [0; D] });
        let (parent, (first_child, all, ranks)) = (vec![NULL_BLOCK; places.len()], Default::default());
        let mut forest = Self { grid, places, links, parent, first_child, all, ranks, share: None };
        forest.grow(|_, place| place.level < level);
        forest
    }

    /// Builds the tree anew from its roots. `splits` is asked about each block in the order of their new
    /// numbers, and its answers must keep the 2:1 balance.
    pub(super) fn grow(&mut self, mut splits: impl FnMut(u32, Place<D>) -> bool) {
        let roots = self.grid.roots.iter().product::<u32>() as usize;
        self.places.truncate(1 + roots);
        self.links.truncate(1 + roots);
        self.parent.truncate(1 + roots);
        self.first_child.clear();
        self.first_child.push(NULL_BLOCK);
        self.all.leaves.clear();
        self.all.parents.clear();
        self.all.starts.clear();
        loop {
            let (level, end) = (self.first_child.len(), self.places.len());
            let [first_leaf, first_parent] = [self.all.leaves.len(), self.all.parents.len()];
            self.all.starts.push([level, first_leaf, first_parent]);
            if level == end {
                break;
            }
            let mut next = end as u32;
            for block in level as u32..end as u32 {
                self.links[block as usize].finer = Sides::NONE;
                if splits(block, self.places[block as usize]) {
                    self.first_child.push(next);
                    self.all.parents.push(block);
                    next += Shape::<D>::CHILDREN as u32;
                } else {
                    self.first_child.push(NULL_BLOCK);
                    self.all.leaves.push(block);
                }
            }
            for k in first_parent..self.all.parents.len() {
                self.add_children(self.all.parents[k]);
            }
            for family in self.links[level..end].chunks_exact_mut(Shape::<D>::CHILDREN).filter(|_| level > 1) {
                family[0].heads_plain_family = family.iter().all(|links| !links.coarser.union(links.finer).any());
            }
        }
        let known = self.all.blocks.len() as u32;
        self.all.blocks.extend(known..self.places.len() as u32);
    }

    fn add_children(&mut self, parent: u32) {
        let (place, above) = (self.place(parent), *self.links(parent));
        let first = self.first_child(parent);
        let cousins = above.neighbours.map(|ends| ends.map(|neighbour| self.first_child(neighbour)));
        for side in Side::all::<D>() {
            let meets_leaf = cousins[side.axis][side.end] == NULL_BLOCK && !above.walls.has(side);
            self.links[above.beyond(side) as usize].finer.set(side.opposite(), meets_leaf);
        }
        for number in 0..Shape::<D>::CHILDREN {
            let mut links = Links { level: above.level + 1, ..Links::NONE };
            for axis in 0..D {
                let outer = Side { axis, end: number >> axis & 1 };
                let (mirror, cousins) = ((number ^ 1 << axis) as u32, cousins[axis][outer.end]);
                links.neighbours[axis][1 - outer.end] = first + mirror;
                links.neighbours[axis][outer.end] = if cousins == NULL_BLOCK { NULL_BLOCK } else { cousins + mirror };
                links.walls.set(outer, above.walls.has(outer));
                links.coarser.set(outer, cousins == NULL_BLOCK && !above.walls.has(outer));
            }
            self.places.push(place.child(number));
            self.links.push(links);
            self.parent.push(parent);
        }
    }

    /// How many numbers are in use, the null block's included.
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// The number of unknowns, on all ranks.
    pub fn cells(&self) -> usize {
        self.all.leaves.len() * Shape::<D>::CELLS
    }

    pub fn finest_level(&self) -> u32 {
        self.all.starts.len() as u32 - 1
    }

    /// The blocks of all ranks. The lists that follow are of this rank's.
    pub fn all(&self) -> &BlockSet {
        &self.all
    }

    pub fn own(&self) -> &BlockSet {
        self.share.as_ref().map_or(&self.all, |share| &share.own)
    }

    pub fn blocks(&self) -> &[u32] {
        self.own().blocks()
    }

    pub fn leaves(&self) -> &[u32] {
        self.own().leaves()
    }

    pub fn blocks_of(&self, level: u32) -> &[u32] {
        self.own().blocks_of(level)
    }

    pub fn parents_of(&self, level: u32) -> &[u32] {
        self.own().parents_of(level)
    }

    pub fn leaves_above(&self, level: u32) -> &[u32] {
        self.own().leaves_above(level)
    }

    /// How many leaves of all ranks have lower numbers.
    pub fn leaves_before(&self, block: u32) -> usize {
        self.all.leaves.partition_point(|&leaf| leaf < block)
    }

    /// The list 0, 1, … of `length` entries, at most one for each block.
    pub fn count(&self, length: usize) -> &[u32] {
        &self.all.blocks[..length]
    }

    /// The number of the first block of `level`; one level beyond the finest is allowed.
    pub fn first_of(&self, level: u32) -> u32 {
        self.all.starts[level as usize - 1][0] as u32
    }

    /// From the number alone, which is quicker than looking a scattered block up.
    pub fn level(&self, block: u32) -> u32 {
        self.all.starts.partition_point(|start| start[0] <= block as usize) as u32
    }

    #[inline(always)]
    pub fn place(&self, block: u32) -> Place<D> {
        self.places[block as usize]
    }

    #[inline(always)]
    pub fn links(&self, block: u32) -> &Links<D> {
        &self.links[block as usize]
    }

    pub fn all_links(&self) -> &[Links<D>] {
        &self.links
    }

    #[inline(always)]
    pub fn parent(&self, block: u32) -> u32 {
        self.parent[block as usize]
    }

    /// The null block, for a leaf.
    #[inline(always)]
    pub fn first_child(&self, block: u32) -> u32 {
        self.first_child[block as usize]
    }

    #[inline(always)]
    pub fn is_leaf(&self, block: u32) -> bool {
        self.first_child(block) == NULL_BLOCK
    }

    /// The children of a parent.
    #[inline(always)]
    pub fn children(&self, block: u32) -> std::ops::Range<u32> {
        self.first_child(block)..self.first_child(block) + Shape::<D>::CHILDREN as u32
    }

    /// The leaf that meets a side in `links(block).coarser`.
    #[inline]
    pub fn coarse_neighbour(&self, block: u32, side: Side) -> u32 {
        self.links(self.parent(block)).beyond(side)
    }

    /// The block at `place`, or else the leaf that covers it.
    pub fn find(&self, place: Place<D>) -> u32 {
        let above = |depth: u32| Place { level: place.level - depth, at: place.at.map(|at| at >> depth) };
        let mut block = find_root(&self.places[1..self.first_of(2) as usize], above(place.level - 1).at);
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

    /// The length of a field.
    pub fn tiles(&self) -> usize {
        self.len() * Shape::<D>::TILES
    }

    /// Whether leaves that share a face differ by at most one level.
    pub fn is_balanced(&self) -> bool {
        self.all.leaves.iter().all(|&leaf| {
            let place = self.place(leaf);
            let mut beyond = Side::all::<D>().filter_map(|side| self.grid.beyond(place, side));
            beyond.all(|other| self.place(self.find(other)).level + 1 >= place.level)
        })
    }
}

pub(super) fn morton<const D: usize>(at: [u32; D]) -> u128 {
    (0..32 * D).map(|bit| u128::from(at[bit % D] >> (bit / D) & 1) << bit).sum()
}

fn find_root<const D: usize>(roots: &[Place<D>], at: [u32; D]) -> u32 {
    let key = morton(at);
    1 + roots.partition_point(|root| morton(root.at) < key) as u32
}
