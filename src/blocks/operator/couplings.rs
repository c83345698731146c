//! Entries of a matrix that fit no stencil, listed by the block of their row.

use crate::blocks::mesh::Shape;

/// Adds `weight · (u[row] − u[other])` to a row. Both index a flattened field.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coupling {
    pub row: u32,
    pub other: u32,
    pub weight: f64,
}

/// Couplings sorted by the block of their row.
#[derive(Debug, Default)]
pub struct Couplings {
    starts: Vec<u32>,
    sorted: Vec<Coupling>,
    unsorted: Vec<Coupling>,
}

impl Couplings {
    #[inline(always)]
    pub fn of(&self, blocks: std::ops::Range<u32>) -> &[Coupling] {
        &self.sorted[self.starts[blocks.start as usize] as usize..self.starts[blocks.end as usize] as usize]
    }

    #[inline]
    pub(super) fn push(&mut self, row: usize, other: usize, weight: f64) {
        self.unsorted.push(Coupling { row: row as u32, other: other as u32, weight });
    }

    pub(super) fn sort<const D: usize>(&mut self, blocks: usize) {
        self.sort_by_runs(Shape::<D>::STRIDE, blocks);
    }

    /// With runs of `stride` rows in place of blocks.
    pub(super) fn sort_by_runs(&mut self, stride: usize, blocks: usize) {
        let block = |coupling: &Coupling| coupling.row as usize >> stride.ilog2();
        self.starts.clear();
        self.starts.resize(blocks + 2, 0);
        let runs = self.unsorted.chunk_by(|a, b| block(a) == block(b));
        for run in runs.clone() {
            self.starts[block(&run[0]) + 2] += run.len() as u32;
        }
        let mut total = 0;
        for start in &mut self.starts {
            total += *start;
            *start = total;
        }
        self.sorted.resize(self.unsorted.len(), Coupling::default());
        for run in runs {
            let next = &mut self.starts[block(&run[0]) + 1];
            self.sorted[*next as usize..][..run.len()].copy_from_slice(run);
            *next += run.len() as u32;
        }
        self.unsorted.clear();
    }
}
