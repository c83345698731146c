//! Decides which leaves should refine or coarsen.

use super::cut::CutLeaves;
use super::data::Data;
use super::jumps::hold_still;
use super::memory::footprint;
use super::mesh::{Cell, Forest, Mark, Marks, Shape, curvature, steepness};
use super::operator::{Medium, Operator, cell_centres};
use super::surfaces::{even_out, forgive_junctions};
use crate::case::{Case, CaseError, Criterion, DEEPEST_LEVEL, Formula, corners};
use crate::discretisation::features::HIDDEN;
use crate::discretisation::{Cores, Limit, OUTRUN, Rationing, Result, Runs};
use crate::parallel::{Merge, Tile, Window, sweep};

/// Units in the last place of u that rounding can leave in an indicator.
const ROUNDING: f64 = 256.0;

/// From this ratio of the conductances in a cell, a full tensor is strong.
const STRONG: f64 = 100.0;

/// By dimension, the share of the domain from which a level is given to all of it. That takes under three times the cells.
const MUCH: [f64; 3] = [1.0, 0.15, 0.25];

/// What the criteria look at. The parents of `u` hold the means of their children.
pub struct Evidence<'a, const D: usize> {
    pub medium: Medium<'a, D>,
    pub cut: &'a CutLeaves,
    pub u: &'a [Tile<f64>],
    /// `None` before the first step.
    pub operator: Option<&'a Operator<D>>,
    /// Differences in u below this are the solver's doing, and no reason to refine.
    pub noise: f64,
}

pub struct Verdict {
    pub marks: Marks,
    /// Whether the mesh was so coarse for the last step that it should be taken again.
    pub outran: bool,
}

