//! Adds the shapes to a frame, and keeps what it found of each leaf for the next.

use std::array::from_fn;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rayon::prelude::*;

use super::cube::Spot;
use super::fits::{Fits, Source};
use super::opening::{materials, opening};
use crate::blocks::mesh::{Cell, Forest, Place, Shape, WallValues, restrict_to_parents, vertex_values};
use crate::blocks::operator::Operator;
use crate::case::Shapes;
use crate::discretisation::{Clipping, Frame, Opening, Vector};
use crate::geometry::simplex::Point;
use crate::parallel::Extent;

/// Leaves that are worth a task of their own. Few of them are cut, and those take long.
const GRAIN: usize = 8;

#[derive(Default)]
pub struct Gallery<const D: usize> {
    regions: OnceLock<Shapes>,
    /// Of the leaves of the last frame.
    drawings: Mutex<HashMap<Place<D>, Drawing<D>>>,
}

struct Drawing<const D: usize> {
    opening: Arc<Opening>,
    /// At the opening's further points.
    normals: Vec<Point>,
    materials: Vec<u32>,
    /// With what they were made for: the leaves around, and a bit for each vertex.
    fits: Option<(Vec<Place<D>>, u128, Fits)>,
}

impl<const D: usize> Gallery<D> {
    /// `range` is that of u in the domain and on its walls. All ranks must call it.
    pub fn draw(&self, operator: &Operator<D>, forest: &Forest<D>, (u, range): (&Vector, Extent), frame: &mut Frame) {
        let (case, cuts, leaves) = (&operator.case, &operator.cuts, forest.leaves());
        let regions = self.regions.get_or_init(|| case.regions());
        let mut kept = self.drawings.lock().unwrap_or_else(PoisonError::into_inner);
        let known: Vec<_> = leaves.iter().map(|&leaf| kept.remove(&forest.place(leaf))).collect();
        let drawings = known.into_par_iter().zip(leaves).with_min_len(GRAIN).map(|(known, &leaf)| {
            let (place, block) = (forest.place(leaf), operator.cut.find(leaf).filter(|_| case.domain.has_cutouts()));
            let mut drawing = known.unwrap_or_else(|| {
                let open = operator.cut.open.get(leaf as usize).copied().unwrap_or(u64::MAX);
                let (opening, normals) = opening(cuts, &case.domain.cutouts, (place, open), block);
                Drawing { opening: Arc::new(opening), normals, materials: Vec::new(), fits: None }
            });
            if case.has_regions() && (drawing.materials.is_empty() || regions.varies_in_time) {
                let nearby = regions.near(&cuts.span(place, Cell(0), [0, 4]), frame.time.unwrap_or(0.0));
                drawing.materials = materials(cuts, &nearby, place, (block, &drawing.opening));
            }
            // Nodes and ties move with the materials.
            drawing.fits.take_if(|_| cuts.shapes().varies_in_time);
            drawing
        });
        let mut drawings: Vec<_> = drawings.collect();
        frame.materials = case.has_regions().then(|| drawings.iter().flat_map(|one| &one.materials).copied().collect());
        if case.domain.has_cutouts() {
            clip(operator, forest, (u, range), &mut drawings, frame);
        }
        *kept = leaves.iter().map(|&leaf| forest.place(leaf)).zip(drawings).collect();
    }
}

