//! Makes a macro mesh from what a Gmsh file lists.

use std::collections::HashMap;

use smallvec::SmallVec;

use super::faces::NONE;
use super::flaws;
use super::macro_mesh::{MacroMesh, SLACK, group};
use super::simplex::{Point, bounds};
use super::splitting::{self, Bulges};
use super::warp::{EDGES, Warp};
use crate::formats::gmsh::{self, Element};
use crate::formats::text::{Result, TextError};

/// The simplices of a file, each once, with only their own points.
#[derive(Default)]
struct Split {
    points: Vec<Point>,
    elements: Vec<[u32; 4]>,
    /// The numbers in the file of the elements that they are part of.
    tags: Vec<u64>,
    /// By node of the file, its vertex or `NONE`; and by element of the file, its simplices.
    vertex_of: Vec<u32>,
    parts: Vec<SmallVec<[u32; 2]>>,
}

impl Split {
    fn new(dimension: usize, mut nodes: Vec<Point>, listed: &[Element]) -> Self {
        let (mut split, mut known, mut known_solids) = (Self::default(), HashMap::new(), HashMap::new());
        for (number, element) in listed.iter().enumerate() {
            let first =
                if element.kind.is_simplex() { number } else { *known_solids.entry(&element.nodes).or_insert(number) };
            if first < number {
                split.parts.push(split.parts[first].clone());
                continue;
            }
            let simplices = splitting::simplices(element, &mut nodes);
            split.vertex_of.resize(nodes.len(), NONE);
            let mut place = |mut vertices: [u32; 4]| {
                for vertex in &mut vertices[..=dimension] {
                    let node = *vertex as usize;
                    if split.vertex_of[node] == NONE {
                        split.vertex_of[node] = split.points.len() as u32;
                        split.points.push(nodes[node]);
                    }
                    *vertex = split.vertex_of[node];
                }
                vertices.sort_unstable();
                *known.entry(vertices).or_insert_with(|| {
                    split.elements.push(vertices);
                    split.tags.push(element.tag);
                    split.tags.len() as u32 - 1
                })
            };
            let parts = simplices.into_iter().map(&mut place).collect();
            split.parts.push(parts);
        }
        split
    }

    /// In ascending order.
    fn vertices<const N: usize>(&self, nodes: [u32; N]) -> [u32; N] {
        let mut vertices = nodes.map(|node| self.vertex_of.get(node as usize).copied().unwrap_or(NONE));
        vertices.sort_unstable();
        vertices
    }
}

impl MacroMesh {
    /// Refuses a mesh with flat elements, or one that is not conforming.
    pub fn from_gmsh(bytes: &[u8]) -> Result<Self> {
        let gmsh::Content { dimension, mut points, elements, faces, bodies, walls, has_lost_groups } =
            gmsh::read(bytes)?;
        let mut warnings = if dimension == 2 { Vec::from_iter(flatten(&mut points, &elements)?) } else { Vec::new() };
        let mut bulges = Bulges::new();
        elements.iter().for_each(|element| splitting::add_bulges(element, &points, &mut bulges));
        let mut split = Split::new(dimension, points, &elements);
        if split.elements.is_empty() {
            return Err(TextError::new("all elements have collapsed", "mend the geometry, and mesh it again"));
        }
        let (mut macro_mesh, order) = Self::new(dimension, std::mem::take(&mut split.points), &split.elements);
        let tag = |element: usize| split.tags[order[element] as usize];
        flaws::check(&macro_mesh, &tag)?;
        warnings.extend(
            macro_mesh.curve(bulges.into_iter().map(|(ends, bulge)| (split.vertices(ends), bulge)).collect(), tag),
        );

        let mut position = vec![0; order.len()];
        (0..).zip(&order).for_each(|(at, &element)| position[element as usize] = at);
        let body = |(name, members): (_, Vec<u32>)| {
            group(name, members.iter().flat_map(|&k| &split.parts[k as usize]).map(|&k| position[k as usize]), false)
        };
        macro_mesh.bodies = bodies.into_iter().map(body).collect();

        let keys = |members: Vec<u32>| {
            members.into_iter().flat_map(|k| splitting::faces(&faces[k as usize])).map(|face| split.vertices(face))
        };
        let walls: Vec<(_, Vec<_>)> =
            walls.into_iter().map(|(name, members)| (name, keys(members).collect())).collect();
        let mut named: HashMap<[u32; 3], [u32; 2]> =
            walls.iter().flat_map(|(_, keys)| keys).map(|&key| (key, [NONE; 2])).collect();
        for slots in &macro_mesh.faces.slots {
            named.entry(macro_mesh.face_key(slots[0])).and_modify(|found| *found = *slots);
        }
        let wall = |(name, keys): (_, Vec<[u32; 3]>)| {
            let slots = keys.iter().map(|key| named[key]);
            let outer = slots.clone().filter(|slots| slots[0] != NONE && slots[1] == NONE);
            group(name, outer.map(|slots| slots[0]), slots.clone().any(|slots| slots[1] != NONE))
        };
        macro_mesh.walls = walls.into_iter().map(wall).collect();
        macro_mesh.loss = has_lost_groups.then(|| {
            TextError::new(
                "the file has lost its physical groups, as version 2.2 does when it is saved with all elements",
                "save it without Mesh.SaveAll or -save_all, or as version 4.1",
            )
        });
        macro_mesh.warnings = warnings;
        Ok(macro_mesh)
    }

