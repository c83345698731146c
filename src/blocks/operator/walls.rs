//! The faces of cells on the boundary.
//!
//! With G the conductance of the half cell, every condition puts the wall's value at
//!
//! ```text
//! u_wall = u + hold · (datum − u) + flux / G,
//! ```
//!
//! and the diffusive inflow is G (u_wall − u). A flow carries u + reach · (u_wall − u). A flux that depends
//! on u is replaced by its tangent at the wall's value, which Newton's method finds for each face.
//!
//! Under a full tensor, a gradient along the wall drives a flux through it too. The wall's value is then that of a cell
//! whose u is less its tilt; see `tilts`.

use super::advection::central_share;
use super::halves::Half;
use super::lattice::Block;
use super::medium::Medium;
use super::tilts::leans;
use crate::blocks::mesh::{Cell, Side, WallValues};
use crate::case::{Advection, Condition, Result};
use crate::discretisation::Tangent;
use crate::expr::Points;
use crate::parallel::Extent;

/// Newton's method on a face ends at this relative change, or after enough steps to come down from a wild start.
const SETTLED: f64 = 1e-13;
const NEWTON_STEPS: usize = 60;

/// A flow through a wall below this share of its conductance is the rounding of a zero.
const NO_FLOW: f64 = 1e-12;

#[derive(Clone, Copy, Debug)]
pub struct Face {
    /// The position of its block among those sampled; in [`Walls`], the block's number.
    pub block: u32,
    pub cell: Cell,
    pub side: Side,
    area: f64,
    pub conductance: f64,
    /// Outward.
    pub flow: f64,
    reach: f64,
    hold: f64,
    pub datum: f64,
    pub flux: f64,
    /// The tilt for a unit rise of u from cell to cell along each axis.
    leans: [f64; 3],
    /// The transfer coefficient and the flux of its condition, unless that gives a value.
    pub exterior: Option<[f64; 2]>,
}

impl Face {
    /// The face's T in K.
    pub fn coefficient(&self) -> f64 {
        self.hold * (self.conductance - self.reach * self.flow)
    }

    /// The conductance and the flow, as far as they tie the cell to the wall.
    pub fn coupling(&self) -> [f64; 2] {
        [self.hold * self.conductance, self.hold * self.flow]
    }

    /// The face's part of b.
    pub fn load(&self) -> f64 {
        self.coefficient() * self.datum + self.flux - self.flow * self.reach * self.lift()
    }

    fn lift(&self) -> f64 {
        if self.conductance > 0.0 { self.flux / self.conductance } else { 0.0 }
    }

    pub fn value(&self, u: f64) -> f64 {
        u + self.hold * (self.datum - u) + self.lift()
    }

    /// By how much the wall's condition sees the cell of `leaf` below its u, from differences within the leaf.
    fn tilt<const D: usize>(&self, leaf: u32, u: &[f64]) -> f64 {
        let rise = |axis: usize| {
            let ends = [self.cell.along(axis).saturating_sub(1), (self.cell.along(axis) + 1).min(3)];
            let [lower, upper] = ends.map(|at| u[self.cell.with(axis, at).of::<D>(leaf)]);
            (upper - lower) / (ends[1] - ends[0]) as f64
        };
        self.side.sign()
            * (0..D).filter(|&axis| self.leans[axis] != 0.0).map(|axis| self.leans[axis] * rise(axis)).sum::<f64>()
    }

    pub fn inflow(&self, u: f64) -> f64 {
        let carried = u + self.reach * (self.value(u) - u);
        self.conductance * self.hold * (self.datum - u) + self.flux - self.flow * carried
    }

    /// Takes the condition that `flux + transfer · (datum − u_wall)` enters through each unit of area.
    fn exchange(&mut self, flux: f64, transfer: f64, datum: f64) {
        let outer = transfer * self.area;
        self.hold = if outer > 0.0 { outer / (outer + self.conductance) } else { 0.0 };
        (self.datum, self.flux) = (datum, flux * self.area * (1.0 - self.hold));
        self.exterior = Some([transfer.max(0.0), flux]);
    }
}

