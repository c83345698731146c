//! What is known of a block that a surface passes through, or beside.

use std::sync::{Arc, OnceLock};

use crate::blocks::mesh::{Cell, Side};
use crate::case::{Section, Wall};
use crate::geometry::simplex::Point;

/// What a cell's value stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stand {
    /// Nothing: all of the cell is cut out.
    Absent,
    Centre,
    /// The centre is cut out. The value is that of u continued to it, or that on a wall which holds u.
    Outside,
    /// A place in a thin layer that conducts far better than the rest of the cell.
    Conductor,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub stand: Stand,
    pub centre: Point,
    /// The point that the value stands for, or an open one nearby if that is cut out.
    pub point: Point,
    pub label: u32,
    /// For a conductor, the normal of its layer.
    pub normal: Point,
    /// By side, where a link needs more than the label at the centre.
    pub faces: Option<Arc<[Section]>>,
    /// The walls beyond a thin cutout that splits the cell, each with the side of the neighbour that takes it over.
    pub bequests: Vec<(Side, Wall)>,
    pub is_split: bool,
    /// Whether no surface even touches the cell.
    pub(super) is_clear: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Matter {
    /// By its label.
    Material(u32),
    /// By the number of the member whose surface it is.
    Contact(u32),
}

/// Its resistance is `length` over the diffusion at `point`, or `length` times the contact resistance.
#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    pub matter: Matter,
    /// For a contact, one over the cosine at which it is crossed.
    pub length: f64,
    pub point: Point,
}

/// Stretches in series.
#[derive(Clone, Debug)]
pub struct Strand {
    /// Its cross-section: a share of the face for a link, and an area for a tie.
    pub section: f64,
    /// The unit vector along which it conducts.
    pub direction: Point,
    pub stretches: Vec<Stretch>,
}

#[derive(Clone, Debug)]
pub struct Link {
    /// In parallel.
    pub strands: Vec<Strand>,
    /// The share of the face that is open, and the middle of that.
    pub aperture: f64,
    pub opening: Point,
    /// Whether it joins two centres through one material, so that u is smooth along it.
    pub is_straight: bool,
}

/// A piece of a cutout's wall, as one cell meets it.
#[derive(Clone, Debug)]
pub struct Tie {
    pub cell: Cell,
    /// The number of its wall among the cutouts' names.
    pub wall: usize,
    /// That to which the wall's condition applies.
    pub area: f64,
    pub point: Point,
    /// The outward area through which a flow crosses it.
    pub passage: Point,
    pub strand: Strand,
    /// Whether u at its end is that of the wall. A sliver that only hangs on a wall knows nothing of it.
    pub is_telling: bool,
}

impl Tie {
    /// Whether it takes the place of a link, and is not a piece of the wall in its cell.
    pub fn ends_a_link(&self) -> bool {
        self.passage == [0.0; 3]
    }
}

/// The links of a block that are not plain, and its ties.
#[derive(Debug, Default)]
pub struct Links {
    /// Each face once: with its lower cell, unless that is in another block.
    pub all: Vec<(Cell, Side, Link)>,
    /// By cell and side, one more than the place in `all`; empty if that is.
    pub(super) places: Vec<[u16; 6]>,
    pub ties: Vec<Tie>,
    /// By axis, a bit for each cell whose links along it are both straight.
    pub smooth: [u64; 3],
}

/// A line in the box between the centres around a vertex.
#[derive(Clone, Debug)]
pub struct Chord {
    pub axis: usize,
    /// The corner at which it starts, or below its start. A bit for each axis gives the end of that.
    pub corner: usize,
    /// For a chord within a face of the box: the axis along which it lies between two edges, its share of the way, and the
    /// width that it stands for.
    pub between: Option<(usize, f64, f64)>,
    pub stretches: Vec<Stretch>,
}

/// That box, where nearly parallel edges of materials pass through it.
#[derive(Clone, Debug)]
pub struct Laminate {
    /// The cell at its uppermost corner.
    pub cell: Cell,
    pub normal: Point,
    /// The vertex.
    pub middle: Point,
    /// Its edges, and in 3D then lines that comb its faces.
    pub chords: Vec<Chord>,
}

/// The weights that a laminate adds between each two of its corners.
pub type Cross = (Cell, Vec<f64>);

type FromFiner = OnceLock<Vec<Option<Link>>>;

#[derive(Debug, Default)]
pub struct CutBlock {
    /// By cell.
    pub sections: Vec<Section>,
    /// A bit for each cell that no surface even touches.
    pub(super) clear: u64,
    pub(super) nodes: OnceLock<Vec<Node>>,
    pub(super) links: OnceLock<Links>,
    pub(super) has_jump: OnceLock<bool>,
    /// The links from finer leaves: by their side, by the child of this block that they face, and by face.
    pub(super) to_finer: [OnceLock<Box<[FromFiner; 8]>>; 6],
    pub(super) laminates: OnceLock<Vec<Laminate>>,
    /// Kept in place of the laminates, if the diffusion never changes.
    pub crosses: OnceLock<Vec<Cross>>,
}

impl Links {
    /// `None` for a plain one.
    pub fn find(&self, cell: Cell, side: Side) -> Option<&Link> {
        let place = self.places.get(cell.0)?[side.index()].checked_sub(1)?;
        Some(&self.all[usize::from(place)].2)
    }
}