    /// An element that its `bulges` would fold keeps straight edges, which gives a warning.
    fn curve(&mut self, mut bulges: Bulges, tag: impl Fn(usize) -> u64) -> Option<TextError> {
        let mut first_folded = None;
        while !bulges.is_empty() {
            let edges = |element: usize| EDGES.map(|ends| ends.map(|corner| self.elements[element][corner]));
            let warp = |element: usize| {
                let own = edges(element).map(|edge| bulges.get(&edge).copied().unwrap_or_default());
                (own != [[0.0; 3]; 6]).then(|| Box::new(Warp { simplex: self.simplex(element), bulges: own }))
            };
            let warps: Vec<_> = (0..self.elements.len()).map(warp).collect();
            let folded: Vec<_> =
                (0..warps.len()).filter(|&k| warps[k].as_ref().is_some_and(|warp| warp.folds())).collect();
            let Some(&first) = folded.first() else {
                self.set_warps(warps);
                break;
            };
            first_folded.get_or_insert(first);
            folded.into_iter().flat_map(edges).for_each(|edge| _ = bulges.remove(&edge));
        }
        first_folded.map(|element| {
            TextError::new(
                format!(
                    "element {} at {} is so curved that it folds, so it and any like it get straight edges",
                    tag(element),
                    self.place(self.simplex(element).centroid())
                ),
                "mesh more finely there, or set Mesh.HighOrderOptimize = 1",
            )
        })
    }
}

/// Moves a plate into the plane z = 0. Its two axes become x and y, with a warning if y thereby changes its meaning.
fn flatten(points: &mut [Point], elements: &[Element]) -> Result<Option<TextError>> {
    let [lower, upper] = bounds(elements.iter().flat_map(|element| &element.nodes).map(|&node| points[node as usize]));
    let width = |axis: usize| upper[axis] - lower[axis];
    let Some(normal) = (0..3).rfind(|&axis| width(axis) <= SLACK * (0..3).map(width).fold(0.0, f64::max)) else {
        return Err(TextError::new(
            "the mesh has no volume elements, and its surface does not lie in a plane of constant x, y or z",
            "for a solid, mesh with `gmsh -3` and give it a Physical Volume; draw a plate along two axes",
        ));
    };
    let [first, second] = [[1, 2], [0, 2], [0, 1]][normal];
    points.iter_mut().for_each(|point| *point = [point[first], point[second], 0.0]);
    Ok((normal == 0).then(|| {
        TextError::new(
            "the plate lies in the y-z plane, so its y is the case's x, and its z the case's y",
            "write formulas and probes in those",
        )
    }))
}
