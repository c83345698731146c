//! The rows of K for blocks of a uniform mesh.
//!
//! The diffusive conductance between two cells is that of their halves in series,
//! G = (area / width) · 2 / (1/k + 1/kₛ). In a linear problem the rows depend on a block's place alone.

use std::array;

use super::halves::Half;
use super::lattice::{Block, centres_with_halos, face_centres};
use super::medium::Medium;
use super::{advection, walls};
use crate::blocks::mesh::tiles::{for_sides, shift, step, tile};
use crate::blocks::mesh::{Cell, Shape, Side};
use crate::case::{Coefficient, Form, Result, Sampling};
use crate::discretisation::Tangent;
use crate::expr::Nudge;
use crate::parallel::{Extent, Isa, LANES, Lanes, Rows, Stencil, Tile, vectorized};

const NO_ROWS: Tile<f64> = [0.0; LANES];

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

fn conductances<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Rows<f64, D>>> {
    let (grid, diffusion) = (&medium.forest.grid, &medium.case.equation.diffusion);
    let nonlinear = diffusion.iter().any(Coefficient::varies_with_state);
    let mut all = if nonlinear {
        vec![Stencil::filled(NO_ROWS); tile::<D>(blocks.len(), 0)]
    } else {
        from_centres(medium, blocks)?
    };
    let distinct = &diffusion[..if medium.case.equation.is_isotropic() { 1 } else { D }];
    let surveys: Vec<_> =
        distinct.iter().filter_map(|along| along.survey(medium.time)).filter(|survey| medium.may_mix(survey)).collect();
    let layers = medium.case.equation.source_layers();
    let is_cut = |place| {
        surveys.iter().any(|survey| medium.sampling(survey, place) == Sampling::Pieces)
            || layers.as_ref().is_some_and(|layers| layers.plane_through(&medium.extent(place, Cell(0), 4)).is_some())
    };
    let is_near_a_cut = |place| Side::all::<D>().filter_map(|side| grid.beyond(place, side)).chain([place]).any(is_cut);
    let by_halves = (0..blocks.len())
        .filter(|&k| nonlinear || (!surveys.is_empty() || layers.is_some()) && is_near_a_cut(blocks[k].1));
    let cells: Vec<_> = by_halves.flat_map(|k| Cell::all::<D>().map(move |cell| (k, cell))).collect();
    // A diffusion of u alone is the same in both halves.
    let is_alike = |along: &Coefficient| along.survey(medium.time).is_none() && along.inputs().is_empty();
    let count = if layers.is_none() && distinct.iter().all(is_alike) { 1 } else { 2 };
    let mut halves = Vec::with_capacity(count * cells.len());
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
            halves.push(own);
            if count == 2 {
                let next = if cell.touches(side) { grid.beyond(place, side) } else { Some(place) };
                halves.push(next.map_or(own, |place| Half {
                    place,
                    cell: cell.beyond(side),
                    end: 1 - side.end,
                    ..own
                }));
            }
        }
        for (&(k, cell, side), pair) in faces.iter().zip(medium.resistivities(axis, &halves)?.chunks_exact(count)) {
            let conductance = shape(medium, blocks[k].1.level, side) / (pair[0] + pair[count - 1]);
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

/// The conductances if each cell is of the material at its centre.
fn from_centres<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Rows<f64, D>>> {
    let (equation, points) = (&medium.case.equation, centres_with_halos(&medium.forest.grid, blocks));
    let distinct = if equation.is_isotropic() { 1 } else { D };
    let diffusion = equation.diffusion[..distinct].iter().map(|along| along.at(&points, medium.time));
    let mut resistivities = diffusion.collect::<Result<Vec<_>>>()?;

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
                    let (cells, halos) =
                        resistivities[side.axis % distinct].split_at(blocks.len() * Shape::<D>::STRIDE);
                    let cells = cells.as_chunks::<LANES>().0;
                    let halo = &halos[(2 * D * k + side.index()) * Shape::<D>::FACES..][..Shape::<D>::FACES];
                    let beyond = match step(side, z) {
                        (true, _) => {
                            array::from_fn(|lane| halo[Cell(LANES * z + lane).face(side.axis) % Shape::<D>::FACES])
                        }
                        (false, z) => cells[tile::<D>(k, z)],
                    };
                    let own = isa.load(&cells[tile::<D>(k, z)]);
                    let conductance =
                        isa.splat(shape(medium, place.level, side)) / (own + shift(own, isa.load(&beyond), side));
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
    fn add_reaction(&mut self, medium: &Medium<'_, D>, blocks: &[Block<D>], densities: &[f64]) {
        for (k, (rows, densities)) in self.rows.iter_mut().zip(densities.as_chunks::<LANES>().0).enumerate() {
            let volume = medium.forest.grid.volume(blocks[k / Shape::<D>::TILES].1.level);
            rows.centre.iter_mut().zip(densities).for_each(|(centre, density)| *centre -= density * volume);
        }
    }

    /// The source and the reaction together, as their tangent at u.
    fn add_tangent(&mut self, medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<()> {
        let (equation, u) = (&medium.case.equation, medium.centres(blocks).u);
        let Tangent { values, slopes } =
            Tangent::new(&u, equation.source.has_ramps(), |nudge| medium.kinetics(blocks, nudge))?;
        self.sources = values.iter().zip(&slopes).zip(u).map(|((value, slope), u)| value - slope * u).collect();
        self.add_reaction(medium, blocks, &slopes);
        Ok(())
    }

    /// The volume that the velocity's formulas carry out through each side.
    fn sample_flows(&mut self, medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<()> {
        let (equation, grid, domain) = (&medium.case.equation, &medium.forest.grid, &medium.case.domain);
        for side in Side::all::<D>() {
            let on_faces = Medium::lanes(blocks).map(|(block, cell)| medium.across(block, cell, side));
            let faces = medium.with_u(face_centres(grid, blocks, side), on_faces.map(|[own, next]| (own + next) / 2.0));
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
