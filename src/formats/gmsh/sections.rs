//! The sections of versions 2.2 and 4.1.

use std::collections::{BTreeMap, HashMap};

use super::cursor::{Binary, Cursor};
use crate::formats::text::{Result, decode};

/// Stands for a vertex that is not there, such as the fourth of a triangle.
pub const NONE: u32 = u32::MAX;

/// Each group lists its elements, so this bounds the memory that a small file can ask for.
const MOST_GROUPS_OF_AN_ENTITY: usize = 64;

/// Below this, products of several coordinates, such as the square of an area, stay within range.
const FARTHEST: f64 = 1e60;

/// Both the physical groups and the entities go by their dimension and their tag.
type Name = (usize, u32);

pub struct Element {
    pub tag: u64,
    /// Positions among the nodes, and then `NONE`.
    pub vertices: [u32; 4],
}

#[derive(Default)]
pub struct Sections {
    pub points: Vec<[f64; 3]>,
    /// By dimension.
    pub elements: [Vec<Element>; 4],
    pub names: BTreeMap<Name, String>,
    /// Positions among the elements of the group's dimension.
    pub groups: BTreeMap<Name, Vec<u32>>,
    nodes: HashMap<u64, u32>,
    /// The physical tags of each.
    entities: HashMap<Name, Vec<i32>>,
}

/// Reads `$MeshFormat`, and says whether the version is 4.1.
fn format(cursor: &mut Cursor<'_>) -> Result<bool> {
    let (version, is_binary, size) = (cursor.written::<f64>()?, cursor.written::<u8>()? != 0, cursor.written()?);
    if version != 4.1 && !(2.0..3.0).contains(&version) {
        return Err(cursor.fault(&format!("version {version} of the format cannot be read")));
    }
    if is_binary {
        cursor.rest_of_line();
        let mut binary = Binary { is_swapped: false, size: if version == 4.1 { size } else { 4 } };
        cursor.binary = Some(binary);
        let one = cursor.int()?;
        if one != 1 && one.swap_bytes() != 1 || size != 8 && (version, size) != (4.1, 4) {
            return Err(cursor.fault("the binary header is damaged, perhaps by a transfer as text"));
        }
        binary.is_swapped = one != 1;
        cursor.binary = Some(binary);
    }
    Ok(version == 4.1)
}

/// That of an element of Gmsh's type `kind`.
fn dimension_of(kind: i32, cursor: &Cursor<'_>) -> Result<usize> {
    let (what, remedy) = match kind {
        15 => return Ok(0),
        1 | 2 => return Ok(kind as usize),
        4 => return Ok(3),
        3 | 5..=7 => (
            ["quadrangles", "", "hexahedra", "prisms", "pyramids"][kind as usize - 3],
            "mesh with triangles or tetrahedra only: leave out Recombine",
        ),
        8..=140 => ("elements of a higher order", "mesh with `gmsh -order 1`, and with triangles or tetrahedra only"),
        _ => return Err(cursor.fault(&format!("there is no element of type {kind}"))),
    };
    Err(cursor.refusal(&format!("the mesh has {what} (type {kind})"), remedy))
}

