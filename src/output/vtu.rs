//! A frame as an unstructured grid.

use std::iter::repeat_n;
use std::ops::Range;

use super::grid::{Array, Grid, Shape};
use crate::parallel::{Extent, Ranks};
use crate::simulation::{self, Elements, Frame, Leaves};

/// The corners of a cell in VTK's order, as steps in a 5 × 5 × 5 lattice.
const CORNERS: [usize; 8] = [0, 1, 6, 5, 25, 26, 31, 30];

/// The magnitudes that single precision holds, with room for the smaller values beside them and for a viewer's sums.
const SINGLE_MAGNITUDES: Range<f64> = 1e-25..1e35;

/// The same for coordinates, which a viewer multiplies.
const SINGLE_COORDINATES: Range<f64> = 1e-20..1e20;

/// A point that is out by this share of a cell looks right in any picture.
const INVISIBLE: f64 = 1e-3;

/// Single precision has seven digits, so it keeps five of a range that is this share of its magnitude.
const NARROWEST_SINGLE_RANGE: f64 = 0.01;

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

pub fn model(frame: &Frame, piece: Option<Piece>) -> Grid {
    let whole = &piece.unwrap_or_else(|| Piece::new(frame, &Ranks::default()));
    let mut grid = match &frame.cells {
        simulation::Cells::Blocks(leaves) => blocks(leaves, whole),
        simulation::Cells::Simplices(elements) => simplices(elements),
    };
    let (u, flux) = (whole.vertices.magnitude(), whole.flux.magnitude());
    let single_u = whole.vertices.span() > NARROWEST_SINGLE_RANGE * u && SINGLE_MAGNITUDES.contains(&u);
    let single_flux = flux == 0.0 || SINGLE_MAGNITUDES.contains(&flux);
    grid.point_data.push(reals("u", 1, &frame.vertices, single_u));
    grid.cell_data.insert(0, Array::new("u", 1, &frame.u));
    grid.cell_data.push(reals("flux", 3, frame.flux.as_flattened(), single_flux));
    grid.cell_data.extend(frame.error.as_ref().map(|error| Array::new("error", 1, error)));
    grid.cell_data.extend(piece.map(|piece| Array::new("rank", 1, &vec![piece.rank as i32; frame.u.len()])));
    grid
}

fn reals(name: &'static str, components: usize, values: &[f64], single: bool) -> Array {
    match single {
        true => Array::new(name, components, &values.iter().map(|&value| value as f32).collect::<Vec<_>>()),
        false => Array::new(name, components, values),
    }
}

fn simplices(elements: &Elements) -> Grid {
    let corners = elements.dimension + 1;
    let connectivity = elements.vertices.iter().flat_map(|own| &own[..corners]).map(|&vertex| vertex.into());
    let shape = [Shape::Triangle, Shape::Tetra][elements.dimension - 2];
    let points = reals("Points", 3, elements.points.as_flattened(), false);
    let cell_data = vec![Array::new("level", 1, &elements.levels), Array::new("strip", 1, &elements.subdomains)];
    Grid { cell_data, ..Grid::new(points, shape, corners, &connectivity.collect::<Vec<_>>()) }
}

/// Each leaf has its own 5 × 5 points.
fn blocks(frame: &Leaves, whole: &Piece) -> Grid {
    let (dimension, leaves) = (frame.dimension(), frame.leaves.len());
    let (per_leaf, corners, points_per_leaf) = (1 << (2 * dimension), 1 << dimension, 5usize.pow(dimension as u32));
    let first_corner = |cell: usize| cell % 4 + 5 * (cell / 4 % 4) + 25 * (cell / 16);
    let pattern: Vec<usize> =
        (0..per_leaf).flat_map(|cell| CORNERS[..corners].iter().map(move |step| first_corner(cell) + step)).collect();
    let mut connectivity = Vec::with_capacity(leaves * pattern.len());
    for leaf in 0..leaves {
        connectivity.extend(pattern.iter().map(|point| (leaf * points_per_leaf + point) as i64));
    }
    let shape = [Shape::Line, Shape::Quad, Shape::Hexahedron][dimension - 1];
    let levels = frame.leaves.iter().flat_map(|leaf| repeat_n(leaf.level as u8, per_leaf));
    let blocks = (0..leaves).flat_map(|block| repeat_n((block + whole.cells_before / per_leaf) as i32, per_leaf));
    let cell_data =
        vec![Array::new("level", 1, &levels.collect::<Vec<_>>()), Array::new("block", 1, &blocks.collect::<Vec<_>>())];
    Grid { cell_data, ..Grid::new(points(frame, whole.finest), shape, corners, &connectivity) }
}

/// In single precision where that moves no point visibly.
fn points(frame: &Leaves, finest: u32) -> Array {
    let single_serves = (0..frame.dimension()).all(|axis| {
        let width = (frame.upper[axis] - frame.lower[axis]) / f64::from(frame.roots[axis] << (finest + 1));
        let farthest = frame.lower[axis].abs().max(frame.upper[axis].abs());
        farthest * f64::from(f32::EPSILON) / 2.0 < INVISIBLE * width && SINGLE_COORDINATES.contains(&farthest)
    });
    match single_serves {
        true => Array::new("Points", 3, &coordinates(frame, |value| value as f32)),
        false => Array::new("Points", 3, &coordinates(frame, |value| value)),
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
