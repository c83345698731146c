//! The rate b − K u, and the matrix A = shift · V + K of an implicit step.

use super::medium::{BATCH, Medium};
use super::product::{Joints, View};
use super::visit::{At, BlockRows};
use super::{Block, Operator, assemble};
use crate::blocks::mesh::tiles::{along_edge, for_sides, tile};
use crate::blocks::mesh::{Forest, Shape};
use crate::case::Result;
use crate::expr::Nudge;
use crate::parallel::{Isa, LANES, Lanes, Real, Rows, Stencil, Tile, Weight, Window, sweep, total, vectorized};

impl<const D: usize> Operator<D> {
    /// Writes b − K u to the leaves of `rate`, for the u of the last `refresh`. Returns the part of b that is source.
    pub fn rate(&self, forest: &Forest<D>, u: &[Tile<f64>], rate: &mut [Tile<f64>]) -> Result<f64> {
        let (stiffness, medium) = (System { sinks: None, ..self.system(forest, 0.0) }, self.medium(forest, u));
        let amplitude =
            if self.case.equation.has_tangent() { 1.0 } else { self.case.equation.source.amplitude(self.time) };
        // The whole formula tells where it has no value.
        let kept = self.sources.as_deref().filter(|_| amplitude.is_finite());
        let factor = if kept.is_some() { amplitude } else { 1.0 };
        let is_at_hand = kept.is_some() || self.case.equation.source.constant().is_some();
        let outputs = (
            if is_at_hand { Weight(Shape::<D>::TILES) } else { Medium::<D>::WORK },
            Window::new(rate, Shape::<D>::TILES),
        );
        let supplied = sweep(forest.leaves(), outputs, |leaves, (_, mut rate)| {
            let mut supplied = 0.0;
            for batch in leaves.chunks(BATCH) {
                let mut fresh = Vec::new();
                if kept.is_none() {
                    let blocks = medium.blocks(batch.iter().copied());
                    fresh = match self.case.equation.coupling.is_joint {
                        true => medium.kinetics(&blocks, Nudge::NONE)?,
                        false => medium.sources(&blocks)?,
                    };
                }
                let sources = kept.unwrap_or(fresh.as_chunks::<LANES>().0);
                supplied += vectorized!(|isa| {
                    let (mut next, mut sum) = (0, isa.splat(0.0f64));
                    stiffness.products::<_, f64>(
                        isa,
                        1.0,
                        batch,
                        u,
                        #[inline(always)]
                        |at, product| {
                            let index = if kept.is_some() { stiffness.stiffness.index(at.block, at.z) } else { next };
                            let source =
                                isa.load(&sources[index]) * isa.splat(factor * forest.grid.volume(at.level.into()));
                            rate[at.index] = (source - product).tile();
                            (next, sum) = (next + 1, sum + source);
                        },
                    );
                    total(sum)
                });
            }
            Ok(supplied)
        });
        let supplied =
            forest.ranks.sum(forest.ranks.agree(supplied)?) + self.add_points(forest, rate.as_flattened_mut())?;
        for face in self.walls.all() {
            rate.as_flattened_mut()[face.cell.of::<D>(face.block)] += face.load();
        }
        self.tensor.iter().for_each(|tensor| tensor.add_loads::<D>(rate.as_flattened_mut()));
        if self.defers() {
            self.add_deferred(forest, rate);
        }
        self.add_driven(forest, -1.0, rate);
        Ok(supplied)
    }

    /// Adds `sign` times the fixed part of what the drive makes leave each cell for its neighbours.
    pub(super) fn add_driven(&self, forest: &Forest<D>, sign: f64, sums: &mut [Tile<f64>]) {
        let Some(driven) = &self.driven else { return };
        sweep(forest.leaves(), Window::new(sums, Shape::<D>::TILES), |leaves, mut sums| {
            vectorized!(|isa| for &leaf in leaves {
                let interfaces = forest.links(leaf).coarser.union(forest.links(leaf).finer);
                for z in 0..Shape::<D>::TILES {
                    let driven = driven.reader().read::<f64, _>(isa, tile::<D>(self.slots.of(leaf), z));
                    let (mut net, zero) = (isa.splat(0.0f64), isa.splat(0.0f64));
                    for_sides!(D, |side| {
                        let outflow = driven.sides[side.axis][side.end];
                        net = net + if interfaces.has(side) { along_edge(outflow, zero, side, z) } else { outflow };
                    });
                    let sum = &mut sums[tile::<D>(leaf as usize, z)];
                    *sum = (isa.load(sum) + isa.splat(sign) * net).tile();
                }
            })
        });
        for (_, cells, face) in self.interfaces.crossings::<D>() {
            let own =
                cells.into_iter().zip([sign, -sign]).filter(|&(cell, _)| forest.owns(Forest::<D>::locate(cell).0));
            own.for_each(|(cell, sign)| sums.as_flattened_mut()[cell] += sign * face.driven);
        }
    }

    /// The V of a leaf's cells.
    pub fn masses(&self, forest: &Forest<D>, leaf: u32, masses: &mut [f64]) {
        masses.fill(on_level::<D>(self.root_mass(forest), forest.links(leaf).level));
        if let Some(densities) = &self.masses {
            let densities = densities[tile::<D>(self.slots.of(leaf), 0)..].as_flattened();
            masses.iter_mut().zip(densities).for_each(|(mass, density)| *mass *= density);
        }
    }

