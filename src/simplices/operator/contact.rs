//! Contact resistances. An element that holds an area Γ of one is a laminate, in series across it:
//!
//! ```text
//! K⁻¹ gains (R Γ / |T|) n nᵀ.
//! ```
//!
//! The flux in an element without a source is uniform, so for a contact on one of its faces that is exact.

use super::raviart_thomas::Tensor;
use crate::case::{Case, Extent, Formula, Result, Shape};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, Simplex, along, cross, dot, length, minus};
use crate::simplices::mesh::Mesh;

/// Elements are moved by these shares of the domain, so that a surface on a face lies within one of its two elements.
const NUDGE: Point = [0.71e-11, 1.13e-11, 1.67e-11];

/// A flat piece of a contact: its resistance, a point, and its area along its normal.
type Piece<'a> = (&'a Formula, Point, Point);

/// A member, the side that its surface faces, and the crossings with the edges that they are on.
type Sheet = (u32, Point, Vec<(Point, usize)>);

/// Adds those of an `element` to its diffusion and the inverse of that.
pub fn add_contacts(
    case: &Case,
    mesh: &Mesh,
    element: usize,
    time: f64,
    [diffusion, inverse]: &mut [Tensor; 2],
) -> Result<()> {
    let simplex = mesh.simplex(element);
    for (contact, point, area) in on_faces(case, mesh, element).into_iter().chain(within(case, &simplex, time)) {
        let resistance = contact.evaluate(&[&point[..simplex.dimension]].into_iter().collect(), time)?[0];
        let volume = simplex.volume() * case.domain.metric(simplex.centroid()[0]) / case.domain.metric(point[0]);
        let (factor, normal) = (resistance * length(area) / volume, area.map(|entry| entry / length(area)));
        // By Sherman and Morrison.
        let conormal = diffusion.0.map(|row| dot(row, normal));
        let outer = |vector: Point| Tensor(vector.map(|a| vector.map(|b| a * b)));
        *diffusion = diffusion.plus(-factor / (1.0 + factor * dot(normal, conormal)), &outer(conormal));
        *inverse = inverse.plus(factor, &outer(normal));
    }
    Ok(())
}

/// Whether a contact passes through an `element`, or bounds it.
pub fn has_contact(case: &Case, mesh: &Mesh, element: usize) -> bool {
    !on_faces(case, mesh, element).is_empty() || !within(case, &mesh.simplex(element), 0.0).is_empty()
}

/// The faces through which an element of a group meets one outside it.
fn on_faces<'a>(case: &'a Case, mesh: &Mesh, element: usize) -> Vec<Piece<'a>> {
    let (simplex, mut found) = (mesh.simplex(element), Vec::new());
    for (contact, roots) in case.equation.diffusion[0].shapes.groups_with_contact() {
        let holds = |element: usize| roots.binary_search(&mesh.node(element).root).is_ok();
        for (corner, &face) in mesh.faces_of(element).iter().enumerate().filter(|_| holds(element)) {
            if mesh.faces.sides(face as usize).any(|(other, _)| !holds(other)) {
                found.push((contact, simplex.facet(corner).centroid(), simplex.normals()[corner]));
            }
        }
    }
    found
}

/// The polygons that the crossings on the edges of a `simplex` span.
fn within<'a>(case: &'a Case, simplex: &Simplex, time: f64) -> Vec<Piece<'a>> {
    let (shapes, extent): (_, Extent) = (&case.equation.diffusion[0].shapes, Shape::Simplex(*simplex).extent());
    let step: Point = std::array::from_fn(|axis| NUDGE[axis] * shapes.domain[axis].width());
    let reach: Extent = std::array::from_fn(|axis| extent[axis].hull(Interval::point(extent[axis].high + step[axis])));
    let nearby = shapes.near(&reach, time);
    if nearby.members().all(|member| member.contact.is_none()) {
        return Vec::new();
    }
    let mut sheets: Vec<Sheet> = Vec::new();
    let corners: Vec<Point> = simplex.corners().iter().map(|&corner| along(corner, 1.0, step)).collect();
    for (a, b) in (0..corners.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let line = nearby.trace(corners[a], corners[b]);
        for ((_, before, _), crossing) in line.stretches().zip(&line.crossings) {
            for member in crossing.contacts.into_iter().flatten() {
                let leaves = shapes.members[member as usize].holds(line.point(before.middle()), time);
                let (outward, vertex) =
                    (crossing.normal.map(|n| if leaves { n } else { -n }), (line.point(crossing.at), 1 << a | 1 << b));
                match sheets.iter_mut().find(|sheet| sheet.0 == member && dot(sheet.1, outward) > -0.5) {
                    Some(sheet) => sheet.2.push(vertex),
                    None => sheets.push((member, outward, vec![vertex])),
                }
            }
        }
    }
    let piece = |(member, _, mut vertices): Sheet| {
        // A diagonal of a quadrangle joins edges that share no corner.
        let first = vertices[0].1;
        vertices[1..].sort_by_key(|vertex| vertex.1 & first);
        let area = match (simplex.dimension, &vertices[..]) {
            (2, &[(a, _), (b, _)]) => [b[1] - a[1], a[0] - b[0], 0.0],
            (3, &[(a, _), (b, _), (c, _)]) => cross(minus(b, a), minus(c, a)).map(|entry| entry / 2.0),
            (3, &[(a, _), (b, _), (c, _), (d, _)]) => cross(minus(b, a), minus(d, c)).map(|entry| entry / 2.0),
            _ => return None,
        };
        let contact = shapes.members[member as usize].contact.as_ref()?;
        let middle = vertices.iter().fold([0.0; 3], |sum, &(point, _)| along(sum, 1.0 / vertices.len() as f64, point));
        (length(area) > 0.0).then_some((contact, middle, area))
    };
    sheets.into_iter().filter_map(piece).collect()
}
