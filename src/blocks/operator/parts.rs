//! The means of a coefficient over the cells of a block that its shapes cut.

use std::array::from_fn;

use super::inputs::Spot;
use super::lattice::Block;
use super::medium::Medium;
use crate::blocks::cut::{Cover, CutBlock, Stand};
use crate::blocks::mesh::{Cell, Place, Shape};
use crate::case::{Coefficient, GAUSS, Part, Result, Sampling, Section, Survey};
use crate::expr::{Nudge, Points};

impl<const D: usize> Medium<'_, D> {
    /// Over the open part of each cell, for a coefficient with curved shapes. `plain` gives the means for blocks that no
    /// surface cuts.
    pub(super) fn means_by_parts(
        &self,
        coefficient: &Coefficient,
        (blocks, nudge): (&[Block<D>], Nudge),
        plain: impl Fn(&[Block<D>]) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let (mut means, mut whole) = (vec![0.0; blocks.len() * Shape::<D>::STRIDE], Vec::new());
        for (k, (&block, means)) in blocks.iter().zip(means.chunks_exact_mut(Shape::<D>::STRIDE)).enumerate() {
            match self.cuts.cover(&coefficient.shapes, block.1, self.time) {
                Cover::Cut(cut) => self.means_of_cut(coefficient, (block, nudge), &cut, means)?,
                Cover::Whole(label) => match coefficient.formula(label).map_or(Some(0.0), |formula| formula.constant())
                {
                    Some(value) => means.fill(value),
                    None => whole.push(k),
                },
            }
        }
        let chosen: Vec<_> = whole.iter().map(|&k| blocks[k]).collect();
        for (&k, values) in whole.iter().zip(plain(&chosen)?.chunks_exact(Shape::<D>::STRIDE)) {
            means[k * Shape::<D>::STRIDE..][..Shape::<D>::STRIDE].copy_from_slice(values);
        }
        Ok(means)
    }

    fn means_of_cut(
        &self,
        coefficient: &Coefficient,
        ((block, place), nudge): (Block<D>, Nudge),
        cut: &CutBlock,
        means: &mut [f64],
    ) -> Result<()> {
        let (survey, shapes) = (coefficient.survey(self.time), &coefficient.shapes);
        let (mut points, mut labels, mut weights) = (Points::default(), Vec::new(), Vec::new());
        let mut known: Vec<(u32, Sampling)> = Vec::new();
        for (cell, section) in Cell::all::<D>().zip(&cut.sections) {
            let open = section.parts.iter().filter(|part| !shapes.is_cut_out(part.label));
            let sampling = |label: u32| {
                let Some((survey, formula)) = survey.as_deref().zip(coefficient.formula(label)) else {
                    return Sampling::Centre;
                };
                let of = |first: Cell, cells: u32| {
                    survey.sampling_of(&formula.expr, self.time, &self.extent(place, first, cells), cells)
                };
                match known
                    .iter()
                    .find(|known| known.0 == label)
                    .copied()
                    .unwrap_or_else(|| *known.push_mut((label, of(Cell(0), 4))))
                {
                    (_, Sampling::Pieces) => of(cell, 1),
                    (_, enough) => enough,
                }
            };
            let mut add = |point: &[f64], label: u32, weight: f64| {
                points.push(point);
                points.u.extend(self.has_u().then(|| self.u(block, cell)));
                labels.push(label);
                weights.push((cell, weight));
            };
            let metric = |point: &[f64]| self.case.domain.metric(point[0]);
            let needed = open.clone().map(|part| part.label).map(sampling).max();
            // A rule of its own finds a shape however small, but is slow where its bounds tell nothing.
            let is_rough = section.is_rough && shapes.has_only_formulas && needed.is_some();
            match (survey.as_deref().filter(|_| is_rough || needed == Some(Sampling::Pieces)), section.label()) {
                (Some(survey), _) if self.by_rule(coefficient, survey, (place, cell), &mut add)? => {}
                (_, Some(label)) if needed == Some(Sampling::Gauss) => {
                    let extent = self.extent(place, cell, 1);
                    for corner in 0..1 << D {
                        let point: [f64; D] =
                            from_fn(|axis| extent[axis].low + GAUSS[1][corner >> axis & 1].0 * extent[axis].width());
                        add(&point, label, metric(&point));
                    }
                }
                _ => open.for_each(|part| add(&part.centre[..D], part.label, self.measure(place, part))),
            }
        }
        let spots: Vec<_> = weights.iter().map(|(cell, _)| Spot::Inside(cell.of::<D>(block))).collect();
        let points = self.with_inputs_at(points, coefficient.inputs(), &spots).nudged(nudge);
        let values = coefficient.of_labels(&labels, &points, self.time)?;
        let mut rest = &values[..];
        for own in weights.chunk_by(|a, b| a.0 == b.0) {
            // Equal values are their own mean exactly.
            let values = rest.split_off(..own.len()).unwrap_or_default();
            let least = values.iter().copied().min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
            let (sum, total) = own.iter().zip(values).fold((0.0, 0.0), |(sum, total), ((_, weight), value)| {
                (sum + weight * (value - least), total + weight)
            });
            means[own[0].0.0] = least + if total > 0.0 { sum / total } else { 0.0 };
        }
        Ok(())
    }

    /// Hands `add` the open points of a cell's own rule, with their labels and weights. Says whether there were any.
    fn by_rule(
        &self,
        coefficient: &Coefficient,
        survey: &Survey,
        (place, cell): (Place<D>, Cell),
        add: &mut impl FnMut(&[f64], u32, f64),
    ) -> Result<bool> {
        let rule = self.rule(&[survey], place, cell);
        let labels = coefficient.shapes.labels(&rule.points, self.time)?.into_iter().enumerate();
        let open = labels.filter(|&(_, label)| !coefficient.shapes.is_cut_out(label));
        Ok(open.map(|(k, label)| add(&rule.points.get(k), label, rule.weights[k])).count() > 0)
    }

    /// What turns the Cartesian volume of a cell into the true one of a `part`. Only in one dimension does its width matter.
    fn measure(&self, place: Place<D>, part: &Part) -> f64 {
        let width = part.share * self.forest.grid.widths(place.level)[0];
        part.share * self.case.domain.coordinates.mean_metric(part.centre[0], width)
    }

    /// The same for all that is open of a cell with this `section`.
    fn open_measure(&self, place: Place<D>, section: &Section) -> f64 {
        let open = section.parts.iter().filter(|part| !self.cuts.shapes().is_cut_out(part.label));
        open.map(|part| self.measure(place, part)).sum()
    }

    /// The open volume of each cell of a block.
    pub fn volumes(&self, place: Place<D>, volumes: &mut [f64]) {
        let (grid, is_cut) = (&self.forest.grid, self.open_measures(place, volumes));
        for (cell, volume) in Cell::all::<D>().zip(volumes) {
            *volume = grid.volume(place.level) * if is_cut { *volume } else { self.metric(place, cell) };
        }
    }

    /// `open_measure` for each cell of a block. Says whether that differs from what it is without cutouts, and only then writes it.
    pub fn open_measures(&self, place: Place<D>, measures: &mut [f64]) -> bool {
        match self.case.domain.has_cutouts().then(|| self.cuts.cover(self.cuts.shapes(), place, self.time)) {
            Some(Cover::Whole(label)) if self.cuts.shapes().is_cut_out(label) => measures.fill(0.0),
            Some(Cover::Cut(block)) => {
                for (measure, (section, node)) in
                    measures.iter_mut().zip(block.sections.iter().zip(self.cuts.nodes(&block, place, self.time)))
                {
                    *measure = if node.stand == Stand::Absent { 0.0 } else { self.open_measure(place, section) };
                }
            }
            _ => return false,
        }
        true
    }
}