    /// The V of a cell on level 1, apart from what `masses` hold.
    #[inline]
    fn root_mass(&self, forest: &Forest<D>) -> f64 {
        forest.grid.volume(1) * self.case.equation.capacity.constant().filter(|_| self.masses.is_none()).unwrap_or(1.0)
    }

    pub fn system<'a>(&'a self, forest: &'a Forest<D>, shift: f64) -> System<'a, D> {
        let (root_mass, masses) = (shift * self.root_mass(forest), self.masses.as_deref());
        let stiffness = BlockRows::new(forest, &self.slots, &self.rows);
        let sinks = self.sinks.as_ref().map(|(sinks, _)| &**sinks);
        System { forest, operator: self, shift, root_mass, masses, sinks, stiffness }
    }
}

/// What a cell on a `level` has of an `amount` for each cell on level 1.
#[inline(always)]
fn on_level<const D: usize>(amount: f64, level: u8) -> f64 {
    amount * f64::from_bits((1023 + D as u64 - D as u64 * u64::from(level)) << 52)
}

/// A = shift · V + K, on the leaves.
#[derive(Clone, Copy)]
pub struct System<'a, const D: usize> {
    pub forest: &'a Forest<D>,
    pub operator: &'a Operator<D>,
    pub shift: f64,
    root_mass: f64,
    masses: Option<&'a [Tile<f64>]>,
    /// By block. They are added to shift · V.
    sinks: Option<&'a [Tile<f64>]>,
    pub stiffness: BlockRows<'a, f64, D>,
}

impl<const D: usize> System<'_, D> {
    #[inline(always)]
    fn shifted_volume(&self, level: u8) -> f64 {
        on_level::<D>(self.root_mass, level)
    }

    #[inline(always)]
    pub fn shifted_mass<I: Isa>(&self, isa: I, at: At) -> I::F64 {
        let uniform = isa.splat(self.shifted_volume(at.level));
        let mass = match self.masses {
            Some(masses) => uniform * isa.load(&masses[self.stiffness.index(at.block, at.z)]),
            None => uniform,
        };
        match self.sinks {
            Some(sinks) => mass + isa.load(&sinks[tile::<D>(at.block as usize, at.z)]),
            None => mass,
        }
    }

    /// The rows of A for blocks that the forest does not hold, in a linear problem.
    pub fn absent_rows(&self, blocks: &[Block<D>]) -> Result<Vec<Rows<f64, D>>> {
        let medium = self.operator.medium(self.forest, &[]);
        let mut all = assemble(&medium, blocks)?.rows;
        let masses =
            self.masses.map(|_| medium.densities(&medium.case.equation.capacity, blocks, Nudge::NONE)).transpose()?;
        for (k, rows) in all.iter_mut().enumerate() {
            let uniform = self.shifted_volume(blocks[k / Shape::<D>::TILES].1.level as u8);
            for (lane, centre) in rows.centre.iter_mut().enumerate() {
                *centre += masses.as_ref().map_or(uniform, |masses| uniform * masses[k * LANES + lane]);
            }
        }
        Ok(all)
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
        Joints { interfaces: &self.operator.interfaces, scale, view }
    }

    /// Hands `kernel` each tile of `leaves`, with its part of `scale` · A x, in the precision of `x`.
    #[inline(always)]
    pub fn products<I: Isa, T: Real>(
        self,
        isa: I,
        scale: f64,
        leaves: &[u32],
        x: &[Tile<T>],
        mut kernel: impl FnMut(At, T::Lanes<I>),
    ) {
        let (joints, tensor) = (self.joints(scale, View::LEAVES), self.operator.tensor.as_ref());
        let oblique = Some(&self.operator.oblique).filter(|oblique| oblique.exist);
        self.stiffness.visit::<I, T>(
            isa,
            Some(scale),
            leaves,
            x,
            #[inline(always)]
            |at, rows, values| {
                let centre = rows.centre::<T, I>(isa)
                    + match self.masses.or(self.sinks) {
                        Some(_) => T::from_double(isa, self.shifted_mass(isa, at) * isa.splat(scale)),
                        None => isa.splat(T::of(scale * self.shifted_volume(at.level))),
                    };
                let mut product = joints.times(isa, at, (rows, centre), values, x);
                if let Some(tensor) = tensor {
                    product = product + isa.load(&tensor.times::<T, D>(scale, at.block, at.z, x));
                }
                if let Some(oblique) = oblique
                    && let Some(sums) = oblique.times::<T, D>(scale, at.block, at.z, x)
                {
                    product = product + isa.load(&sums);
                }
                kernel(at, product);
            },
        );
    }

    /// Of the order of the largest coefficient of A.
    pub fn magnitude(&self) -> f64 {
        let leaf = self.forest.nth_leaf(0);
        let bare = Self { sinks: None, ..*self };
        let mass = || vectorized!(|isa| bare.shifted_mass(isa, At::new(self.forest.links(leaf), leaf, 0)).tile())[0];
        let mass = match self.masses {
            // The first cell may be cut out.
            Some(_) if self.operator.case.domain.has_cutouts() => {
                self.shifted_volume(self.forest.finest_level() as u8) * self.operator.greatest_density
            }
            Some(_) => self.forest.ranks.sum(if self.forest.owns(leaf) { mass() } else { 0.0 }),
            None => mass(),
        };
        self.operator.extent.magnitude() + mass + self.operator.sinks.as_ref().map_or(0.0, |&(_, greatest)| greatest)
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