fn clip<const D: usize>(
    operator: &Operator<D>,
    forest: &Forest<D>,
    (u, range): (&Vector, Extent),
    drawings: &mut [Drawing<D>],
    frame: &mut Frame,
) {
    // The usual means serve wherever they reach only whole cells. Any other spoils them, and so shows where to fit.
    let mut spoilt = forest.field();
    forest.copy(&u.0, &mut spoilt);
    for ((&leaf, drawing), flux) in forest.leaves().iter().zip(&*drawings).zip(frame.flux.chunks_mut(Shape::<D>::CELLS))
    {
        let (opening, values) = (&drawing.opening, &mut spoilt.as_flattened_mut()[Cell(0).of::<D>(leaf)..]);
        for cell in (0..Shape::<D>::CELLS).filter(|cell| opening.open >> cell & 1 == 0) {
            (values[cell], flux[cell]) = (f64::NAN, [0.0; 3]);
        }
        opening.remnants.iter().for_each(|remnant| values[remnant.cell] = f64::NAN);
    }
    restrict_to_parents(forest, &mut spoilt);
    let walls = operator.wall_values(u);
    frame.vertices = vertex_values(forest, spoilt.as_flattened(), &walls);

    let on_ties =
        operator.cut_faces().iter().map(|face| [face.block.into(), face.value(u[face.cell.of::<D>(face.block)])]);
    let mut on_ties: Vec<[f64; 2]> = forest.ranks.joined(on_ties.collect());
    on_ties.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let values = Values { operator, forest, u, walls: &walls, on_ties: &on_ties, range };
    let leaves = drawings.par_iter_mut().zip(frame.vertices.par_chunks_mut(5usize.pow(D as u32))).zip(forest.leaves());
    let further =
        leaves.with_min_len(GRAIN).flat_map_iter(|((drawing, vertices), &leaf)| values.fit(leaf, drawing, vertices));
    let values = further.collect();
    frame.clipping = Some(Clipping { openings: drawings.iter().map(|one| one.opening.clone()).collect(), values });
}

/// All that a fit may read.
struct Values<'a, const D: usize> {
    operator: &'a Operator<D>,
    forest: &'a Forest<D>,
    u: &'a [f64],
    walls: &'a dyn WallValues,
    /// The leaf and the value of each tie of all ranks, in their order.
    on_ties: &'a [[f64; 2]],
    range: Extent,
}

impl<const D: usize> Values<'_, D> {
    /// Mends the `vertices` of a leaf that have no value, and returns the values at its further points.
    fn fit(&self, leaf: u32, drawing: &mut Drawing<D>, vertices: &mut [f64]) -> Vec<f64> {
        let (Self { operator, forest, u, range, .. }, opening) = (self, &drawing.opening);
        let (used, mut wanted) = (opening.vertices(D), 0);
        for (vertex, value) in vertices.iter_mut().enumerate().filter(|(_, value)| value.is_nan()) {
            (*value, wanted) = (range.min, wanted | used & 1 << vertex);
        }
        if wanted == 0 && opening.points.is_empty() {
            return Vec::new();
        }
        let mut touching = forest.touching(leaf);
        touching.sort_unstable();
        touching.dedup();
        touching.retain(|&other| !operator.cut.is_absent(other));
        let places: Vec<_> = touching.iter().map(|&other| forest.place(other)).collect();
        let wanted_vertices = || (0..5usize.pow(D as u32)).filter(move |vertex| wanted >> vertex & 1 == 1);
        drawing.fits.take_if(|(around, vertices, _)| *around != places || *vertices != wanted);
        let (.., fits) = drawing.fits.get_or_insert_with(|| {
            let vertex = |vertex: usize| Spot::plain(from_fn(|axis| (vertex / 5usize.pow(axis as u32) % 5) as f64));
            let further = opening.points.iter().zip(&drawing.normals).map(|(&at, &normal)| Spot { at, normal });
            let spots: Vec<_> = wanted_vertices().map(vertex).chain(further).collect();
            (places, wanted, Fits::new(operator, forest, (leaf, &touching), &spots))
        });
        let first_tie = |&other: &u32| self.on_ties.partition_point(|tie| tie[0] < other.into());
        let first_ties: Vec<_> = touching.iter().map(first_tie).collect();
        let in_cell = |number: usize, cell: u8| u[Cell(cell.into()).of::<D>(touching[number])];
        let found = fits.values(|number, source| match source {
            Source::Cell(cell) => in_cell(number, cell),
            Source::Face(cell, side) => (self.walls)(touching[number], Cell(cell.into()), side, in_cell(number, cell)),
            Source::Tie(tie) => self.on_ties[first_ties[number] + tie as usize][1],
        });
        // A plane can overshoot, and a viewer would then show a range that u does not have.
        let mut found = found.map(|value| value.max(range.min).min(range.max));
        wanted_vertices().zip(&mut found).for_each(|(vertex, value)| vertices[vertex] = value);
        found.collect()
    }
}
