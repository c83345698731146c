//! Carries a solution from one forest to the next.
//!
//! A parent cell is the mean of its children. New children lie on a plane through their parent's
//! value, so the integral is kept. The plane has the central slopes, which is second order, scaled down
//! until no child leaves the range of the parent and its neighbours (Barth & Jespersen's limiter).

use std::collections::HashMap;

use super::block::{Cell, Shape, Side, Sides};
use super::forest::{Field, Forest};
use super::ghost::{Ghosts, WallValues, ghost_tile};
use super::remesh::Remesh;
use super::tiles::{along_edge, around, for_sides, prolong, restrict, tile, tiles};
use super::tree::NULL_BLOCK;
use crate::parallel::{Isa, Lanes, Mail, Real, Stencil, Tile, Window, sweep, vectorized};

/// Gives every parent the means of its children, and fetches the ghosts.
pub fn restrict_to_parents<T: Real, const D: usize>(forest: &Forest<D>, u: &mut [Tile<T>]) {
    for level in (2..=forest.finest_level()).rev() {
        restrict_level(forest, level, T::of(1.0 / Shape::<D>::CHILDREN as f64), u);
    }
    forest.fetch_ghosts(u);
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
    forest.send_parents(level, field);
}

/// Fills `new` on `forest` from `old`, whose parents hold the means of their children. `walls` takes old numbers.
pub fn transfer<const D: usize>(
    forest: &Forest<D>,
    remesh: &Remesh,
    old: &[Tile<f64>],
    walls: &impl WallValues,
    new: &mut Field<f64>,
) {
    forest.fit(new);
    sweep(forest.blocks(), Window::new(new, Shape::<D>::TILES), |blocks, mut new| {
        vectorized!(|_isa| for &block in blocks {
            let origin = remesh.origin[block as usize];
            for z in (0..Shape::<D>::TILES).filter(|_| origin != NULL_BLOCK) {
                new[tile::<D>(block as usize, z)] = old[tile::<D>(origin as usize, z)];
            }
        })
    });
    let mut mail = Mail::new(&forest.ranks);
    for &block in &remesh.departed {
        mail.to(forest.owner(block)).put(block).put_all(&old[tiles::<D>(remesh.origin[block as usize] as usize)]);
    }
    let mut arrived = mail.deliver();
    while let Some(block) = arrived.next::<u32>() {
        arrived.take_into(&mut new[tiles::<D>(block as usize)]);
    }
    let walls = walls_of_refined(forest, remesh, old, walls);
    let ghosts = Ghosts { walls: Some(&walls), interpolates: false };
    // Coarse levels first: a refined block's neighbour may itself be new.
    for level in 2..=forest.finest_level() {
        let [from, to] =
            [level - 1, level].map(|level| remesh.refined.partition_point(|&block| block < forest.first_of(level)));
        let (refined, first) = (&remesh.refined[from..to], forest.first_of(level) as usize);
        forest.fetch_parents(level, new);
        let (coarse, fine) = new.split_at_mut(tile::<D>(first, 0));
        let families: Vec<_> = refined
            .iter()
            .filter(|&&parent| forest.owns(forest.first_child(parent)))
            .map(|&parent| (forest.first_child(parent) - first as u32, parent))
            .collect();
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
    forest.fetch_ghosts(new);
}

/// The wall values of the refined blocks, by their new numbers, on the ranks that make their children.
fn walls_of_refined<const D: usize, W: WallValues>(
    forest: &Forest<D>,
    remesh: &Remesh,
    old: &[Tile<f64>],
    walls: &W,
) -> impl WallValues + use<D, W> {
    let (mut mail, key) =
        (Mail::new(&forest.ranks), |block, cell: Cell, side: Side| 2 * D * cell.of::<D>(block) + side.index());
    for &block in remesh.refined.iter().filter(|&&block| forest.links(block).walls.any()) {
        let origin = remesh.origin[block as usize];
        for side in forest.links(block).walls.iter().filter(|_| remesh.was_own(origin)) {
            for cell in side.cells::<D>() {
                let value = walls(origin, cell, side, old.as_flattened()[cell.of::<D>(origin)]);
                mail.to(forest.owner(forest.first_child(block))).put(key(block, cell, side)).put(value);
            }
        }
    }
    let mut arrived = mail.deliver();
    let values: HashMap<usize, f64> = std::iter::from_fn(|| Some((arrived.next()?, arrived.take()))).collect();
    move |block, cell, side, _| values[&key(block, cell, side)]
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
