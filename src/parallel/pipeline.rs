//! Two threads on a recurrence, such as a triangular solve, whose steps read the results of earlier ones.
//!
//! Each thread takes the next stretch of steps, and waits only where a step needs one that the other has yet to finish.
//! Along a Morton curve most of a stretch needs just the first part of the one before, so the two run side by side. Each
//! step computes what it would alone.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::join::join;

/// The steps in a stretch. With fewer, the threads pass more results between their caches.
const STRETCH: usize = 128;

/// Fewer stretches are not worth a second thread.
const WORTH_SHARING: usize = 4;

/// A thread tells the other how far it is after so many steps at most.
const TOLD: usize = 8;

/// A thread that has waited so many rounds lets others run, since the one that it waits for may have no core.
const SPINS: u32 = 200;

/// A result that the other thread may read, once the pipeline has let it.
#[derive(Default)]
pub struct SharedValue(AtomicU64);

impl SharedValue {
    #[inline(always)]
    pub fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    #[inline(always)]
    pub fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Relaxed);
    }
}

/// The first step that a thread has yet to finish, in a cache line of its own.
#[repr(align(128))]
struct Front(AtomicUsize);

#[derive(Default)]
pub struct Pipeline {
    steps: usize,
    /// The stretches, cut wherever more steps have to be finished than before, with their number. Empty for one thread.
    pieces: Vec<(Range<usize>, usize)>,
    /// The first piece of each stretch, and the end.
    starts: Vec<usize>,
}

impl Pipeline {
    /// For so many `steps`. Of those that a step `reads`, only the earlier ones count.
    pub fn plan<R: Iterator<Item = usize>>(&mut self, steps: usize, reads: impl Fn(usize) -> R) {
        self.steps = steps;
        self.pieces.clear();
        self.starts.clear();
        if steps < WORTH_SHARING * STRETCH || rayon::current_num_threads() == 1 {
            return;
        }
        for first in (0..steps).step_by(STRETCH) {
            self.starts.push(self.pieces.len());
            for step in first..steps.min(first + STRETCH) {
                let needed = reads(step).filter(|&read| read < first).max().map_or(0, |last| last + 1);
                match self.pieces.last_mut() {
                    Some((piece, before)) if step > first && needed <= *before => piece.end += 1,
                    _ => self.pieces.push((step..step + 1, needed)),
                }
            }
        }
        self.starts.push(self.pieces.len());
    }

    /// Calls `kernel` for all steps, some at a time. Each thread has one of the `spaces` to work in.
    pub fn run<S: Send>(&self, [one, other]: &mut [S; 2], kernel: impl Fn(&mut S, Range<usize>) + Sync) {
        if self.pieces.is_empty() {
            return kernel(one, 0..self.steps);
        }
        let (next, [first, second]) = (AtomicUsize::new(0), [(); 2].map(|()| Front(AtomicUsize::new(usize::MAX))));
        join(
            true,
            || self.work(&next, [&first, &second], &mut |steps| kernel(one, steps)),
            || self.work(&next, [&second, &first], &mut |steps| kernel(other, steps)),
        );
    }

    /// A thread waits only for a stretch that the other has taken, so this also ends if the two run one after the other.
    fn work(&self, next: &AtomicUsize, [own, other]: [&Front; 2], kernel: &mut dyn FnMut(Range<usize>)) {
        own.0.store(0, SeqCst);
        while let Some(&[start, end]) = self.starts.get(next.fetch_add(1, SeqCst)..).and_then(<[_]>::first_chunk) {
            own.0.store(self.pieces[start].0.start, Release);
            for (steps, needed) in &self.pieces[start..end] {
                let mut spins = 0;
                while other.0.load(Acquire) < *needed {
                    spins += 1;
                    if spins < SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
                }
                for first in steps.clone().step_by(TOLD) {
                    let end = steps.end.min(first + TOLD);
                    kernel(first..end);
                    own.0.store(end, Release);
                }
            }
        }
        own.0.store(usize::MAX, Release);
    }
}
