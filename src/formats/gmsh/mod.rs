//! Gmsh's `.msh` files: versions 2.2, 4.0 and 4.1, as text or in binary.

mod cursor;
mod kinds;
mod sections;

use std::collections::HashMap;

pub use sections::Element;
use sections::{Sections, Version};

use crate::formats::text::{Result, TextError, decode};

pub struct Content {
    pub dimension: usize,
    pub points: Vec<[f64; 3]>,
    /// Those of the highest dimension, and of the next. Version 2.2 lists one again for each further group that it is in.
    pub elements: Vec<Element>,
    pub faces: Vec<Element>,
    /// The physical groups, by their positions among those.
    pub bodies: Vec<(String, Vec<u32>)>,
    pub walls: Vec<(String, Vec<u32>)>,
    /// Whether it names groups and has no element in any, as version 2.2 does if it is saved with all elements.
    pub has_lost_groups: bool,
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
    let mut sections = Sections::read(bytes)?;
    let dimension = (2..=3).rfind(|&dimension| !sections.elements[dimension].is_empty()).ok_or_else(|| {
        TextError::new(
            "the mesh has no surface elements and no volume elements",
            "mesh with `gmsh -2` or `gmsh -3`; if there are physical groups, one must hold the surface or the volume",
        )
    })?;
    let [bodies, walls] = [dimension, dimension - 1].map(|dimension| groups(&sections, dimension));
    let [elements, faces] =
        [dimension, dimension - 1].map(|dimension| std::mem::take(&mut sections.elements[dimension]));
    let has_lost_groups = sections.version == Version::Two && sections.groups.is_empty() && !sections.names.is_empty();
    Ok(Content { dimension, points: sections.points, elements, faces, bodies, walls, has_lost_groups })
}

/// A group without a name goes by its number. Groups of one name are one.
fn groups(sections: &Sections, dimension: usize) -> Vec<(String, Vec<u32>)> {
    let (mut groups, mut places) = (Vec::new(), HashMap::new());
    for (key, members) in sections.groups.range((dimension, 0)..(dimension + 1, 0)) {
        let name = sections.names.get(key).filter(|name| !name.is_empty()).cloned().unwrap_or(key.1.to_string());
        let place = *places.entry(name.clone()).or_insert(groups.len());
        groups.extend((place == groups.len()).then(|| (name, Vec::new())));
        groups[place].1.extend(members);
    }
    groups
}
