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
//! On a cutout the half cell is a tie. Its G is negative where u is continued to a centre beyond the wall.
//!
//! Under a full tensor, a gradient along the wall drives a flux through it too. The wall's value is then that of a cell
//! whose u is less its tilt; see `tilts`.

use std::borrow::Cow;

use super::advection::central_share;
use super::halves::Half;
use super::lattice::Block;
use super::medium::Medium;
use super::tilts::leans;
use crate::blocks::cut::{CutLeaves, Link, Stand, Tie};
use crate::blocks::mesh::{Cell, Side, WallValues};
use crate::case::{Advection, Case, Condition, Result, Shape};
use crate::discretisation::Tangent;
use crate::expr::{Interval, Points};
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
    /// That of the box. It means nothing on a cutout.
    pub side: Side,
    /// Its place in the boundary's names.
    pub wall: usize,
    /// Whether its value is that of u on the wall.
    pub is_telling: bool,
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
    fn new(block: usize, cell: Cell, side: Side, wall: usize, area: f64) -> Self {
        let [conductance, flow, reach, hold, datum, flux] = [0.0; 6];
        let (block, is_telling, leans, exterior) = (block as u32, true, [0.0; 3], None);
        Self { block, cell, side, wall, is_telling, area, conductance, flow, reach, hold, datum, flux, leans, exterior }
    }

    /// Takes the conductance of its half cell, and the volume that leaves through it in unit time.
    fn connect(&mut self, advection: Advection, conductance: f64, flow: f64) {
        // A value cannot be continued to a centre beyond its wall.
        (self.conductance, self.flow) = (if self.hold == 1.0 { conductance.abs() } else { conductance }, flow);
        self.reach = match self.hold {
            1.0 if flow < 0.0 => 1.0,
            1.0 => central_share(advection, self.conductance, flow, 1.0),
            _ if conductance < 0.0 => 0.0,
            // A flux says little about the wall's value where diffusion is weak.
            _ if flow < 0.0 => central_share(Advection::Auto, conductance, -flow, 1.0),
            _ => [advection, Advection::Auto]
                .map(|scheme| central_share(scheme, conductance, flow, 1.0))
                .into_iter()
                .fold(1.0, f64::min),
        };
    }

    /// Whether it ties u to a level. A diffusion that vanishes at this u need not at the next.
    pub fn holds_u(&self, case: &Case) -> bool {
        self.coefficient() != 0.0 || self.hold != 0.0 && case.is_nonlinear()
    }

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
        if self.conductance != 0.0 { self.flux / self.conductance } else { 0.0 }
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
        if self.conductance < 0.0 {
            // Beyond the wall, the centre must not take back more than half of the outer resistance.
            self.conductance = self.conductance.min(-2.0 * outer);
        }
        self.hold = if outer > 0.0 { outer / (outer + self.conductance) } else { 0.0 };
        (self.datum, self.flux) = (datum, flux * self.area * (1.0 - self.hold));
        self.exterior = Some([transfer.max(0.0), flux]);
    }
}

/// The conditions on some faces of one wall, each with the indices of those that it has.
type Conditions<'a> = Vec<(Cow<'a, Condition>, Vec<usize>)>;

/// Gives their values to the faces that have one. `on_wall` has the u of the cells, and then gets that of the walls.
fn fix_values<const D: usize>(
    medium: &Medium<'_, D>,
    conditions: &Conditions<'_>,
    on_wall: &mut Points,
    faces: &mut [Face],
) -> Result<()> {
    for (condition, own) in conditions {
        let Condition::Value(formula) = &**condition else { continue };
        for (&k, value) in own.iter().zip(formula.evaluate(&on_wall.select(own), medium.time)?) {
            (faces[k].hold, faces[k].datum) = (1.0, value);
        }
    }
    on_wall.u.iter_mut().zip(faces).for_each(|(u, face)| *u = face.value(*u));
    Ok(())
}

fn exchange_all(conditions: &Conditions<'_>, on_wall: &Points, time: f64, faces: &mut [Face]) -> Result<()> {
    for (condition, own) in conditions {
        let mut part: Vec<Face> = own.iter().map(|&k| faces[k]).collect();
        exchange(condition, on_wall.select(own), time, &mut part)?;
        own.iter().zip(part).for_each(|(&k, face)| faces[k] = face);
    }
    Ok(())
}

