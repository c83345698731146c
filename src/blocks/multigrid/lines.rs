//! Smooths by solving along whole lines of cells, where one axis conducts far better than the others.
//!
//! An error that is smooth along that axis and rough across it is then nearly free of residual, so no local smoother
//! removes it, and no coarser level can hold it. A line runs through all the adjoining blocks of its level.

use std::convert::identity;
use std::ops::Range;

use crate::blocks::mesh::tiles::{for_sides, tile};
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::blocks::sai::{Hierarchy, Write};
use crate::parallel::{Isa, LANES, Lanes, Real, Tile, Window, join, sweep, vectorized};

/// Of Jacobi's method over the lines, which at 2/3 leaves a third of each rough mode. In 3D more of them are low.
const DAMPING: [f64; 3] = [1.0, 0.7, 0.8];

/// Through one block.
const MOST_LINES: usize = Shape::<3>::FACES;

/// Stands for the conductance before the first cell of a line, which is that of its own side.
const START: f64 = f64::NEG_INFINITY;

/// The blocks of a line lie scattered, so they are asked for this far ahead.
const BLOCKS_AHEAD: usize = 8;

/// Fewer cells are not worth a second thread.
const WORTH_SHARING: usize = 1 << 15;

/// The cells of a level go run by run, block by block, and in a block plane by plane along the axis.
#[derive(Default)]
pub struct Lines {
    axis: usize,
    /// The blocks from level 2 on with their slots, and the turn of each by its number.
    blocks: Vec<(u32, u32)>,
    turns: Vec<u32>,
    /// The turns of each run of adjoining blocks.
    runs: Vec<Range<usize>>,
    /// By slot: each cell's conductance to the next over its pivot, and then one over each pivot. The lines are symmetric.
    factors: Vec<f32>,
    /// By slot, for each line: the conductance of all that comes before the block, and of that with the block. Taken by
    /// itself, this part of a pivot suffers no cancellation.
    ends: Vec<f64>,
    values: Vec<f64>,
}

/// The cell of a block that has a `turn`.
#[inline(always)]
fn cell_at<const D: usize>(axis: usize, turn: usize) -> Cell {
    let (face, below) = (turn % Shape::<D>::FACES, (1 << (2 * axis)) - 1);
    Cell(face & below | (face & !below) << 2).with(axis, turn / Shape::<D>::FACES)
}

/// Carries the elimination through the block in a `slot`.
fn factor<const D: usize>(hierarchy: &Hierarchy<D>, slot: usize, axis: usize, behind: &mut [f64], factors: &mut [f32]) {
    let (mut planes, count) = ([[[0.0; LANES]; 3]; 4], Shape::<D>::CELLS);
    vectorized!(|isa| for (z, planes) in planes[..Shape::<D>::TILES].iter_mut().enumerate() {
        let rows = hierarchy.rounded.reader().read::<f64, _>(isa, tile::<D>(slot, z));
        let mut own = rows.centre;
        for other in (0..D).filter(|&other| other != axis) {
            own = own + rows.sides[other][0] + rows.sides[other][1];
        }
        *planes = [own.tile(), rows.sides[axis][0].tile(), rows.sides[axis][1].tile()];
    });
    for turn in 0..count {
        let (cell, behind) = (cell_at::<D>(axis, turn), &mut behind[turn % Shape::<D>::FACES]);
        let [own, before, after] = planes[cell.tile()].each_ref().map(|tile| tile[cell.lane()]);
        let held = own + if *behind == START { before } else { *behind };
        let reciprocal = if ((held + after) as f32).is_normal() { 1.0 / (held + after) } else { 0.0 };
        [factors[turn], factors[count + turn]] = [after * reciprocal, reciprocal].map(|factor| factor as f32);
        *behind = after * reciprocal * held;
    }
}

