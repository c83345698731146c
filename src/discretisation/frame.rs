//! A copy of the solution and its mesh, which can be written while the simulation goes on.

use std::sync::Arc;

use crate::geometry::simplex::{Point, Simplex};

/// The corners of a cell in VTK's order, as steps in a 5 × 5 × 5 lattice.
const CORNERS: [usize; 8] = [0, 1, 6, 5, 25, 26, 31, 30];

#[derive(Clone, Debug)]
pub struct Frame {
    pub step: u32,
    /// `None` in a steady case.
    pub time: Option<f64>,
    /// That of the unknown, in a case that names them.
    pub name: Option<String>,
    /// Of the further unknowns.
    pub others: Vec<Self>,
    /// Whether the other ranks have the rest of the cells.
    pub is_piece: bool,
    pub cells: Cells,
    /// Cell by cell.
    pub u: Vec<f64>,
    /// u at the points of the cells, continuous across the mesh.
    pub vertices: Vec<f64>,
    pub flux: Vec<[f64; 3]>,
    /// u minus the exact solution.
    pub error: Option<Vec<f64>>,
    /// In a case with regions: the number from 1 of the last that holds each cell's centre, or 0.
    pub materials: Option<Vec<u32>>,
    /// In a case with cutouts. The other lists still have every cell, and those that are cut out hold any number.
    pub clipping: Option<Clipping>,
}

#[derive(Clone, Debug)]
pub struct Clipping {
    /// By leaf.
    pub openings: Vec<Arc<Opening>>,
    /// u at their further points.
    pub values: Vec<f64>,
}

/// What the cutouts leave of a leaf.
#[derive(Debug, Default)]
pub struct Opening {
    /// A bit for each cell that is not wholly cut out, and for each that is drawn whole.
    pub open: u64,
    pub whole: u64,
    /// Of the cells that are partly cut out, in their order.
    pub remnants: Vec<Remnant>,
    /// Further points, which are numbered after the leaf's vertices. They are in cells from its lowest corner.
    pub points: Vec<Point>,
    pub shards: Vec<Shard>,
}

/// The open part of a cell.
#[derive(Debug)]
pub struct Remnant {
    pub cell: usize,
    pub share: f64,
    pub centre: Point,
}

/// A simple piece of that: a line, a convex polygon, a tetrahedron or a pyramid.
#[derive(Debug)]
pub struct Shard {
    pub cell: u8,
    count: u8,
    corners: [u16; Self::MOST_CORNERS],
}

#[derive(Clone, Debug)]
pub enum Cells {
    Blocks(Leaves),
    Simplices(Elements),
}

#[derive(Clone, Debug)]
pub struct Elements {
    pub dimension: usize,
    pub points: Vec<Point>,
    /// In VTK's order.
    pub vertices: Vec<[u32; 4]>,
    pub levels: Vec<u8>,
    pub subdomains: Vec<u8>,
}

/// Cells go leaf by leaf, x fastest. Each leaf has its own points, on five planes along each axis.
#[derive(Clone, Debug)]
pub struct Leaves {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub roots: Vec<u32>,
    pub leaves: Vec<Leaf>,
}

/// Entries beyond the dimension are zero.
#[derive(Clone, Copy, Debug)]
pub struct Leaf {
    pub level: u32,
    pub at: [u32; 3],
}

impl Frame {
    /// Of step 0, with no values in its cells yet.
    pub fn new(cells: Cells, vertices: Vec<f64>, flux: Vec<[f64; 3]>) -> Self {
        let (name, others, error, materials, clipping) = Default::default();
        Self {
            step: 0,
            time: None,
            name,
            others,
            is_piece: false,
            cells,
            u: Vec::new(),
            vertices,
            flux,
            error,
            materials,
            clipping,
        }
    }