/// The faces of some blocks on the walls of the box, side by side. Those that are cut out are left out.
pub fn of_the_box<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Face>> {
    let (case, grid, time, mut all) = (medium.case, &medium.forest.grid, medium.time, Vec::new());
    for side in Side::all::<D>() {
        let touching = (0..blocks.len())
            .filter(|&k| grid.beyond(blocks[k].1, side).is_none() && !medium.cuts.is_absent(blocks[k].1, time));
        let touching: Vec<_> = touching.map(|k| (k, medium.cuts.block(blocks[k].1, time))).collect();
        let (mut faces, mut links) = (Vec::new(), Vec::new());
        for ((k, cut), cell) in touching.iter().flat_map(|block| side.cells::<D>().map(move |cell| (block, cell))) {
            let place = blocks[*k].1;
            let link = cut.as_ref().and_then(|cut| medium.cuts.links(cut, place, time).find(cell, side));
            let is_absent =
                cut.as_ref().is_some_and(|cut| medium.cuts.nodes(cut, place, time)[cell.0].stand == Stand::Absent);
            let cut_area =
                |link: &Link| link.aperture * grid.area(place.level, side.axis) * case.domain.metric(link.opening[0]);
            if !is_absent && link.is_none_or(|link| link.aperture > 0.0) {
                faces.push(Face::new(
                    *k,
                    cell,
                    side,
                    side.index(),
                    link.map_or_else(|| medium.area(place, cell, side), cut_area),
                ));
                links.push(link);
            }
        }
        if faces.is_empty() {
            continue;
        }
        let place = |face: &Face| blocks[face.block as usize].1;
        let partly_open = |k: usize| links[k].filter(|link| link.aperture < 1.0);
        let middle = |(k, face): (usize, &Face)| {
            let centre = grid.face(place(face), face.cell, side);
            links[k].filter(|link| link.aperture < 1.0 || link.strands.len() > 1).map_or(centre, |link| {
                std::array::from_fn(|axis| if axis == side.axis { centre[axis] } else { link.opening[axis] })
            })
        };
        let inside: Vec<f64> = faces.iter().map(|face| medium.u(blocks[face.block as usize].0, face.cell)).collect();
        let mut on_wall = medium.with_u(faces.iter().enumerate().map(middle).collect(), inside.iter().copied());
        let shape = |k: usize| match partly_open(k) {
            Some(_) => Shape::of_box(&middle((k, &faces[k])).map(Interval::point)),
            None => medium.face(place(&faces[k]), faces[k].cell, side),
        };
        let conditions = case.boundary.conditions(side.index(), &on_wall, shape, time)?;
        fix_values(medium, &conditions, &mut on_wall, &mut faces)?;

        let half = |(face, &u): (&Face, &f64)| Half::between(place(face), face.cell, side.end, [u, face.value(u)]);
        let halves: Vec<_> = faces.iter().zip(&inside).map(half).collect();
        let (resistivities, velocity) =
            (medium.resistivities(side.axis, &halves)?, case.equation.velocity[side.axis].at(&on_wall, time)?);
        let cut = links
            .iter()
            .zip(&halves)
            .filter_map(|(link, half)| Some(((*link)?, grid.area(half.place.level, side.axis), half.across)));
        let (mut conductances, mut flows) =
            (medium.of_links(cut.clone())?.into_iter(), medium.through_links(side.axis, cut)?.into_iter());
        for (k, face) in faces.iter_mut().enumerate() {
            let plain = (
                2.0 * face.area / grid.widths(halves[k].place.level)[side.axis] / resistivities[k],
                face.area * velocity[k],
            );
            let (conductance, flow) = links[k].and_then(|_| conductances.next().zip(flows.next())).unwrap_or(plain);
            face.connect(case.equation.advection, conductance, side.sign() * flow);
        }
        if case.equation.has_cross_terms() {
            let centres = medium
                .with_u(halves.iter().map(|half| grid.centre(half.place, half.cell)).collect(), inside.iter().copied());
            for (k, tensor) in case.equation.tensors::<D>(&centres, time)?.iter().enumerate() {
                faces[k].leans[..D].copy_from_slice(&leans(tensor, side.axis, grid.widths(halves[k].place.level)));
                if medium.has_u() {
                    on_wall.u[k] -=
                        (1.0 - faces[k].hold) * faces[k].tilt::<D>(blocks[faces[k].block as usize].0, medium.all_u());
                }
            }
        }
        exchange_all(&conditions, &on_wall, time, &mut faces)?;
        all.append(&mut faces);
    }
    Ok(all)
}

