//! The diffusive conductances of blocks on a uniform mesh.
//!
//! That between two cells is the conductance of their halves in series, G = (area / width) · 2 / (1/k + 1/kₛ).

use std::array;
use std::convert::identity;

use super::halves::Half;
use super::lattice::{Block, centres_with_halos, face_centres};
use super::medium::Medium;
use crate::blocks::mesh::tiles::{for_sides, shift, step, tile};
use crate::blocks::mesh::{Cell, Shape, Side};
use crate::case::{Coefficient, Result, Sampling};
use crate::parallel::{Isa, LANES, Lanes, Rows, Stencil, Tile, vectorized};

pub const NO_ROWS: Tile<f64> = [0.0; LANES];

pub fn conductances<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Rows<f64, D>>> {
    let (grid, diffusion) = (&medium.forest.grid, &medium.case.equation.diffusion);
    let mut all = from_centres(medium, blocks)?;
    let distinct = &diffusion[..if medium.case.equation.is_isotropic() { 1 } else { D }];
    let surveys: Vec<_> =
        distinct.iter().filter_map(|along| along.survey(medium.time)).filter(|survey| medium.may_mix(survey)).collect();
    let layers = medium.case.equation.source_layers();
    let is_cut = |place| {
        surveys.iter().any(|survey| medium.sampling(survey, place) == Sampling::Pieces)
            || layers.as_ref().is_some_and(|layers| layers.plane_through(&medium.extent(place, Cell(0), 4)).is_some())
    };
    let is_near_a_cut = |place| Side::all::<D>().filter_map(|side| grid.beyond(place, side)).chain([place]).any(is_cut);
    let by_halves =
        (0..blocks.len()).filter(|&k| (!surveys.is_empty() || layers.is_some()) && is_near_a_cut(blocks[k].1));
    let cells: Vec<_> = by_halves.flat_map(|k| Cell::all::<D>().map(move |cell| (k, cell))).collect();
    let mut halves = Vec::with_capacity(2 * cells.len());
    for axis in (0..D).filter(|_| !cells.is_empty()) {
        // Each face once: the upper one of every cell, and the lower ones of the block.
        let [lower, upper] = [0, 1].map(|end| Side { axis, end });
        let sides = |&(k, cell): &(usize, Cell)| {
            cell.touches(lower).then_some((k, cell, lower)).into_iter().chain([(k, cell, upper)])
        };
        let faces: Vec<_> = cells.iter().flat_map(sides).collect();
        halves.clear();
        for &(k, cell, side) in &faces {
            let (block, place) = blocks[k];
            let own = Half::between(place, cell, side.end, medium.across(block, cell, side));
            let next = if cell.touches(side) { grid.beyond(place, side) } else { Some(place) };
            halves.extend([
                own,
                next.map_or(own, |place| Half { place, cell: cell.beyond(side), end: 1 - side.end, ..own }),
            ]);
        }
        for (&(k, cell, side), pair) in faces.iter().zip(medium.resistivities(axis, &halves)?.chunks_exact(2)) {
            let conductance = shape(medium, blocks[k].1.level, side) / (pair[0] + pair[1]);
            let next = (!cell.touches(side)).then(|| (cell.beyond(side), 0));
            for (cell, end) in next.into_iter().chain([(cell, side.end)]) {
                all[tile::<D>(k, cell.tile())].sides[axis][end][cell.lane()] = conductance;
            }
        }
    }
    for side in Side::all::<D>().filter(|_| medium.case.domain.is_radial()) {
        let radii = &face_centres(grid, blocks, side).coordinates[0];
        let conductances = all.iter_mut().flat_map(|rows| &mut rows.sides[side.axis][side.end]);
        conductances.zip(radii).for_each(|(conductance, &radius)| *conductance *= medium.case.domain.metric(radius));
    }
    medium.put_links(blocks, false, &mut all)?;
    Ok(all)
}

/// 2 · area / width, in Cartesian geometry.
#[inline(always)]
fn shape<const D: usize>(medium: &Medium<'_, D>, level: u32, side: Side) -> f64 {
    2.0 * medium.forest.grid.area(level, side.axis) / medium.forest.grid.widths(level)[side.axis]
}