impl<const D: usize> Evidence<'_, D> {
    pub fn judge(&self) -> Result<Verdict> {
        let (forest, Case { adapt, mesh, .. }) = (self.medium.forest, self.medium.case);
        let is_strong = self.has_strong_tensor();
        let mut verdict = match adapt.criterion {
            Criterion::Gradient => {
                Verdict { outran: false, ..self.by_indicator(&mut steepness(forest, self.u, &self.cut.smooth), None) }
            }
            Criterion::Error => {
                let data = Data::new(self.medium, self.operator.is_none());
                let walls = self.operator.map(|operator| operator.wall_values(self.u.as_flattened()));
                let mut curvatures =
                    curvature(forest, self.u, &self.cut.smooth, walls.as_ref().map(|walls| walls as _), is_strong);
                for (operator, &(leaf, _)) in self
                    .operator
                    .into_iter()
                    .flat_map(|operator| self.cut.blocks.iter().map(move |block| (operator, block)))
                {
                    let own = &mut curvatures[leaf as usize];
                    *own = own.max(operator.curvature_at_cutouts(forest, self.u.as_flattened(), leaf));
                }
                if self.medium.case.equation.has_cut_cells && self.operator.is_some() {
                    forgive_junctions(&self.medium, self.cut, self.u.as_flattened(), &mut curvatures);
                }
                self.by_indicator(&mut curvatures, Some(&data))
            }
            // What `keep` refined goes again when `keep` moves on.
            Criterion::None => {
                let mark =
                    |block| if forest.place(block).level > mesh.initial_level { Mark::COARSEN } else { Mark::STAY };
                Verdict { marks: forest.marks(mark), outran: false }
            }
        };
        if let Some(keep) = &adapt.keep {
            let [leaves, parents] =
                [forest.leaves(), forest.own().parents()].map(|blocks| kept(keep, forest, blocks, self.medium.time));
            let kept = forest.ranks.agree(parents.merge(leaves))?.into_iter();
            demand(forest, kept.filter(|&block| forest.level(block) < mesh.max_level), &mut verdict.marks);
        }
        if adapt.criterion == Criterion::Error && is_strong {
            fill_levels(forest, mesh.budget.map_or(mesh.max_level, |budget| budget.free_level), &mut verdict.marks);
        }
        verdict.outran = forest.ranks.any(verdict.outran);
        for (level, own) in (1..).zip(forest.ranges()) {
            let lowest = if level > mesh.min_level { Mark::COARSEN } else { Mark::STAY };
            let highest = if level < mesh.deepest_level() { Mark::REFINE } else { Mark::STAY };
            for mark in &mut verdict.marks[own.start as usize..own.end as usize] {
                *mark = (*mark).clamp(lowest, highest);
            }
        }
        if self.medium.case.domain.has_cutouts() {
            // What is cut out goes to the coarsest level that its neighbours allow.
            let void = forest
                .leaves()
                .iter()
                .filter(|&&leaf| self.cut.is_absent(leaf) && self.medium.cuts.is_void(forest.place(leaf)));
            for &leaf in void {
                let is_buried = forest.level(leaf) > 1 && self.medium.cuts.is_void(forest.place(forest.parent(leaf)));
                let mark = &mut verdict.marks[leaf as usize];
                *mark = (*mark).min(if is_buried { Mark::COARSEN } else { Mark::STAY });
            }
        }
        Ok(verdict)
    }

    fn has_strong_tensor(&self) -> bool {
        let is_strong = |operator: &Operator<D>| operator.system(self.medium.forest, 0.0).is_mostly_anisotropic(STRONG);
        self.medium.case.equation.has_cross_terms() && self.operator.is_some_and(is_strong)
    }

    /// Keeps the budget from being spent on the kinks between materials.
    fn forgive_kinks(&self, limit: &Limit, excesses: &mut [f64]) {
        let (forest, Some((operator, budget))) = (self.medium.forest, self.operator.zip(self.medium.case.mesh.budget))
        else {
            return;
        };
        let fine = &forest.leaves()[forest.leaves_above(budget.free_level.min(forest.finest_level() + 1)).len()..];
        sweep(fine, Window::new(excesses, 1), |leaves, mut excesses| {
            for &leaf in leaves {
                let excess = &mut excesses[leaf as usize];
                if *excess > limit.coarsen_up_to
                    && let Some(curvature) = operator.curvature_of_flows(forest, self.u.as_flattened(), leaf)
                {
                    *excess = excess.min(limit.excess(curvature));
                }
            }
        });
    }

    fn by_indicator(&self, excesses: &mut [f64], data: Option<&Data<'_, D>>) -> Verdict {
        let (case, forest) = (self.medium.case, self.medium.forest);
        let (cells, u) = (Runs { counted: &self.cut.open, ..forest.runs() }, self.u.as_flattened());
        let centres = |leaves: &[u32]| cell_centres(&forest.grid, &self.medium.blocks(leaves.iter().copied()));
        let cores = Cores::new(case, self.medium.time);
        let range = cores.as_ref().map_or_else(|| cells.extent(u), |cores| cores.range(&cells, &centres, u));
        let limit = Limit::new(&case.adapt, range, self.noise, ROUNDING);
        forest.leaves().iter().for_each(|&leaf| excesses[leaf as usize] = limit.excess(excesses[leaf as usize]));
        if data.is_some() {
            self.forgive_kinks(&limit, excesses);
        }
        // A leaf that may not refine for a point source must not coarsen either.
        let unheld = Vec::from_iter(cores.iter().flat_map(|_| forest.leaves()).map(|&leaf| excesses[leaf as usize]));
        for (cores, &leaf) in cores.iter().flat_map(|cores| forest.leaves().iter().map(move |leaf| (cores, leaf))) {
            let (place, excess) = (forest.place(leaf), &mut excesses[leaf as usize]);
            let width = || forest.grid.widths(place.level).into_iter().fold(0.0, f64::max);
            *excess = cores.allowed(*excess, || (corners(&self.medium.extent(place, Cell(0), 4)), width()));
        }

        // A leaf is ranked by the greater of what u and the formulas ask of it.
        let can_refine = forest.leaves_above(case.mesh.deepest_level().min(forest.finest_level() + 1));
        let unresolved = data.map_or(Vec::new(), |data| data.unresolved_leaves(can_refine));
        let mut outruns: Vec<_> = can_refine.iter().copied().filter(|&leaf| excesses[leaf as usize] > OUTRUN).collect();
        for &(leaf, bend) in &unresolved {
            excesses[leaf as usize] = excesses[leaf as usize].max(bend.min(HIDDEN));
            outruns.extend((bend > OUTRUN).then_some(leaf));
        }
        let ranked = |leaf: u32| (f64::from(forest.level(leaf)), excesses[leaf as usize]);
        let leaves = forest.leaves().iter().map(|&leaf| ranked(leaf));
        let rationing =
            Rationing::new(case, self.medium.time, &forest.ranks, &footprint(case), Shape::<D>::CELLS as f64, leaves);
        let afforded = |(level, excess): (f64, f64)| rationing.afforded(level, excess);

        let mut all_marks: Marks = forest.by_block();
        let marks = &mut *all_marks;
        for (turn, &leaf) in forest.leaves().iter().enumerate() {
            marks[leaf as usize] = match ranked(leaf) {
                own if afforded(own) > 1.0 => Mark::REFINE,
                (level, excess)
                    if rationing.takes_back(
                        level,
                        unheld.get(turn).map_or(excess, |own| own.max(excess)),
                        limit.coarsen_up_to,
                    ) =>
                {
                    Mark::COARSEN
                }
                _ => Mark::STAY,
            };
        }
        if let Some(data) = data {
            if case.equation.has_cut_cells {
                let coarse: Vec<_> = even_out(&self.medium, self.cut, (excesses, &unresolved), marks).collect();
                demand(forest, coarse.into_iter(), marks);
                let coarse = hold_still(&self.medium, self.operator.is_none(), marks);
                demand(forest, coarse.into_iter(), marks);
                outruns.retain(|&leaf| marks[leaf as usize] == Mark::REFINE);
            }
            let is_leaving = |&parent: &u32| {
                forest.children(parent).all(|child| forest.is_leaf(child) && marks[child as usize] == Mark::COARSEN)
            };
            let parents = (case.mesh.min_level..forest.finest_level()).flat_map(|level| forest.parents_of(level));
            let needed = data.unresolved_parents(&parents.copied().filter(is_leaving).collect::<Vec<_>>());
            let is_afforded = |&(parent, bend): &(u32, f64)| {
                !rationing.takes_back(f64::from(forest.level(parent) + 1), bend.min(HIDDEN), 0.0)
            };
            demand(forest, needed.into_iter().filter(is_afforded).map(|(parent, _)| parent), marks);
        }
        Verdict { marks: all_marks, outran: outruns.into_iter().any(|leaf| afforded(ranked(leaf)) > OUTRUN) }
    }
}

