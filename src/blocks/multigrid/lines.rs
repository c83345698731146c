//! Smooths by solving along whole lines of cells, where one axis conducts far better than the others.
//!
//! An error that is smooth along that axis and rough across it is then nearly free of residual, so no local smoother
//! removes it, and no coarser level can hold it. A line runs through all the adjoining blocks of its level.

use std::ops::Range;

use crate::blocks::mesh::tiles::{for_sides, tile};
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::blocks::sai::{Hierarchy, Write};
use crate::parallel::{LANES, Lanes, Real, Tile, Window, join, sweep, vectorized};

/// Of Jacobi's method over the lines, which at 2/3 leaves a third of each rough mode. In 3D more of them are low.
const DAMPING: [f64; 3] = [1.0, 0.7, 0.8];

/// Through one block.
const MOST_LINES: usize = Shape::<3>::FACES;

/// Fewer cells are not worth a second thread.
const WORTH_SHARING: usize = 1 << 15;

/// The cells of a level go run by run, block by block, and in a block plane by plane along the axis.
#[derive(Default)]
pub struct Lines {
    axis: usize,
    /// The blocks from level 2 on, and the turn of each by its number.
    blocks: Vec<u32>,
    turns: Vec<u32>,
    /// The turns of each run of adjoining blocks.
    runs: Vec<Range<usize>>,
    /// For each cell, one over its pivot, and its conductances to the cells before and after it over that.
    factors: [Vec<f64>; 3],
    values: Vec<f64>,
}

/// The cell of a block that has a `turn`.
#[inline(always)]
fn cell_at<const D: usize>(axis: usize, turn: usize) -> Cell {
    let (face, below) = (turn % Shape::<D>::FACES, (1 << (2 * axis)) - 1);
    Cell(face & below | (face & !below) << 2).with(axis, turn / Shape::<D>::FACES)
}

impl Lines {
    /// Factors the lines along an `axis` that is not periodic.
    pub fn update<const D: usize>(&mut self, forest: &Forest<D>, hierarchy: &Hierarchy<D>, axis: usize) {
        let [lower, upper] = [0, 1].map(|end| Side { axis, end });
        self.axis = axis;
        self.turns.resize(forest.len(), 0);
        self.blocks.clear();
        self.runs.clear();
        let count = (forest.len() - forest.first_of(2) as usize) * Shape::<D>::CELLS;
        self.factors.iter_mut().chain([&mut self.values]).for_each(|own| own.resize(count, 0.0));
        let starts =
            (forest.first_of(2)..forest.len() as u32).filter(|&block| forest.links(block).beyond(lower) == NULL_BLOCK);
        let mut planes = [[[0.0; LANES]; 3]; 4];
        for mut block in starts {
            // The share of each pivot that does not lead on. Taken by itself, it suffers no cancellation.
            let (first, mut kept) = (self.blocks.len(), [1.0; MOST_LINES]);
            while block != NULL_BLOCK {
                self.turns[block as usize] = self.blocks.len() as u32;
                let turns = self.blocks.len() * Shape::<D>::CELLS..(self.blocks.len() + 1) * Shape::<D>::CELLS;
                let [reciprocals, befores, afters] = self.factors.each_mut().map(|own| &mut own[turns.clone()]);
                self.blocks.push(block);
                vectorized!(|isa| for (z, planes) in planes[..Shape::<D>::TILES].iter_mut().enumerate() {
                    let rows = hierarchy.rounded.reader().read::<f64, _>(isa, tile::<D>(hierarchy.slots.of(block), z));
                    let mut own = rows.centre;
                    for other in (0..D).filter(|&other| other != axis) {
                        own = own + rows.sides[other][0] + rows.sides[other][1];
                    }
                    *planes = [own.tile(), rows.sides[axis][0].tile(), rows.sides[axis][1].tile()];
                });
                for turn in 0..Shape::<D>::CELLS {
                    let (cell, kept) = (cell_at::<D>(axis, turn), &mut kept[turn % Shape::<D>::FACES]);
                    let [own, before, after] = planes[cell.tile()].each_ref().map(|tile| tile[cell.lane()]);
                    let held = own + before * *kept;
                    let reciprocal = if (held + after).is_normal() { 1.0 / (held + after) } else { 0.0 };
                    *kept = held * reciprocal;
                    (reciprocals[turn], befores[turn], afters[turn]) =
                        (reciprocal, before * reciprocal, after * reciprocal);
                }
                block = forest.links(block).beyond(upper);
            }
            self.runs.push(first..self.blocks.len());
        }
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
        let [reciprocals, befores, afters] =
            self.factors.each_ref().map(|own| &own[run.start * count..run.end * count]);
        vectorized!(|_isa| {
            let (count, width) = (Shape::<D>::CELLS, Shape::<D>::FACES);
            for_sides!(D, |side| if side == (Side { axis: self.axis, end: 0 }) {
                for (&block, values) in self.blocks[run.clone()].iter().zip(values.chunks_exact_mut(count)) {
                    let r = &r[Cell(0).of::<D>(block)..][..count];
                    for turn in 0..count {
                        values[turn] = r[cell_at::<D>(side.axis, turn).0].into();
                    }
                }
            });
            let (mut last, factors) =
                ([0.0; MOST_LINES], reciprocals.chunks_exact(width).zip(befores.chunks_exact(width)));
            for (values, (reciprocals, befores)) in values.chunks_exact_mut(width).zip(factors) {
                for line in 0..width {
                    last[line] = values[line] * reciprocals[line] + befores[line] * last[line];
                }
                values.copy_from_slice(&last[..width]);
            }
            last = [0.0; MOST_LINES];
            for (values, afters) in values.chunks_exact_mut(width).zip(afters.chunks_exact(width)).rev() {
                for line in 0..width {
                    last[line] = values[line] + afters[line] * last[line];
                }
                values.copy_from_slice(&last[..width]);
            }
        })
    }
}
