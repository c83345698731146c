//! The coefficients of a case at one time, and for one u where they depend on it.

use std::array;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::lattice::{Block, cell_centres, in_lanes};
use crate::blocks::cut::CutCells;
use crate::blocks::mesh::tiles::{along_edge, for_sides, shift, step, tile};
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Place, Shape, Side};
use crate::case::{self, Case, Coefficient, Result, Rule, Sampling, Survey};
use crate::discretisation::Inputs;
use crate::expr::{Interval, Nudge, Points};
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
    pub inputs: &'a Inputs,
}

impl<'a, const D: usize> Medium<'a, D> {
    /// Evaluating a coefficient on a block takes as long as some sixteen sweeps over it.
    pub const WORK: Weight = Weight(16 * Shape::<D>::TILES);

    pub fn new(case: &'a Case, cuts: &'a CutCells<D>, forest: &'a Forest<D>, time: f64, u: &'a [Tile<f64>]) -> Self {
        let u = (case.varies_with_state() && !u.is_empty()).then_some(u.as_flattened());
        Self { case, cuts, forest, time, u, inputs: Inputs::NONE }
    }

    pub fn given(self, inputs: &'a Inputs) -> Self {
        Self { inputs, ..self }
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
        let next = if cell.touches(side) { self.forest.links(block).beyond(side) } else { block };
        let own = self.u(block, cell);
        [own, if next != NULL_BLOCK && self.forest.is_leaf(next) { self.u(next, cell.beyond(side)) } else { own }]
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
        let (mut next, tiles) = (Vec::with_capacity(blocks.len() * Shape::<D>::STRIDE), u.as_chunks::<LANES>().0);
        vectorized!(|isa| for_sides!(D, |wanted| if wanted == side {
            for &(block, _) in blocks {
                let beyond = self.forest.links(block).beyond(wanted);
                for z in 0..Shape::<D>::TILES {
                    let (own, (is_outside, plane)) = (isa.load(&tiles[tile::<D>(block as usize, z)]), step(wanted, z));
                    let owner = if is_outside { beyond } else { block };
                    let mut values = shift(own, isa.load(&tiles[tile::<D>(owner as usize, plane)]), wanted);
                    if beyond == NULL_BLOCK || !self.forest.is_leaf(beyond) {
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

    /// What is enough for the cells of a block. A companion samples smooth data as its run does, so that their errors
    /// differ by the size of their cells alone.
    pub fn sampling(&self, survey: &Survey, place: Place<D>) -> Sampling {
        let levels = if survey.is_smooth() { self.case.mesh.finer_than_run } else { 0 };
        survey.sampling_up_to(Sampling::FineGauss(HALVINGS[D - 1]), &self.extent(place, Cell(0), 4), 1 << (2 - levels))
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

    /// The mean over each cell, with u nudged, times the share of the cell that is open. Where x is a radius it is
    /// multiplied by the metric, so that a Cartesian volume integrates it.
    pub fn densities(&self, coefficient: &Coefficient, blocks: &[Block<D>], nudge: Nudge) -> Result<Vec<f64>> {
        let (mut means, domain) = (self.means(coefficient, blocks, nudge)?, &self.case.domain);
        if coefficient.is_zero() || !domain.is_radial() && !domain.has_cutouts() {
            return Ok(means);
        }
        let mut measures = [0.0; 64];
        for (&(_, place), means) in blocks.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)) {
            let is_cut = self.open_measures(place, &mut measures[..Shape::<D>::CELLS]);
            for cell in Cell::all::<D>().filter(|_| is_cut || domain.is_radial()) {
                means[cell.0] *= if is_cut { measures[cell.0] } else { self.metric(place, cell) };
            }
        }
        Ok(means)
    }

    /// Of the source, as `densities`. Blocks that bounds show it to be constant on need no samples.
    pub fn sources(&self, blocks: &[Block<D>]) -> Result<Vec<f64>> {
        let (source, domain) = (&self.case.equation.source, &self.case.domain);
        let extents = blocks.iter().map(|&(_, place)| self.extent(place, Cell(0), 4));
        let is_worth_a_look = D > 1 && source.constant().is_none() && !domain.is_radial() && !domain.has_cutouts();
        let hull =
            is_worth_a_look.then(|| extents.reduce(|a, b| array::from_fn(|axis| a[axis].hull(b[axis])))).flatten();
        match hull.and_then(|hull| source.constant_over(&hull, self.time)) {
            Some(value) => Ok(vec![value; blocks.len() * Shape::<D>::STRIDE]),
            None => self.densities(source, blocks, Nudge::NONE),
        }
    }

    /// Of source + reaction · u, as `densities`.
    pub fn kinetics(&self, blocks: &[Block<D>], nudge: Nudge) -> Result<Vec<f64>> {
        let equation = &self.case.equation;
        let mut made = self.densities(&equation.source, blocks, nudge)?;
        if !equation.reaction.is_zero() {
            let reactions = self.densities(&equation.reaction, blocks, nudge)?.into_iter().zip(Self::lanes(blocks));
            for (made, (reaction, (block, cell))) in made.iter_mut().zip(reactions) {
                *made += reaction * nudge.of_u(self.u(block, cell));
            }
        }
        Ok(made)
    }

    /// Over the open part of each cell.
    pub fn means(&self, coefficient: &Coefficient, blocks: &[Block<D>], nudge: Nudge) -> Result<Vec<f64>> {
        let at =
            |points: Points| coefficient.at(&self.with_inputs(points, coefficient.inputs()).nudged(nudge), self.time);
        let centres = |blocks: &[Block<D>]| self.centres_with_inputs(blocks, coefficient.inputs());
        let plain = |blocks: &[Block<D>]| match (!blocks.is_empty()).then(|| coefficient.survey(self.time)).flatten() {
            Some(survey) => self.integrals(&survey, blocks, centres, at),
            None => at(centres(blocks)),
        };
        let mut means = match coefficient.constant() {
            Some(value) => vec![value; blocks.len() * Shape::<D>::STRIDE],
            None if coefficient.shapes.is_curved => self.means_by_parts(coefficient, (blocks, nudge), plain)?,
            None => plain(blocks)?,
        };
        means.chunks_exact_mut(Shape::<D>::STRIDE).for_each(|means| means[Shape::<D>::CELLS..].fill(0.0));
        Ok(means)
    }

    /// The means of a function that `at` evaluates, each block by the cheapest sampling that is enough for it.
    fn integrals(
        &self,
        survey: &Survey,
        blocks: &[Block<D>],
        centres: impl Fn(&[Block<D>]) -> Points,
        at: impl Fn(Points) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let samplings: Vec<_> = blocks.iter().map(|&(_, place)| self.sampling(survey, place)).collect();
        if samplings.iter().all(|&sampling| sampling == Sampling::Centre) {
            return at(centres(blocks));
        }
        let mut means = vec![0.0; blocks.len() * Shape::<D>::STRIDE];
        for sampling in BTreeSet::from_iter(samplings.iter().copied()) {
            let own = (0..blocks.len()).filter(|&k| samplings[k] == sampling);
            let chosen: Vec<_> = own.clone().map(|k| blocks[k]).collect();
            let values = match sampling.nodes() {
                _ if sampling == Sampling::Centre => at(centres(&chosen))?,
                Some(nodes) => self.by_gauss(&nodes, &chosen, &centres, &at)?,
                None => self.by_pieces(survey, &chosen, &at)?,
            };
            for (k, values) in own.zip(values.chunks_exact(Shape::<D>::STRIDE)) {
                means[k * Shape::<D>::STRIDE..][..Shape::<D>::STRIDE].copy_from_slice(values);
            }
        }
        Ok(means)
    }

    /// `rule` has the positions and the weights along each axis.
    fn by_gauss(
        &self,
        rule: &[(f64, f64)],
        blocks: &[Block<D>],
        centres: impl Fn(&[Block<D>]) -> Points,
        at: impl Fn(Points) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let node = |number: usize| array::from_fn(|axis| rule[number / rule.len().pow(axis as u32) % rule.len()]);
        let nodes: Vec<[(f64, f64); D]> = (0..rule.len().pow(D as u32)).map(node).collect();
        let mut means = vec![0.0; blocks.len() * Shape::<D>::STRIDE];
        // A few blocks are evaluated at several nodes at once.
        for nodes in nodes.chunks(BATCH.div_ceil(blocks.len())) {
            let mut points = centres(&blocks.repeat(nodes.len()));
            vectorized!(|_isa| for (axis, all) in points.coordinates[..D].iter_mut().enumerate() {
                for (all, node) in all.chunks_exact_mut(means.len()).zip(nodes) {
                    for (own, (_, place)) in all.chunks_exact_mut(Shape::<D>::STRIDE).zip(blocks) {
                        let offset = (node[axis].0 - 0.5) * self.forest.grid.widths(place.level)[axis];
                        for coordinate in own {
                            *coordinate += offset;
                        }
                    }
                }
            });
            let radii = self.case.domain.is_radial().then(|| points.coordinates[0].clone());
            let mut values = at(points)?;
            for (k, radius) in radii.into_iter().flatten().enumerate() {
                let (place, cell) = (blocks[k / Shape::<D>::STRIDE % blocks.len()].1, Cell(k % Shape::<D>::CELLS));
                values[k] *= self.case.domain.metric(radius) / self.metric(place, cell);
            }
            for (values, node) in values.chunks_exact(means.len()).zip(nodes) {
                let share: f64 = node.iter().map(|along| along.1).product();
                means.iter_mut().zip(values).for_each(|(mean, value)| *mean += share * value);
            }
        }
        Ok(means)
    }

    fn by_pieces(
        &self,
        survey: &Survey,
        blocks: &[Block<D>],
        at: impl Fn(Points) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let mut means = vec![0.0; blocks.len() * Shape::<D>::STRIDE];
        for (&(block, place), means) in blocks.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)) {
            for cell in Cell::all::<D>() {
                let layers = survey.mean_of_layers(&self.extent(place, cell, 1), 0, self.case.domain.coordinates);
                if let Some([_, mean]) = layers {
                    means[cell.0] = mean;
                    continue;
                }
                let mut rule = self.rule(&[survey], place, cell).with_u(self.u(block, cell));
                let values = at(std::mem::take(&mut rule.points))?;
                means[cell.0] = rule.mean(&values);
            }
        }
        Ok(means)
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
