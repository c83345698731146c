//! A copy of the solution and its mesh, which can be written while the simulation goes on.

use crate::geometry::simplex::{Point, Simplex};

#[derive(Clone, Debug)]
pub struct Frame {
    pub step: u32,
    /// `None` in a steady case.
    pub time: Option<f64>,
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
        Self { step: 0, time: None, is_piece: false, cells, u: Vec::new(), vertices, flux, error: None }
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
        let cells = f64::from(self.roots[axis] << (leaf.level + 1));
        let width = (self.upper[axis] - self.lower[axis]) / cells;
        [0, 1, 2, 3, 4].map(|k| self.lower[axis] + f64::from(4 * leaf.at[axis] + k) * width)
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