/// The diffusion of the half cells on one `side` of the cells of some blocks, and after those of the halves that face each
/// block across its opposite side. Each has the u of its face.
fn of_halves<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>], side: Side) -> Result<Vec<f64>> {
    let (diffusion, opposite) = (&medium.case.equation.diffusion[side.axis], side.opposite());
    let mut points = centres_with_halos(&medium.forest.grid, blocks, Some(opposite));
    let [mut own, mut next] = medium.across_all(blocks, side);
    for &(block, _) in blocks {
        let beyond = medium.leaf_beyond(block, opposite);
        for cell in opposite.cells::<D>() {
            let inner = medium.u(block, cell);
            own.push(beyond.map_or(inner, |leaf| medium.u(leaf, cell.beyond(opposite))));
            next.push(inner);
        }
    }
    if diffusion.switches_in_u() {
        points.across = own.iter().zip(&next).map(|(&own, &next)| [own, next]).collect();
    }
    own.iter_mut().zip(next).for_each(|(own, next)| *own = (*own + next) / 2.0);
    points.u = own;
    medium.sample(diffusion, points)
}

/// The conductances if each cell is of the material at its centre.
fn from_centres<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Rows<f64, D>>> {
    let equation = &medium.case.equation;
    let distinct = &equation.diffusion[..if equation.is_isotropic() { 1 } else { D }];
    let uniform = |axis: usize| {
        equation.diffusion[axis].constant().filter(|_| equation.diffusion[axis].shapes.members.is_empty())
    };
    if (0..D).all(|axis| uniform(axis).is_some()) {
        let along = |level: u32, axis: usize| {
            let resistivity = 1.0 / uniform(axis).unwrap_or(0.0).abs();
            [used::<D>([shape(medium, level, Side { axis, end: 0 }) / (2.0 * resistivity); LANES]); 2]
        };
        let rows =
            |(_, place): &Block<D>| Stencil { centre: NO_ROWS, sides: array::from_fn(|axis| along(place.level, axis)) };
        return Ok(blocks.iter().flat_map(|block| std::iter::repeat_n(rows(block), Shape::<D>::TILES)).collect());
    }
    let has_halves = distinct.iter().any(Coefficient::varies_with_u);
    // A diffusion of u alone is the same in both halves of a face, so the upper halves will do.
    let is_alike =
        has_halves && distinct.iter().all(|along| along.survey(medium.time).is_none() && along.inputs().is_empty());
    let mut resistivities = if has_halves {
        let halves =
            |side: Side| if is_alike && side.end == 0 { Ok(Vec::new()) } else { of_halves(medium, blocks, side) };
        Side::all::<D>().map(halves).collect::<Result<Vec<_>>>()?
    } else {
        let centres = medium.conducting(centres_with_halos(&medium.forest.grid, blocks, None));
        distinct.iter().map(|along| along.at(&centres, medium.time)).collect::<Result<Vec<_>>>()?
    };

    let mut all = Vec::with_capacity(blocks.len() * Shape::<D>::TILES);
    vectorized!(|isa| {
        for values in &mut resistivities {
            for value in values {
                *value = 1.0 / value.abs();
            }
        }
        for (k, (_, place)) in blocks.iter().enumerate() {
            for z in 0..Shape::<D>::TILES {
                let mut rows = Stencil::filled(NO_ROWS);
                for_sides!(D, |side| {
                    let (lists, halo) = match has_halves {
                        true => ([side.index(), side.opposite().index()], k),
                        false => ([side.axis % distinct.len(); 2], 2 * D * k + side.index()),
                    };
                    let own = identity(
                        #[inline(always)]
                        |list: usize| isa.load(&resistivities[list].as_chunks::<LANES>().0[tile::<D>(k, z)]),
                    );
                    let next = identity(
                        #[inline(always)]
                        |list: usize| {
                            let (cells, halos) = resistivities[list].split_at(blocks.len() * Shape::<D>::STRIDE);
                            let halo = &halos[halo * Shape::<D>::FACES..][..Shape::<D>::FACES];
                            let beyond = match step(side, z) {
                                (true, _) => array::from_fn(|lane| {
                                    halo[Cell(LANES * z + lane).face(side.axis) % Shape::<D>::FACES]
                                }),
                                (false, z) => cells.as_chunks::<LANES>().0[tile::<D>(k, z)],
                            };
                            shift(own(list), isa.load(&beyond), side)
                        },
                    );
                    let first = if is_alike && side.end == 0 { next(lists[1]) } else { own(lists[0]) };
                    let second = if is_alike { first } else { next(lists[1]) };
                    let conductance = isa.splat(shape(medium, place.level, side)) / (first + second);
                    rows.sides[side.axis][side.end] = used::<D>(conductance.tile());
                });
                all.push(rows);
            }
        }
    });
    Ok(all)
}

/// Clears the lanes that hold no cell.
#[inline(always)]
pub fn used<const D: usize>(mut tile: Tile<f64>) -> Tile<f64> {
    tile[Shape::<D>::CELLS.min(LANES)..].fill(0.0);
    tile
}
