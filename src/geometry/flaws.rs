//! What makes a mesh unfit: flat elements, and elements that do not meet face to face.
//!
//! A hanging node, or two bodies that were meshed apart, leaves faces inside the macro mesh that only one element has.
//! They would act as insulated walls. Such a face is found by the other element that lies just beyond it.

use super::faces::{NONE, split_slot};
use super::macro_mesh::MacroMesh;
use super::simplex::{along, dot, length, minus};
use crate::formats::text::{Result, TextError};

/// The least height of an element, as a share of its longest edge.
const FLAT: f64 = 1e-10;

/// And as a share of its distance from the origin, since rounding its corners can give a flat one that much.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// How far beyond a wall there must be no element, as a share of the smaller of its element's height and its own width.
const CLEARANCE: f64 = 1e-4;

/// `tag` gives an element's number in the file.
pub fn check(macro_mesh: &MacroMesh, tag: &dyn Fn(usize) -> u64) -> Result<()> {
    if let Some(flat) = (0..macro_mesh.elements.len()).find(|&element| is_flat(macro_mesh, element)) {
        let (size, centre) =
            (["area", "volume"][macro_mesh.dimension - 2], macro_mesh.place(macro_mesh.simplex(flat).centroid()));
        let message = format!("element {} at {centre} is degenerate: it has no {size}", tag(flat));
        return Err(TextError::new(message, "mend the geometry there, or optimise the mesh, and save it again"));
    }
    for &[slot, other] in &macro_mesh.faces.slots {
        let (element, corner) = split_slot(slot);
        let simplex = macro_mesh.simplex(element);
        let (centre, normal) = (simplex.face_centroid(corner), simplex.normals()[corner]);
        let (neighbour, fault, remedy) = if other == NONE {
            let (area, dimension) = (length(normal), macro_mesh.dimension as f64);
            let step = CLEARANCE * (dimension * simplex.volume() / area).min(area.powf(1.0 / (dimension - 1.0)));
            (
                macro_mesh
                    .holding(along(centre, step / area, normal))
                    .map(|(beyond, _)| beyond)
                    .find(|&beyond| beyond != element),
                "meet without sharing a face",
                "look for a hanging node, or for bodies that touch or overlap but were meshed apart; \
                 in Gmsh, join those with Coherence or BooleanFragments",
            )
        } else {
            let (neighbour, opposite) = split_slot(other);
            let is_folded = dot(minus(macro_mesh.simplex(neighbour).points[opposite], centre), normal) < 0.0;
            (is_folded.then_some(neighbour), "overlap", "remove one of them, or mesh the part again")
        };
        if let Some(neighbour) = neighbour {
            let [first, second] = [element, neighbour].map(tag);
            let place = macro_mesh.place(centre);
            let message = format!("the mesh is not conforming: elements {first} and {second} {fault} at {place}");
            return Err(TextError::new(message, remedy));
        }
    }
    Ok(())
}

fn is_flat(macro_mesh: &MacroMesh, element: usize) -> bool {
    let simplex = macro_mesh.simplex(element);
    let [a, b] = simplex.longest_edge().map(|corner| simplex.points[corner]);
    let largest_face = simplex.normals().into_iter().map(length).fold(0.0, f64::max);
    let height = macro_mesh.dimension as f64 * simplex.volume() / largest_face;
    height.is_nan() || height <= FLAT * length(minus(a, b)) + ROUNDING * length(a)
}
