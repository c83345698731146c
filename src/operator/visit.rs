//! Walks over blocks, and hands a kernel the rows of each tile with the values around it.

use crate::mesh::tiles::{around, around_in_family, tile};
use crate::mesh::{Forest, Links, Shape, Sides, Slots};
use crate::parallel::{Isa, Real, RowReader, RowStore, Stencil, Stored, Tile};

/// How many tiles ahead a sweep asks for what it will read.
pub const LOOKAHEAD: usize = 32;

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
    pub fn new<const D: usize>(links: &Links<D>, block: u32, z: usize) -> Self {
        Self {
            block,
            z,
            index: tile::<D>(block as usize, z),
            level: links.level,
            coarser: links.coarser,
            finer: links.finer,
        }
    }
}

/// The rows of a forest's blocks.
#[derive(Clone, Copy)]
pub struct BlockRows<'a, S: Stored, const D: usize> {
    pub links: &'a [Links<D>],
    slots: &'a [u32],
    pub rows: RowReader<'a, S, D>,
}

impl<'a, S: Stored, const D: usize> BlockRows<'a, S, D> {
    pub fn new(forest: &'a Forest<D>, slots: &'a Slots, store: &'a RowStore<S, D>) -> Self {
        Self { links: forest.all_links(), slots: slots.all(), rows: store.reader() }
    }

    /// Where plane `z` of a block is in `rows`.
    #[inline(always)]
    pub fn index(&self, block: u32, z: usize) -> usize {
        tile::<D>(self.slots[block as usize] as usize, z)
    }

    /// What a visit to `blocks` reads, apart from fields and seams.
    pub fn bytes(&self, blocks: &[u32]) -> usize {
        let tiles = blocks.iter().flat_map(|&block| (0..Shape::<D>::TILES).map(move |z| self.index(block, z)));
        tiles.map(|index| self.rows.bytes(index)).sum::<usize>()
            + blocks.len() * (size_of::<Links<D>>() + 2 * size_of::<u32>())
    }

    /// Calls `kernel` for each tile of `blocks` in turn, with its rows in precision `R` and the values of `x`.
    ///
    /// In 2D a block is a single tile, and finding its operands takes longer than the arithmetic. So four
    /// siblings with no seam go together, and share that work.
    #[inline(always)]
    pub fn visit<I: Isa, R: Real, T: Real>(
        self,
        isa: I,
        mut blocks: &[u32],
        x: &[Tile<T>],
        mut kernel: impl FnMut(At, Stencil<R::Lanes<I>, D>, Stencil<T::Lanes<I>, D>),
    ) {
        while let Some(&block) = blocks.first() {
            let (first, links) = (block as usize, &self.links[block as usize]);
            let ahead = (first + LOOKAHEAD / Shape::<D>::TILES).min(self.links.len().saturating_sub(4));
            if D == 2
                && links.heads_plain_family
                && blocks.get(3) == Some(&(block + 3))
                && let (Some(family), Some(own)) = (self.links[first..].first_chunk::<4>(), x[first..].first_chunk())
                && let (Some(slots), Some(later)) =
                    (self.slots[first..].first_chunk::<4>(), self.slots[ahead..].first_chunk::<4>())
            {
                // The Morton curve meets upper neighbours in an order that the processor cannot guess.
                for (axis, [_, upper]) in self.links[ahead + 3].neighbours.into_iter().enumerate() {
                    isa.prefetch(x, upper as usize);
                    isa.prefetch(x, (upper as usize).wrapping_sub(2 - axis));
                }
                macro_rules! children {
                    ($($k:literal)+) => {$(
                        isa.prefetch(x, first + $k + LOOKAHEAD);
                        let at = At { block: block + $k, z: 0, index: first + $k, level: links.level, coarser: Sides::NONE, finer: Sides::NONE };
                        let rows = self.rows.read_ahead::<R, I>(isa, slots[$k] as usize, later[$k] as usize);
                        kernel(at, rows, around_in_family(isa, x, own, &family[$k], $k));
                    )+};
                }
                children!(0 1 2 3);
                blocks = &blocks[4..];
                continue;
            }
            for z in 0..Shape::<D>::TILES {
                for [_, upper] in self.links[ahead].neighbours {
                    isa.prefetch(x, tile::<D>(upper as usize, z));
                }
                let rows = self.rows.read_ahead::<R, I>(isa, self.index(block, z), self.index(ahead as u32, z));
                kernel(At::new(links, block, z), rows, around(isa, x, links, block, z));
            }
            blocks = &blocks[1..];
        }
    }
}