impl Lines {
    /// Follows an update of the hierarchy, along an `axis` that is not periodic. Factors the blocks that it revised, and
    /// those after them until the pivots are as before. Returns their number.
    pub fn update<const D: usize>(&mut self, forest: &Forest<D>, hierarchy: &Hierarchy<D>, axis: usize) -> usize {
        let ([lower, upper], width) = ([0, 1].map(|end| Side { axis, end }), Shape::<D>::FACES);
        if std::mem::replace(&mut self.axis, axis) != axis {
            self.ends.clear();
        }
        self.ends.resize(2 * width * hierarchy.slots.len(), f64::NAN);
        hierarchy.revised.iter().for_each(|&block| self.ends[2 * width * hierarchy.slots.of(block)] = f64::NAN);
        self.factors.resize(2 * Shape::<D>::CELLS * hierarchy.slots.len(), 0.0);
        self.values.resize((forest.len() - forest.first_of(2) as usize) * Shape::<D>::CELLS, 0.0);
        self.turns.resize(forest.len(), 0);
        self.blocks.clear();
        self.runs.clear();
        let starts =
            (forest.first_of(2)..forest.len() as u32).filter(|&block| forest.links(block).beyond(lower) == NULL_BLOCK);
        let mut factored = 0;
        for mut block in starts {
            let (first, behind) = (self.blocks.len(), &mut [START; MOST_LINES][..width]);
            while block != NULL_BLOCK {
                let slot = hierarchy.slots.of(block);
                self.turns[block as usize] = self.blocks.len() as u32;
                self.blocks.push((block, slot as u32));
                let (start, end) = self.ends[2 * width * slot..][..2 * width].split_at_mut(width);
                if start != behind {
                    start.copy_from_slice(behind);
                    factor(hierarchy, slot, axis, behind, &mut self.factors[2 * Shape::<D>::CELLS * slot..]);
                    end.copy_from_slice(behind);
                    factored += 1;
                }
                behind.copy_from_slice(end);
                block = forest.links(block).beyond(upper);
            }
            self.runs.push(first..self.blocks.len());
        }
        factored
    }

    /// Writes or adds the damped solution for `r` to the blocks of a `level`.
    pub fn smooth<T: Real, const D: usize>(
        &mut self,
        forest: &Forest<D>,
        level: u32,
        r: &[Tile<T>],
        write: Write,
        e: &mut [Tile<T>],
    ) {
        let [start, end] = [level, level + 1].map(|level| (forest.first_of(level) - forest.first_of(2)) as usize);
        let [first, last] = [start, end].map(|turn| self.runs.partition_point(|run| run.start < turn));
        let (mut values, count) = (std::mem::take(&mut self.values), Shape::<D>::CELLS);
        self.solve::<T, D>(&self.runs[first..last], r.as_flattened(), &mut values[start * count..end * count]);
        sweep(forest.blocks_of(level), Window::new(e, Shape::<D>::TILES), |blocks, mut e| {
            // With a constant axis the cells are found by shuffles.
            vectorized!(|_isa| for_sides!(D, |side| if side == (Side { axis: self.axis, end: 0 }) {
                for &block in blocks {
                    let e = e[tile::<D>(block as usize, 0)..tile::<D>(block as usize + 1, 0)].as_flattened_mut();
                    let (e, solution) = (
                        &mut e[..Shape::<D>::STRIDE],
                        &values[self.turns[block as usize] as usize * count..][..Shape::<D>::CELLS],
                    );
                    if matches!(write, Write::Over) {
                        e.fill(T::default());
                    }
                    for turn in 0..Shape::<D>::CELLS {
                        e[cell_at::<D>(side.axis, turn).0] += T::of(DAMPING[D - 1] * solution[turn]);
                    }
                }
            }))
        });
        self.values = values;
    }

