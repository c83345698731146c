//! The rows of K for blocks of a uniform mesh. In a linear problem they depend on a block's place alone.

use super::conductances::{NO_ROWS, conductances, used};
use super::lattice::{Block, face_centres};
use super::medium::Medium;
use super::{advection, walls};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Shape, Side};
use crate::case::{Form, Result};
use crate::discretisation::Tangent;
use crate::expr::Nudge;
use crate::parallel::{Extent, Isa, LANES, Lanes, Rows, Stencil, Tile, vectorized};

/// Tile by tile, for each block in turn.
#[derive(Default)]
pub struct Assembled<const D: usize> {
    pub rows: Vec<Rows<f64, D>>,
    /// The volume that leaves through each side in unit time; empty if nothing flows.
    pub flows: Vec<Rows<f64, D>>,
    /// See [`advection::excess`]; empty unless advection is limited.
    pub excesses: Vec<Rows<f64, D>>,
    /// G; empty unless diffusion has cross terms.
    pub conductances: Vec<Rows<f64, D>>,
    /// The fixed part of what the drive makes leave through each side; empty if there is no drive.
    pub driven: Vec<Rows<f64, D>>,
    /// With kinetics, the part of their tangent that does not depend on u; the rest is in the rows.
    pub sources: Vec<f64>,
}

pub fn assemble<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Assembled<D>> {
    let equation = &medium.case.equation;
    let mut assembled = Assembled { rows: conductances(medium, blocks)?, ..Assembled::default() };
    if equation.has_cross_terms() {
        assembled.conductances = assembled.rows.clone();
    }
    let mut drifts = Vec::new();
    if equation.has_drive() {
        [assembled.driven, drifts] = medium.drives_of_blocks(blocks, &assembled.rows)?;
    }
    if equation.has_tangent() {
        assembled.add_tangent(medium, blocks)?;
    } else if !equation.reaction.is_zero() && !equation.coupling.is_joint {
        assembled.add_reaction(medium, blocks, &medium.densities(&equation.reaction, blocks, Nudge::NONE)?);
    }
    if equation.has_flow() {
        assembled.add_advection(medium, blocks, &drifts)?;
    }
    for face in walls::of_cutouts(medium, blocks)? {
        let flow = if equation.form == Form::Conservative { face.flow } else { face.drift };
        assembled.rows[tile::<D>(face.block as usize, face.cell.tile())].centre[face.cell.lane()] +=
            face.coefficient() + flow;
    }
    for face in walls::of_the_box(medium, blocks)? {
        let (index, Side { axis, end }) = (tile::<D>(face.block as usize, face.cell.tile()), face.side);
        let [conductance, flow] = face.coupling();
        assembled.rows[index].centre[face.cell.lane()] += face.drift;
        let Assembled { rows, flows, excesses, conductances, .. } = &mut assembled;
        for (store, value) in [(rows, face.coefficient()), (flows, flow), (excesses, 0.0), (conductances, conductance)]
        {
            if let Some(rows) = store.get_mut(index) {
                rows.sides[axis][end][face.cell.lane()] = value;
            }
        }
    }
    Ok(assembled)
}

impl<const D: usize> Assembled<D> {
    fn add_reaction(&mut self, medium: &Medium<'_, D>, blocks: &[Block<D>], densities: &[f64]) {
        for (k, (rows, densities)) in self.rows.iter_mut().zip(densities.as_chunks::<LANES>().0).enumerate() {
            let volume = medium.forest.grid.volume(blocks[k / Shape::<D>::TILES].1.level);
            rows.centre.iter_mut().zip(densities).for_each(|(centre, density)| *centre -= density * volume);
        }
    }

