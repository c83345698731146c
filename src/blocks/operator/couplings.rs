//! Entries of a matrix that fit no stencil, listed by the block of their row.

use crate::blocks::mesh::{Forest, Shape};
use crate::parallel::{Buffer, Isa};

/// Those of about four blocks on an interface.
const AHEAD: usize = 32;

/// Adds `weight · (u[row] − u[other])` to a row. Both index a flattened field.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coupling {
    pub row: u32,
    pub other: u32,
    pub weight: f64,
}

/// Couplings in any order.
#[derive(Debug, Default)]
pub struct Listed(Vec<Coupling>);

impl Listed {
    pub fn with_capacity(count: usize) -> Self {
        Self(Vec::with_capacity(count))
    }

    #[inline]
    pub fn push(&mut self, row: usize, other: usize, weight: f64) {
        self.0.push(Coupling { row: row as u32, other: other as u32, weight });
    }
}

/// Couplings sorted by the block of their row. Only a rank's own blocks have any, or may be asked about.
#[derive(Default)]
pub struct Couplings {
    starts: Buffer<u32>,
    sorted: Vec<Coupling>,
    /// Until the next `sort`, first those that were pushed and then each list that was appended.
    pushed: Listed,
    appended: Vec<Listed>,
}

impl Couplings {
    #[inline(always)]
    pub fn of(&self, blocks: std::ops::Range<u32>) -> &[Coupling] {
        &self.sorted[self.starts[blocks.start as usize] as usize..self.starts[blocks.end as usize] as usize]
    }

    /// Asks for those that follow a block's, and for the values of `x` that the nearer of them read.
    #[inline(always)]
    pub fn prefetch<T>(&self, isa: impl Isa, block: u32, x: &[T]) {
        let next = self.starts[block as usize + 1] as usize;
        isa.prefetch(&self.starts, block as usize + 2 * AHEAD);
        isa.prefetch(self.sorted[next..].as_chunks::<8>().0, 3 * AHEAD / 8);
        if let Some(coupling) = self.sorted.get(next + AHEAD) {
            isa.prefetch(x, coupling.other as usize);
        }
    }

    #[inline]
    pub(super) fn push(&mut self, row: usize, other: usize, weight: f64) {
        self.pushed.push(row, other, weight);
    }

    pub(super) fn append(&mut self, listed: Listed) {
        self.appended.extend(Some(listed).filter(|listed| !listed.0.is_empty()));
    }

    pub fn all(&self) -> &[Coupling] {
        &self.sorted
    }

    /// With each block as so many `parts`, which `of` then counts in.
    pub(super) fn sort<const D: usize>(&mut self, forest: &Forest<D>, parts: usize) {
        let part = |coupling: &Coupling| coupling.row as usize >> (Shape::<D>::STRIDE / parts).ilog2();
        let own = || forest.ranges().iter().map(|blocks| parts * blocks.start as usize..parts * blocks.end as usize);
        if self.pushed.0.is_empty() && self.appended.is_empty() {
            // Zeros that were never written take no memory.
            if !self.sorted.is_empty() || self.starts.len() != parts * forest.len() + 1 {
                (self.starts, self.sorted) = (Buffer::zeroed(parts * forest.len() + 1), Vec::new());
            }
            return;
        }
        self.starts.resize(parts * forest.len() + 1);
        own().for_each(|range| self.starts[range].fill(0));
        let lists = std::iter::once(&self.pushed).chain(&self.appended);
        let runs = lists.flat_map(|listed| listed.0.chunk_by(|a, b| part(a) == part(b)));
        runs.clone().for_each(|run| self.starts[part(&run[0])] += run.len() as u32);
        let (mut total, mut ends) = (0, Vec::new());
        for range in own() {
            for end in &mut self.starts[range.clone()] {
                total += *end;
                *end = total;
            }
            ends.push((range.end, total));
        }
        self.sorted.resize(total as usize, Coupling::default());
        for run in runs.rev() {
            let start = &mut self.starts[part(&run[0])];
            *start -= run.len() as u32;
            self.sorted[*start as usize..][..run.len()].copy_from_slice(run);
        }
        ends.into_iter().for_each(|(end, total)| self.starts[end] = total);
        self.pushed.0.clear();
        self.appended.clear();
    }
}
