//! The rows of K for blocks of a uniform mesh.
//!
//! The diffusive conductance between two cells is that of their halves in series,
//! G = (area / width) · 2 / (1/k + 1/kₛ). The rows depend on a block's place alone.

use std::array;

use super::sample::{cell_means, centres_with_halos, face_centres};
use super::{Result, advection, walls};
use crate::case::{Case, Form};
use crate::mesh::tiles::{for_sides, shift, step, tile};
use crate::mesh::{Cell, Grid, Place, Shape, Side};
use crate::parallel::{Extent, Isa, LANES, Lanes, Rows, Stencil, Tile, vectorized};

/// Tile by tile, for each block in turn.
pub struct Assembled<const D: usize> {
    pub rows: Vec<Rows<f64, D>>,
    /// Empty if nothing flows.
    pub flows: Vec<Rows<f64, D>>,
}

pub fn assemble<const D: usize>(case: &Case, grid: &Grid<D>, places: &[Place<D>], time: f64) -> Result<Assembled<D>> {
    let mut assembled = Assembled { rows: conductances(case, grid, places, time)?, flows: Vec::new() };
    if !case.equation.reaction.is_zero() {
        let reaction = cell_means(&case.equation.reaction, grid, places, time)?;
        for (k, (rows, reaction)) in assembled.rows.iter_mut().zip(reaction.as_chunks::<LANES>().0).enumerate() {
            let volume = grid.volume(places[k / Shape::<D>::TILES].level);
            rows.centre = reaction.map(|reaction| -reaction * volume);
        }
    }
    if case.equation.has_flow() {
        assembled.add_advection(case, grid, places, time)?;
    }
    for face in walls::sample(case, grid, (0..).zip(places.iter().copied()), time)? {
        let (index, Side { axis, end }) = (tile::<D>(face.block as usize, face.cell.tile()), face.side);
        assembled.rows[index].sides[axis][end][face.cell.lane()] = face.coefficient();
        if let Some(flows) = assembled.flows.get_mut(index) {
            flows.sides[axis][end][face.cell.lane()] = face.coupled_flow();
        }
    }
    Ok(assembled)
}

fn conductances<const D: usize>(
    case: &Case,
    grid: &Grid<D>,
    places: &[Place<D>],
    time: f64,
) -> Result<Vec<Rows<f64, D>>> {
    let points = centres_with_halos(grid, places);
    let distinct = if case.equation.is_isotropic() { 1 } else { D };
    let diffusion = case.equation.diffusion[..distinct].iter().map(|along| along.at(&points, time));
    let mut resistivities = diffusion.collect::<Result<Vec<_>>>()?;

    let mut all = Vec::with_capacity(places.len() * Shape::<D>::TILES);
    vectorized!(|isa| {
        for values in &mut resistivities {
            for value in values {
                *value = 1.0 / value.abs();
            }
        }
        for (k, place) in places.iter().enumerate() {
            for z in 0..Shape::<D>::TILES {
                let mut rows = Stencil::filled([0.0; LANES]);
                for_sides!(D, |side| {
                    let (cells, halos) =
                        resistivities[side.axis % distinct].split_at(places.len() * Shape::<D>::STRIDE);
                    let cells = cells.as_chunks::<LANES>().0;
                    let halo = &halos[(2 * D * k + side.index()) * Shape::<D>::FACES..][..Shape::<D>::FACES];
                    let beyond = match step(side, z) {
                        (true, _) => {
                            array::from_fn(|lane| halo[Cell(LANES * z + lane).face(side.axis) % Shape::<D>::FACES])
                        }
                        (false, z) => cells[tile::<D>(k, z)],
                    };
                    let own = isa.load(&cells[tile::<D>(k, z)]);
                    let shape = 2.0 * grid.area(place.level, side.axis) / grid.widths(place.level)[side.axis];
                    let conductance = isa.splat(shape) / (own + shift(own, isa.load(&beyond), side));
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
fn used<const D: usize>(mut tile: Tile<f64>) -> Tile<f64> {
    tile[Shape::<D>::CELLS.min(LANES)..].fill(0.0);
    tile
}

impl<const D: usize> Assembled<D> {
    fn add_advection(&mut self, case: &Case, grid: &Grid<D>, places: &[Place<D>], time: f64) -> Result<()> {
        let equation = &case.equation;
        self.flows = vec![Stencil::filled([0.0; LANES]); self.rows.len()];
        for side in Side::all::<D>() {
            let velocity = equation.velocity[side.axis].at(&face_centres(grid, places, side), time)?;
            vectorized!(|isa| for (k, velocity) in velocity.as_chunks::<LANES>().0.iter().enumerate() {
                let area = side.sign() * grid.area(places[k / Shape::<D>::TILES].level, side.axis);
                let flow = isa.load(&used::<D>(*velocity)) * isa.splat(area);
                let rows = &mut self.rows[k];
                let conductance = &mut rows.sides[side.axis][side.end];
                *conductance = advection::coefficient(isa, equation.advection, isa.load(conductance), flow).tile();
                if equation.form == Form::Conservative {
                    rows.centre = (isa.load(&rows.centre) + flow).tile();
                }
                self.flows[k].sides[side.axis][side.end] = flow.tile();
            });
        }
        Ok(())
    }

    /// The range of the coefficients.
    pub(super) fn extent(&self) -> Extent {
        vectorized!(|isa| {
            let (mut min, mut max) = (isa.splat(0.0f64), isa.splat(0.0f64));
            for coefficients in bytemuck::cast_slice::<_, Tile<f64>>(&self.rows) {
                (min, max) = (min.min(isa.load(coefficients)), max.max(isa.load(coefficients)));
            }
            Extent::of(min.tile().into_iter().chain(max.tile()))
        })
    }
}
