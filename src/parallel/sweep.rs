//! Divides a sorted list of blocks among threads.
//!
//! The list is halved until the pieces are small, each piece gets the part of the output that its
//! blocks own, and results are merged up the same tree. The tree depends on the list alone, so sums
//! do not depend on the number of threads.

use std::ops::{Index, IndexMut, Range};

use bytemuck::{Pod, Zeroable};

use super::isa::Isa;
use super::join::join;

/// The work in the longest piece that one call of a kernel gets, in tiles: enough to hide the cost of the call.
const PIECE: usize = 1024;

/// Whatever their work, a piece may have the first number of jobs, and has no more than the second.
const JOBS: (usize, usize) = (32, 256);

/// A sweep over fewer tiles gains less from a second thread than it loses by moving data between caches. The second number
/// is for a caller outside the pool, which has to wait for a thread to wake.
const WORTH_SHARING: [usize; 2] = [500, 6000];

/// Differences below this are too near underflow to keep their digits.
const UNDERFLOW: f64 = 1e-280;

/// An entry of the list. Positions ascend, and say which part of the output the entry owns.
pub trait Job: Sync {
    fn position(&self) -> usize;
}

impl Job for u32 {
    fn position(&self) -> usize {
        *self as usize
    }
}

impl<T: Sync> Job for (u32, T) {
    fn position(&self) -> usize {
        self.0 as usize
    }
}

/// Output that can be cut at a position.
pub trait Split: Send + Sized {
    fn split(self, position: usize) -> (Self, Self);

    /// Items for each position, as a measure of the work there.
    fn weight(&self) -> usize {
        1
    }
}

/// Part of an array, indexed as the whole array is.
pub struct Window<'a, T> {
    items: &'a mut [T],
    first: usize,
    per_position: usize,
}

impl<'a, T> Window<'a, T> {
    pub fn new(items: &'a mut [T], per_position: usize) -> Self {
        Self { items, first: 0, per_position }
    }

    #[inline(always)]
    pub fn prefetch(&self, isa: impl Isa, index: usize) {
        isa.prefetch(self.items, index.wrapping_sub(self.first));
    }
}

impl<T> Index<usize> for Window<'_, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: usize) -> &T {
        &self.items[index.wrapping_sub(self.first)]
    }
}

impl<T> IndexMut<usize> for Window<'_, T> {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.items[index.wrapping_sub(self.first)]
    }
}

impl<T> Index<Range<usize>> for Window<'_, T> {
    type Output = [T];

    #[inline(always)]
    fn index(&self, range: Range<usize>) -> &[T] {
        &self.items[range.start - self.first..range.end - self.first]
    }
}

impl<T> IndexMut<Range<usize>> for Window<'_, T> {
    #[inline(always)]
    fn index_mut(&mut self, range: Range<usize>) -> &mut [T] {
        &mut self.items[range.start - self.first..range.end - self.first]
    }
}

impl<T: Send> Split for Window<'_, T> {
    fn weight(&self) -> usize {
        self.per_position
    }

    fn split(self, position: usize) -> (Self, Self) {
        let Self { items, first, per_position } = self;
        let cut = position * per_position;
        let (before, after) = items.split_at_mut(cut - first);
        (Self { items: before, first, per_position }, Self { items: after, first: cut, per_position })
    }
}

/// No output, but so many tiles' worth of work at each position. It counts if it is the first of several outputs.
#[derive(Clone, Copy)]
pub struct Weight(pub usize);

impl Split for Weight {
    fn weight(&self) -> usize {
        self.0
    }

    fn split(self, _: usize) -> (Self, Self) {
        (self, self)
    }
}

impl Split for () {
    fn split(self, _: usize) -> (Self, Self) {
        ((), ())
    }
}

impl<S: Split> Split for Option<S> {
    fn weight(&self) -> usize {
        self.as_ref().map_or(1, S::weight)
    }

    fn split(self, position: usize) -> (Self, Self) {
        self.map(|output| output.split(position)).unzip()
    }
}

impl<A: Split, B: Split> Split for (A, B) {
    fn weight(&self) -> usize {
        self.0.weight()
    }

    fn split(self, position: usize) -> (Self, Self) {
        let (a, b) = (self.0.split(position), self.1.split(position));
        ((a.0, b.0), (a.1, b.1))
    }
}

impl<S: Split, const N: usize> Split for [S; N] {
    fn weight(&self) -> usize {
        self[0].weight()
    }

    fn split(self, position: usize) -> (Self, Self) {
        let mut rest = [(); N].map(|()| None);
        let mut slots = rest.iter_mut();
        let first = self.map(|output| {
            let (first, second) = output.split(position);
            *slots.next().expect("there is a slot for each") = Some(second);
            first
        });
        (first, rest.map(|second| second.expect("each slot is filled")))
    }
}

/// A result of one piece, which can take in that of the next.
pub trait Merge: Send {
    fn merge(self, next: Self) -> Self;
}

impl Merge for () {
    fn merge(self, (): Self) {}
}

impl Merge for f64 {
    fn merge(self, next: Self) -> Self {
        self + next
    }
}

impl<T: Send> Merge for Vec<T> {
    fn merge(mut self, mut next: Self) -> Self {
        self.append(&mut next);
        self
    }
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(self, next: Self) -> Self {
        (self.0.merge(next.0), self.1.merge(next.1))
    }
}

impl<T: Merge, E: Send> Merge for Result<T, E> {
    fn merge(self, next: Self) -> Self {
        Ok(self?.merge(next?))
    }
}

/// The least and the greatest of some numbers.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Extent {
    pub min: f64,
    pub max: f64,
}

impl Extent {
    pub const EMPTY: Self = Self { min: f64::INFINITY, max: f64::NEG_INFINITY };

    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(Self::EMPTY, |extent, value| extent.merge(Self { min: value, max: value }))
    }

    pub fn span(self) -> f64 {
        self.max - self.min
    }

    pub fn magnitude(self) -> f64 {
        self.max.max(-self.min)
    }

    /// So many units in the last place of the largest number, and not less than what underflow spoils.
    pub fn rounding(self, units: f64) -> f64 {
        units * f64::EPSILON * self.magnitude() + UNDERFLOW
    }
}

impl Merge for Extent {
    fn merge(self, next: Self) -> Self {
        Self { min: self.min.min(next.min), max: self.max.max(next.max) }
    }
}

/// Calls `kernel` on contiguous pieces of `jobs`, each with its part of `output`.
pub fn sweep<J: Job, S: Split, R: Merge>(jobs: &[J], output: S, kernel: impl Fn(&[J], S) -> R + Sync) -> R {
    let least = WORTH_SHARING[usize::from(rayon::current_thread_index().is_none())];
    let share = jobs.len() * output.weight() >= least && rayon::current_num_threads() > 1;
    halve(jobs, output, share, &kernel)
}

fn halve<J: Job, S: Split, R: Merge>(jobs: &[J], output: S, share: bool, kernel: &(dyn Fn(&[J], S) -> R + Sync)) -> R {
    if jobs.len() <= (PIECE / output.weight().max(1)).clamp(JOBS.0, JOBS.1) {
        return kernel(jobs, output);
    }
    let (first, second) = jobs.split_at(jobs.len() / 2);
    let (before, after) = output.split(second[0].position());
    let first = || halve(first, before, share, kernel);
    let second = || halve(second, after, share, kernel);
    let (a, b) = join(share, first, second);
    a.merge(b)
}
