//! The unknown of a linear solve.

use crate::blocks::mesh::{Field, Forest, Shape, tiles::tile};
use crate::parallel::{Isa, Lanes, Tile, Window, sweep, vectorized};

/// δ on the leaves: the first guess before a solve, the solution after it.
#[derive(Default)]
pub struct Correction {
    pub values: Field<f64>,
    /// Saves the first product.
    pub is_zero: bool,
}

impl Correction {
    pub fn zero<const D: usize>(forest: &Forest<D>) -> Self {
        let mut zero = Self::default();
        zero.scale(forest, 0.0);
        zero
    }

    /// Makes the next guess from the last solution. With a factor of zero the mesh may have changed.
    pub fn scale<const D: usize>(&mut self, forest: &Forest<D>, factor: f64) {
        if factor == 0.0 {
            forest.fit(&mut self.values);
            self.is_zero = true;
        }
        sweep(forest.leaves(), Window::new(&mut self.values, Shape::<D>::TILES), |leaves, mut values| {
            vectorized!(|isa| for &leaf in leaves {
                for index in tile::<D>(leaf as usize, 0)..tile::<D>(leaf as usize + 1, 0) {
                    let values = &mut values[index];
                    *values =
                        if factor == 0.0 { Tile::default() } else { (isa.load(values) * isa.splat(factor)).tile() };
                }
            })
        });
    }
}
