//! Finds the wall faces of some blocks, and gives each its condition.

use std::borrow::Cow;

use super::face::Face;
use crate::blocks::cut::{Link, Stand, Tie};
use crate::blocks::mesh::{Cell, Forest, Side};
use crate::blocks::operator::drive::Passage;
use crate::blocks::operator::halves::Half;
use crate::blocks::operator::inputs::Spot;
use crate::blocks::operator::lattice::Block;
use crate::blocks::operator::medium::Medium;
use crate::blocks::operator::tilts::leans;
use crate::case::{Coefficient, Condition, Result, Shape};
use crate::discretisation::Tangent;
use crate::expr::{InputSet, Interval, Points};
use crate::geometry::simplex::{Point, minus, padded};
use crate::parallel::Merge;

/// Newton's method on a face ends at this relative change, or after enough steps to come down from a wild start.
const SETTLED: f64 = 1e-13;
const NEWTON_STEPS: usize = 60;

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
        own.iter().for_each(|&k| faces[k].is_outflow = matches!(**condition, Condition::Outflow));
        let Condition::Value(formula) = &**condition else { continue };
        for (&k, value) in own.iter().zip(formula.evaluate(&on_wall.select(own), medium.time)?) {
            (faces[k].hold, faces[k].datum) = (1.0, value);
        }
    }
    on_wall.u.iter_mut().zip(faces).for_each(|(u, face)| *u = face.value(*u));
    Ok(())
}

/// Those that are taken on the walls.
fn inputs<const D: usize>(medium: &Medium<'_, D>) -> InputSet {
    medium.case.equation.velocity.iter().map(Coefficient::inputs).chain([medium.case.boundary.inputs()]).collect()
}

/// Adds the drive to faces that are connected, whose cells have the values `inside`. `way` gives the ends and the span of
/// each one's half cell.
fn drive_all<const D: usize>(
    medium: &Medium<'_, D>,
    inside: &[f64],
    way: impl Fn(usize, &Face) -> ([[f64; D]; 2], [f64; D]),
    faces: &mut [Face],
) -> Result<()> {
    if !medium.case.equation.has_drive() {
        return Ok(());
    }
    let passage = |(k, (face, &u)): (usize, (&Face, &f64))| {
        let (ends, span) = way(k, face);
        Passage {
            ends,
            span,
            conductance: face.conductance,
            across: [u, face.value(u)],
            shares: [0.5, 1.0],
            weight: 0.5,
        }
    };
    let passages: Vec<_> = faces.iter().zip(inside).enumerate().map(passage).collect();
    for ((face, driven), &u) in faces.iter_mut().zip(medium.drives(&passages)?).zip(inside) {
        face.drive(medium.case.equation.advection, driven, u);
    }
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
    Side::all::<D>().try_fold(Vec::new(), |all, side| Ok(all.merge(of_a_side(medium, blocks, side)?)))
}

/// The same on one side.
pub(super) fn of_a_side<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>], side: Side) -> Result<Vec<Face>> {
    let (case, grid, time) = (medium.case, &medium.forest.grid, medium.time);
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
        return Ok(faces);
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
    let on_wall = medium.with_u(faces.iter().enumerate().map(middle).collect(), inside.iter().copied());
    let spot = |face: &Face| Spot::OnWall(face.cell.of::<D>(blocks[face.block as usize].0), face.wall, [0.0; 3]);
    let mut on_wall = medium.with_inputs_at(on_wall, inputs(medium), &faces.iter().map(spot).collect::<Vec<_>>());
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
        let lent = medium.lent_outflows(blocks[face.block as usize].0);
        let lent = lent.map(|rows| rows[face.cell.tile()].sides[side.axis][side.end][face.cell.lane()]);
        face.connect(case.equation.advection, conductance, lent.unwrap_or(side.sign() * flow));
    }
    let way = |k: usize, face: &Face| {
        let (middle, half) =
            (std::array::from_fn(|axis| on_wall.coordinates[axis][k]), grid.widths(place(face).level)[side.axis] / 2.0);
        let inner = if links[k].is_some() { middle } else { grid.centre(place(face), face.cell) };
        ([inner, middle], std::array::from_fn(|axis| if axis == side.axis { side.sign() * half } else { 0.0 }))
    };
    drive_all(medium, &inside, way, &mut faces)?;
    if case.equation.has_cross_terms() {
        let centres = medium
            .with_u(halves.iter().map(|half| grid.centre(half.place, half.cell)).collect(), inside.iter().copied());
        for (k, tensor) in case.equation.tensors::<D>(&medium.conducting(centres), time)?.iter().enumerate() {
            faces[k].leans[..D].copy_from_slice(&leans(tensor, side.axis, grid.widths(halves[k].place.level)));
            if medium.has_u() {
                on_wall.u[k] -=
                    (1.0 - faces[k].hold) * faces[k].tilt::<D>(blocks[faces[k].block as usize].0, medium.all_u());
            }
        }
    }
    exchange_all(&conditions, &on_wall, time, &mut faces).map(|()| faces)
}

