//! Walks over blocks, and hands a kernel the rows of each tile with the values around it.

use crate::blocks::mesh::tiles::{around, for_sides, shift, tile};
use crate::blocks::mesh::{Forest, Links, Shape, Sides, Slots};
use crate::parallel::{Isa, Real, RowReader, RowStore, Stencil, Stored, Tile, TileRows};

/// How many tiles ahead a sweep asks for what it will read.
pub const LOOKAHEAD: usize = 32;

/// With fewer tiles than this a solve stays in the caches, and asking ahead only costs.
pub(super) const CACHED_TILES: usize = 8192;

/// Nor does it help a list that has fewer than one block in so many.
const SPARSE: usize = 4;

/// The tile that a kernel is at.
#[derive(Clone, Copy)]
pub struct At {
    pub block: u32,
    pub z: usize,
    /// Where it stands in a field.
    pub index: usize,
    pub level: u8,
    pub coarser: Sides,
    pub finer: Sides,
}

impl At {
    #[inline(always)]
    pub fn new<const D: usize>(links: Links<D>, block: u32, z: usize) -> Self {
        let Links { level, coarser, finer, .. } = links;
        Self { block, z, index: tile::<D>(block as usize, z), level, coarser, finer }
    }
}

/// The rows of a forest's blocks.
#[derive(Clone, Copy)]
pub struct BlockRows<'a, S: Stored, const D: usize> {
    links: &'a [Links<D>],
    slots: &'a [u32],
    tiles_in_use: usize,
    pub rows: RowReader<'a, S, D>,
}

impl<'a, S: Stored, const D: usize> BlockRows<'a, S, D> {
    pub fn new(forest: &'a Forest<D>, slots: &'a Slots, store: &'a RowStore<S, D>) -> Self {
        let tiles_in_use = tile::<D>(slots.len(), 0);
        Self { links: forest.described_links(), slots: slots.all(), tiles_in_use, rows: store.reader() }
    }

    /// Where plane `z` of a block is in `rows`.
    #[inline(always)]
    pub fn index(&self, block: u32, z: usize) -> usize {
        tile::<D>(self.slots[block as usize] as usize, z)
    }

    /// What a visit to `blocks` reads, apart from fields and interfaces.
    pub fn bytes(&self, blocks: &[u32]) -> usize {
        let tiles = blocks.iter().flat_map(|&block| (0..Shape::<D>::TILES).map(move |z| self.index(block, z)));
        tiles.map(|index| self.rows.bytes(index)).sum::<usize>()
            + blocks.len() * (size_of::<Links<D>>() + 2 * size_of::<u32>())
    }

    /// Asks for the rows of a block that will be read soon. Slots lie scattered, so the processor cannot guess.
    #[inline(always)]
    pub fn prefetch<I: Isa>(&self, isa: I, block: u32) {
        for z in 0..Shape::<D>::TILES {
            self.rows.prefetch(isa, self.index(block, z));
        }
    }

    /// Asks for what a visit will read some way after the block `first`, four tiles at a time. A slot leads to a shared stencil
    /// and that to the lanes, so each is asked for a stage earlier than the next.
    #[inline(always)]
    fn look_ahead<I: Isa, T>(&self, isa: I, first: usize, x: &[Tile<T>]) {
        let (stage, count) = (LOOKAHEAD / Shape::<D>::TILES, 4 / Shape::<D>::TILES);
        let (ahead, last) = (first + stage, count - 1);
        if ahead + stage + count > self.links.len() || !(self.links.len() - first).is_multiple_of(count) {
            return;
        }
        isa.prefetch(self.slots, ahead + 3 * stage);
        isa.prefetch(self.links, ahead + 2 * stage);
        self.rows.prepare(isa, self.index((ahead + stage) as u32, 0));
        self.rows.prepare(isa, self.index((ahead + stage + last) as u32, Shape::<D>::TILES - 1));
        for k in 0..count {
            self.prefetch(isa, (ahead + k) as u32);
        }
        // The Morton curve meets upper neighbours in an order that the processor cannot guess.
        for (axis, [_, upper]) in self.links[ahead + last].neighbours.into_iter().enumerate() {
            for z in 0..Shape::<D>::TILES {
                isa.prefetch(x, tile::<D>(upper as usize, z));
            }
            if D == 2 {
                isa.prefetch(x, (upper as usize).wrapping_sub(2 - axis));
            }
        }
    }

    /// Calls `kernel` for each tile of `blocks` in turn, with its rows, times `scale` if there is one, and the values
    /// of `x`.
    ///
    /// In 2D a block is a single tile, and finding its operands takes longer than the arithmetic. So four
    /// siblings with no interface go together, and indices that the forest vouches for are not checked again.
    #[allow(unsafe_code)]
    #[inline(always)]
    pub fn visit<I: Isa, T: Real>(
        self,
        isa: I,
        scale: Option<f64>,
        mut blocks: &[u32],
        x: &[Tile<T>],
        mut kernel: impl FnMut(At, TileRows<'a, S, D>, Stencil<T::Lanes<I>, D>),
    ) {
        let count = self.links.len();
        assert!(self.slots.len() == count && x.len() == tile::<D>(count, 0) && self.rows.len() >= self.tiles_in_use);
        let span = blocks.first().zip(blocks.last()).map_or(0, |(first, last)| (last - first) as usize);
        let cached = x.len() < CACHED_TILES || span > SPARSE * blocks.len();
        while let Some(&block) = blocks.first() {
            let (first, links) = (block as usize, &self.links[block as usize]);
            let together = I::UNROLLS && D == 2 && links.heads_plain_family && blocks.get(3) == Some(&(block + 3));
            if !cached {
                self.look_ahead(isa, first, x);
            }
            // The constant spares the compiler the rest of the loop.
            if const { D != 2 || !I::UNROLLS } || !together {
                for z in 0..Shape::<D>::TILES {
                    // SAFETY: every slot is below `Slots::len`, which the assertion above ties to the store.
                    let rows = unsafe { self.rows.tile_unchecked(self.index(block, z), scale) };
                    kernel(At::new(*links, block, z), rows, around(isa, x, *links, block, z));
                }
                blocks = &blocks[1..];
                continue;
            }
            // SAFETY: `links` are a forest's. The head of a family is followed by its three siblings, and every
            // neighbour is a block, so all these numbers are below `count`; in 2D they are also tile indices. Every
            // slot is below `Slots::len`. The assertion above ties those bounds to the arrays.
            let tile_of = |block: usize| unsafe { x.get_unchecked(block) };
            macro_rules! children {
                ($($k:literal)+) => {$(
                    let (links, slot) = unsafe { (self.links.get_unchecked(first + $k), *self.slots.get_unchecked(first + $k)) };
                    let rows = unsafe { self.rows.tile_unchecked(slot as usize, scale) };
                    let mut values = Stencil::filled(isa.load(tile_of(first + $k)));
                    for_sides!(D, |side| {
                        let outer = $k >> side.axis & 1 == side.end;
                        let beyond = if outer { links.beyond(side) as usize } else { first + ($k ^ 1 << side.axis) };
                        values.sides[side.axis][side.end] = shift(values.centre, isa.load(tile_of(beyond)), side);
                    });
                    kernel(At { coarser: Sides::NONE, finer: Sides::NONE, ..At::new(*links, block + $k, 0) }, rows, values);
                )+};
            }
            children!(0 1 2 3);
            blocks = &blocks[4..];
        }
    }
}
