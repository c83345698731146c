//! The means of a coefficient over the cells of blocks, each by the cheapest rule that is enough for it.

use std::array;
use std::collections::BTreeSet;

use super::lattice::Block;
use super::medium::{BATCH, Medium};
use crate::blocks::mesh::{Cell, Shape};
use crate::case::{Coefficient, Interpolant, Result, Sampling, Survey};
use crate::expr::{Nudge, Points};
use crate::parallel::vectorized;

impl<const D: usize> Medium<'_, D> {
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
        // A source that moves is integrated at every stage, and only its total has to be as exact as the others' means.
        let moves = std::ptr::eq(coefficient, &self.case.equation.source) && coefficient.shape().varies_in_time();
        let may_interpolate = moves && !coefficient.varies_with_state();
        let plain = |blocks: &[Block<D>]| match (!blocks.is_empty()).then(|| coefficient.survey(self.time)).flatten() {
            Some(survey) => self.integrals((&survey, may_interpolate), blocks, centres, at),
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
        (survey, may_interpolate): (&Survey, bool),
        blocks: &[Block<D>],
        centres: impl Fn(&[Block<D>]) -> Points,
        at: impl Fn(Points) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let samplings: Vec<_> =
            blocks.iter().map(|&(_, place)| self.sampling_that(survey, may_interpolate, place)).collect();
        if samplings.iter().all(|&sampling| sampling == Sampling::Centre) {
            return at(centres(blocks));
        }
        let mut means = vec![0.0; blocks.len() * Shape::<D>::STRIDE];
        for sampling in BTreeSet::from_iter(samplings.iter().copied()) {
            let own = (0..blocks.len()).filter(|&k| samplings[k] == sampling);
            let chosen: Vec<_> = own.clone().map(|k| blocks[k]).collect();
            let values = match sampling.nodes() {
                _ if sampling == Sampling::Centre => at(centres(&chosen))?,
                _ if let Sampling::Interpolated(points) = sampling => {
                    self.by_interpolant(Interpolant::of(points), &chosen, &at)?
                }
                Some(nodes) => self.by_gauss(&nodes, &chosen, &centres, &at)?,
                None => self.by_pieces(survey, &chosen, &at)?,
            };
            for (k, values) in own.zip(values.chunks_exact(Shape::<D>::STRIDE)) {
                means[k * Shape::<D>::STRIDE..][..Shape::<D>::STRIDE].copy_from_slice(values);
            }
        }
        Ok(means)
    }

    fn by_interpolant(
        &self,
        interpolant: &Interpolant,
        blocks: &[Block<D>],
        at: impl Fn(Points) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let (Interpolant { nodes, .. }, mut points) = (interpolant, Points::default());
        let count = nodes.len().pow(D as u32);
        let extents: Vec<_> = blocks.iter().map(|&(_, place)| self.extent(place, Cell(0), 4)).collect();
        for (axis, all) in points.coordinates[..D].iter_mut().enumerate() {
            let mut shares = Vec::with_capacity(count);
            while shares.len() < count {
                nodes.iter().for_each(|&node| shares.resize(shares.len() + nodes.len().pow(axis as u32), node));
            }
            all.reserve(count * blocks.len());
            vectorized!(|_isa| for along in extents.iter().map(|extent| extent[axis]) {
                all.extend(shares.iter().map(|share| along.low + share * (along.high - along.low)));
            });
        }
        let radii = self.case.domain.is_radial().then(|| points.coordinates[0].clone());
        let mut values = at(points)?;
        values.iter_mut().zip(radii.iter().flatten()).for_each(|(value, &x)| *value *= self.case.domain.metric(x));
        let mut means = vec![0.0; blocks.len() * Shape::<D>::STRIDE];
        interpolant.means::<D>(&values, &mut means);
        for (&(_, place), means) in
            blocks.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)).filter(|_| radii.is_some())
        {
            Cell::all::<D>().for_each(|cell| means[cell.0] /= self.metric(place, cell));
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
}
