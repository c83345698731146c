//! Finds the blocks that do not resolve the formulas of a case.

use rayon::prelude::*;

use super::mesh::{Cell, Shape, Side};
use super::operator::{Block, Medium, cell_centres};
use crate::case::Section;
use crate::discretisation::OUTRUN;
use crate::discretisation::features::{self, Datum, HIDDEN};
use crate::expr::Interval;
use crate::parallel::{Extent, Merge, sweep};

/// The share of a formula's value that rounding may leave in a second difference.
const ROUNDING: f64 = 1e-12;

/// By dimension, the level to which a corner is followed in a case that has no budget.
const CORNER_LEVELS: [u32; 3] = [10, 8, 5];

pub struct Data<'a, const D: usize> {
    medium: Medium<'a, D>,
    data: Vec<Datum<'a>>,
}

impl<'a, const D: usize> Data<'a, D> {
    pub fn new(medium: Medium<'a, D>, with_initial: bool) -> Self {
        let (Medium { case, forest, time, .. }, mut found) = (medium, Self { medium, data: Vec::new() });
        found.data = features::data(case, time, with_initial, |datum| {
            forest.ranks.extent(sweep(forest.leaves(), Medium::<D>::WORK, |leaves, _| {
                Extent::of(found.sample(datum, leaves).1)
            }))
        });
        found
    }

    /// Those of `blocks` where a datum may apply, and its values there, with zero where it has none.
    fn sample(&self, datum: &Datum<'_>, blocks: &[u32]) -> (Vec<Block<D>>, Vec<f64>) {
        let Medium { forest, time, .. } = self.medium;
        let mut blocks = self.medium.blocks(
            blocks
                .iter()
                .copied()
                .filter(|&block| wall::<D>(datum).is_none_or(|side| forest.links(block).walls.has(side))),
        );
        blocks.retain(|&(_, place)| {
            datum.region.is_none_or(|region| region.covers(&self.medium.extent(place, Cell(0), 4), time) != Some(false))
        });
        // No formula is judged within a cutout.
        let cutouts = &self.medium.case.domain.cutouts;
        if !cutouts.members.is_empty() {
            blocks.retain(|&(_, place)| {
                cutouts.near(&self.medium.cuts.span(place, Cell(0), [0, 4]), time).whole() == Some(0)
            });
        }
        let mut points = cell_centres(&forest.grid, &blocks);
        if let Some(Side { axis, end }) = wall::<D>(datum) {
            points.coordinates[axis].fill([forest.grid.lower, forest.grid.upper][end][axis]);
        }
        let values = datum.formula.expr.evaluate(&points, time);
        (blocks, values.into_iter().map(|value| if value.is_finite() { value } else { 0.0 }).collect())
    }

    /// Those of `blocks` where some formula bends by more than `share` of a feature, and by how many features.
    pub fn unresolved(&self, blocks: &[u32], share: f64) -> Vec<(u32, f64)> {
        let of_datum = |datum: &Datum<'_>| {
            let deepest = datum.deepest_level(self.medium.case.mesh.deepest_level());
            let coarse_enough = blocks.partition_point(|&block| self.medium.forest.level(block) < deepest);
            sweep(&blocks[..coarse_enough], Medium::<D>::WORK, |blocks, _| {
                let (blocks, values) = self.sample(datum, blocks);
                let found = blocks.iter().zip(values.chunks(Shape::<D>::STRIDE)).filter_map(|(&block, values)| {
                    let (range, extent) = (Extent::of(values.iter().copied()), self.medium.extent(block.1, Cell(0), 4));
                    let (feature, rounding) = (datum.feature(range), ROUNDING * range.magnitude());
                    let (bend, margin) = (bend::<D>(values) - rounding, feature + range.span() / 2.0 + rounding);
                    let seen = Extent { min: range.min - margin, max: range.max + margin };
                    let is_hidden =
                        || !datum.is_plain(&extent, 4) && !datum.is_cut(&extent) && self.hides(datum, block, seen);
                    match () {
                        () if bend <= OUTRUN * feature && is_hidden() => Some((block.0, HIDDEN)),
                        () => (bend > share * feature && !datum.is_cut(&extent)).then(|| (block.0, bend / feature)),
                    }
                });
                found.collect::<Vec<_>>()
            })
        };
        self.data.iter().map(of_datum).fold(self.misshapen(blocks), Merge::merge)
    }

    /// Those of `blocks` whose cells are too wide for a shape of the diffusion. A small shape is followed to any level.
    /// A corner or a thin wall could never be resolved, so it is followed only as far as refinement is free.
    fn misshapen(&self, blocks: &[u32]) -> Vec<(u32, f64)> {
        let Medium { case, cuts, forest, time, .. } = self.medium;
        let free_level = case.mesh.budget.map_or(CORNER_LEVELS[D - 1], |budget| budget.free_level);
        let of_block = |&block: &u32| {
            let (cut, shapes) = (cuts.block(forest.place(block), time)?, cuts.shapes());
            let is_open =
                |section: &&Section| !section.is_cut || section.parts.iter().any(|part| !shapes.is_cut_out(part.label));
            let mut sections = cut.sections.iter().filter(is_open);
            match sections.clone().any(|section| section.is_small) {
                true => Some((block, HIDDEN)),
                false => (forest.level(block) < free_level && sections.any(|own| own.is_bent || own.is_split))
                    .then_some((block, OUTRUN)),
            }
        };
        if case.equation.has_cut_cells { blocks.par_iter().filter_map(of_block).collect() } else { Vec::new() }
    }

    /// Whether the centre of some finer cell, down to the finest allowed, has a value outside `seen`.
    fn hides(&self, datum: &Datum<'_>, (_, place): Block<D>, seen: Extent) -> bool {
        let (grid, mut whole) = (&self.medium.forest.grid, self.medium.extent(place, Cell(0), 4));
        if let Some(Side { axis, end }) = wall::<D>(datum) {
            whole[axis] = Interval::point([grid.lower, grid.upper][end][axis]);
        }
        let deepest = datum.deepest_level(self.medium.case.mesh.deepest_level());
        datum.hides(whole, deepest + 2 - place.level, self.medium.time, seen)
    }
}

fn wall<const D: usize>(datum: &Datum<'_>) -> Option<Side> {
    Side::all::<D>().nth(datum.wall?)
}

/// The largest second difference within a block.
fn bend<const D: usize>(values: &[f64]) -> f64 {
    let mut largest: f64 = 0.0;
    for axis in 0..D {
        let step = 1 << (2 * axis);
        for cell in Cell::all::<D>().filter(|cell| (1..3).contains(&cell.along(axis))) {
            largest = largest.max((values[cell.0 - step] - 2.0 * values[cell.0] + values[cell.0 + step]).abs());
        }
    }
    largest
}