    /// The source and the reaction together, as their tangent at u.
    fn add_tangent(&mut self, medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<()> {
        let (equation, u) = (&medium.case.equation, medium.u_in_lanes(blocks));
        let Tangent { values, slopes } =
            Tangent::within(medium.size_of_u, &u, equation.source.has_ramps(), |nudge| medium.kinetics(blocks, nudge))?;
        self.sources = values.iter().zip(&slopes).zip(u).map(|((value, slope), u)| value - slope * u).collect();
        self.add_reaction(medium, blocks, &slopes);
        Ok(())
    }

    /// The volume that the velocity's formulas carry out through each side.
    fn sample_flows(&mut self, medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<()> {
        let (equation, grid, domain) = (&medium.case.equation, &medium.forest.grid, &medium.case.domain);
        for side in Side::all::<D>() {
            let mut faces = face_centres(grid, blocks, side);
            if equation.velocity[side.axis].varies_with_u() {
                let [own, next] = medium.across_all(blocks, side);
                faces.u = own.iter().zip(next).map(|(own, next)| (own + next) / 2.0).collect();
            }
            let faces = medium.with_inputs(faces, equation.velocity[side.axis].inputs());
            let mut velocity = equation.velocity[side.axis].at(&faces, medium.time)?;
            velocity
                .iter_mut()
                .zip(&faces.coordinates[0])
                .for_each(|(velocity, &radius)| *velocity *= domain.metric(radius));
            vectorized!(|isa| for (k, velocity) in velocity.as_chunks::<LANES>().0.iter().enumerate() {
                let area = side.sign() * grid.area(blocks[k / Shape::<D>::TILES].1.level, side.axis);
                self.flows[k].sides[side.axis][side.end] = (isa.load(&used::<D>(*velocity)) * isa.splat(area)).tile();
            });
        }
        medium.put_links(blocks, true, &mut self.flows)
    }

    /// `drifts` is empty without a drive. They are conservative in either form.
    fn add_advection(&mut self, medium: &Medium<'_, D>, blocks: &[Block<D>], drifts: &[Rows<f64, D>]) -> Result<()> {
        let equation = &medium.case.equation;
        self.flows = vec![Stencil::filled(NO_ROWS); self.rows.len()];
        if equation.limits_advection() {
            self.excesses = self.flows.clone();
        }
        if equation.has_velocity() {
            self.sample_flows(medium, blocks)?;
        }
        for (&(block, _), flows) in blocks.iter().zip(self.flows.chunks_exact_mut(Shape::<D>::TILES)) {
            medium.lent_outflows(block).inspect(|lent| flows.copy_from_slice(lent));
        }
        vectorized!(|isa| for (k, (rows, flows)) in self.rows.iter_mut().zip(&mut self.flows).enumerate() {
            for Side { axis, end } in Side::all::<D>() {
                let (conductance, mut flow) = (isa.load(&rows.sides[axis][end]), isa.load(&flows.sides[axis][end]));
                if equation.form == Form::Conservative {
                    rows.centre = (isa.load(&rows.centre) + flow).tile();
                }
                if let Some(drifts) = drifts.get(k) {
                    let drift = isa.load(&drifts.sides[axis][end]);
                    flow = flow + drift;
                    (rows.centre, flows.sides[axis][end]) = ((isa.load(&rows.centre) + drift).tile(), flow.tile());
                }
                rows.sides[axis][end] = advection::coefficient(isa, equation.advection, conductance, flow).tile();
                if let Some(excesses) = self.excesses.get_mut(k) {
                    excesses.sides[axis][end] = advection::excess(isa, equation.advection, conductance, flow).tile();
                }
            }
        });
        if equation.limits_advection() {
            medium.drop_excesses(blocks, &mut self.excesses);
        }
        Ok(())
    }
}

/// The range of the entries of some rows, and zero.
pub(super) fn extent<const D: usize>(rows: &[Rows<f64, D>]) -> Extent {
    vectorized!(|isa| {
        let (mut min, mut max) = (isa.splat(0.0f64), isa.splat(0.0f64));
        for entries in bytemuck::cast_slice::<_, Tile<f64>>(rows) {
            (min, max) = (min.min(isa.load(entries)), max.max(isa.load(entries)));
        }
        Extent::of(min.tile().into_iter().chain(max.tile()))
    })
}
