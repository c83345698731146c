//! The resistance of each half of a cell, from the place that its value stands for to one of its faces.
//!
//! That place is the centre, unless the cell holds a sliver of good conductor or a thin layer of source.

use super::medium::Medium;
use crate::blocks::mesh::{Cell, Place};
use crate::case::{Result, Rule, Sampling, Shape, Survey};
use crate::expr::Interval;
use crate::geometry::Coordinates;

/// The contrast at which one material counts as an insulator beside another.
const INSULATING: f64 = 300.0;

/// A layer of source is thin if, so many cells away on both sides, it has fallen to this share.
const THIN: (f64, f64) = (3.0, 0.25);

/// A value stands at least this share of a cell from each face, so that no conductance is infinite.
const NEAREST: f64 = 1e-3;

/// The half of a cell that lies on one of its sides.
#[derive(Clone, Copy)]
pub struct Half<const D: usize> {
    pub place: Place<D>,
    pub cell: Cell,
    pub end: usize,
    /// The value on its face. With the cell's own, a diffusion that vanishes with u would stop every front.
    pub u: f64,
    /// The values on the two sides of its face.
    pub across: [f64; 2],
}

impl<const D: usize> Half<D> {
    /// With the face midway between two values of u.
    pub fn between(place: Place<D>, cell: Cell, end: usize, across: [f64; 2]) -> Self {
        Self { place, cell, end, u: (across[0] + across[1]) / 2.0, across }
    }
}

