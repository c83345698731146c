//! The sections of versions 2.2, 4.0 and 4.1.

use std::collections::{BTreeMap, HashMap};

use smallvec::SmallVec;

use super::cursor::{Binary, Cursor};
use super::kinds::Kind;
use crate::formats::text::{Result, decode};

/// Each group lists its elements, so this bounds the memory that a small file can ask for.
const MOST_GROUPS_OF_AN_ENTITY: usize = 64;

/// Below this, products of several coordinates, such as the square of an area, stay within range.
const FARTHEST: f64 = 1e60;

/// Both the physical groups and the entities go by their dimension and their tag.
type Name = (usize, u32);

pub struct Element {
    pub tag: u64,
    pub kind: &'static Kind,
    /// Positions among the points.
    pub nodes: SmallVec<[u32; 4]>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Version {
    #[default]
    Two,
    Four,
    FourOne,
}

#[derive(Default)]
pub struct Sections {
    pub version: Version,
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

/// Reads `$MeshFormat`.
fn format(cursor: &mut Cursor<'_>) -> Result<Version> {
    let (number, is_binary, size) = (cursor.written::<f64>()?, cursor.written::<u8>()? != 0, cursor.written()?);
    let version = match number {
        2.0..3.0 => Version::Two,
        4.0 => Version::Four,
        4.1 => Version::FourOne,
        _ => return Err(cursor.fault(&format!("version {number} of the format cannot be read"))),
    };
    if is_binary {
        cursor.rest_of_line();
        let mut binary = Binary { is_swapped: false, size: if version == Version::Two { 4 } else { size } };
        cursor.binary = Some(binary);
        let one = cursor.int()?;
        if one != 1 && one.swap_bytes() != 1 || size != 8 && (version, size) != (Version::FourOne, 4) {
            return Err(cursor.fault("the binary header is damaged, perhaps by a transfer as text"));
        }
        binary.is_swapped = one != 1;
        cursor.binary = Some(binary);
    }
    Ok(version)
}

/// That of Gmsh's type with this `number`, and how many nodes it has.
fn kind_of(number: i32, cursor: &Cursor<'_>) -> Result<(&'static Kind, usize)> {
    Kind::of_type(number).ok_or_else(|| match number {
        20..=140 => cursor
            .refusal(&format!("the mesh has elements above second order (type {number})"), "mesh with `gmsh -order 2`"),
        _ => cursor.fault(&format!("there is no element of type {number}")),
    })
}

impl Sections {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let (mut cursor, mut sections) = (Cursor::new(bytes), Self::default());
        let cursor = &mut cursor;
        loop {
            let name = match cursor.word() {
                [] => return Ok(sections),
                [b'$', name @ ..] => name,
                _ => return Err(cursor.fault("there is something other than a section after its end")),
            };
            cursor.section = String::from_utf8_lossy(name).into_owned();
            cursor.rest_of_line();
            match (name, sections.version != Version::Two) {
                (b"MeshFormat", _) => sections.version = format(cursor)?,
                (b"PhysicalNames", _) => sections.names(cursor)?,
                (b"Entities", true) => sections.entities(cursor, false)?,
                (b"Nodes", false) => sections.listed_nodes(cursor)?,
                (b"Nodes", true) => sections.node_blocks(cursor)?,
                (b"Elements", false) => sections.listed_elements(cursor)?,
                (b"Elements", true) => sections.element_blocks(cursor)?,
                (b"PartitionedEntities", true) => {
                    cursor.size()?;
                    (0..2 * cursor.count(2)?).try_for_each(|_| cursor.int().map(drop))?;
                    sections.entities(cursor, true)?;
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

    fn entities(&mut self, cursor: &mut Cursor<'_>, are_partitioned: bool) -> Result<()> {
        let list = |cursor: &mut Cursor<'_>| (0..cursor.count(1)?).map(|_| cursor.int()).collect::<Result<Vec<_>>>();
        let counts = [cursor.count(5)?, cursor.count(9)?, cursor.count(9)?, cursor.count(9)?];
        for dimension in (0..4).flat_map(|dimension| std::iter::repeat_n(dimension, counts[dimension])) {
            let tag = cursor.int()?.unsigned_abs();
            // The border between two partitions is in none of its parent's groups.
            let parent = are_partitioned.then(|| (cursor.int(), cursor.int(), list(cursor).map(drop)));
            let is_border = parent
                .map(|(parent, tag, list)| tag.and(list).and(parent))
                .transpose()?
                .is_some_and(|parent| parent != dimension as i32);
            (0..if dimension == 0 && self.version == Version::FourOne { 3 } else { 6 })
                .try_for_each(|_| cursor.real().map(drop))?;
            let physical = list(cursor)?;
            if physical.len() > MOST_GROUPS_OF_AN_ENTITY {
                let message = format!("an entity is in more than {MOST_GROUPS_OF_AN_ENTITY} physical groups");
                return Err(cursor.refusal(&message, "keep the groups that the case uses"));
            }
            self.entities.insert((dimension, tag), if is_border { Vec::new() } else { physical });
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

    /// That of a node or an element.
    fn tag(&self, cursor: &mut Cursor<'_>) -> Result<u64> {
        if self.version == Version::Four { cursor.int().map(|tag| tag.unsigned_abs().into()) } else { cursor.size() }
    }

    /// The number of blocks in a section whose items have so many `numbers` at least.
    fn blocks(&self, cursor: &mut Cursor<'_>, numbers: usize) -> Result<usize> {
        let (blocks, _) = (cursor.count(4)?, cursor.count(numbers)?);
        (0..if self.version == Version::FourOne { 2 } else { 0 })
            .try_for_each(|_| cursor.size().map(drop))
            .map(|()| blocks)
    }

    /// The dimension and the tag of a block's entity.
    fn entity(&self, cursor: &mut Cursor<'_>) -> Result<(i32, i32)> {
        let (first, second) = (cursor.int()?, cursor.int()?);
        Ok(if self.version == Version::Four { (second, first) } else { (first, second) })
    }

    /// Version 4.1 lists the tags of a block before its coordinates.
    fn node_blocks(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        for _ in 0..self.blocks(cursor, 4)? {
            let ((dimension, _), is_parametric, count) = (self.entity(cursor)?, cursor.int()? != 0, cursor.count(4)?);
            let listed = (0..count).filter(|_| self.version == Version::FourOne).map(|_| cursor.size());
            let listed = listed.collect::<Result<Vec<_>>>()?;
            for k in 0..count {
                self.node(listed.get(k).map_or_else(|| self.tag(cursor), |&tag| Ok(tag))?, cursor)?;
                (0..if is_parametric { dimension } else { 0 }).try_for_each(|_| cursor.real().map(drop))?;
            }
        }
        Ok(())
    }

    /// A physical tag of 0 is no group, and its sign is an orientation.
    fn element(
        &mut self,
        tag: u64,
        (kind, count): (&'static Kind, usize),
        physical: &[i32],
        cursor: &mut Cursor<'_>,
    ) -> Result<()> {
        let mut nodes = SmallVec::with_capacity(count);
        for _ in 0..count {
            let node = self.tag(cursor)?;
            let missing = || cursor.fault(&format!("element {tag} has node {node}, which the file does not list"));
            nodes.push(*self.nodes.get(&node).ok_or_else(missing)?);
        }
        let elements = &mut self.elements[kind.dimension];
        for group in physical.iter().filter(|&&group| group != 0) {
            self.groups.entry((kind.dimension, group.unsigned_abs())).or_default().push(elements.len() as u32);
        }
        elements.push(Element { tag, kind, nodes });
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
            let kind = kind_of(kind, cursor)?;
            let tags = (0..tags).map(|_| cursor.int()).collect::<Result<Vec<_>>>()?;
            self.element(tag, kind, &tags[..tags.len().min(1)], cursor)?;
        }
        Ok(())
    }

    fn element_blocks(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        for _ in 0..self.blocks(cursor, 2)? {
            let ((_, entity), kind) = (self.entity(cursor)?, kind_of(cursor.int()?, cursor)?);
            let physical = self.entities.get(&(kind.0.dimension, entity.unsigned_abs())).cloned().unwrap_or_default();
            for _ in 0..cursor.count(kind.1 + 1)? {
                self.element(self.tag(cursor)?, kind, &physical, cursor)?;
            }
        }
        Ok(())
    }
}
