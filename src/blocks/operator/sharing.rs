//! What other unknowns read of this one besides its values: its gradient, its values on the walls, and its fluxes.

use std::sync::Arc;

use super::medium::BATCH;
use super::{Medium, Operator};
use crate::blocks::mesh::tiles::{for_sides, tile, tiles};
use crate::blocks::mesh::{Field, Forest, Ghosts, Shape, surroundings};
use crate::case::{Coefficient, Result};
use crate::discretisation::OnWall;
use crate::expr::Nudge;
use crate::geometry::simplex::padded;
use crate::parallel::{Isa, LANES, Lanes, Rows, Stencil, Tile, Window, sweep, vectorized};

/// What leaves each cell through each face. What leaves one cell enters the next, on any level.
pub struct Fluxes<const D: usize> {
    /// Of this rank's leaves, in their order.
    outflows: Vec<Rows<f64, D>>,
    /// Out of the fine cells, in the order of the interfaces' faces.
    pub(super) at_interfaces: Vec<f64>,
}

impl<'a, const D: usize> Medium<'a, D> {
    /// The fluxes that are the velocity, once they have come.
    pub(super) fn lent(&self) -> Option<&'a Fluxes<D>> {
        self.inputs.fluxes.as_deref()?.downcast_ref()
    }

    /// Those of one of this rank's leaves.
    pub fn lent_outflows(&self, leaf: u32) -> Option<&'a [Rows<f64, D>]> {
        Some(&self.lent()?.outflows[tiles::<D>(self.forest.leaves().binary_search(&leaf).ok()?)])
    }
}

/// In all of these, the parents of `u` hold the means of their children.
impl<const D: usize> Operator<D> {
    pub fn fluxes(&self, forest: &Forest<D>, u: &[Tile<f64>]) -> Fluxes<D> {
        let mut outflows = sweep(forest.leaves(), (), |leaves, ()| {
            let mut all = Vec::with_capacity(leaves.len() * Shape::<D>::TILES);
            vectorized!(|isa| for &leaf in leaves {
                for z in 0..Shape::<D>::TILES {
                    let (outflows, mut rows) = (self.outflows(isa, forest, u, leaf, z), Stencil::filled([0.0; LANES]));
                    for_sides!(D, |side| {
                        let used = &outflows[side.axis][side.end].tile()[..Shape::<D>::CELLS.min(LANES)];
                        rows.sides[side.axis][side.end][..used.len()].copy_from_slice(used);
                    });
                    all.push(rows);
                }
            });
            all
        });
        let at_interfaces = self.interfaces.fluxes(&self.medium(forest, u), u.as_flattened(), &mut outflows);
        Fluxes { outflows, at_interfaces }
    }

    pub fn on_walls(&self, forest: &Forest<D>, u: &[f64]) -> Arc<[OnWall]> {
        let values = self.wall_values(u);
        let on_box = self.walls.of_the_box().map(|face| {
            let cell = face.cell.of::<D>(face.block);
            let (value, outflow) = (values(face.block, face.cell, face.side, u[cell]), -face.inflow(u[cell]));
            let point = padded(&forest.grid.face(forest.place(face.block), face.cell, face.side));
            OnWall { cell, wall: face.wall, point, value, outflow }
        });
        let cut = self.cut.blocks.iter().filter(|(leaf, _)| forest.owns(*leaf) && self.case.domain.has_cutouts());
        let ties = cut.flat_map(|(leaf, block)| {
            self.cuts.links(block, forest.place(*leaf), self.time).ties.iter().zip(self.walls.cut_in(*leaf))
        });
        let on_cutouts = ties.filter(|(tie, _)| tie.area > 0.0).map(|(tie, face)| {
            let cell = face.cell.of::<D>(face.block);
            OnWall {
                cell,
                wall: face.wall,
                point: tie.point,
                value: face.value(u[cell]),
                outflow: -face.inflow(u[cell]),
            }
        });
        let mut all: Vec<_> = on_box.chain(on_cutouts).collect();
        all.sort_by_key(|face| face.cell);
        all.into()
    }

    /// By axis, in this rank's leaves.
    pub fn gradient(&self, forest: &Forest<D>, u: &[Tile<f64>]) -> Result<Vec<Field<f64>>> {
        let walls = self.wall_values(u.as_flattened());
        let ghosts = Ghosts { walls: Some(&walls), interpolates: true };
        let mut gradient: Vec<_> = (0..D).map(|_| forest.field()).collect();
        for (axis, field) in gradient.iter_mut().enumerate() {
            sweep(forest.leaves(), Window::new(field, Shape::<D>::TILES), |leaves, mut field| {
                vectorized!(|isa| for &leaf in leaves {
                    let span = isa.splat(2.0 * forest.grid.widths(forest.place(leaf).level)[axis]);
                    for z in 0..Shape::<D>::TILES {
                        let [below, above] = surroundings(isa, forest, u, ghosts, leaf, z).sides[axis];
                        field[tile::<D>(leaf as usize, z)] = ((above - below) / span).tile();
                    }
                })
            });
        }
        let equation = &self.case.equation;
        let has_kinks = |along: &Coefficient| along.survey(self.time).is_some() || self.case.domain.has_cutouts();
        let reads_gradients =
            equation.diffusion.iter().flat_map(|along| along.inputs().iter()).any(|input| input.axis().is_some());
        if equation.diffusion.iter().any(has_kinks)
            && !(equation.has_flow() || equation.has_cross_terms() || reads_gradients)
        {
            forest.ranks.agree(self.gradient_from_fluxes(forest, u, &mut gradient))?;
        }
        Ok(gradient)
    }

    /// A difference across the edge of a material would give a good conductor the steep gradient of its neighbour. The flux
    /// over the cell's own diffusion does not.
    fn gradient_from_fluxes(&self, forest: &Forest<D>, u: &[Tile<f64>], gradient: &mut [Field<f64>]) -> Result<()> {
        let (medium, equation, fluxes) = (self.medium(forest, u), &self.case.equation, self.flux_vectors(forest, u));
        for (leaves, fluxes) in forest.leaves().chunks(BATCH).zip(fluxes.chunks(BATCH * Shape::<D>::CELLS)) {
            let blocks = medium.blocks(leaves.iter().copied());
            for (axis, field) in gradient.iter_mut().enumerate() {
                let diffusion = medium.means(&equation.diffusion[axis], &blocks, Nudge::NONE)?;
                let drive =
                    equation.drive.get(axis).map(|drive| medium.means(drive, &blocks, Nudge::NONE)).transpose()?;
                for (k, flux) in fluxes.iter().enumerate() {
                    let (turn, cell) = (k / Shape::<D>::CELLS, k % Shape::<D>::CELLS);
                    let lane = turn * Shape::<D>::STRIDE + cell;
                    if diffusion[lane] > 0.0 {
                        field.as_flattened_mut()[leaves[turn] as usize * Shape::<D>::STRIDE + cell] =
                            drive.as_ref().map_or(0.0, |drive| drive[lane]) - flux[axis] / diffusion[lane];
                    }
                }
            }
        }
        Ok(())
    }
}