/// The wall faces of some blocks, side by side.
pub fn sample<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Face>> {
    let (case, grid, time, mut all) = (medium.case, &medium.forest.grid, medium.time, Vec::new());
    for side in Side::all::<D>() {
        let touching = (0..blocks.len()).filter(|&k| grid.beyond(blocks[k].1, side).is_none());
        let cells: Vec<_> = touching.flat_map(|k| side.cells::<D>().map(move |cell| (k, cell))).collect();
        if cells.is_empty() {
            continue;
        }
        let inside: Vec<f64> = cells.iter().map(|&(k, cell)| medium.u(blocks[k].0, cell)).collect();
        let mut on_wall = medium.with_u(
            cells.iter().map(|&(k, cell)| grid.face(blocks[k].1, cell, side)).collect(),
            inside.iter().copied(),
        );
        let shape = |face: usize| medium.face(blocks[cells[face].0].1, cells[face].1, side);
        let conditions = case.boundary.conditions(side.index(), &on_wall, shape, time)?;
        let blank = |&(k, cell): &(usize, Cell)| {
            let area = medium.area(blocks[k].1, cell, side);
            Face {
                block: k as u32,
                cell,
                side,
                area,
                conductance: 0.0,
                flow: 0.0,
                reach: 0.0,
                hold: 0.0,
                datum: 0.0,
                flux: 0.0,
                leans: [0.0; 3],
                exterior: None,
            }
        };
        let mut faces: Vec<Face> = cells.iter().map(blank).collect();
        for (condition, own) in &conditions {
            let Condition::Value(formula) = &**condition else { continue };
            for (&k, value) in own.iter().zip(formula.evaluate(&on_wall.select(own), time)?) {
                (faces[k].hold, faces[k].datum) = (1.0, value);
            }
        }

        let half = |(face, &u): (&Face, &f64)| {
            Half::between(blocks[face.block as usize].1, face.cell, side.end, [u, face.value(u)])
        };
        let halves: Vec<_> = faces.iter().zip(&inside).map(half).collect();
        on_wall = medium.with_u(on_wall, faces.iter().zip(&inside).map(|(face, &u)| face.value(u)));
        let (resistivities, velocity) =
            (medium.resistivities(side.axis, &halves)?, case.equation.velocity[side.axis].at(&on_wall, time)?);
        for (k, face) in faces.iter_mut().enumerate() {
            face.conductance = 2.0 * face.area / grid.widths(halves[k].place.level)[side.axis] / resistivities[k];
            face.flow = side.sign() * face.area * velocity[k];
            face.reach = match face.hold {
                1.0 if face.flow < 0.0 => 1.0,
                1.0 => central_share(case.equation.advection, face.conductance, face.flow, 1.0),
                // A flux says little about the wall's value where diffusion is weak.
                _ if face.flow < 0.0 => central_share(Advection::Auto, face.conductance, -face.flow, 1.0),
                _ => [case.equation.advection, Advection::Auto]
                    .map(|scheme| central_share(scheme, face.conductance, face.flow, 1.0))
                    .into_iter()
                    .fold(1.0, f64::min),
            };
        }
        if case.equation.has_cross_terms() {
            let centres = medium
                .with_u(halves.iter().map(|half| grid.centre(half.place, half.cell)).collect(), inside.iter().copied());
            for (k, tensor) in case.equation.tensors::<D>(&centres, time)?.iter().enumerate() {
                faces[k].leans[..D].copy_from_slice(&leans(tensor, side.axis, grid.widths(halves[k].place.level)));
                if medium.has_u() {
                    on_wall.u[k] -= (1.0 - faces[k].hold) * faces[k].tilt::<D>(blocks[cells[k].0].0, medium.all_u());
                }
            }
        }
        for (condition, own) in &conditions {
            let mut part: Vec<Face> = own.iter().map(|&k| faces[k]).collect();
            exchange(condition, on_wall.select(own), time, &mut part)?;
            own.iter().zip(part).for_each(|(&k, face)| faces[k] = face);
        }
        all.append(&mut faces);
    }
    Ok(all)
}

