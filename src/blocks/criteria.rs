//! Decides which leaves should refine or coarsen.

use super::data::Data;
use super::mesh::{Forest, Mark, Shape, WallValues, curvature, steepness};
use super::operator::cell_centres;
use crate::case::{Case, CaseError, Criterion, Formula};
use crate::discretisation::features::KEPT_SHARE;
use crate::discretisation::{Limit, OUTRUN, Result};
use crate::parallel::{Merge, Tile, sweep};

/// Units in the last place of u that rounding can leave in an indicator.
const ROUNDING: f64 = 256.0;

/// What the criteria look at. The parents of `u` hold the means of their children.
pub struct Evidence<'a, const D: usize> {
    pub case: &'a Case,
    pub forest: &'a Forest<D>,
    pub u: &'a [Tile<f64>],
    /// `None` before the first step.
    pub walls: Option<&'a dyn WallValues>,
    pub time: f64,
    /// Differences in u below this are the solver's doing, and no reason to refine.
    pub noise: f64,
}

/// One mark for each block.
pub struct Verdict {
    pub marks: Vec<Mark>,
    /// Whether the mesh was so coarse for the last step that it should be taken again.
    pub outran: bool,
}

impl<const D: usize> Evidence<'_, D> {
    pub fn judge(&self) -> Result<Verdict> {
        let (forest, Case { adapt, mesh, .. }) = (self.forest, self.case);
        let mut verdict = match adapt.criterion {
            Criterion::Gradient => Verdict { outran: false, ..self.by_indicator(&steepness(forest, self.u)) },
            Criterion::Error => self.with_data(self.by_indicator(&curvature(forest, self.u, self.walls))),
            // What `keep` refined goes again when `keep` moves on.
            Criterion::None => {
                let mark =
                    |block| if forest.place(block).level > mesh.initial_level { Mark::Coarsen } else { Mark::Stay };
                Verdict { marks: (0..forest.len() as u32).map(mark).collect(), outran: false }
            }
        };
        if let Some(keep) = &adapt.keep {
            let [leaves, parents] =
                [forest.leaves(), forest.own().parents()].map(|blocks| kept(keep, forest, blocks, self.time));
            demand(forest, &forest.ranks.agree(parents.merge(leaves))?, &mut verdict.marks);
        }
        forest.pool_marks(&mut verdict.marks);
        verdict.outran = forest.ranks.any(verdict.outran);
        for level in 1..=forest.finest_level() {
            let lowest = if level > mesh.min_level { Mark::Coarsen } else { Mark::Stay };
            let highest = if level < mesh.max_level { Mark::Refine } else { Mark::Stay };
            for mark in &mut verdict.marks[forest.first_of(level) as usize..forest.first_of(level + 1) as usize] {
                *mark = (*mark).clamp(lowest, highest);
            }
        }
        Ok(verdict)
    }

    fn can_refine(&self) -> &[u32] {
        self.forest.leaves_above(self.case.mesh.max_level.min(self.forest.finest_level() + 1))
    }

    fn by_indicator(&self, indicator: &[f64]) -> Verdict {
        let range = self.forest.runs().extent(self.u.as_flattened());
        let limit = Limit::new(&self.case.adapt, range, self.noise, ROUNDING);
        let mark = |&value: &f64| match value {
            _ if value > limit.refine_above => Mark::Refine,
            _ if value <= limit.coarsen_up_to => Mark::Coarsen,
            _ => Mark::Stay,
        };
        Verdict {
            marks: indicator.iter().map(mark).collect(),
            outran: self.can_refine().iter().any(|&leaf| indicator[leaf as usize] > OUTRUN * limit.refine_above),
        }
    }

    fn with_data(&self, Verdict { mut marks, outran }: Verdict) -> Verdict {
        let (forest, data) = (self.forest, Data::new(self.case, self.forest, self.time, self.walls.is_none()));
        let leaves = data.unresolved(self.can_refine(), 1.0);
        demand(forest, &leaves, &mut marks);
        let leaving = |&parent: &u32| {
            forest.children(parent).all(|child| forest.is_leaf(child) && marks[child as usize] == Mark::Coarsen)
        };
        let parents: Vec<u32> = (self.case.mesh.min_level..forest.finest_level())
            .flat_map(|level| forest.parents_of(level))
            .copied()
            .filter(leaving)
            .collect();
        demand(forest, &data.unresolved(&parents, KEPT_SHARE), &mut marks);
        let mut distinct = leaves;
        distinct.sort_unstable();
        distinct.dedup();
        Verdict { marks, outran: outran || !data.unresolved(&distinct, OUTRUN).is_empty() }
    }
}

/// Refines the leaves among `blocks`, and keeps the children of the parents, which would be refined again at once.
fn demand<const D: usize>(forest: &Forest<D>, blocks: &[u32], marks: &mut [Mark]) {
    for &block in blocks {
        let (marked, least) =
            if forest.is_leaf(block) { (block, Mark::Refine) } else { (forest.first_child(block), Mark::Stay) };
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
    sweep(blocks, (), |blocks, ()| {
        let places: Vec<_> = blocks.iter().map(|&block| (block, forest.place(block))).collect();
        let holds = keep.evaluate(&cell_centres(&forest.grid, &places), time)?;
        let any = holds.chunks(Shape::<D>::STRIDE).map(|cells| cells.iter().any(|&holds| holds != 0.0));
        Ok(blocks.iter().zip(any).filter_map(|(&block, any)| any.then_some(block)).collect())
    })
}
