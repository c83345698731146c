//! The part of a cell's flux that the cross terms of diffusion drive, for the values on walls and for the frames.
//!
//! Along axis a the flux is −k_aa (∂ₐu + Σ_b k_ab/k_aa ∂_b u). The cell's tilt is that sum times half its width. Two
//! half cells in series then pass −G (uₛ − u + tilt + tiltₛ).

use std::array;

use super::medium::{BATCH, Medium};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Field, Ghosts, Shape, surroundings};
use crate::case::Result;
use crate::parallel::{Isa, LANES, Lanes, Tile, Window, sweep, vectorized};

/// The tilt along `axis` for a unit rise of u from cell to cell along each other.
pub fn leans<const D: usize>(k: &[[f64; D]; D], axis: usize, widths: [f64; D]) -> [f64; D] {
    array::from_fn(|other| match k[axis][other] {
        cross if other != axis && cross != 0.0 => cross / k[axis][axis] * widths[axis] / widths[other] / 2.0,
        _ => 0.0,
    })
}

/// Of this rank's leaves and ghosts. Parents must hold the means of their children.
pub fn tilts<const D: usize>(medium: &Medium<'_, D>, u: &[Tile<f64>], axis: usize) -> Field<f64> {
    let (forest, ghosts, mut tilts) =
        (medium.forest, Ghosts { walls: None, interpolates: true }, medium.forest.field());
    // The operator has accepted the tensor at every vertex. Where a centre has none, the frame goes without its tilt.
    let _: Result<()> = sweep(forest.leaves(), Window::new(&mut tilts, Shape::<D>::TILES), |leaves, mut tilts| {
        for batch in leaves.chunks(BATCH) {
            let centres = medium.conducting(medium.centres(&medium.blocks(batch.iter().copied())));
            let tensors = medium.case.equation.tensors::<D>(&centres, medium.time)?;
            vectorized!(|isa| for (k, &leaf) in batch.iter().enumerate() {
                let widths = forest.grid.widths(forest.place(leaf).level);
                for z in 0..Shape::<D>::TILES {
                    let (values, mut tilt) = (surroundings(isa, forest, u, ghosts, leaf, z), isa.splat(0.0f64));
                    let all: [_; LANES] =
                        array::from_fn(|lane| leans(&tensors[tile::<D>(k, z) * LANES + lane], axis, widths));
                    for (other, [below, above]) in values.sides.into_iter().enumerate() {
                        tilt = tilt + isa.load(&all.map(|leans| leans[other] / 2.0)) * (above - below);
                    }
                    tilts[tile::<D>(leaf as usize, z)] = tilt.tile();
                }
            });
        }
        Ok(())
    });
    forest.fetch_ghosts(&mut tilts);
    tilts
}
