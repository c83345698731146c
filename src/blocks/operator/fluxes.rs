//! What flows where: through the walls, out of the sources, and through each cell.

use super::Operator;
use super::medium::Medium;
use super::tilts::tilts;
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::blocks::mesh::{Cell, Forest, Ghosts, Shape, Side, surroundings};
use crate::case::Form;
use crate::parallel::{Extent, Isa, LANES, Lanes, Tile, sweep, total, vectorized};

impl<const D: usize> Operator<D> {
    /// The flow into the domain through each side, diffusive and advective. `u` gives the value of a cell.
    pub fn inflow(&self, forest: &Forest<D>, u: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut inflow = [0.0; 6];
        for face in &self.walls.faces {
            inflow[face.side.index()] += face.inflow(u(face.cell.of::<D>(face.block)));
        }
        self.tensor.iter().for_each(|tensor| tensor.add_inflow::<D>(&u, &mut inflow));
        forest.ranks.sums(inflow)[..2 * D].to_vec()
    }

    /// Of u on this rank's part of the walls.
    pub fn wall_range(&self, u: &[f64]) -> Extent {
        self.walls.range::<D>(u)
    }

    /// ∫ reaction · u, with the slope of a source that depends on u, and in advective form ∫ u ∇·velocity.
    pub fn production(&self, forest: &Forest<D>, u: impl Fn(usize) -> f64 + Sync) -> f64 {
        let equation = &self.case.equation;
        if equation.reaction.is_zero() && !equation.has_flow() && !equation.has_kinetics() {
            return 0.0;
        }
        let inside: f64 = sweep(forest.leaves(), (), |leaves, ()| {
            vectorized!(|isa| {
                let mut sum = isa.splat(0.0f64);
                for (&leaf, z) in leaves.iter().flat_map(|leaf| (0..Shape::<D>::TILES).map(move |z| (leaf, z))) {
                    let index = tile::<D>(self.slots.of(leaf), z);
                    // In conservative form the centre holds the divergence, which this takes out again.
                    let mut gain = isa.splat(0.0f64) - self.rows.reader().read::<f64, _>(isa, index).centre;
                    if let Some(flows) = &self.flows {
                        let flows = flows.reader().read::<f64, _>(isa, index);
                        for_sides!(D, |side| gain = gain + flows.sides[side.axis][side.end]);
                    }
                    sum = sum
                        + gain
                            * isa.load::<f64>(&std::array::from_fn(|lane| {
                                u(tile::<D>(leaf as usize, z) * LANES + lane)
                            }));
                }
                total(sum)
            })
        });
        let at_walls =
            self.walls.faces.iter().map(|face| (face.flow - face.coupling()[1]) * u(face.cell.of::<D>(face.block)));
        let interfaces = self.interfaces.crossings::<D>().filter(|(_, [_, coarse], _)| {
            equation.form == Form::Advective && forest.owns(Forest::<D>::locate(*coarse).0)
        });
        let at_interfaces = interfaces.map(|(_, [_, coarse], face)| {
            (face.coarse_flow / (Shape::<D>::CHILDREN / 2) as f64 - face.flow) * u(coarse)
        });
        forest.ranks.sum(inside + at_walls.sum::<f64>() + at_interfaces.sum::<f64>())
    }

    /// For each unknown, the mean along each axis of the fluxes through its two faces, for each unit of area.
    /// Parents must hold the means of their children.
    pub fn flux_vectors(&self, forest: &Forest<D>, u: &[Tile<f64>]) -> Vec<[f64; 3]> {
        let (medium, ghosts) =
            (Medium::new(&self.case, forest, self.time, u), Ghosts { walls: None, interpolates: true });
        let mut vectors = Vec::with_capacity(forest.leaves().len() * Shape::<D>::CELLS);
        let tilts: Vec<_> = (0..D).filter(|_| self.tensor.is_some()).map(|axis| tilts(&medium, u, axis)).collect();
        vectorized!(|isa| for &leaf in forest.leaves() {
            let (links, place) = (forest.links(leaf), forest.place(leaf));
            for z in 0..Shape::<D>::TILES {
                let (index, values) =
                    (tile::<D>(self.slots.of(leaf), z), surroundings(isa, forest, u, ghosts, leaf, z));
                let (rows, deferred) = (
                    self.rows.reader().read::<f64, _>(isa, index),
                    self.deferred_outflows(isa, forest, (&self.slopes.values, 1.0), leaf, z),
                );
                let mut along = [isa.splat(0.0f64); 3];
                for_sides!(D, |side| {
                    let Side { axis, end } = side;
                    let mut outflow = rows.sides[axis][end] * (values.centre - values.sides[axis][end]);
                    if let Some(flows) = &self.flows {
                        outflow = outflow + flows.reader().read::<f64, _>(isa, index).sides[axis][end] * values.centre;
                    }
                    if links.walls.has(side) {
                        let mut through = [0.0; LANES];
                        for cell in side.cells::<D>().filter(|cell| cell.tile() == z) {
                            through[cell.lane()] = self
                                .walls
                                .find(leaf, cell, side)
                                .map_or(0.0, |face| -face.inflow(u.as_flattened()[cell.of::<D>(leaf)]));
                        }
                        outflow = along_edge(outflow, isa.load(&through), side, z);
                    }
                    if let Some(conductances) = &self.conductances {
                        let tilts = around(isa, &tilts[axis], links, leaf, z);
                        let mut both = tilts.centre + tilts.sides[axis][end];
                        if links.coarser.union(links.finer).has(side) {
                            both = along_edge(both, tilts.centre + tilts.centre, side, z);
                        }
                        let conductance = conductances.reader().read::<f64, _>(isa, index).sides[axis][end];
                        outflow = outflow - conductance * both * isa.splat(side.sign());
                    }
                    let mut areas = [forest.grid.area(place.level, axis); LANES];
                    if self.case.domain.is_axisymmetric() {
                        areas = std::array::from_fn(|lane| medium.area(place, Cell(lane), side).max(f64::MIN_POSITIVE));
                    }
                    along[axis] =
                        along[axis] + (outflow + deferred[axis][end]) * isa.splat(side.sign() / 2.0) / isa.load(&areas);
                });
                let along = [along[0].tile(), along[1].tile(), along[2].tile()];
                vectors.extend(
                    (0..Shape::<D>::CELLS.min(LANES)).map(|lane| [along[0][lane], along[1][lane], along[2][lane]]),
                );
            }
        });
        vectors
    }
}
