//! The cells of a frame with cutouts: first those that are drawn whole, and then the shards of the others.

use std::array::from_fn;

use super::grid::Shape;
use crate::discretisation::{Clipping, Leaves, Opening};

#[derive(Default)]
pub struct Clipped {
    /// Only those that a cell uses.
    pub points: Vec<[f64; 3]>,
    /// For each, its place among the vertices of the frame, and after those among the further points.
    origins: Vec<usize>,
    pub connectivity: Vec<i64>,
    /// The shape of each cell, and the number of its corners.
    pub shapes: Vec<(Shape, u8)>,
    /// For each cell, the one of the mesh that it is part of, and how much of that is open.
    pub sources: Vec<usize>,
    pub shares: Vec<f64>,
}

impl Clipped {
    pub fn new(frame: &Leaves, clipping: &Clipping) -> Self {
        let (dimension, mut all) = (frame.dimension(), Self::default());
        let (per_leaf, lattice) = (1 << (2 * dimension), 5usize.pow(dimension as u32));
        let mut further = frame.leaves.len() * lattice..;
        let whole = [Shape::Line, Shape::Quad, Shape::Hexahedron][dimension - 1];
        // By the number of their corners. meshio makes a block of each run of one shape.
        let mut shards: [Self; 6] = Default::default();
        for (number, (&leaf, opening)) in frame.leaves.iter().zip(&clipping.openings).enumerate() {
            let (used, mut places) = (opening.vertices(dimension), [0; 125]);
            let point = |at: [f64; 3]| {
                from_fn(|axis| if axis < dimension { frame.coordinate(leaf, axis, at[axis]) } else { 0.0 })
            };
            for vertex in (0..lattice).filter(|vertex| used >> vertex & 1 == 1) {
                places[vertex] = all.points.len();
                all.points.push(point([1, 5, 25].map(|stride| (vertex / stride % 5) as f64)));
                all.origins.push(number * lattice + vertex);
            }
            let first = all.points.len();
            all.points.extend(opening.points.iter().copied().map(point));
            all.origins.extend(further.by_ref().take(opening.points.len()));
            let place = |point: usize| point.checked_sub(lattice).map_or_else(|| places[point], |k| first + k) as i64;
            let source = |cell: usize| (number * per_leaf + cell, opening.remnant(cell).map_or(1.0, |open| open.share));
            for cell in (0..per_leaf).filter(|cell| opening.whole >> cell & 1 == 1) {
                all.add(whole, Opening::corners(dimension, cell).map(place), source(cell));
            }
            for shard in &opening.shards {
                let shape = match (dimension, shard.corners().len()) {
                    (1, _) => Shape::Line,
                    (2, 3) => Shape::Triangle,
                    (2, 4) => Shape::Quad,
                    (2, _) => Shape::Polygon,
                    (_, 4) => Shape::Tetra,
                    _ => Shape::Pyramid,
                };
                shards[shard.corners().len()].add(shape, shard.corners().map(place), source(shard.cell.into()));
            }
        }
        for alike in shards {
            all.connectivity.extend(alike.connectivity);
            all.shapes.extend(alike.shapes);
            all.sources.extend(alike.sources);
            all.shares.extend(alike.shares);
        }
        all
    }

    /// At its points, from the values at a frame's `vertices` and at its `further` points.
    pub fn values(&self, vertices: &[f64], further: &[f64]) -> Vec<f64> {
        self.origins
            .iter()
            .map(|&origin| vertices.get(origin).copied().unwrap_or_else(|| further[origin - vertices.len()]))
            .collect()
    }

    fn add(&mut self, shape: Shape, corners: impl ExactSizeIterator<Item = i64>, (source, share): (usize, f64)) {
        self.shapes.push((shape, corners.len() as u8));
        self.connectivity.extend(corners);
        self.sources.push(source);
        self.shares.push(share);
    }
}
