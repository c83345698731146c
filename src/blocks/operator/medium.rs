//! The coefficients of a case at one time, and for one u where they depend on it.

use std::array;
use std::sync::Arc;

use super::lattice::{Block, cell_centres, in_lanes};
use crate::blocks::cut::CutCells;
use crate::blocks::mesh::tiles::{along_edge, for_sides, shift, step, tile};
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Place, Shape, Side};
use crate::case::{self, Case, Rule, Sampling, Survey};
use crate::discretisation::Inputs;
use crate::expr::{Interval, Points};
use crate::parallel::{Isa, LANES, Lanes, Tile, Weight, vectorized};

/// Blocks whose coefficients are evaluated together: enough to fill the vector lanes, and few enough for the cache.
pub const BATCH: usize = 32;

/// By dimension, how often a cell may be halved for a fixed rule. More points would cost more than a rule of its own.
const HALVINGS: [u8; 3] = [2, 2, 1];

#[derive(Clone, Copy)]
pub struct Medium<'a, const D: usize> {
    pub case: &'a Case,
    pub cuts: &'a CutCells<D>,
    pub forest: &'a Forest<D>,
    pub time: f64,
    /// `None` unless something depends on it.
    u: Option<&'a [f64]>,
    /// The greatest |u| anywhere. It sets the step of a difference, whichever leaves are assembled together.
    pub(super) size_of_u: f64,
    pub inputs: &'a Inputs,
}

impl<'a, const D: usize> Medium<'a, D> {
    /// Evaluating a coefficient on a block takes as long as some sixteen sweeps over it.
    pub const WORK: Weight = Weight(16 * Shape::<D>::TILES);

    pub fn new(case: &'a Case, cuts: &'a CutCells<D>, forest: &'a Forest<D>, time: f64, u: &'a [Tile<f64>]) -> Self {
        let u = (case.varies_with_state() && !u.is_empty()).then_some(u.as_flattened());
        Self { case, cuts, forest, time, u, size_of_u: 0.0, inputs: Inputs::NONE }
    }

    pub fn given(self, inputs: &'a Inputs) -> Self {
        Self { inputs, ..self }
    }

    pub(super) fn with_size(self, size_of_u: f64) -> Self {
        Self { size_of_u, ..self }
    }

    pub fn blocks(&self, numbers: impl IntoIterator<Item = u32>) -> Vec<Block<D>> {
        numbers.into_iter().map(|block| (block, self.forest.place(block))).collect()
    }

    pub fn has_u(&self) -> bool {
        self.u.is_some()
    }

    #[inline]
    pub fn u(&self, block: u32, cell: Cell) -> f64 {
        self.u.map_or(0.0, |u| u[cell.of::<D>(block)])
    }

    /// Empty unless something depends on it.
    pub fn all_u(&self) -> &[f64] {
        self.u.unwrap_or_default()
    }

    /// The u of a leaf's cell and of the next. At a coarse-fine interface or a wall both are the cell's own.
    #[inline]
    pub fn across(&self, block: u32, cell: Cell, side: Side) -> [f64; 2] {
        let (own, next) =
            (self.u(block, cell), if cell.touches(side) { self.leaf_beyond(block, side) } else { Some(block) });
        [own, next.map_or(own, |leaf| self.u(leaf, cell.beyond(side)))]
    }

    /// On the same level.
    #[inline(always)]
    pub(super) fn leaf_beyond(&self, block: u32, side: Side) -> Option<u32> {
        Some(self.forest.links(block).beyond(side)).filter(|&next| next != NULL_BLOCK && self.forest.is_leaf(next))
    }

    /// Gives `points` their values of u, if anything needs them.
    pub fn with_u(&self, mut points: Points, values: impl Iterator<Item = f64>) -> Points {
        if self.u.is_some() {
            points.u = values.collect();
        }
        points
    }

    /// The cell of each lane of each block. Lanes that hold none repeat the others.
    pub fn lanes(blocks: &[Block<D>]) -> impl Iterator<Item = (u32, Cell)> {
        blocks
            .iter()
            .flat_map(|&(block, _)| (0..Shape::<D>::STRIDE).map(move |lane| (block, Cell(lane % Shape::<D>::CELLS))))
    }

    /// The u of those cells. It is empty unless something depends on it.
    pub fn u_in_lanes(&self, blocks: &[Block<D>]) -> Vec<f64> {
        self.u.map_or(Vec::new(), |u| in_lanes(blocks, u))
    }

