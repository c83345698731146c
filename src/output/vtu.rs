//! A frame as an unstructured grid in vtkio's model.

use std::iter::repeat_n;

use vtkio::model::{Attribute, Attributes, CellType, Cells, IOBuffer, UnstructuredGridPiece, VertexNumbers};

use crate::parallel::{Extent, Ranks};
use crate::simulation::{self, Elements, Frame, Leaves};

/// The corners of a cell in VTK's order, as steps in a 5 × 5 × 5 lattice.
const CORNERS: [u64; 8] = [0, 1, 6, 5, 25, 26, 31, 30];

/// What a rank must know of the whole frame, so that all pieces choose the same precisions.
#[derive(Clone, Copy)]
pub struct Piece {
    pub rank: usize,
    pub ranks: usize,
    vertices: Extent,
    flux: Extent,
    finest: u32,
    cells_before: usize,
}

impl Piece {
    pub fn new(frame: &Frame, ranks: &Ranks) -> Self {
        let last = frame.u.len().checked_sub(1);
        Self {
            rank: ranks.rank(),
            ranks: ranks.size(),
            vertices: ranks.extent(Extent::of(frame.vertices.iter().copied())),
            flux: ranks.extent(Extent::of(frame.flux.as_flattened().iter().copied())),
            finest: ranks.fold(last.map_or(1, |last| frame.cells.describe(last).2), u32::max),
            cells_before: ranks.each(frame.u.len())[..ranks.rank()].iter().sum(),
        }
    }
}

pub fn simulation(frame: &Frame, part: Option<Piece>) -> UnstructuredGridPiece {
    let whole = &part.unwrap_or_else(|| Piece::new(frame, &Ranks::default()));
    let mut piece = match &frame.cells {
        simulation::Cells::Blocks(leaves) => blocks(leaves, whole),
        simulation::Cells::Simplices(elements) => simplices(elements),
    };
    let Attributes { point, cell } = &mut piece.data;
    point.push(Attribute::scalars("u", 1).with_data(vertices(frame, whole.vertices)));
    cell.insert(0, Attribute::scalars("u", 1).with_data(frame.u.clone()));
    cell.push(Attribute::vectors("flux").with_data(flux(frame, whole.flux)));
    cell.extend(frame.error.clone().map(|error| Attribute::scalars("error", 1).with_data(error)));
    let rank = |part: Piece| Attribute::scalars("rank", 1).with_data(vec![part.rank as i32; frame.u.len()]);
    cell.extend(part.map(rank));
    piece
}

fn simplices(elements: &Elements) -> UnstructuredGridPiece {
    let (corners, count) = (elements.dimension + 1, elements.vertices.len());
    let connectivity = elements.vertices.iter().flat_map(|own| &own[..corners]).map(|&vertex| vertex.into()).collect();
    let offsets = (1..=count).map(|cell| (cell * corners) as u64).collect();
    let shape = [CellType::Triangle, CellType::Tetra][elements.dimension - 2];
    let cell = vec![
        Attribute::scalars("level", 1).with_data(elements.levels.clone()),
        Attribute::scalars("strip", 1).with_data(elements.subdomains.clone()),
    ];
    UnstructuredGridPiece {
        points: elements.points.as_flattened().to_vec().into(),
        cells: Cells { cell_verts: VertexNumbers::XML { connectivity, offsets }, types: vec![shape; count] },
        data: Attributes { point: Vec::new(), cell },
    }
}

/// Each leaf has its own 5 × 5 points.
fn blocks(frame: &Leaves, whole: &Piece) -> UnstructuredGridPiece {
    let dimension = frame.dimension();
    let per_leaf = 1 << (2 * dimension);
    let levels = frame.leaves.iter().flat_map(|leaf| repeat_n(leaf.level as u8, per_leaf));
    let blocks = (0..frame.leaves.len() as i32)
        .flat_map(|block| repeat_n(block + (whole.cells_before / per_leaf) as i32, per_leaf));
    let cell = vec![
        Attribute::scalars("level", 1).with_data(levels.collect::<Vec<_>>()),
        Attribute::scalars("block", 1).with_data(blocks.collect::<Vec<_>>()),
    ];
    UnstructuredGridPiece {
        points: points(frame, whole.finest),
        cells: cells(dimension, frame.leaves.len()),
        data: Attributes { point: Vec::new(), cell },
    }
}

/// In single precision where that leaves five digits of their range.
fn vertices(frame: &Frame, range: Extent) -> IOBuffer {
    if range.span() > 0.01 * range.magnitude() && (1e-25..1e35).contains(&range.magnitude()) {
        frame.vertices.iter().map(|&value| value as f32).collect::<Vec<_>>().into()
    } else {
        frame.vertices.clone().into()
    }
}

/// In single precision where its range allows.
fn flux(frame: &Frame, range: Extent) -> IOBuffer {
    let (components, largest) = (frame.flux.as_flattened(), range.magnitude());
    if largest == 0.0 || (1e-25..1e35).contains(&largest) {
        components.iter().map(|&value| value as f32).collect::<Vec<_>>().into()
    } else {
        components.to_vec().into()
    }
}

/// In single precision where that moves no point by more than a thousandth of a cell.
fn points(frame: &Leaves, finest: u32) -> IOBuffer {
    let single_serves = (0..frame.dimension()).all(|axis| {
        let width = (frame.upper[axis] - frame.lower[axis]) / f64::from(frame.roots[axis] << (finest + 1));
        let farthest = frame.lower[axis].abs().max(frame.upper[axis].abs());
        farthest * f64::from(f32::EPSILON) < 2e-3 * width && (1e-20..1e20).contains(&farthest)
    });
    if single_serves {
        coordinates(frame, |value| value as f32).into()
    } else {
        coordinates(frame, |value| value).into()
    }
}

fn coordinates<T: Copy>(frame: &Leaves, convert: impl Fn(f64) -> T) -> Vec<T> {
    let dimension = frame.dimension();
    let counts = [0, 1, 2].map(|axis| if axis < dimension { 5 } else { 1 });
    let mut points = Vec::with_capacity(frame.leaves.len() * counts.iter().product::<usize>());
    for &leaf in &frame.leaves {
        let [xs, ys, zs] =
            [0, 1, 2].map(|axis| if axis < dimension { frame.planes(leaf, axis) } else { [0.0; 5] }.map(&convert));
        for &z in &zs[..counts[2]] {
            for &y in &ys[..counts[1]] {
                points.extend(xs.map(|x| [x, y, z]));
            }
        }
    }
    points.into_flattened()
}

fn cells(dimension: usize, leaves: usize) -> Cells {
    let (per_leaf, corners, points) = (1 << (2 * dimension), 1 << dimension, 5u64.pow(dimension as u32));
    let first_corner = |cell: u64| cell % 4 + 5 * (cell / 4 % 4) + 25 * (cell / 16);
    let pattern: Vec<u64> = (0..per_leaf as u64)
        .flat_map(|cell| CORNERS[..corners].iter().map(move |step| first_corner(cell) + step))
        .collect();
    let mut connectivity = Vec::with_capacity(leaves * pattern.len());
    for leaf in 0..leaves as u64 {
        connectivity.extend(pattern.iter().map(|point| leaf * points + point));
    }
    let offsets = (1..=leaves * per_leaf).map(|cell| (cell * corners) as u64).collect();
    let shape = [CellType::Line, CellType::Quad, CellType::Hexahedron][dimension - 1];
    Cells { cell_verts: VertexNumbers::XML { connectivity, offsets }, types: vec![shape; leaves * per_leaf] }
}
