//! What flows where: through the walls, out of the sources, and through each cell.

use super::Operator;
use super::tilts::tilts;
use crate::blocks::cut::Link;
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::blocks::mesh::{Cell, Forest, Ghosts, Shape, Side, surroundings};
use crate::case::Form;
use crate::parallel::{Extent, Isa, LANES, Lanes, Tile, sweep, total, vectorized};

impl<const D: usize> Operator<D> {
    /// The flow into the domain through each side, diffusive and advective. `u` gives the value of a cell.
    pub fn inflow(&self, forest: &Forest<D>, u: impl Fn(usize) -> f64) -> Vec<f64> {
        let (mut of_box, mut of_cutouts) = ([0.0; 6], vec![0.0; self.case.boundary.names.len() - 2 * D]);
        for face in self.walls.all() {
            let sum = if face.wall < 2 * D { &mut of_box[face.wall] } else { &mut of_cutouts[face.wall - 2 * D] };
            *sum += face.inflow(u(face.cell.of::<D>(face.block)));
        }
        self.tensor.iter().for_each(|tensor| tensor.add_inflow::<D>(&u, &mut of_box));
        let mut inflow = forest.ranks.sums(of_box)[..2 * D].to_vec();
        if self.case.domain.has_cutouts() {
            let (count, all) = (of_cutouts.len(), forest.ranks.joined(of_cutouts));
            inflow.extend((0..count).map(|wall| all[wall..].iter().step_by(count).sum::<f64>()));
        }
        inflow
    }

    /// Of u on this rank's part of the walls.
    pub fn wall_range(&self, u: &[f64]) -> Extent {
        self.walls.range::<D>(u)
    }