/// Gives the whole domain each level, down to the `deepest`, that much of it asks for. A strong tensor carries the error
/// of a coarse-fine face far along its direction, so a ragged mesh is worse than a uniform one with fewer cells.
fn fill_levels<const D: usize>(forest: &Forest<D>, deepest: u32, marks: &mut [Mark]) {
    // By mark and by level. Whole numbers have the same sum in any order.
    let mut counts = [[0.0; DEEPEST_LEVEL as usize + 1]; 3];
    forest.leaves().iter().for_each(|&leaf| counts[marks[leaf as usize].number()][forest.level(leaf) as usize] += 1.0);
    let (counts, whole) =
        (counts.map(|counts| forest.ranks.sums(counts)), forest.grid.volume(1) * forest.roots().len() as f64);
    let is_wanted = |&wanted: &u32| {
        let asking =
            (0..3).flat_map(|mark| forest.levels().filter(move |own| own + mark > wanted).map(move |own| (mark, own)));
        asking.map(|(mark, own)| counts[mark as usize][own as usize] * forest.grid.volume(own) / whole).sum::<f64>()
            >= MUCH[D - 1]
    };
    let full = (1..=deepest).take_while(is_wanted).last().unwrap_or(0);
    for &leaf in forest.leaves().iter().take_while(|&&leaf| forest.level(leaf) <= full) {
        let least = if forest.level(leaf) < full { Mark::REFINE } else { Mark::STAY };
        marks[leaf as usize] = marks[leaf as usize].max(least);
    }
}

/// Refines the leaves among `blocks`, and keeps the children of the parents, which would be refined again at once.
fn demand<const D: usize>(forest: &Forest<D>, blocks: impl Iterator<Item = u32>, marks: &mut [Mark]) {
    for block in blocks {
        let (marked, least) =
            if forest.is_leaf(block) { (block, Mark::REFINE) } else { (forest.first_child(block), Mark::STAY) };
        marks[marked as usize] = marks[marked as usize].max(least);
    }
}

/// Those of `blocks` with a cell centre where `keep` holds.
fn kept<const D: usize>(
    keep: &Formula,
    forest: &Forest<D>,
    blocks: &[u32],
    time: f64,
) -> std::result::Result<Vec<u32>, CaseError> {
    sweep(blocks, Medium::<D>::WORK, |blocks, _| {
        let places: Vec<_> = blocks.iter().map(|&block| (block, forest.place(block))).collect();
        let holds = keep.evaluate(&cell_centres(&forest.grid, &places), time)?;
        let any = holds.chunks(Shape::<D>::STRIDE).map(|cells| cells.iter().any(|&holds| holds != 0.0));
        Ok(blocks.iter().zip(any).filter_map(|(&block, any)| any.then_some(block)).collect())
    })
}
