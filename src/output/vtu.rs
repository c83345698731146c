//! A frame as an unstructured grid.

use std::iter::repeat_n;
use std::ops::Range;

use bytemuck::cast_slice;

use super::clipped::Clipped;
use super::grid::{Array, Grid, Shape};
use crate::case::MOST_UNKNOWNS;
use crate::discretisation::Opening;
use crate::parallel::{Extent, Ranks};
use crate::simulation::{self, Elements, Frame, Leaves};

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
    /// By unknown, whether single precision serves for its values at the points, and for its flux.
    are_single: [[bool; 2]; MOST_UNKNOWNS],
    finest: u32,
    cells_before: usize,
}

impl Piece {
    pub fn new(frame: &Frame, ranks: &Ranks) -> Self {
        let mut are_single = [[false; 2]; MOST_UNKNOWNS];
        for (own, frame) in are_single.iter_mut().zip(frame.unknowns()) {
            let further = frame.clipping.iter().flat_map(|clipping| &clipping.values);
            let u = ranks.extent(Extent::of(frame.vertices.iter().chain(further).copied()));
            let flux = ranks.extent(Extent::of(frame.flux.as_flattened().iter().copied())).magnitude();
            let is_wide = u.span() > NARROWEST_SINGLE_RANGE * u.magnitude();
            *own = [
                is_wide && SINGLE_MAGNITUDES.contains(&u.magnitude()),
                flux == 0.0 || SINGLE_MAGNITUDES.contains(&flux),
            ];
        }
        let last = frame.u.len().checked_sub(1);
        Self {
            rank: ranks.rank(),
            ranks: ranks.size(),
            are_single,
            finest: ranks.fold(last.map_or(1, |last| frame.cells.describe(last).2), u32::max),
            cells_before: ranks.each(frame.u.len())[..ranks.rank()].iter().sum(),
        }
    }
}

pub fn model(frame: &Frame, piece: Option<Piece>) -> Grid {
    let whole = &piece.unwrap_or_else(|| Piece::new(frame, &Ranks::default()));
    let (mut grid, clipped) = match (&frame.cells, &frame.clipping) {
        (simulation::Cells::Blocks(leaves), Some(clipping)) => {
            let clipped = Clipped::new(leaves, clipping);
            let points = reals("Points", 3, clipped.points.as_flattened(), single_serves(leaves, whole.finest));
            let grid = Grid::mixed(points, &clipped.shapes, &clipped.connectivity);
            (Grid { cell_data: levels_and_blocks(leaves, whole), ..grid }, Some(clipped))
        }
        (simulation::Cells::Blocks(leaves), None) => (blocks(leaves, whole), None),
        (simulation::Cells::Simplices(elements), _) => (simplices(elements), None),
    };
    for (number, (own, [single_u, single_flux])) in frame.unknowns().zip(whole.are_single).enumerate() {
        let name = own.name.as_deref().unwrap_or("u");
        let of = |what: &str| own.name.as_ref().map_or(what.to_owned(), |name| format!("{name}.{what}"));
        let at_points = own.clipping.as_ref().zip(clipped.as_ref());
        let at_points = at_points.map(|(clipping, clipped)| clipped.values(&own.vertices, &clipping.values));
        grid.point_data.push(reals(name, 1, at_points.as_ref().unwrap_or(&own.vertices), single_u));
        grid.cell_data.insert(number, Array::new(name, 1, &own.u));
        grid.cell_data.push(reals(&of("flux"), 3, own.flux.as_flattened(), single_flux));
        grid.cell_data.extend(own.error.as_ref().map(|error| Array::new(&of("error"), 1, error)));
    }
    grid.cell_data.extend(frame.materials.as_ref().map(|labels| Array::new::<i32>("material", 1, cast_slice(labels))));
    grid.cell_data.extend(piece.map(|piece| Array::new("rank", 1, &vec![piece.rank as i32; frame.u.len()])));
    if let Some(Clipped { sources, shares, .. }) = &clipped {
        grid.cell_data.iter_mut().for_each(|array| *array = array.gathered(sources));
        grid.cell_data.push(reals("volume_fraction", 1, shares, true));
    }
    grid
}

fn reals(name: &str, components: usize, values: &[f64], single: bool) -> Array {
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
    let pattern: Vec<usize> = (0..per_leaf).flat_map(|cell| Opening::corners(dimension, cell)).collect();
    let mut connectivity = Vec::with_capacity(leaves * pattern.len());
    for leaf in 0..leaves {
        connectivity.extend(pattern.iter().map(|point| (leaf * points_per_leaf + point) as i64));
    }
    let shape = [Shape::Line, Shape::Quad, Shape::Hexahedron][dimension - 1];
    let cell_data = levels_and_blocks(frame, whole);
    Grid { cell_data, ..Grid::new(points(frame, whole.finest), shape, corners, &connectivity) }
}

fn levels_and_blocks(frame: &Leaves, whole: &Piece) -> Vec<Array> {
    let (per_leaf, leaves) = (1 << (2 * frame.dimension()), frame.leaves.len());
    let levels = frame.leaves.iter().flat_map(|leaf| repeat_n(leaf.level as u8, per_leaf));
    let blocks = (0..leaves).flat_map(|block| repeat_n((block + whole.cells_before / per_leaf) as i32, per_leaf));
    vec![Array::new("level", 1, &levels.collect::<Vec<_>>()), Array::new("block", 1, &blocks.collect::<Vec<_>>())]
}

/// Whether single precision moves no point visibly.
fn single_serves(frame: &Leaves, finest: u32) -> bool {
    (0..frame.dimension()).all(|axis| {
        let width = (frame.upper[axis] - frame.lower[axis]) / f64::from(frame.roots[axis] << (finest + 1));
        let farthest = frame.lower[axis].abs().max(frame.upper[axis].abs());
        farthest * f64::from(f32::EPSILON) / 2.0 < INVISIBLE * width && SINGLE_COORDINATES.contains(&farthest)
    })
}

fn points(frame: &Leaves, finest: u32) -> Array {
    match single_serves(frame, finest) {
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