    /// That of each unknown.
    pub fn unknowns(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.others)
    }

    /// The centroid, the Cartesian volume and the level of what is open of a cell. `None` if that is nothing.
    pub fn describe_open(&self, cell: usize) -> Option<([f64; 3], f64, u32)> {
        let whole @ (_, volume, level) = self.cells.describe(cell);
        let Some(Clipping { openings, .. }) = &self.clipping else { return Some(whole) };
        let per_leaf = self.flux.len() / openings.len();
        let (opening, cell) = (&openings[cell / per_leaf], cell % per_leaf);
        let open = opening.remnant(cell).map_or(whole, |open| (open.centre, open.share * volume, level));
        (opening.open >> cell & 1 == 1).then_some(open)
    }
}

impl Opening {
    /// The vertices of a leaf's cell, in VTK's order.
    pub fn corners(dimension: usize, cell: usize) -> impl ExactSizeIterator<Item = usize> {
        CORNERS[..1 << dimension].iter().map(move |step| cell % 4 + 5 * (cell / 4 % 4) + 25 * (cell / 16) + step)
    }

    pub fn remnant(&self, cell: usize) -> Option<&Remnant> {
        self.remnants.binary_search_by_key(&cell, |remnant| remnant.cell).ok().map(|place| &self.remnants[place])
    }

    /// A bit for each vertex that is drawn.
    pub fn vertices(&self, dimension: usize) -> u128 {
        let count = 5usize.pow(dimension as u32);
        if self.whole.count_ones() == 1 << (2 * dimension) {
            return (1 << count) - 1;
        }
        let whole = (0..64).filter(|cell| self.whole >> cell & 1 == 1).flat_map(|cell| Self::corners(dimension, cell));
        let all = whole.chain(self.shards.iter().flat_map(Shard::corners));
        all.filter(|&point| point < count).fold(0, |bits, vertex| bits | 1 << vertex)
    }
}

impl Shard {
    pub const MOST_CORNERS: usize = 5;

    pub fn new(cell: usize, corners: &[u16]) -> Self {
        let padded = std::array::from_fn(|k| corners.get(k).copied().unwrap_or(0));
        Self { cell: cell as u8, count: corners.len() as u8, corners: padded }
    }

    /// The numbers of its points, in VTK's order.
    pub fn corners(&self) -> impl ExactSizeIterator<Item = usize> {
        self.corners[..self.count.into()].iter().map(|&point| point.into())
    }
}

impl Cells {
    /// A cell's centre, Cartesian volume and level.
    pub fn describe(&self, cell: usize) -> ([f64; 3], f64, u32) {
        match self {
            Self::Blocks(leaves) => leaves.describe(cell),
            Self::Simplices(elements) => {
                let simplex = elements.simplex(cell);
                (simplex.centroid(), simplex.volume(), elements.levels[cell].into())
            }
        }
    }
}

impl Elements {
    pub fn simplex(&self, cell: usize) -> Simplex {
        Simplex::of(self.dimension, self.vertices[cell], &self.points)
    }
}

impl Leaves {
    pub fn dimension(&self) -> usize {
        self.lower.len()
    }

    /// Along an axis, the coordinates of the five planes that bound a leaf's cells.
    pub fn planes(&self, leaf: Leaf, axis: usize) -> [f64; 5] {
        [0.0, 1.0, 2.0, 3.0, 4.0].map(|at| self.coordinate(leaf, axis, at))
    }

    /// Along an axis, of the place that is so many cells from a leaf's lower end.
    #[inline]
    pub fn coordinate(&self, leaf: Leaf, axis: usize, at: f64) -> f64 {
        let cells = f64::from(self.roots[axis] << (leaf.level + 1));
        let width = (self.upper[axis] - self.lower[axis]) / cells;
        self.lower[axis] + (f64::from(4 * leaf.at[axis]) + at) * width
    }

    fn describe(&self, cell: usize) -> ([f64; 3], f64, u32) {
        let (leaf, mut centre, mut volume) = (self.leaves[cell >> (2 * self.dimension())], [0.0; 3], 1.0);
        for axis in 0..self.dimension() {
            let planes = &self.planes(leaf, axis)[cell >> (2 * axis) & 3..];
            (centre[axis], volume) = ((planes[0] + planes[1]) / 2.0, volume * (planes[1] - planes[0]));
        }
        (centre, volume, leaf.level)
    }
}
