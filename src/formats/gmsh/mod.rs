//! Gmsh's `.msh` files: versions 2.2 and 4.1, as text or in binary.

mod cursor;
mod sections;

use std::collections::HashMap;

use sections::{NONE, Sections};

use crate::formats::text::{Result, TextError, decode};

/// The elements of the highest dimension, each once, and only their points.
pub struct Content {
    pub dimension: usize,
    pub points: Vec<[f64; 3]>,
    pub elements: Vec<[u32; 4]>,
    /// Their numbers in the file.
    pub tags: Vec<u64>,
    /// The physical groups: of elements, and of faces by their vertices in ascending order.
    pub bodies: Vec<(String, Vec<u32>)>,
    pub walls: Vec<(String, Vec<[u32; 3]>)>,
}

pub fn read(bytes: &[u8]) -> Result<Content> {
    // An editor may have saved the text with a byte-order mark, in UTF-16, or with other ends of lines.
    let recoded = (!bytes.starts_with(b"$MeshFormat\n")).then(|| decode(bytes).ok()).flatten();
    let bytes = recoded.as_ref().map_or(bytes, |text| text.as_bytes());
    if ![&b"$MeshFormat"[..], b"$Comments"].iter().any(|start| bytes.trim_ascii_start().starts_with(start)) {
        return Err(TextError::new(
            "this is no Gmsh mesh: it does not begin with $MeshFormat",
            "give a .msh file of version 2.2 or 4.1; `gmsh -3 part.geo` makes one from a geometry",
        ));
    }
    let sections = Sections::read(bytes)?;
    let dimension = (2..=3).rfind(|&dimension| !sections.elements[dimension].is_empty()).ok_or_else(|| {
        TextError::new(
            "the mesh has no triangles and no tetrahedra",
            "mesh with `gmsh -2` or `gmsh -3`; if there are physical groups, one must hold the surface or the volume",
        )
    })?;

    // Version 2.2 lists an element again for each further group that it is in.
    let (mut points, mut elements, mut tags) = (Vec::new(), Vec::new(), Vec::new());
    let (mut vertex_of, mut known) = (vec![NONE; sections.points.len()], HashMap::new());
    let mut place = |element: &sections::Element| {
        let mut vertices = element.vertices;
        for vertex in &mut vertices[..=dimension] {
            let node = *vertex as usize;
            if vertex_of[node] == NONE {
                vertex_of[node] = points.len() as u32;
                points.push(sections.points[node]);
            }
            *vertex = vertex_of[node];
        }
        vertices.sort_unstable();
        *known.entry(vertices).or_insert_with(|| {
            elements.push(vertices);
            tags.push(element.tag);
            tags.len() as u32 - 1
        })
    };
    let places: Vec<u32> = sections.elements[dimension].iter().map(&mut place).collect();
    let face = |k: u32| {
        let nodes = sections.elements[dimension - 1][k as usize].vertices;
        let mut face = [0, 1, 2].map(|k| vertex_of.get(nodes[k] as usize).copied().unwrap_or(NONE));
        face.sort_unstable();
        face
    };
    let (bodies, walls) =
        (groups(&sections, dimension, |k| places[k as usize]), groups(&sections, dimension - 1, face));
    Ok(Content { dimension, points, elements, tags, bodies, walls })
}

/// A group without a name goes by its number. Groups of one name are one.
fn groups<T>(sections: &Sections, dimension: usize, member: impl Fn(u32) -> T) -> Vec<(String, Vec<T>)> {
    let (mut groups, mut places) = (Vec::new(), HashMap::new());
    for (key, members) in sections.groups.range((dimension, 0)..(dimension + 1, 0)) {
        let name = sections.names.get(key).filter(|name| !name.is_empty()).cloned().unwrap_or(key.1.to_string());
        let place = *places.entry(name.clone()).or_insert(groups.len());
        groups.extend((place == groups.len()).then(|| (name, Vec::new())));
        groups[place].1.extend(members.iter().map(|&k| member(k)));
    }
    groups
}