/// The faces of some blocks on the walls of cutouts, block by block. Each has one for each of its ties, in their order, and
/// then one without area for each face through which the flux that it rides crosses a wall.
pub fn of_cutouts<const D: usize>(medium: &Medium<'_, D>, blocks: &[Block<D>]) -> Result<Vec<Face>> {
    let (case, time) = (medium.case, medium.time);
    let cut = blocks.iter().enumerate().filter(|_| case.domain.has_cutouts());
    let cut: Vec<_> = cut.filter_map(|(k, &(_, place))| Some((k, medium.cuts.block(place, time)?))).collect();
    let metric = |tie: &Tie| case.domain.metric(tie.point[0]);
    let (mut faces, mut ties, mut points) = (Vec::new(), Vec::<Option<&Tie>>::new(), Vec::<Point>::new());
    for (k, block) in &cut {
        let blank = |cell: Cell, wall: usize, area: f64| Face::new(*k, cell, Side { axis: 0, end: 0 }, wall, area);
        for tie in &medium.cuts.links(block, blocks[*k].1, time).ties {
            faces
                .push(Face { is_telling: tie.is_telling, ..blank(tie.cell, 2 * D + tie.wall, tie.area * metric(tie)) });
            ties.push(Some(tie));
            points.push(tie.point);
        }
        let cells = Cell(0).of::<D>(blocks[*k].0)..Cell(0).of::<D>(blocks[*k].0 + 1);
        let lent = case.equation.flux_of.map_or(&[][..], |lender| medium.inputs.on_walls(lender, cells));
        for lent in lent.iter().filter(|lent| lent.wall >= 2 * D && lent.outflow != 0.0) {
            faces.push(Face {
                is_telling: false,
                flow: lent.outflow,
                ..blank(Forest::<D>::locate(lent.cell).1, lent.wall, 0.0)
            });
            ties.push(None);
            points.push(lent.point);
        }
    }
    let block = |face: &Face| blocks[face.block as usize];
    let inside: Vec<f64> = faces.iter().map(|face| medium.u(block(face).0, face.cell)).collect();
    let on_wall = medium.with_u(points.iter().map(|point| &point[..D]).collect(), inside.iter().copied());
    let spot = |(face, &point): (&Face, &Point)| Spot::OnWall(face.cell.of::<D>(block(face).0), face.wall, point);
    let mut on_wall =
        medium.with_inputs_at(on_wall, inputs(medium), &faces.iter().zip(&points).map(spot).collect::<Vec<_>>());

    let (mut order, mut conditions): (Vec<usize>, _) = ((0..ties.len()).collect(), Vec::new());
    order.sort_by_key(|&k| faces[k].wall);
    for own in order.chunk_by(|&a, &b| faces[a].wall == faces[b].wall) {
        let shape = |k: usize| Shape::of_box(&points[own[k]].map(Interval::point));
        let found = case.boundary.conditions(faces[own[0]].wall, &on_wall.select(own), shape, time)?;
        conditions
            .extend(found.into_iter().map(|(condition, part)| (condition, part.into_iter().map(|k| own[k]).collect())));
    }
    fix_values(medium, &conditions, &mut on_wall, &mut faces)?;

    let strands = ties.iter().zip(&faces).zip(&inside);
    let strands = strands.filter_map(|((tie, face), &u)| Some((&(*tie)?.strand, [u, face.value(u)])));
    let (mut conductances, mut flows) = (medium.conductances(strands)?.into_iter(), vec![0.0; ties.len()]);
    for (axis, velocity) in case.equation.velocity.iter().enumerate().filter(|(_, velocity)| !velocity.is_zero()) {
        let speeds = flows.iter_mut().zip(&ties).zip(velocity.at(&on_wall, time)?);
        speeds.for_each(|((flow, tie), speed)| *flow += speed * tie.map_or(0.0, |tie| tie.passage[axis]));
    }
    for ((face, tie), flow) in faces.iter_mut().zip(&ties).zip(flows) {
        let [conductance, flow] =
            tie.map_or([0.0, face.flow], |tie| [conductances.next().unwrap_or(0.0), flow].map(|of| metric(tie) * of));
        face.connect(case.equation.advection, conductance, flow);
    }
    let way = |k: usize, face: &Face| {
        // Through an outflow only the normal part of the drive passes.
        let normal = ties[k].filter(|_| face.is_outflow).map(|tie| {
            let length: f64 = tie.strand.stretches.iter().map(|stretch| stretch.length).sum();
            tie.strand.direction.map(|along| length * along)
        });
        let span = normal.unwrap_or(minus(points[k], padded(&medium.forest.grid.centre(block(face).1, face.cell))));
        ([std::array::from_fn(|axis| points[k][axis]); 2], std::array::from_fn(|axis| span[axis]))
    };
    drive_all(medium, &inside, way, &mut faces)?;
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
            Tangent::new(&points.u, false, |nudge| condition.inflows(&points.clone().nudged(nudge), time))?;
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