    /// ∫ reaction · u, with the slope of a source that depends on u, and in advective form ∫ u ∇·velocity.
    pub fn production(&self, forest: &Forest<D>, u: impl Fn(usize) -> f64 + Sync) -> f64 {
        let equation = &self.case.equation;
        if equation.reaction.is_zero() && !equation.has_flow() && !equation.has_tangent() {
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
        let at_cutouts =
            self.walls.cut.iter().map(|face| (face.flow + face.coefficient()) * u(face.cell.of::<D>(face.block)));
        let interfaces = self.interfaces.crossings::<D>().filter(|(_, [_, coarse], _)| {
            equation.form == Form::Advective && forest.owns(Forest::<D>::locate(*coarse).0)
        });
        let at_interfaces = interfaces.map(|(_, [_, coarse], face)| {
            (face.coarse_flow / (Shape::<D>::CHILDREN / 2) as f64 - face.flow) * u(coarse)
        });
        forest.ranks.sum(inside + at_walls.chain(at_cutouts).sum::<f64>() + at_interfaces.sum::<f64>())
    }

    /// A cell that a cutout cuts gets the flux that its faces give over their open area. One whose link ends at a wall
    /// has the flux of that tie in its place.
    fn mend_cut_fluxes(&self, forest: &Forest<D>, u: &[f64], vectors: &mut [[f64; 3]]) {
        for (leaf, block) in
            self.cut.blocks.iter().filter(|(leaf, _)| self.case.domain.has_cutouts() && forest.owns(*leaf))
        {
            let (place, first) = (forest.place(*leaf), forest.leaves().partition_point(|other| other < leaf));
            let (links, own) = (self.cuts.links(block, place, self.time), &mut vectors[first * Shape::<D>::CELLS..]);
            let mut shares = vec![[0.0; D]; Shape::<D>::CELLS];
            for (tie, face) in links.ties.iter().zip(self.walls.cut_in(*leaf)).filter(|(tie, _)| tie.ends_a_link()) {
                let (axis, area) = tie
                    .strand
                    .direction
                    .iter()
                    .position(|&along| along != 0.0)
                    .map_or((0, 1.0), |axis| (axis, tie.strand.section));
                let sign = (tie.point[axis] - forest.grid.centre(place, tie.cell)[axis]).signum();
                let inflow = face.inflow(u[tie.cell.of::<D>(*leaf)])
                    / self.case.domain.metric(tie.point[0]).max(f64::MIN_POSITIVE);
                own[tie.cell.0][axis] -= sign * inflow / area / 2.0;
                shares[tie.cell.0][axis] += 0.5;
            }
            for (cell, side) in Cell::all::<D>().flat_map(|cell| Side::all::<D>().map(move |side| (cell, side))) {
                let conducting = |link: &Link| link.strands.iter().map(|strand| strand.section).sum::<f64>();
                let is_plain = |link: &&Link| link.aperture == 1.0 && !link.strands.is_empty();
                shares[cell.0][side.axis] +=
                    links.find(cell, side).filter(|link| !is_plain(link)).map_or(1.0, conducting) / 2.0;
            }
            for (vector, shares) in own.iter_mut().zip(shares) {
                (0..D)
                    .for_each(|axis| vector[axis] = if shares[axis] > 0.0 { vector[axis] / shares[axis] } else { 0.0 });
            }
        }
    }

    /// What leaves each cell of a tile through each side, but for cross terms. At an interface it is that of the leaf's
    /// uniform mesh. Parents must hold the means of their children.
    #[inline(always)]
    pub(super) fn outflows<I: Isa>(
        &self,
        isa: I,
        forest: &Forest<D>,
        u: &[Tile<f64>],
        leaf: u32,
        z: usize,
    ) -> [[I::F64; 2]; D] {
        let (index, ghosts) = (tile::<D>(self.slots.of(leaf), z), Ghosts { walls: None, interpolates: true });
        let (rows, values) =
            (self.rows.reader().read::<f64, _>(isa, index), surroundings(isa, forest, u, ghosts, leaf, z));
        let mut outflows = self.deferred_outflows(isa, forest, (&self.slopes.values, 1.0), leaf, z);
        for_sides!(D, |side| {
            let Side { axis, end } = side;
            let mut outflow = rows.sides[axis][end] * (values.centre - values.sides[axis][end]);
            if let Some(flows) = &self.flows {
                outflow = outflow + flows.reader().read::<f64, _>(isa, index).sides[axis][end] * values.centre;
            }
            if let Some(driven) = &self.driven {
                outflow = outflow + driven.reader().read::<f64, _>(isa, index).sides[axis][end];
            }
            if forest.links(leaf).walls.has(side) {
                let mut through = [0.0; LANES];
                for cell in side.cells::<D>().filter(|cell| cell.tile() == z) {
                    let face = self.walls.find(leaf, cell, side);
                    through[cell.lane()] = face.map_or(0.0, |face| -face.inflow(u.as_flattened()[cell.of::<D>(leaf)]));
                }
                outflow = along_edge(outflow, isa.load(&through), side, z);
            }
            outflows[axis][end] = outflow + outflows[axis][end];
        });
        outflows
    }

    /// For each cell, the mean along each axis of the fluxes through its two faces, for each unit of area.
    /// Parents must hold the means of their children.
    pub fn flux_vectors(&self, forest: &Forest<D>, u: &[Tile<f64>]) -> Vec<[f64; 3]> {
        let medium = self.medium(forest, u);
        let mut vectors = Vec::with_capacity(forest.leaves().len() * Shape::<D>::CELLS);
        let tilts: Vec<_> = (0..D).filter(|_| self.tensor.is_some()).map(|axis| tilts(&medium, u, axis)).collect();
        vectorized!(|isa| for &leaf in forest.leaves() {
            let (links, place) = (forest.links(leaf), forest.place(leaf));
            for z in 0..Shape::<D>::TILES {
                let (index, outflows) = (tile::<D>(self.slots.of(leaf), z), self.outflows(isa, forest, u, leaf, z));
                let mut along = [isa.splat(0.0f64); 3];
                for_sides!(D, |side| {
                    let (Side { axis, end }, mut outflow) = (side, outflows[side.axis][side.end]);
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
                    if self.case.domain.is_radial() {
                        areas = std::array::from_fn(|lane| medium.area(place, Cell(lane), side).max(f64::MIN_POSITIVE));
                    }
                    along[axis] = along[axis] + outflow * isa.splat(side.sign() / 2.0) / isa.load(&areas);
                });
                let along = [along[0].tile(), along[1].tile(), along[2].tile()];
                vectors.extend(
                    (0..Shape::<D>::CELLS.min(LANES)).map(|lane| [along[0][lane], along[1][lane], along[2][lane]]),
                );
            }
        });
        self.mend_cut_fluxes(forest, u.as_flattened(), &mut vectors);
        vectors
    }
}