impl<const D: usize> Medium<'_, D> {
    /// One over the diffusion along `axis` of each half cell. Where materials meet in the cell, they count in
    /// series along the axis and in parallel across it.
    pub fn resistivities(&self, axis: usize, halves: &[Half<D>]) -> Result<Vec<f64>> {
        let diffusion = &self.case.equation.diffusion[axis];
        let centres = halves.iter().map(|half| self.forest.grid.centre(half.place, half.cell)).collect();
        let mut centres = self.with_u(centres, halves.iter().map(|half| half.u));
        if diffusion.switches_in_u() {
            centres.across = halves.iter().map(|half| half.across).collect();
        }
        let mut values = self.sample(diffusion, centres)?;
        values.iter_mut().for_each(|value| *value = 1.0 / value.abs());
        if let Some(survey) = diffusion.survey(self.time).filter(|survey| self.may_mix(survey)) {
            self.mix_materials(&survey, axis, halves, &mut values)?;
        }
        if let Some(layers) = self.case.equation.source_layers() {
            for (half, value) in halves.iter().zip(&mut values) {
                *value = self.layer_resistivity(&layers, axis, half)?.unwrap_or(*value);
            }
        }
        Ok(values)
    }

    /// Replaces the `values` at the centres in those cells where materials meet.
    fn mix_materials(&self, survey: &Survey, axis: usize, halves: &[Half<D>], values: &mut [f64]) -> Result<()> {
        // For the last few blocks, whether each cell is cut, as far as that is known.
        let mut known: Vec<(Place<D>, [Option<bool>; 64])> = Vec::new();
        for (half, value) in halves.iter().zip(values) {
            let number = known.iter().rposition(|(place, _)| *place == half.place).unwrap_or_else(|| {
                known.drain(..known.len().saturating_sub(2));
                known
                    .push((half.place, [(self.sampling(survey, half.place) != Sampling::Pieces).then_some(false); 64]));
                known.len() - 1
            });
            let is_cut = known[number].1[half.cell.0].get_or_insert_with(|| {
                let cell = self.extent(half.place, half.cell, 1);
                match survey.mean_of_layers(&cell, axis, Coordinates::Cartesian) {
                    Some([in_series, in_parallel]) => in_series != in_parallel || 1.0 / in_parallel != *value,
                    None => survey.sampling(&cell, 1) == Sampling::Pieces,
                }
            });
            if *is_cut {
                *value = self.cut_resistivity(axis, half, 1.0 / *value)?;
            }
        }
        Ok(())
    }

    /// A cell with its centre in an insulator and a sliver of good conductor would be a wire, cut off from the body
    /// that the sliver belongs to. Its value stands for the sliver instead, with all its resistance on the far side.
    fn cut_resistivity(&self, axis: usize, half: &Half<D>, at_centre: f64) -> Result<f64> {
        let (diffusion, cell) = (&self.case.equation.diffusion[axis], self.extent(half.place, half.cell, 1));
        let means = |end: usize| {
            let mut extent = cell;
            let Interval { low, high } = &mut extent[axis];
            *[high, low][end] = cell[axis].middle();
            self.mean_diffusions(axis, extent, half.u)
        };
        let [in_series, near] = means(half.end)?;
        if D == 1 || !diffusion.may_exceed(&cell, self.time, INSULATING * at_centre) {
            return Ok(1.0 / in_series);
        }
        let [beyond, far] = means(1 - half.end)?;
        Ok(match () {
            () if near.max(far) <= INSULATING * at_centre => 1.0 / in_series,
            () if near > INSULATING * far => 1.0 / near,
            () if far > INSULATING * near => 1.0 / in_series + 1.0 / beyond - 1.0 / far,
            () => 1.0 / in_series,
        })
    }

    /// Of a box: with its pieces in series along `axis`, and with all in parallel.
    fn mean_diffusions(&self, axis: usize, extent: [Interval; D], u: f64) -> Result<[f64; 2]> {
        let diffusion = &self.case.equation.diffusion[axis];
        let coordinates = if axis > 0 { self.case.domain.coordinates } else { Coordinates::Cartesian };
        let survey = diffusion.survey(self.time);
        if let Some(means) = survey.as_ref().and_then(|survey| survey.mean_of_layers(&extent, axis, coordinates)) {
            return Ok(means);
        }
        let rule = Rule::new(survey.as_deref().as_slice(), &Shape::of_box(&extent), D, coordinates).with_u(u);
        self.sample(diffusion, rule.points.clone())
            .map(|values| [rule.mean_in_series(&values, axis), rule.mean(&values)])
    }

    /// A cell lumps its source at one place, and at the centre that could be on the wrong side of a resistance. So if a
    /// layer of source ends in the cell, and is thin or meets another material there, the place is where the source is
    /// on average, as measured by resistance. That is exact for layers in series.
    fn layer_resistivity(&self, layers: &Survey, axis: usize, half: &Half<D>) -> Result<Option<f64>> {
        let cell = self.extent(half.place, half.cell, 1);
        let (along, mut planes) = (cell[axis], layers.planes(axis, &cell));
        if planes.is_empty() {
            return Ok(None);
        }
        let materials = self.case.equation.diffusion[axis]
            .survey(self.time)
            .map_or(Vec::new(), |survey| survey.planes(axis, &cell));
        planes.extend(materials.iter().chain([&along.low, &along.high]));
        planes.sort_by(f64::total_cmp);
        planes.dedup();
        let (grid, mut point) = (&self.forest.grid, cell.map(Interval::middle));
        let mut source = |at: f64| {
            point[axis] = at;
            if (grid.lower[axis]..grid.upper[axis]).contains(&at) { layers.value_at(&point).abs() } else { 0.0 }
        };
        let sources: Vec<f64> = planes.windows(2).map(|ends| source(ends[0].midpoint(ends[1]))).collect();
        let greatest = sources.iter().copied().fold(0.0, f64::max);
        let is_thin =
            [-THIN.0, THIN.0].iter().all(|cells| source(along.middle() + cells * along.width()) <= THIN.1 * greatest);
        if materials.is_empty() && !is_thin || sources.iter().all(|&source| source == greatest) {
            return Ok(None);
        }

        // From the half's own face inwards.
        let mut slabs: Vec<_> = planes.windows(2).zip(sources).collect();
        if half.end == 1 {
            slabs.reverse();
        }
        let (mut resistance, mut total, mut moment, mut best) = (0.0, 0.0, 0.0, 0.0f64);
        for (ends, source) in slabs {
            let mut slab = cell;
            slab[axis] = Interval { low: ends[0], high: ends[1] };
            let (share, [diffusion, _]) =
                (slab[axis].width() / along.width(), self.mean_diffusions(axis, slab, half.u)?);
            moment += source * share * (resistance + share / diffusion / 2.0);
            (resistance, total, best) = (resistance + share / diffusion, total + source * share, best.max(diffusion));
        }
        Ok(Some(2.0 * (moment / total).max(NEAREST / best)).filter(|_| resistance.is_finite() && total > 0.0))
    }
}
