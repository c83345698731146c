//! The sweeps that cycles are made of. `r` is a residual and `e` a correction.

use super::hierarchy::Hierarchy;
use crate::mesh::Shape;
use crate::mesh::tiles::{along_edge, around, for_sides, prolong, restrict, tile};
use crate::operator::{Matrix, System, View};
use crate::parallel::{Bf16, Isa, Lanes, Real, Stored, Tile, Window, sweep, vectorized};

/// Whether a sweep overwrites its output or adds to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Write {
    Over,
    Add,
}

impl Write {
    #[inline(always)]
    fn to<I: Isa, T: Real>(self, isa: I, output: &mut Tile<T>, value: T::Lanes<I>) {
        *output = if self == Self::Add { isa.load(output) + value } else { value }.tile();
    }
}

#[derive(Clone, Copy)]
pub struct Passes<'a, const D: usize> {
    pub system: &'a System<'a, D>,
    pub hierarchy: &'a Hierarchy<D>,
}

impl<'a, const D: usize> Passes<'a, D> {
    fn matrix(&self, view: View) -> Matrix<'a, Bf16, D> {
        self.hierarchy.matrix(self.system, &self.hierarchy.rounded, view)
    }

    /// e ← M r on `blocks`. M reads zero across a seam.
    pub fn smooth<T: Real>(&self, blocks: &[u32], view: View, r: &[Tile<T>], write: Write, e: &mut [Tile<T>]) {
        let (forest, slots, inverse) = (self.system.forest, &self.hierarchy.slots, &*self.hierarchy.inverse);
        sweep(blocks, Window::new(e, Shape::<D>::TILES), |blocks, mut e| {
            vectorized!(|isa| for &block in blocks {
                let links = forest.links(block);
                let finer = view.finer(links, block);
                for z in 0..Shape::<D>::TILES {
                    let (rows, mut values) = (&inverse[tile::<D>(slots.of(block), z)], around(isa, r, links, block, z));
                    if finer.any() {
                        for_sides!(D, |side| if finer.has(side) {
                            let beyond = &mut values.sides[side.axis][side.end];
                            *beyond = along_edge(*beyond, isa.splat(T::default()), side, z);
                        });
                    }
                    let mut sum = Bf16::read::<T, _>(isa, &rows.centre) * values.centre;
                    for axis in 0..D {
                        let lower = Bf16::read::<T, _>(isa, &rows.sides[axis][0]) * values.sides[axis][0];
                        sum = sum + (lower + Bf16::read::<T, _>(isa, &rows.sides[axis][1]) * values.sides[axis][1]);
                    }
                    write.to(isa, &mut e[tile::<D>(block as usize, z)], sum);
                }
            })
        });
    }

    /// defect ← r − A e on `blocks`; without `r`, in place.
    pub fn defect<T: Real>(
        &self,
        blocks: &[u32],
        view: View,
        r: Option<&[Tile<T>]>,
        e: &[Tile<T>],
        defect: &mut [Tile<T>],
    ) {
        let matrix = self.matrix(view);
        sweep(blocks, Window::new(defect, Shape::<D>::TILES), |blocks, mut defect| {
            vectorized!(|isa| for &block in blocks {
                for z in 0..Shape::<D>::TILES {
                    let index = tile::<D>(block as usize, z);
                    let residual = isa.load(r.map_or(&defect[index], |r| &r[index]));
                    defect[index] = (residual - matrix.times(isa, e, block, z)).tile();
                }
            })
        });
    }

    /// Gives each parent of `level`'s blocks, as its r, the sums of r − A e over its children.
    pub fn restrict_defect<T: Real>(&self, level: u32, view: View, e: &[Tile<T>], r: &mut [Tile<T>]) {
        let (forest, matrix) = (self.system.forest, self.matrix(view));
        let first = forest.first_of(level) as usize;
        let (coarse, fine) = r.split_at_mut(tile::<D>(first, 0));
        sweep(forest.parents_of(level - 1), Window::new(coarse, Shape::<D>::TILES), |parents, mut coarse| {
            vectorized!(|isa| for &parent in parents {
                let children = forest.first_child(parent) as usize;
                for z in 0..Shape::<D>::TILES {
                    let sum = restrict::<T, _, D>(
                        z,
                        None,
                        #[inline(always)]
                        |child, z| {
                            let block = children + child;
                            isa.load(&fine[tile::<D>(block - first, z)]) - matrix.times(isa, e, block as u32, z)
                        },
                    );
                    coarse[tile::<D>(parent as usize, z)] = sum.tile();
                }
            })
        });
    }

    /// Interpolates e from the level above to the blocks of `level`.
    pub fn prolong<T: Real>(&self, level: u32, write: Write, e: &mut [Tile<T>]) {
        let (forest, slots, weights) = (self.system.forest, &self.hierarchy.slots, &*self.hierarchy.weights);
        let (coarse, fine) = e.split_at_mut(tile::<D>(forest.first_of(level) as usize, 0));
        let parents = forest.parents_of(level - 1);
        // The family of the kth parent is the kth of the level.
        let families = Window::new(fine, Shape::<D>::CHILDREN * Shape::<D>::TILES);
        sweep(forest.count(parents.len()), families, |families, mut fine| {
            vectorized!(|isa| for &family in families {
                let (parent, children) = (parents[family as usize], family as usize * Shape::<D>::CHILDREN);
                for z in 0..Shape::<D>::TILES {
                    let weights = &weights[tile::<D>(slots.of(parent), z)];
                    let mut values = around(isa, coarse, forest.links(parent), parent, z);
                    for_sides!(D, |side| {
                        let beyond = &mut values.sides[side.axis][side.end];
                        *beyond =
                            Bf16::read::<T, _>(isa, &weights.sides[side.axis][side.end]) * (*beyond - values.centre);
                    });
                    prolong::<_, T, D>(
                        isa,
                        &values,
                        z,
                        #[inline(always)]
                        |child, z, value| write.to(isa, &mut fine[tile::<D>(children + child, z)], value),
                    );
                }
            })
        });
    }

    /// Copies or adds `from` on `blocks`.
    pub fn carry<T: Real>(&self, blocks: &[u32], from: &[Tile<T>], write: Write, to: &mut [Tile<T>]) {
        sweep(blocks, Window::new(to, Shape::<D>::TILES), |blocks, mut to| {
            vectorized!(|isa| for &block in blocks {
                for index in tile::<D>(block as usize, 0)..tile::<D>(block as usize + 1, 0) {
                    write.to(isa, &mut to[index], isa.load(&from[index]));
                }
            })
        });
    }
}
