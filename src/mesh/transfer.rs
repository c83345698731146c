//! Carries a solution from one forest to the next.
//!
//! A parent cell is the mean of its children. New children lie on a plane through their parent's
//! value, so the integral is kept. The plane has the central slopes, which is second order, scaled down
//! until no child leaves the range of the parent and its neighbours (Barth & Jespersen's limiter).

use super::adapt::Remesh;
use super::block::{Shape, Sides};
use super::field::Field;
use super::forest::{Forest, VOID};
use super::ghost::{Ghosts, WallValues, ghost_tile};
use super::tiles::{along_edge, around, for_sides, prolong, restrict, tile};
use crate::parallel::{Isa, Lanes, Real, Stencil, Tile, Window, sweep, vectorized};

/// Gives every parent the means of its children.
pub fn restrict_to_parents<const D: usize>(forest: &Forest<D>, u: &mut [Tile<f64>]) {
    for level in (2..=forest.finest_level()).rev() {
        restrict_level(forest, level, 1.0 / Shape::<D>::CHILDREN as f64, u);
    }
}

/// Gives the parents of the blocks of `level` the sums over their children, times `factor`.
pub fn restrict_level<T: Real, const D: usize>(forest: &Forest<D>, level: u32, factor: T, field: &mut [Tile<T>]) {
    let first = forest.first_of(level) as usize;
    let (coarse, fine) = field.split_at_mut(tile::<D>(first, 0));
    sweep(forest.parents_of(level - 1), Window::new(coarse, Shape::<D>::TILES), |parents, mut coarse| {
        vectorized!(|isa| for &parent in parents {
            let children = forest.first_child(parent) as usize - first;
            for z in 0..Shape::<D>::TILES {
                let sum = restrict::<T, _, D>(
                    z,
                    None,
                    #[inline(always)]
                    |child, z| isa.load(&fine[tile::<D>(children + child, z)]),
                );
                coarse[tile::<D>(parent as usize, z)] = (sum * isa.splat(factor)).tile();
            }
        })
    });
}

/// Fills `new` on `forest` from `old`, whose parents hold the means of their children. `walls` takes old numbers.
pub fn transfer<const D: usize>(
    forest: &Forest<D>,
    remesh: &Remesh,
    old: &[Tile<f64>],
    walls: &impl WallValues,
    new: &mut Field<f64>,
) {
    new.reuse(forest.tiles());
    sweep(forest.blocks(), Window::new(new, Shape::<D>::TILES), |blocks, mut new| {
        vectorized!(|_isa| for &block in blocks {
            let origin = remesh.origin[block as usize];
            for z in (0..Shape::<D>::TILES).filter(|_| origin != VOID) {
                new[tile::<D>(block as usize, z)] = old[tile::<D>(origin as usize, z)];
            }
        })
    });
    let walls = |block: u32, cell, side, value| walls(remesh.origin[block as usize], cell, side, value);
    let ghosts = Ghosts { walls: Some(&walls), interpolates: false };
    // Coarse levels first: a refined block's neighbour may itself be new.
    for refined in remesh.refined.chunk_by(|&a, &b| forest.place(a).level == forest.place(b).level) {
        let first = forest.first_of(forest.place(refined[0]).level + 1) as usize;
        let (coarse, fine) = new.split_at_mut(tile::<D>(first, 0));
        let families: Vec<_> =
            refined.iter().map(|&parent| (forest.first_child(parent) - first as u32, parent)).collect();
        sweep(&families, Window::new(fine, Shape::<D>::TILES), |families, mut fine| {
            vectorized!(|isa| for &(children, parent) in families {
                for z in 0..Shape::<D>::TILES {
                    let mut values = around(isa, coarse, forest.links(parent), parent, z);
                    for side in forest.links(parent).walls.iter() {
                        let beyond = &mut values.sides[side.axis][side.end];
                        if let Some(mirrored) = ghost_tile(forest, coarse.as_flattened(), ghosts, parent, side, z) {
                            *beyond = along_edge(*beyond, isa.load(&mirrored), side, z);
                        }
                    }
                    prolong::<_, f64, D>(
                        isa,
                        &limited_slopes(isa, &values, forest.links(parent).walls, z),
                        z,
                        #[inline(always)]
                        |child, z, values| fine[tile::<D>(children as usize + child, z)] = Lanes::tile(values),
                    );
                }
            })
        });
    }
}

/// The centre value, and what to add to it in each half of the cell along each axis.
#[inline(always)]
fn limited_slopes<I: Isa, const D: usize>(
    isa: I,
    values: &Stencil<I::F64, D>,
    walls: Sides,
    z: usize,
) -> Stencil<I::F64, D> {
    let zero = isa.splat(0.0f64);
    // A child may go half way to a neighbour, which is as far as a wall; in 3D a plane needs more.
    let (half, interior) = (isa.splat(0.5), isa.splat(if D == 3 { 0.75 } else { 0.5 }));
    let (mut down, mut up) = (zero, zero);
    for_sides!(D, |side| {
        let way = if walls.has(side) { along_edge(interior, half, side, z) } else { interior };
        let room = (values.sides[side.axis][side.end] - values.centre) * way;
        (down, up) = (down.max(zero - room), up.max(room));
    });
    let (mut plane, mut reach) = (*values, zero);
    for (axis, [below, above]) in values.sides.into_iter().enumerate() {
        let offset = (above - below) * isa.splat(0.125);
        plane.sides[axis] = [zero - offset, offset];
        reach = reach + offset.max(zero - offset);
    }
    let limiter = down.min(up).min(reach) / reach.max(isa.splat(f64::MIN_POSITIVE));
    for ends in &mut plane.sides {
        *ends = [ends[0] * limiter, ends[1] * limiter];
    }
    plane
}