/// Applies a `flux` or `transfer` condition. The u of `points` starts as that of the cells.
fn exchange(condition: &Condition, mut points: Points, time: f64, faces: &mut [Face]) -> Result<()> {
    if matches!(condition, Condition::Value(_)) || !condition.varies_with_u() {
        let terms = faces.iter_mut().zip(condition.exchange(&points, time)?);
        terms.for_each(|(face, [flux, transfer, ambient])| face.exchange(flux, transfer, ambient));
        return Ok(());
    }
    let inside = points.u.clone();
    for _ in 0..NEWTON_STEPS {
        let Tangent { values, slopes } =
            Tangent::new(&points.u, false, |nudge| condition.inflows(&points.nudged(nudge), time))?;
        let mut settled = true;
        for (k, (face, wall)) in faces.iter_mut().zip(&mut points.u).enumerate() {
            face.exchange(values[k], -slopes[k], *wall);
            let next = face.value(inside[k]);
            settled &= (next - *wall).abs() <= SETTLED * next.abs();
            *wall = next;
        }
        if settled {
            break;
        }
    }
    Ok(())
}

/// The wall faces of leaves, sorted by side, block and cell.
#[derive(Debug, Default)]
pub struct Walls {
    pub faces: Vec<Face>,
    ghosts: Vec<Face>,
    pub hold_a_value: bool,
    /// Whether more than rounding flows through.
    pub are_crossed: bool,
}

impl Walls {
    pub fn new<const D: usize>(medium: &Medium<'_, D>) -> Result<Self> {
        let forest = medium.forest;
        let of = |leaves: &[u32]| {
            let touching = medium.blocks(leaves.iter().copied().filter(|&leaf| forest.links(leaf).walls.any()));
            let mut faces = sample(medium, &touching)?;
            faces.iter_mut().for_each(|face| face.block = touching[face.block as usize].0);
            Ok(faces)
        };
        let faces = of(forest.leaves())?;
        Ok(Self {
            ghosts: of(&forest.ghost_leaves())?,
            // A diffusion that vanishes at this u need not at the next.
            hold_a_value: faces
                .iter()
                .any(|face| face.coefficient() != 0.0 || face.hold > 0.0 && medium.case.is_nonlinear()),
            are_crossed: faces.iter().any(|face| face.flow.abs() > NO_FLOW * face.conductance),
            faces,
        })
    }

    fn turn(&self, leaf: u32, cell: Cell, side: Side) -> Option<usize> {
        [(0, &self.faces), (self.faces.len(), &self.ghosts)].into_iter().find_map(|(first, faces)| {
            let at = faces.binary_search_by_key(&(side, leaf, cell.0), |face| (face.side, face.block, face.cell.0));
            at.ok().map(|at| first + at)
        })
    }

    fn face(&self, turn: usize) -> &Face {
        self.faces.get(turn).unwrap_or_else(|| &self.ghosts[turn - self.faces.len()])
    }

    pub fn find(&self, leaf: u32, cell: Cell, side: Side) -> Option<&Face> {
        self.turn(leaf, cell, side).map(|turn| self.face(turn))
    }

    /// Of this rank's leaves and ghosts, with the tilts of `u`. Any other wall counts as insulated.
    pub fn values<const D: usize>(&self, u: &[f64]) -> impl WallValues + use<'_, D> {
        let tilts: Vec<f64> = self.faces.iter().chain(&self.ghosts).map(|face| face.tilt::<D>(face.block, u)).collect();
        move |leaf: u32, cell: Cell, side: Side, value: f64| {
            self.turn(leaf, cell, side).map_or(value, |turn| self.face(turn).value(value - tilts[turn]))
        }
    }

    /// The same for a change of u, in which the walls' data have no part.
    pub fn changes(&self) -> impl WallValues + use<'_> {
        |leaf: u32, cell: Cell, side: Side, change: f64| {
            self.turn(leaf, cell, side).map_or(change, |turn| (1.0 - self.face(turn).hold) * change)
        }
    }

    /// Of u on this rank's part of the walls.
    pub fn range<const D: usize>(&self, u: &[f64]) -> Extent {
        Extent::of(
            self.faces.iter().map(|face| face.value(u[face.cell.of::<D>(face.block)] - face.tilt::<D>(face.block, u))),
        )
    }
}