    /// By Thomas's algorithm, for all the lines of a run side by side.
    fn solve<T: Real, const D: usize>(&self, runs: &[Range<usize>], r: &[T], values: &mut [f64]) {
        let count = Shape::<D>::CELLS;
        let [run] = runs else {
            let (first, second) = runs.split_at(runs.len() / 2);
            let share = values.len() >= WORTH_SHARING && rayon::current_num_threads() > 1;
            let (before, after) = values.split_at_mut((second[0].start - first[0].start) * count);
            join(share, || self.solve::<T, D>(first, r, before), || self.solve::<T, D>(second, r, after));
            return;
        };
        let blocks = &self.blocks[run.clone()];
        vectorized!(|isa| {
            let (count, width, mut last) = (Shape::<D>::CELLS, Shape::<D>::FACES, [0.0; MOST_LINES]);
            let factors = identity(
                #[inline(always)]
                |slot: u32| &self.factors[2 * count * slot as usize..][..2 * count],
            );
            for_sides!(D, |side| if side == (Side { axis: self.axis, end: 0 }) {
                for (k, (&(block, slot), values)) in blocks.iter().zip(values.chunks_exact_mut(count)).enumerate() {
                    if let Some(&(block, slot)) = blocks.get(k + BLOCKS_AHEAD) {
                        isa.prefetch(r.as_chunks::<LANES>().0, tile::<D>(block as usize, 0));
                        for index in 0..2 * Shape::<D>::TILES {
                            isa.prefetch(factors(slot).as_chunks::<LANES>().0, index);
                        }
                    }
                    let (r, factors) = (&r[Cell(0).of::<D>(block)..][..count], factors(slot));
                    let mut own = [0.0; Shape::<3>::CELLS];
                    for turn in 0..count {
                        own[turn] = r[cell_at::<D>(side.axis, turn).0].into();
                    }
                    for first in (0..count).step_by(width) {
                        for line in 0..width {
                            own[first + line] += last[line];
                            last[line] = f64::from(factors[first + line]) * own[first + line];
                        }
                    }
                    for turn in 0..count {
                        values[turn] = own[turn] * f64::from(factors[count + turn]);
                    }
                }
            });
            last = [0.0; MOST_LINES];
            for (&(_, slot), values) in blocks.iter().zip(values.chunks_exact_mut(count)).rev() {
                let afters = factors(slot)[..count].chunks_exact(width);
                for (values, afters) in values.chunks_exact_mut(width).zip(afters).rev() {
                    for line in 0..width {
                        last[line] = values[line] + f64::from(afters[line]) * last[line];
                    }
                    values.copy_from_slice(&last[..width]);
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fastrand::Rng;

    use super::*;
    use crate::blocks::mesh::Mark;
    use crate::blocks::mesh::tests::shake;
    use crate::blocks::operator::Operator;
    use crate::blocks::operator::tests::{grid, random};
    use crate::case::tests::case;

    #[test]
    fn an_update_factors_few_blocks_and_leaves_the_bits_of_fresh_factors() {
        let (mut forest, mut rng) = (Forest::<2>::uniform(grid(), 5), Rng::with_seed(4));
        let case = Arc::new(case("equation.diffusion = ['1e3 * (1 + x*y)', 1]\nboundary.xmin.value = 0"));
        let mut operator = Operator::alone(case, &forest, 0.0, &[]).unwrap();
        let (mut hierarchy, mut kept) = (Hierarchy::default(), Lines::default());
        hierarchy.update(&operator.system(&forest, 0.0), None).unwrap();
        assert_eq!(kept.update(&forest, &hierarchy, 0), forest.blocks().len() - forest.roots().len());
        for round in 0..5 {
            let (old, mut marks) = (forest.field(), vec![Mark::STAY; forest.len()]);
            marks[forest.leaves()[100] as usize] = Mark::REFINE;
            let remesh = if round == 0 {
                forest.clone().adapt(&marks, &mut forest).unwrap()
            } else {
                shake(&mut forest, 6, &mut rng)
            };
            operator.follow(&forest, &remesh, &old, &mut forest.field()).unwrap();
            hierarchy.update(&operator.system(&forest, 0.0), Some(&remesh)).unwrap();
            let (factored, mut fresh) = (kept.update(&forest, &hierarchy, 0), Lines::default());
            assert!(round > 0 || 4 * factored < forest.blocks().len(), "{factored}");
            fresh.update(&forest, &hierarchy, 0);
            let (r, [mut a, mut b]) = (forest.unflatten(&random(forest.cells())), [(); 2].map(|()| forest.field()));
            for level in 2..=forest.finest_level() {
                kept.smooth(&forest, level, &r, Write::Over, &mut a);
                fresh.smooth(&forest, level, &r, Write::Over, &mut b);
            }
            assert!(*a == *b);
        }
    }
}
