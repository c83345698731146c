//! Sweeps over the values of a field.

use super::block::Shape;
use super::forest::Forest;
use super::tiles::tile;
use crate::parallel::{Buffer, Extent, Isa, LANES, Lanes, Tile, Window, sweep, vectorized};

/// One number for each cell of each block of a forest, parents included. The null block's stay zero.
pub type Field<T> = Buffer<Tile<T>>;

/// The least and greatest value on the leaves.
pub fn extent<const D: usize>(forest: &Forest<D>, field: &[Tile<f64>]) -> Extent {
    scan(forest, field, None)
}

/// Adds `change` to the leaves of `field`. Returns the extent of the change.
pub fn add_to<const D: usize>(forest: &Forest<D>, change: &[Tile<f64>], field: &mut [Tile<f64>]) -> Extent {
    scan(forest, change, Some(Window::new(field, Shape::<D>::TILES)))
}

fn scan<const D: usize>(forest: &Forest<D>, field: &[Tile<f64>], sum: Option<Window<'_, Tile<f64>>>) -> Extent {
    forest.ranks.extent(sweep(forest.leaves(), sum, |leaves, mut sum| {
        vectorized!(|isa| {
            let (mut min, mut max) = (isa.splat(f64::INFINITY), isa.splat(f64::NEG_INFINITY));
            for &leaf in leaves {
                for index in tile::<D>(leaf as usize, 0)..tile::<D>(leaf as usize + 1, 0) {
                    let values = isa.load(&field[index]);
                    (min, max) = (min.min(values), max.max(values));
                    if let Some(sum) = &mut sum {
                        sum[index] = (isa.load(&sum[index]) + values).tile();
                    }
                }
            }
            let used = Shape::<D>::CELLS.min(LANES);
            Extent {
                min: Extent::of(min.tile().into_iter().take(used)).min,
                max: Extent::of(max.tile().into_iter().take(used)).max,
            }
        })
    }))
}