/// The faces of some blocks on the walls of cutouts: one for each tie, block by block and in the order of those.
pub fn of_cutouts<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Face>> {
    let (case, time) = (medium.case, medium.time);
    let cut = blocks.iter().enumerate().filter(|_| case.domain.has_cutouts());
    let cut: Vec<_> = cut.filter_map(|(k, &(_, place))| Some((k, medium.cuts.block(place, time)?))).collect();
    let ties = cut
        .iter()
        .flat_map(|(k, block)| medium.cuts.links(block, blocks[*k].1, time).ties.iter().map(move |tie| (*k, tie)));
    let ties: Vec<(usize, &Tie)> = ties.collect();
    let metric = |tie: &Tie| case.domain.metric(tie.point[0]);
    let blank = |&(k, tie): &(usize, &Tie)| Face {
        is_telling: tie.is_telling,
        ..Face::new(k, tie.cell, Side { axis: 0, end: 0 }, 2 * D + tie.wall, tie.area * metric(tie))
    };
    let mut faces: Vec<Face> = ties.iter().map(blank).collect();
    let inside: Vec<f64> = ties.iter().map(|&(k, tie)| medium.u(blocks[k].0, tie.cell)).collect();
    let mut on_wall = medium.with_u(ties.iter().map(|(_, tie)| &tie.point[..D]).collect(), inside.iter().copied());

    let (mut order, mut conditions): (Vec<usize>, _) = ((0..ties.len()).collect(), Vec::new());
    order.sort_by_key(|&k| faces[k].wall);
    for own in order.chunk_by(|&a, &b| faces[a].wall == faces[b].wall) {
        let shape = |k: usize| Shape::of_box(&ties[own[k]].1.point.map(Interval::point));
        let found = case.boundary.conditions(faces[own[0]].wall, &on_wall.select(own), shape, time)?;
        conditions
            .extend(found.into_iter().map(|(condition, part)| (condition, part.into_iter().map(|k| own[k]).collect())));
    }
    fix_values(medium, &conditions, &mut on_wall, &mut faces)?;

    let strands = ties.iter().zip(&faces).zip(&inside).map(|(((_, tie), face), &u)| (&tie.strand, [u, face.value(u)]));
    let (conductances, mut flows) = (medium.conductances(strands)?, vec![0.0; ties.len()]);
    for (axis, velocity) in case.equation.velocity.iter().enumerate().filter(|(_, velocity)| !velocity.is_zero()) {
        let speeds = flows.iter_mut().zip(&ties).zip(velocity.at(&on_wall, time)?);
        speeds.for_each(|((flow, (_, tie)), speed)| *flow += speed * tie.passage[axis]);
    }
    for (k, (face, (_, tie))) in faces.iter_mut().zip(&ties).enumerate() {
        face.connect(case.equation.advection, metric(tie) * conductances[k], metric(tie) * flows[k]);
    }
    exchange_all(&conditions, &on_wall, time, &mut faces).map(|()| faces)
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

/// The wall faces of leaves.
#[derive(Debug, Default)]
pub struct Walls {
    /// On the box, sorted by side, block and cell.
    pub faces: Vec<Face>,
    ghosts: Vec<Face>,
    /// On cutouts, sorted by block. Their coefficients are part of the centres of the rows.
    pub cut: Vec<Face>,
    pub hold_a_value: bool,
    /// Whether more than rounding flows through.
    pub are_crossed: bool,
}

impl Walls {
    pub fn new<const D: usize>(medium: &Medium<'_, D>, cut: &CutLeaves) -> Result<Self> {
        let forest = medium.forest;
        let numbered = |blocks: &[Block<D>], mut faces: Vec<Face>| {
            faces.iter_mut().for_each(|face| face.block = blocks[face.block as usize].0);
            faces
        };
        let of = |leaves: &[u32]| {
            let touching = medium.blocks(leaves.iter().copied().filter(|&leaf| forest.links(leaf).walls.any()));
            of_the_box(medium, &touching).map(|faces| numbered(&touching, faces))
        };
        let cut = medium.blocks(cut.blocks.iter().map(|&(leaf, _)| leaf).filter(|&leaf| forest.owns(leaf)));
        let mut walls = Self {
            faces: of(forest.leaves())?,
            ghosts: of(&forest.ghost_leaves())?,
            cut: numbered(&cut, of_cutouts(medium, &cut)?),
            ..Self::default()
        };
        walls.hold_a_value = walls.faces.iter().chain(&walls.cut).any(|face| face.holds_u(medium.case));
        // A flow along a curved wall crosses its flat pieces a little, so only those of the box count.
        walls.are_crossed = walls.faces.iter().any(|face| face.flow.abs() > NO_FLOW * face.conductance);
        Ok(walls)
    }

    /// Of this rank's leaves.
    pub fn all(&self) -> impl Iterator<Item = &Face> {
        self.faces.iter().chain(&self.cut)
    }

    /// On the cutouts in one of this rank's leaves, in the order of its ties.
    pub fn cut_in(&self, leaf: u32) -> &[Face] {
        &self.cut
            [self.cut.partition_point(|face| face.block < leaf)..self.cut.partition_point(|face| face.block <= leaf)]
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
            self.all()
                .filter(|face| face.is_telling)
                .map(|face| face.value(u[face.cell.of::<D>(face.block)] - face.tilt::<D>(face.block, u))),
        )
    }
}
