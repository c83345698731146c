//! Smooths by solving along whole lines of cells, where one axis conducts far better than the others.
//!
//! An error that is smooth along that axis and rough across it is then nearly free of residual, so no local smoother
//! removes it, and no coarser level can hold it. A line runs through all the adjoining blocks of its level.

use std::ops::Range;

use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::blocks::sai::{Hierarchy, Write};
use crate::parallel::{Real, Tile, Window, join, sweep};

/// Of Jacobi's method over the lines, which at 2/3 leaves a third of each rough mode. In 3D more of them are low.
const DAMPING: [f64; 3] = [1.0, 0.7, 0.8];

/// Through one block.
const MOST_LINES: usize = Shape::<3>::FACES;

/// Fewer cells are not worth a second thread.
const WORTH_SHARING: usize = 1 << 15;

/// The cells of a level go run by run, block by block, and in a block plane by plane along the axis.
#[derive(Default)]
pub struct Lines {
    /// The cells of a block in that order.
    cells: Vec<usize>,
    /// The blocks from level 2 on, and the turn of each by its number.
    blocks: Vec<u32>,
    turns: Vec<u32>,
    /// The turns of each run of adjoining blocks.
    runs: Vec<Range<usize>>,
    /// For each cell, one over its pivot, and its conductances to the cells before and after it over that.
    factors: Vec<[f64; 3]>,
    values: Vec<f64>,
}

impl Lines {
    /// Factors the lines along an `axis` that is not periodic.
    pub fn update<const D: usize>(&mut self, forest: &Forest<D>, hierarchy: &Hierarchy<D>, axis: usize) {
        let [lower, upper] = [0, 1].map(|end| Side { axis, end });
        self.cells = (0..4).flat_map(|at| lower.cells::<D>().map(move |cell| cell.with(axis, at).0)).collect();
        self.turns.resize(forest.len(), 0);
        self.blocks.clear();
        self.runs.clear();
        self.factors.clear();
        let starts =
            (forest.first_of(2)..forest.len() as u32).filter(|&block| forest.links(block).beyond(lower) == NULL_BLOCK);
        for mut block in starts {
            // The share of each pivot that does not lead on. Taken by itself, it suffers no cancellation.
            let (first, mut kept) = (self.blocks.len(), [1.0; MOST_LINES]);
            while block != NULL_BLOCK {
                self.turns[block as usize] = self.blocks.len() as u32;
                self.blocks.push(block);
                for (turn, cell) in self.cells.iter().map(|&cell| Cell(cell)).enumerate() {
                    let rows =
                        hierarchy.rounded.reader().cell(tile::<D>(hierarchy.slots.of(block), cell.tile()), cell.lane());
                    let (rows, kept) = (rows.map(|&entry| f64::from(entry)), &mut kept[turn % Shape::<D>::FACES]);
                    let across: f64 = (0..D).filter(|&other| other != axis).flat_map(|other| rows.sides[other]).sum();
                    let [before, after] = rows.sides[axis];
                    let held = rows.centre + across + before * *kept;
                    let reciprocal = if (held + after).is_normal() { 1.0 / (held + after) } else { 0.0 };
                    *kept = held * reciprocal;
                    self.factors.push([reciprocal, before * reciprocal, after * reciprocal]);
                }
                block = forest.links(block).beyond(upper);
            }
            self.runs.push(first..self.blocks.len());
        }
        self.values.resize(self.factors.len(), 0.0);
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
            for &block in blocks {
                let e = e[tile::<D>(block as usize, 0)..tile::<D>(block as usize + 1, 0)].as_flattened_mut();
                if matches!(write, Write::Over) {
                    e.fill(T::default());
                }
                let solution = &values[self.turns[block as usize] as usize * count..][..count];
                self.cells.iter().zip(solution).for_each(|(&cell, value)| e[cell] += T::of(DAMPING[D - 1] * value));
            }
        });
        self.values = values;
    }

    /// By Thomas's algorithm, for all the lines of a run side by side.
    fn solve<T: Real, const D: usize>(&self, runs: &[Range<usize>], r: &[T], values: &mut [f64]) {
        let (count, width) = (Shape::<D>::CELLS, Shape::<D>::FACES);
        let [run] = runs else {
            let (first, second) = runs.split_at(runs.len() / 2);
            let share = values.len() >= WORTH_SHARING && rayon::current_num_threads() > 1;
            let (before, after) = values.split_at_mut((second[0].start - first[0].start) * count);
            join(share, || self.solve::<T, D>(first, r, before), || self.solve::<T, D>(second, r, after));
            return;
        };
        for (&block, values) in self.blocks[run.clone()].iter().zip(values.chunks_exact_mut(count)) {
            let r = &r[Cell(0).of::<D>(block)..][..count];
            values.iter_mut().zip(&self.cells).for_each(|(value, &cell)| *value = r[cell].into());
        }
        let factors = &self.factors[run.start * count..run.end * count];
        let mut last = [0.0; MOST_LINES];
        for (values, factors) in values.chunks_exact_mut(width).zip(factors.chunks_exact(width)) {
            for line in 0..width {
                last[line] = values[line] * factors[line][0] + factors[line][1] * last[line];
                values[line] = last[line];
            }
        }
        last = [0.0; MOST_LINES];
        for (values, factors) in values.chunks_exact_mut(width).zip(factors.chunks_exact(width)).rev() {
            for line in 0..width {
                last[line] = values[line] + factors[line][2] * last[line];
                values[line] = last[line];
            }
        }
    }
}
