//! Finds the wall faces of some blocks, and gives each its condition.

use std::borrow::Cow;

use super::face::Face;
use crate::blocks::cut::{Link, Stand, Tie};
use crate::blocks::mesh::Side;
use crate::blocks::operator::halves::Half;
use crate::blocks::operator::lattice::Block;
use crate::blocks::operator::medium::Medium;
use crate::blocks::operator::tilts::leans;
use crate::case::{Condition, Result, Shape};
use crate::discretisation::Tangent;
use crate::expr::{Interval, Points};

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
