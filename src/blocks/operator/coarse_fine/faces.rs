//! The conductances and the flows of the faces of interfaces.

use super::interface::{Face, Interface};
use crate::blocks::mesh::{Shape, Side};
use crate::blocks::operator::halves::Half;
use crate::blocks::operator::medium::Medium;
use crate::case::Result;
use crate::expr::Points;

/// Gives some `interfaces` their `faces`.
pub(super) fn sample_faces<const D: usize>(
    medium: &Medium<'_, D>,
    interfaces: &[Interface],
    faces: &mut [Face],
) -> Result<()> {
    (0..D).try_for_each(|axis| sample(medium, interfaces, axis, faces))?;
    let mut all = interfaces.iter().zip(faces.chunks_exact_mut(Shape::<D>::FACES));
    match medium.case.equation.has_cut_cells {
        true => all.try_for_each(|(&interface, faces)| sample_cut(medium, interface, faces)),
        false => Ok(()),
    }
}

/// Evaluates the coefficients on the faces normal to `axis`.
fn sample<const D: usize>(
    medium: &Medium<'_, D>,
    interfaces: &[Interface],
    axis: usize,
    faces: &mut [Face],
) -> Result<()> {
    let (forest, equation) = (medium.forest, &medium.case.equation);
    let normal = interfaces.iter().enumerate().filter(|(_, interface)| interface.side.axis == axis);
    let mut halves = Vec::with_capacity(2 * Shape::<D>::FACES * normal.clone().count());
    for (_, interface) in normal.clone() {
        for (cell, across) in interface.side.cells::<D>().map(|cell| (cell, interface.across::<D>(cell))) {
            let ends = [medium.u(interface.fine, cell), medium.u(interface.coarse, across)];
            let u = (2.0 * ends[0] + ends[1]) / 3.0;
            halves.push(Half { place: forest.place(interface.fine), cell, end: interface.side.end, u, across: ends });
            halves.push(Half {
                place: forest.place(interface.coarse),
                cell: across,
                end: 1 - interface.side.end,
                u,
                across: ends,
            });
        }
    }
    let side = |half: &Half<D>| Side { axis, end: half.end };
    let mut velocity = Vec::new();
    if equation.has_velocity() {
        let on_faces: Points = halves.iter().map(|half| forest.grid.face(half.place, half.cell, side(half))).collect();
        // Each cell's own rows take its own u on this face, and the flows must be the same as theirs.
        let own = normal.clone().flat_map(|(_, interface)| {
            interface.side.cells::<D>().flat_map(|cell| {
                [medium.u(interface.fine, cell), medium.u(interface.coarse, interface.across::<D>(cell))]
            })
        });
        velocity = medium.sample(&equation.velocity[axis], medium.with_u(on_faces, own))?;
    }
    let (resistivities, mut next) = (medium.resistivities(axis, &halves)?, 0);
    for (number, interface) in normal {
        let width = forest.grid.widths(halves[next].place.level)[axis];
        for face in &mut faces[number * Shape::<D>::FACES..][..Shape::<D>::FACES] {
            let area = |k: usize| medium.area(halves[k].place, halves[k].cell, side(&halves[k]));
            let flow = |k: usize| velocity.get(k).map_or(0.0, |speed| interface.side.sign() * speed * area(k));
            let conductance = area(next) / width / (0.5 * resistivities[next] + resistivities[next + 1]);
            *face = Face { conductance, flow: flow(next), coarse_flow: flow(next + 1), ..Face::default() };
            next += 2;
        }
    }
    Ok(())
}

/// Replaces the faces of an interface whose links are not plain.
fn sample_cut<const D: usize>(medium: &Medium<'_, D>, interface: Interface, faces: &mut [Face]) -> Result<()> {
    let (Interface { fine, side, coarse, .. }, Medium { forest, cuts, time, .. }) = (interface, *medium);
    let places = [fine, coarse].map(|leaf| forest.place(leaf));
    let areas = places.map(|place| forest.grid.area(place.level, side.axis));
    let Some(of_coarse) = cuts.block(places[1], time) else { return Ok(()) };
    let (links, coarse_links) =
        (cuts.links_to_coarser(&of_coarse, places, side, time), cuts.links(&of_coarse, places[1], time));
    for ((cell, face), link) in side.cells::<D>().zip(faces).zip(links) {
        let across = interface.across::<D>(cell);
        let ends = [medium.u(fine, cell), medium.u(coarse, across)];
        // Each cell's own rows take its own u on this face.
        let flow = |link, k: usize| match medium.case.equation.has_velocity() {
            true => medium
                .through_links(side.axis, [(link, areas[k], [ends[k]; 2])].into_iter())
                .map(|flows| side.sign() * flows[0]),
            false => Ok(0.0),
        };
        if let Some(link) = link {
            (face.conductance, face.flow) = (medium.of_links([(link, areas[0], ends)].into_iter())?[0], flow(link, 0)?);
        }
        if let Some(link) = coarse_links.find(across, side.opposite()) {
            face.coarse_flow = flow(link, 1)?;
        }
        (face.is_near_a_cut, face.is_cut) = (true, link.as_ref().is_some_and(|link| !link.is_straight));
    }
    Ok(())
}