impl Sections {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let (mut cursor, mut sections, mut is_new) = (Cursor::new(bytes), Self::default(), false);
        let cursor = &mut cursor;
        loop {
            let name = match cursor.word() {
                [] => return Ok(sections),
                [b'$', name @ ..] => name,
                _ => return Err(cursor.fault("there is something other than a section after its end")),
            };
            cursor.section = String::from_utf8_lossy(name).into_owned();
            cursor.rest_of_line();
            match (name, is_new) {
                (b"MeshFormat", _) => is_new = format(cursor)?,
                (b"PhysicalNames", _) => sections.names(cursor)?,
                (b"Entities", true) => sections.entities(cursor)?,
                (b"Nodes", false) => sections.listed_nodes(cursor)?,
                (b"Nodes", true) => sections.node_blocks(cursor)?,
                (b"Elements", false) => sections.listed_elements(cursor)?,
                (b"Elements", true) => sections.element_blocks(cursor)?,
                (b"PartitionedEntities", _) => {
                    return Err(cursor.refusal("the mesh is partitioned", "save it whole; saimc divides it itself"));
                }
                (b"ParametricNodes", _) => {
                    return Err(cursor.refusal("the nodes are parametric", "save it with Mesh.SaveParametric = 0"));
                }
                _ => cursor.skip_section(),
            }
            cursor.end_section()?;
        }
    }

    fn names(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        for _ in 0..cursor.written_count(3)? {
            let (dimension, tag) = (cursor.written()?, cursor.written::<i32>()?);
            let name = decode(cursor.rest_of_line()).map_err(|fault| cursor.refusal(&fault.message, &fault.remedy))?;
            self.names.insert((dimension, tag.unsigned_abs()), name.trim_matches('"').to_owned());
        }
        Ok(())
    }

    fn entities(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let list = |cursor: &mut Cursor<'_>| (0..cursor.count(1)?).map(|_| cursor.int()).collect::<Result<Vec<_>>>();
        let counts = [cursor.count(5)?, cursor.count(9)?, cursor.count(9)?, cursor.count(9)?];
        for dimension in (0..4).flat_map(|dimension| std::iter::repeat_n(dimension, counts[dimension])) {
            let tag = cursor.int()?.unsigned_abs();
            (0..if dimension == 0 { 3 } else { 6 }).try_for_each(|_| cursor.real().map(drop))?;
            let physical = list(cursor)?;
            if physical.len() > MOST_GROUPS_OF_AN_ENTITY {
                let message = format!("an entity is in more than {MOST_GROUPS_OF_AN_ENTITY} physical groups");
                return Err(cursor.refusal(&message, "keep the groups that the case uses"));
            }
            self.entities.insert((dimension, tag), physical);
            if dimension > 0 {
                list(cursor)?;
            }
        }
        Ok(())
    }

    fn node(&mut self, tag: u64, cursor: &mut Cursor<'_>) -> Result<()> {
        let point = [cursor.real()?, cursor.real()?, cursor.real()?];
        if !point.iter().all(|coordinate| coordinate.abs() < FARTHEST) {
            return Err(cursor.fault(&format!("node {tag} has a coordinate that is not a number below {FARTHEST:e}")));
        }
        if self.nodes.insert(tag, self.points.len() as u32).is_some() {
            return Err(cursor.fault(&format!("node {tag} is listed twice")));
        }
        self.points.push(point);
        Ok(())
    }

    fn listed_nodes(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        (0..cursor.written_count(4)?).try_for_each(|_| self.node(cursor.size()?, cursor))
    }

    fn node_blocks(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let (blocks, ..) = (cursor.count(4)?, cursor.count(4)?, cursor.size()?, cursor.size()?);
        for _ in 0..blocks {
            let (dimension, _, is_parametric) = (cursor.int()?, cursor.int()?, cursor.int()? != 0);
            for tag in (0..cursor.count(4)?).map(|_| cursor.size()).collect::<Result<Vec<_>>>()? {
                self.node(tag, cursor)?;
                (0..if is_parametric { dimension } else { 0 }).try_for_each(|_| cursor.real().map(drop))?;
            }
        }
        Ok(())
    }

    /// A physical tag of 0 is no group, and its sign is an orientation.
    fn element(&mut self, tag: u64, dimension: usize, physical: &[i32], cursor: &mut Cursor<'_>) -> Result<()> {
        let (mut vertices, elements) = ([NONE; 4], &mut self.elements[dimension]);
        for vertex in &mut vertices[..=dimension] {
            let node = cursor.size()?;
            let missing = || cursor.fault(&format!("element {tag} has node {node}, which the file does not list"));
            *vertex = *self.nodes.get(&node).ok_or_else(missing)?;
        }
        for group in physical.iter().filter(|&&group| group != 0) {
            self.groups.entry((dimension, group.unsigned_abs())).or_default().push(elements.len() as u32);
        }
        elements.push(Element { tag, vertices });
        Ok(())
    }

    /// As text each element has its own type and number of tags. In binary a run of them shares those.
    fn listed_elements(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let (mut left_in_run, mut run) = (0, None);
        for _ in 0..cursor.written_count(2)? {
            if cursor.binary.is_some() && left_in_run == 0 {
                let (kind, count) = (cursor.int()?, cursor.count(2)?);
                (left_in_run, run) = (count.max(1), Some((kind, cursor.count(1)?)));
            }
            left_in_run = left_in_run.saturating_sub(1);
            let tag = cursor.size()?;
            let (kind, tags) = match run {
                Some(run) => run,
                None => (cursor.int()?, cursor.count(1)?),
            };
            let dimension = dimension_of(kind, cursor)?;
            let tags = (0..tags).map(|_| cursor.int()).collect::<Result<Vec<_>>>()?;
            self.element(tag, dimension, &tags[..tags.len().min(1)], cursor)?;
        }
        Ok(())
    }

    fn element_blocks(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let (blocks, ..) = (cursor.count(4)?, cursor.count(2)?, cursor.size()?, cursor.size()?);
        for _ in 0..blocks {
            let (_, entity, kind) = (cursor.int()?, cursor.int()?, cursor.int()?);
            let dimension = dimension_of(kind, cursor)?;
            let physical = self.entities.get(&(dimension, entity.unsigned_abs())).cloned().unwrap_or_default();
            for _ in 0..cursor.count(dimension + 2)? {
                self.element(cursor.size()?, dimension, &physical, cursor)?;
            }
        }
        Ok(())
    }
}
