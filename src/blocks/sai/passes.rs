//! The sweeps that cycles are made of. `r` is a residual and `e` a correction.

use super::hierarchy::{Hierarchy, family_slot};
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, prolong, restrict, tile};
use crate::blocks::mesh::{BlockSet, Shape};
use crate::blocks::operator::{At, BlockRows, Joints, LOOKAHEAD, System, View};
use crate::parallel::{Bf16, Isa, Lanes, Real, RowStore, Tile, Weight, Window, sweep, vectorized};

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

/// The rounded A of a level or a composite mesh.
#[derive(Clone, Copy)]
struct Matrix<'a, const D: usize> {
    rows: BlockRows<'a, Bf16, D>,
    joints: Joints<'a>,
}

impl<const D: usize> Matrix<'_, D> {
    /// Hands `kernel` each tile of `blocks` with its part of A x.
    #[inline(always)]
    fn products<I: Isa, T: Real>(self, isa: I, blocks: &[u32], x: &[Tile<T>], mut kernel: impl FnMut(At, T::Lanes<I>)) {
        self.rows.visit::<I, T>(
            isa,
            None,
            blocks,
            x,
            #[inline(always)]
            |at, rows, values| kernel(at, self.joints.times(isa, at, (rows, rows.centre::<T, I>(isa)), values, x)),
        );
    }
}

#[derive(Clone, Copy)]
pub struct Passes<'a, const D: usize> {
    pub system: &'a System<'a, D>,
    pub hierarchy: &'a Hierarchy<D>,
    /// The factor on M.
    pub relaxation: f64,
}

impl<'a, const D: usize> Passes<'a, D> {
    fn rows(&self, store: &'a RowStore<Bf16, D>) -> BlockRows<'a, Bf16, D> {
        BlockRows::new(self.system.forest, &self.hierarchy.slots, store)
    }

    fn matrix(&self, view: View) -> Matrix<'a, D> {
        Matrix { rows: self.rows(&self.hierarchy.rounded), joints: self.system.joints(self.hierarchy.scale, view) }
    }

    /// e ← M r on `blocks`. M reads zero across an interface.
    pub fn smooth<T: Real>(&self, blocks: &[u32], view: View, r: &[Tile<T>], write: Write, e: &mut [Tile<T>]) {
        let (inverse, relaxation) = (self.rows(&self.hierarchy.inverse), T::of(self.relaxation));
        sweep(blocks, Window::new(e, Shape::<D>::TILES), |blocks, mut e| {
            vectorized!(|isa| inverse.visit::<_, T>(
                isa,
                None,
                blocks,
                r,
                #[inline(always)]
                move |at, rows, mut values| {
                    let finer = view.finer(at);
                    if finer.any() {
                        for_sides!(D, |side| if finer.has(side) {
                            let beyond = &mut values.sides[side.axis][side.end];
                            *beyond = along_edge(*beyond, isa.splat(T::default()), side, at.z);
                        });
                    }
                    let sum = rows.add_sides::<T, _>(isa, rows.centre::<T, _>(isa) * values.centre, values.sides);
                    e.prefetch(isa, at.index + LOOKAHEAD);
                    write.to(isa, &mut e[at.index], sum * isa.splat(relaxation));
                }
            ))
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
            vectorized!(|isa| matrix.products(
                isa,
                blocks,
                e,
                #[inline(always)]
                move |at, product| {
                    defect.prefetch(isa, at.index + LOOKAHEAD);
                    isa.prefetch(r.unwrap_or(e), at.index + LOOKAHEAD);
                    let residual = isa.load(r.map_or(&defect[at.index], |r| &r[at.index]));
                    defect[at.index] = (residual - product).tile();
                }
            ))
        });
    }

    /// Gives each parent of a set's blocks on `level`, as its r, the sums of r − A e over its children.
    pub fn restrict_defect<T: Real>(&self, set: &BlockSet, level: u32, view: View, e: &[Tile<T>], r: &mut [Tile<T>]) {
        let (forest, matrix) = (self.system.forest, self.matrix(view));
        let first = forest.first_of(level) as usize;
        let (coarse, fine) = r.split_at_mut(tile::<D>(first, 0));
        let fine = &*fine;
        let blocks = set.blocks_of(level);
        let outputs = (Weight(tile::<D>(Shape::<D>::CHILDREN, 0)), Window::new(coarse, Shape::<D>::TILES));
        sweep(set.parents_of(level - 1), outputs, |parents, (_, mut coarse)| {
            let Some(&parent) = parents.first() else { return };
            let children = &blocks[blocks.partition_point(|&block| block < forest.first_child(parent))..]
                [..parents.len() * Shape::<D>::CHILDREN];
            let mut parents = parents.iter();
            vectorized!(|isa| {
                let mut defects = [isa.splat(T::default()); 32];
                matrix.products(
                    isa,
                    children,
                    e,
                    #[inline(always)]
                    move |at, product| {
                        let (index, family) = (at.index - tile::<D>(first, 0), tile::<D>(Shape::<D>::CHILDREN, 0));
                        isa.prefetch(fine, index + LOOKAHEAD);
                        defects[index % family] = isa.load(&fine[index]) - product;
                        if index % family == family - 1
                            && let Some(&parent) = parents.next()
                        {
                            for z in 0..Shape::<D>::TILES {
                                let sum = restrict::<T, _, D>(z, None, |child, z| defects[tile::<D>(child, z)]);
                                coarse[tile::<D>(parent as usize, z)] = sum.tile();
                            }
                        }
                    },
                )
            })
        });
    }

    /// Interpolates e from the level above to the blocks of `level`.
    pub fn prolong<T: Real>(&self, level: u32, write: Write, e: &mut [Tile<T>]) {
        let (forest, slots, weights) = (self.system.forest, &self.hierarchy.slots, self.hierarchy.weights.reader());
        forest.fetch_parents(level, e);
        let Some(&first) = forest.blocks_of(level).first() else { return };
        let (coarse, fine) = e.split_at_mut(tile::<D>(first as usize, 0));
        let (coarse, parents) = (&*coarse, forest.parents_of(level - 1));
        // The family of the kth parent is the kth that this rank has of the level.
        let families = Window::new(fine, Shape::<D>::CHILDREN * Shape::<D>::TILES);
        sweep(forest.count(parents.len()), families, |families, fine| {
            vectorized!(|isa| {
                let (weights, coarse, write, mut fine) = (weights, coarse, write, fine);
                for &family in families {
                    let (parent, children) = (parents[family as usize], family as usize * Shape::<D>::CHILDREN);
                    for z in 0..Shape::<D>::TILES {
                        isa.prefetch(coarse, tile::<D>(parent as usize, z) + LOOKAHEAD);
                        let weights = weights.read::<T, _>(isa, tile::<D>(family_slot(forest, slots, parent), z));
                        let mut values = around(isa, coarse, forest.links(parent), parent, z);
                        for_sides!(D, |side| {
                            let beyond = &mut values.sides[side.axis][side.end];
                            *beyond = weights.sides[side.axis][side.end] * (*beyond - values.centre);
                        });
                        prolong::<_, T, D>(
                            isa,
                            &values,
                            z,
                            #[inline(always)]
                            |child, z, value| {
                                fine.prefetch(isa, tile::<D>(children + child, z) + LOOKAHEAD);
                                write.to(isa, &mut fine[tile::<D>(children + child, z)], value);
                            },
                        );
                    }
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