    /// `across` for each of them.
    pub fn across_all(&self, blocks: &[Block<D>], side: Side) -> [Vec<f64>; 2] {
        let Some(u) = self.u else { return [(); 2].map(|()| vec![0.0; blocks.len() * Shape::<D>::STRIDE]) };
        let (mut next, tiles) =
            (Vec::with_capacity(blocks.len() * (Shape::<D>::STRIDE + Shape::<D>::FACES)), u.as_chunks::<LANES>().0);
        vectorized!(|isa| for_sides!(D, |wanted| if wanted == side {
            for &(block, _) in blocks {
                let beyond = self.forest.links(block).beyond(wanted);
                for z in 0..Shape::<D>::TILES {
                    let (own, (is_outside, plane)) = (isa.load(&tiles[tile::<D>(block as usize, z)]), step(wanted, z));
                    let owner = if is_outside { beyond } else { block };
                    let mut values = shift(own, isa.load(&tiles[tile::<D>(owner as usize, plane)]), wanted);
                    if self.leaf_beyond(block, wanted).is_none() {
                        values = along_edge(values, own, wanted, z);
                    }
                    let values = values.tile();
                    next.extend_from_slice(&array::from_fn::<_, LANES, _>(|lane| values[lane % Shape::<D>::CELLS]));
                }
            }
        }));
        [in_lanes(blocks, u), next]
    }

    pub fn centres(&self, blocks: &[Block<D>]) -> Points {
        Points { u: self.u_in_lanes(blocks), ..cell_centres(&self.forest.grid, blocks) }
    }

    /// The box of `cells` cells a side that starts at `first`.
    pub fn extent(&self, place: Place<D>, first: Cell, cells: u32) -> [Interval; D] {
        let (grid, index) = (&self.forest.grid, place.index(first));
        array::from_fn(|axis| Interval {
            low: grid.plane(place.level, axis, index[axis]),
            high: grid.plane(place.level, axis, index[axis] + cells),
        })
    }

    pub fn face(&self, place: Place<D>, cell: Cell, side: Side) -> case::Shape {
        let mut extent = self.extent(place, cell, 1);
        extent[side.axis] = Interval::point([extent[side.axis].low, extent[side.axis].high][side.end]);
        case::Shape::of_box(&extent)
    }

    /// What is enough for the cells of a block.
    pub fn sampling(&self, survey: &Survey, place: Place<D>) -> Sampling {
        self.sampling_that(survey, false, place)
    }

    /// The same, for a coefficient that `may_interpolate`. A companion samples smooth data as its run does, so that their
    /// errors differ by the size of their cells alone.
    pub(super) fn sampling_that(&self, survey: &Survey, may_interpolate: bool, place: Place<D>) -> Sampling {
        let levels = if survey.is_smooth() { self.case.mesh.finer_than_run } else { 0 };
        let best = Sampling::FineGauss(HALVINGS[D - 1]);
        survey.sampling_up_to(best, may_interpolate, &self.extent(place, Cell(0), 4), 1 << (2 - levels))
    }

    /// Whether the cells have to be searched for a diffusion that differs from that at their centres. A full tensor is
    /// sampled at points, except where it has an edge.
    pub fn may_mix(&self, survey: &Survey) -> bool {
        !survey.is_smooth() && (survey.has_edges() || !self.case.equation.has_cross_terms())
    }

    /// Of the entries of the diffusion for which they have to.
    pub fn mixing_surveys(&self) -> Vec<Arc<Survey>> {
        let surveys = self.case.equation.diffusion_entries().filter_map(|entry| entry.survey(self.time));
        surveys.filter(|survey| self.may_mix(survey)).collect()
    }

    /// A rule for one cell that suits all of `surveys`.
    pub fn rule(&self, surveys: &[&Survey], place: Place<D>, cell: Cell) -> Rule {
        Rule::new(surveys, &case::Shape::of_box(&self.extent(place, cell, 1)), D, self.case.domain.coordinates)
    }

    /// What turns the Cartesian volume of a whole cell into its true one.
    #[inline]
    pub fn metric(&self, place: Place<D>, cell: Cell) -> f64 {
        let grid = &self.forest.grid;
        self.case.domain.coordinates.mean_metric(grid.centre(place, cell)[0], grid.widths(place.level)[0])
    }

    /// The area of a cell's face.
    #[inline]
    pub fn area(&self, place: Place<D>, cell: Cell, side: Side) -> f64 {
        let (grid, domain) = (&self.forest.grid, &self.case.domain);
        let area = grid.area(place.level, side.axis);
        if domain.is_radial() { area * domain.metric(grid.face(place, cell, side)[0]) } else { area }
    }
}
