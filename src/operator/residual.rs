//! The rate b − K u, and the matrix A = shift · V + K of an implicit step, in full precision.

use super::product::{Matrix, View};
use super::sample::cell_means;
use super::{BATCH, Operator, Result};
use crate::mesh::tiles::{for_sides, tile};
use crate::mesh::{Forest, Shape};
use crate::parallel::{Isa, LANES, Lanes, Tile, Window, sweep, vectorized};

impl<const D: usize> Operator<D> {
    fn matrix<'a>(&'a self, forest: &'a Forest<D>) -> Matrix<'a, f64, D> {
        Matrix { forest, slots: &self.slots, rows: &self.rows, seams: &self.seams, scale: 1.0, view: View::LEAVES }
    }

    /// Writes b − K u to the leaves of `rate`, or with `add`, adds it.
    pub fn rate(&self, forest: &Forest<D>, u: &[Tile<f64>], add: bool, rate: &mut [Tile<f64>]) -> Result<()> {
        let (matrix, source) = (self.matrix(forest), &self.case.equation.source);
        sweep(forest.leaves(), Window::new(rate, Shape::<D>::TILES), |leaves, mut rate| {
            for batch in leaves.chunks(BATCH) {
                let mut fresh = Vec::new();
                if self.sources.is_none() {
                    let places: Vec<_> = batch.iter().map(|&leaf| forest.place(leaf)).collect();
                    fresh = cell_means(source, &forest.grid, &places, self.time)?;
                }
                let sources = self.sources.as_deref().unwrap_or(fresh.as_chunks::<LANES>().0);
                vectorized!(|isa| for (k, &leaf) in batch.iter().enumerate() {
                    let volume = isa.splat(forest.grid.volume(forest.place(leaf).level));
                    let position = if self.sources.is_some() { self.slots.of(leaf) } else { k };
                    for z in 0..Shape::<D>::TILES {
                        let net = isa.load(&sources[tile::<D>(position, z)]) * volume - matrix.times(isa, u, leaf, z);
                        let rate = &mut rate[tile::<D>(leaf as usize, z)];
                        *rate = if add { isa.load(rate) + net } else { net }.tile();
                    }
                });
            }
            Ok(())
        })?;
        for face in &self.walls.faces {
            rate.as_flattened_mut()[face.cell.of::<D>(face.block)] += face.load();
        }
        Ok(())
    }

    /// Writes `factor · V x` to the leaves of `stored`.
    pub fn weigh(&self, forest: &Forest<D>, factor: f64, x: &[Tile<f64>], stored: &mut [Tile<f64>]) {
        sweep(forest.leaves(), Window::new(stored, Shape::<D>::TILES), |leaves, mut stored| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let index = tile::<D>(leaf as usize, z);
                    stored[index] = (self.mass(isa, forest, leaf, z) * isa.splat(factor) * isa.load(&x[index])).tile();
                }
            })
        });
    }

    /// V for plane `z` of a leaf.
    #[inline(always)]
    pub fn mass<I: Isa>(&self, isa: I, forest: &Forest<D>, leaf: u32, _z: usize) -> I::F64 {
        isa.splat(forest.grid.volume(forest.place(leaf).level))
    }

    pub fn system<'a>(&'a self, forest: &'a Forest<D>, shift: f64) -> System<'a, D> {
        System { forest, operator: self, shift, stiffness: self.matrix(forest) }
    }
}

/// A = shift · V + K, on the leaves.
#[derive(Clone, Copy)]
pub struct System<'a, const D: usize> {
    pub forest: &'a Forest<D>,
    pub operator: &'a Operator<D>,
    pub shift: f64,
    stiffness: Matrix<'a, f64, D>,
}

impl<const D: usize> System<'_, D> {
    /// Plane `z` of a leaf of A x.
    #[inline(always)]
    pub fn times<I: Isa>(&self, isa: I, x: &[Tile<f64>], leaf: u32, z: usize) -> I::F64 {
        let own = isa.load(&x[tile::<D>(leaf as usize, z)]);
        self.stiffness.times::<I, f64>(isa, x, leaf, z) + self.shifted_mass(isa, leaf, z) * own
    }

    #[inline(always)]
    pub fn shifted_mass<I: Isa>(&self, isa: I, leaf: u32, z: usize) -> I::F64 {
        self.operator.mass(isa, self.forest, leaf, z) * isa.splat(self.shift)
    }

    /// The diagonal of the leaf's uniform mesh, which is near that of A.
    #[inline(always)]
    pub fn diagonal<I: Isa>(&self, isa: I, leaf: u32, z: usize) -> I::F64 {
        let rows = &self.stiffness.rows[tile::<D>(self.stiffness.slots.of(leaf), z)];
        let mut sum = isa.load(&rows.centre) + self.shifted_mass(isa, leaf, z);
        for_sides!(D, |side| sum = sum + isa.load(&rows.sides[side.axis][side.end]));
        sum
    }

    /// Of the order of the largest coefficient of A.
    pub fn magnitude(&self) -> f64 {
        let coarsest = self.forest.place(self.forest.leaves()[0]).level;
        self.operator.extent.magnitude() + self.shift * self.forest.grid.volume(coarsest)
    }
}
