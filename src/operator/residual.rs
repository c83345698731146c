//! The rate b − K u, and the matrix A = shift · V + K of an implicit step.

use super::product::{Joints, View};
use super::sample::cell_means;
use super::visit::{At, BlockRows};
use super::{BATCH, Operator, Result};
use crate::mesh::tiles::tile;
use crate::mesh::{Forest, Shape};
use crate::parallel::{Isa, LANES, Lanes, Real, Stencil, Tile, Window, sweep, vectorized};

impl<const D: usize> Operator<D> {
    /// Writes b − K u to the leaves of `rate`, or with `add`, adds it.
    pub fn rate(&self, forest: &Forest<D>, u: &[Tile<f64>], add: bool, rate: &mut [Tile<f64>]) -> Result<()> {
        let (stiffness, source) = (self.system(forest, 0.0), &self.case.equation.source);
        sweep(forest.leaves(), Window::new(rate, Shape::<D>::TILES), |leaves, mut rate| {
            for batch in leaves.chunks(BATCH) {
                let mut fresh = Vec::new();
                if self.sources.is_none() {
                    let places: Vec<_> = batch.iter().map(|&leaf| forest.place(leaf)).collect();
                    fresh = cell_means(source, &forest.grid, &places, self.time)?;
                }
                let sources = self.sources.as_deref().unwrap_or(fresh.as_chunks::<LANES>().0);
                let mut next = 0;
                vectorized!(|isa| stiffness.products::<_, f64>(
                    isa,
                    1.0,
                    batch,
                    u,
                    #[inline(always)]
                    |at, _, product| {
                        let index =
                            if self.sources.is_some() { stiffness.stiffness.index(at.block, at.z) } else { next };
                        let net = isa.load(&sources[index]) * isa.splat(forest.grid.volume(at.level.into())) - product;
                        rate[at.index] = if add { isa.load(&rate[at.index]) + net } else { net }.tile();
                        next += 1;
                    }
                ));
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
        let system = self.system(forest, factor);
        sweep(forest.leaves(), Window::new(stored, Shape::<D>::TILES), |leaves, mut stored| {
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let index = tile::<D>(leaf as usize, z);
                    stored[index] =
                        (system.shifted_mass(isa, At::new(forest.links(leaf), leaf, z)) * isa.load(&x[index])).tile();
                }
            })
        });
    }

    pub fn system<'a>(&'a self, forest: &'a Forest<D>, shift: f64) -> System<'a, D> {
        System {
            forest,
            operator: self,
            shift,
            root_mass: shift * forest.grid.volume(1),
            stiffness: BlockRows::new(forest, &self.slots, &self.rows),
        }
    }
}

/// A = shift · V + K, on the leaves.
#[derive(Clone, Copy)]
pub struct System<'a, const D: usize> {
    pub forest: &'a Forest<D>,
    pub operator: &'a Operator<D>,
    pub shift: f64,
    root_mass: f64,
    pub stiffness: BlockRows<'a, f64, D>,
}

impl<const D: usize> System<'_, D> {
    #[inline(always)]
    pub fn shifted_volume(&self, level: u8) -> f64 {
        self.root_mass * f64::from_bits((1023 + D as u64 - D as u64 * u64::from(level)) << 52)
    }

    #[inline(always)]
    pub fn shifted_mass<I: Isa>(&self, isa: I, at: At) -> I::F64 {
        isa.splat(self.shifted_volume(at.level))
    }

    /// Plane `z` of a leaf's rows of A, as on its uniform mesh.
    #[inline(always)]
    pub fn rows<I: Isa>(&self, isa: I, leaf: u32, z: usize) -> Stencil<I::F64, D> {
        let mut rows = self.stiffness.rows.read::<f64, I>(isa, self.stiffness.index(leaf, z));
        rows.centre = rows.centre + self.shifted_mass(isa, At::new(self.forest.links(leaf), leaf, z));
        rows
    }

    #[inline(always)]
    pub fn joints(&self, scale: f64, view: View) -> Joints<'_> {
        Joints { seams: &self.operator.seams, scale, view }
    }

    /// Hands `kernel` each tile of `leaves`, with its rows of `scale` · A and their product with `x`, both
    /// in the precision of `x`.
    #[inline(always)]
    pub fn products<I: Isa, T: Real>(
        self,
        isa: I,
        scale: f64,
        leaves: &[u32],
        x: &[Tile<T>],
        mut kernel: impl FnMut(At, &Stencil<T::Lanes<I>, D>, T::Lanes<I>),
    ) {
        let joints = self.joints(scale, View::LEAVES);
        self.stiffness.visit::<I, T>(
            isa,
            Some(scale),
            leaves,
            x,
            #[inline(always)]
            |at, mut rows, values| {
                rows.centre = rows.centre + isa.splat(T::of(scale * self.shifted_volume(at.level)));
                kernel(at, &rows, joints.times(isa, at, rows, values, x));
            },
        );
    }

    /// Of the order of the largest coefficient of A.
    pub fn magnitude(&self) -> f64 {
        self.operator.extent.magnitude() + self.shifted_volume(self.forest.links(self.forest.leaves()[0]).level)
    }
}

#[inline(always)]
pub fn narrow<I: Isa, T: Real, const D: usize>(
    isa: I,
    rows: &Stencil<I::F64, D>,
    scale: f64,
) -> Stencil<T::Lanes<I>, D> {
    rows.map(
        #[inline(always)]
        |&lanes| T::from_double(isa, lanes * isa.splat(scale)),
    )
}
