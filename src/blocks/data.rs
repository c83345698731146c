//! Finds the blocks that do not resolve the formulas of a case.

use rayon::prelude::*;

use super::mesh::{Cell, Place, Shape, Side};
use super::operator::{Block, Medium, cell_centres};
use crate::case::Section;
use crate::discretisation::OUTRUN;
use crate::discretisation::features::{self, Datum, HIDDEN, KEPT_SHARE};
use crate::expr::Interval;
use crate::parallel::{Extent, Job, Merge, sweep, vectorized};

/// The share of a formula's value that rounding may leave in a second difference.
const ROUNDING: f64 = 1e-12;

/// By dimension, the level to which a corner is followed in a case that has no budget.
const CORNER_LEVELS: [u32; 3] = [10, 8, 5];

/// What the centres of a block's cells show of a datum.
struct Seen {
    block: u32,
    range: Extent,
    /// The largest second difference.
    bend: f64,
}

impl Job for Seen {
    fn position(&self) -> usize {
        self.block as usize
    }
}

pub struct Data<'a, const D: usize> {
    medium: Medium<'a, D>,
    /// Each with what the leaves show of it.
    data: Vec<(Datum<'a>, Vec<Seen>)>,
}

impl<'a, const D: usize> Data<'a, D> {
    pub fn new(medium: Medium<'a, D>, with_initial: bool) -> Self {
        let (Medium { case, forest, time, .. }, mut found) = (medium, Self { medium, data: Vec::new() });
        for mut datum in features::data(case, time, with_initial) {
            let leaves = if datum.has_size() { forest.leaves() } else { found.coarse_enough(&datum, forest.leaves()) };
            let seen = found.look(&datum, leaves);
            if datum.has_size() {
                datum.measure(forest.ranks.extent(seen.iter().map(|own| own.range).fold(Extent::EMPTY, Merge::merge)));
            }
            found.data.push((datum, seen));
        }
        found
    }

    /// Those of `blocks` that a datum may ask to refine.
    fn coarse_enough<'b>(&self, datum: &Datum<'_>, blocks: &'b [u32]) -> &'b [u32] {
        let deepest = datum.deepest_level(self.medium.case.mesh.deepest_level());
        &blocks[..blocks.partition_point(|&block| self.medium.forest.level(block) < deepest)]
    }

    /// At those of `blocks` where a datum may apply.
    fn look(&self, datum: &Datum<'_>, blocks: &[u32]) -> Vec<Seen> {
        sweep(blocks, Medium::<D>::WORK, |blocks, _| {
            let (blocks, values) = self.sample(datum, blocks);
            let mut seen = Vec::with_capacity(blocks.len());
            vectorized!(
                |_isa| for (&(block, _), values) in blocks.iter().zip(values.chunks_exact(Shape::<D>::STRIDE)) {
                    seen.push(summary::<D>(block, values));
                }
            );
            seen
        })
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

    /// Those of the first `leaves` where some formula bends by more than a feature, and by how many features.
    pub fn unresolved_leaves(&self, leaves: &[u32]) -> Vec<(u32, f64)> {
        let of_datum = |(datum, seen): &(Datum<'_>, Vec<Seen>)| {
            let last = self.coarse_enough(datum, leaves).last();
            self.unresolved(datum, &seen[..seen.partition_point(|own| Some(&own.block) <= last)], 1.0)
        };
        self.data.iter().map(of_datum).fold(self.misshapen(leaves), Merge::merge)
    }

    /// The same for `parents` that would become leaves.
    pub fn unresolved_parents(&self, parents: &[u32]) -> Vec<(u32, f64)> {
        let of_datum = |(datum, _): &(Datum<'_>, _)| {
            self.unresolved(datum, &self.look(datum, self.coarse_enough(datum, parents)), KEPT_SHARE)
        };
        self.data.iter().map(of_datum).fold(self.misshapen(parents), Merge::merge)
    }

    /// The blocks where a datum bends by more than `share` of a feature.
    fn unresolved(&self, datum: &Datum<'_>, seen: &[Seen], share: f64) -> Vec<(u32, f64)> {
        let judge = |&Seen { block, range, bend }: &Seen| {
            let place = self.medium.forest.place(block);
            let (feature, rounding) = (datum.feature(range), ROUNDING * range.magnitude());
            let (bend, margin) = (bend - rounding, feature + range.span() / 2.0 + rounding);
            let seen = Extent { min: range.min - margin, max: range.max + margin };
            let extent = self.medium.extent(place, Cell(0), 4);
            let is_hidden = || !datum.is_plain(&extent, 4) && !datum.is_cut(&extent) && self.hides(datum, place, seen);
            match () {
                () if bend <= OUTRUN * feature && is_hidden() => Some((block, HIDDEN)),
                () => (bend > share * feature && !datum.is_cut(&extent)).then(|| (block, bend / feature)),
            }
        };
        sweep(seen, Medium::<D>::WORK, |seen, _| seen.iter().filter_map(judge).collect::<Vec<_>>())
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
    fn hides(&self, datum: &Datum<'_>, place: Place<D>, seen: Extent) -> bool {
        let (grid, mut whole) = (&self.medium.forest.grid, self.medium.extent(place, Cell(0), 4));
        if let Some(Side { axis, end }) = wall::<D>(datum) {
            whole[axis] = Interval::point([grid.lower, grid.upper][end][axis]);
        }
        let deepest = datum.deepest_level(self.medium.case.mesh.deepest_level());
        datum.hides(whole, deepest + 2 - place.level, seen)
    }
}

fn wall<const D: usize>(datum: &Datum<'_>) -> Option<Side> {
    Side::all::<D>().nth(datum.wall?)
}

/// Of `values` that are all finite. Each row of four cells goes side by side.
#[inline(always)]
fn summary<const D: usize>(block: u32, values: &[f64]) -> Seen {
    let (rows, larger) = (values[..Shape::<D>::CELLS].as_chunks::<4>().0, |a: f64, b: f64| if a > b { a } else { b });
    let [mut below, mut above, mut bend] = [[f64::NEG_INFINITY; 4], [f64::NEG_INFINITY; 4], [0.0; 4]];
    for (turn, row) in rows.iter().enumerate() {
        for k in 0..4 {
            (below[k], above[k]) = (larger(below[k], -row[k]), larger(above[k], row[k]));
            let inner = k.clamp(1, 2);
            bend[k] = larger(bend[k], (row[inner - 1] - 2.0 * row[inner] + row[inner + 1]).abs());
            for step in [1, 4].into_iter().take(D - 1).filter(|step| (1..3).contains(&(turn / step % 4))) {
                bend[k] = larger(bend[k], (rows[turn - step][k] - 2.0 * row[k] + rows[turn + step][k]).abs());
            }
        }
    }
    let [below, max, bend] = [below, above, bend].map(|[a, b, c, d]| larger(larger(a, b), larger(c, d)));
    Seen { block, range: Extent { min: -below, max }, bend }
}
