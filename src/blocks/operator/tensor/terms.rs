//! What a full tensor adds to the rows of one leaf.

use std::convert::identity;
use std::sync::Arc;

use crate::blocks::mesh::tiles::shift;
use crate::blocks::mesh::{Cell, NULL_BLOCK, Shape, Side};
use crate::parallel::{Isa, LANES, Real, Tile};

/// A cell near a leaf: the turn of its block among the leaf's `blocks`, times 64, plus its number in that. So the leaf's
/// own cells have their numbers.
pub type Near = u16;

const MOST_CELLS: usize = Shape::<3>::CELLS;

/// The turn of the null block, whose cells stand for the walls.
pub const WALL: Near = MOST_CELLS as Near;

/// One coupling for each lane of a tile. It adds `weight · (u − u[other])` to the row.
#[derive(Clone, Default, PartialEq)]
pub struct Column {
    pub weights: [f64; LANES],
    pub others: [Near; LANES],
}

/// A cell gains `weight · (datum − u) + load`, and `weight · (datum − u) + inflow` enters through the side.
pub struct WallTerm {
    pub side: Side,
    pub cell: Cell,
    pub weight: f64,
    pub datum: f64,
    pub load: f64,
    pub inflow: f64,
}

#[derive(Default)]
pub struct Terms {
    /// The leaf, the null block, and then every leaf that touches it.
    pub blocks: Vec<u32>,
    /// As many for each tile. Leaves within one material share theirs.
    pub columns: Arc<[Column]>,
    pub walls: Vec<WallTerm>,
    /// Whether a tile has one column for each of the `offsets` but zero, in their order, on a uniform mesh.
    pub is_plain: bool,
}

impl Terms {
    /// With no couplings yet.
    pub fn among(leaf: u32, touching: impl IntoIterator<Item = u32>) -> Self {
        let mut blocks = vec![leaf, NULL_BLOCK];
        for block in touching {
            if !blocks.contains(&block) {
                blocks.push(block);
            }
        }
        Self { blocks, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Of a cell of one of the `blocks`.
    pub fn near(&self, block: u32, cell: Cell) -> Near {
        (self.blocks.iter().take_while(|&&known| known != block).count() * MOST_CELLS + cell.0) as Near
    }

    /// Takes each block's new number, which is null if it is a leaf no more. Says whether all still are.
    pub fn renumber(&mut self, numbers: &[u32]) -> bool {
        self.blocks.iter_mut().filter(|block| **block != NULL_BLOCK).all(|block| {
            *block = numbers[*block as usize];
            *block != NULL_BLOCK
        })
    }

    #[inline(always)]
    fn index<const D: usize>(&self, near: Near) -> usize {
        Cell(usize::from(near) % MOST_CELLS).of::<D>(self.blocks[usize::from(near) / MOST_CELLS])
    }

    #[inline(always)]
    fn columns_of<const D: usize>(&self, z: usize) -> &[Column] {
        let count = self.columns.len() / Shape::<D>::TILES;
        &self.columns[z * count..][..count]
    }

    #[inline(always)]
    pub fn times<I: Isa, T: Real, const D: usize>(&self, isa: I, z: usize, x: &[Tile<T>]) -> I::F64 {
        if const { D == 1 } || !self.is_plain {
            return isa.load(&self.gathered::<T, D>(z, x.as_flattened()));
        }
        let (columns, centre) = (self.columns_of::<D>(z), 3usize.pow(D as u32) / 2);
        let own = T::read::<f64, I>(isa, &x[self.index::<D>(0) / LANES + z]);
        // The tile at an offset is the one that the corner cell on that side is coupled to.
        let tile = identity(
            #[inline(always)]
            |turn: usize| match columns.get(turn - usize::from(turn > centre)).filter(|_| turn != centre) {
                Some(column) => {
                    let corner = turn % 3 / 2 * 3 + turn / 3 % 3 / 2 * 12;
                    T::read::<f64, I>(isa, &x[self.index::<D>(column.others[corner]) / LANES])
                }
                None => own,
            },
        );
        let along = identity(
            #[inline(always)]
            |axis: usize, [lower, own, upper]: [I::F64; 3]| {
                [shift(own, lower, Side { axis, end: 0 }), own, shift(own, upper, Side { axis, end: 1 })]
            },
        );
        let mut sum = isa.splat(0.0f64);
        for first in (0..2 * centre).step_by(9) {
            let row = identity(
                #[inline(always)]
                |first: usize| along(0, [tile(first), tile(first + 1), tile(first + 2)]),
            );
            let [below, level, above] = [row(first), row(first + 3), row(first + 6)];
            for k in 0..3 {
                let others = along(1, [below[k], level[k], above[k]]);
                for (j, other) in others.into_iter().enumerate() {
                    let turn = first + 3 * j + k;
                    if turn != centre {
                        sum = sum + isa.load(&columns[turn - usize::from(turn > centre)].weights) * (own - other);
                    }
                }
            }
        }
        sum
    }

    #[inline(never)]
    fn gathered<T: Real, const D: usize>(&self, z: usize, x: &[T]) -> Tile<f64> {
        let own: Tile<f64> = std::array::from_fn(|lane| x[self.index::<D>(0) + z * LANES + lane].into());
        let mut sums = [0.0; LANES];
        for Column { weights, others } in self.columns_of::<D>(z) {
            for lane in 0..LANES {
                sums[lane] += weights[lane] * (own[lane] - x[self.index::<D>(others[lane])].into());
            }
        }
        sums
    }

    pub fn couplings<const D: usize>(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        let columns = self.columns_of::<D>(cell / LANES).iter();
        columns.map(move |column| (self.index::<D>(column.others[cell % LANES]), column.weights[cell % LANES]))
    }
}
