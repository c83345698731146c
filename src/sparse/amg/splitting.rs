//! Ruge and Stüben's splitting into coarse and fine points.

use std::collections::VecDeque;

use super::strength::{Lists, transposed};
use crate::sparse::rows::Sum;

pub const FINE: u32 = u32::MAX;

pub struct Coarse {
    /// For each point, its number on the coarse level, or `FINE`.
    pub numbers: Vec<u32>,
    pub count: usize,
}

/// Takes as coarse the `kept` points, and then again and again the one on which most others depend, and makes those
/// fine.
pub fn split(strong: &Lists, kept: &[u32]) -> Coarse {
    let (dependants, size) = (transposed(strong), strong.ends.len() - 1);
    let mut queue = Queue::new((0..size).map(|point| dependants.columns(point).len() as u32).collect());
    let mut is_coarse = vec![false; size];
    for &point in kept {
        queue.remove(point);
        is_coarse[point as usize] = true;
    }
    let mut kept = kept.iter().map(|&point| point as usize);
    while let Some(point) = kept.next().or_else(|| queue.pop()) {
        // A point that none depends on stays fine if it needs nothing, or has a coarse one within its reach.
        let reaches = |&other: &u32| {
            is_coarse[other as usize] || strong.columns(other as usize).iter().any(|&next| is_coarse[next as usize])
        };
        let needed = strong.columns(point);
        if dependants.columns(point).is_empty() && (needed.is_empty() || needed.iter().any(reaches)) {
            continue;
        }
        is_coarse[point] = true;
        for &fine in dependants.columns(point) {
            if queue.remove(fine) {
                strong.columns(fine as usize).iter().for_each(|&other| queue.change(other, 1));
            }
        }
        needed.iter().for_each(|&other| queue.change(other, -1));
    }
    let (mut numbers, mut count) = (vec![FINE; size], 0);
    for (number, _) in numbers.iter_mut().zip(is_coarse).filter(|(_, is_coarse)| *is_coarse) {
        (*number, count) = (count, count + 1);
    }
    Coarse { numbers, count: count as usize }
}

/// Splits the coarse points again. Two count as neighbours if two paths of at most two strong couplings join them.
pub fn thin(strong: &Lists, Coarse { mut numbers, count }: Coarse) -> Coarse {
    let (mut paths, mut sum, fine) = (Lists::with_capacity(count, 8 * count), Sum::<u32>::new(count + 1), count as u32);
    for (point, &own) in numbers.iter().enumerate().filter(|(_, number)| **number != FINE) {
        let ends = |point: usize| strong.columns(point).iter().map(|&other| (numbers[other as usize].min(fine), 1));
        sum.clear();
        sum.add([(own, 0), (fine, 0)].into_iter().chain(ends(point)));
        strong.columns(point).iter().for_each(|&near| sum.add(ends(near as usize)));
        paths.columns.extend(sum.entries().skip(2).filter(|&(_, paths)| paths >= 2).map(|(other, _)| other));
        paths.end_row();
    }
    let mut kept = split(&paths, &[]);
    // One with no such neighbour has nothing else to stand for it.
    for point in (0..count).filter(|&point| paths.columns(point).is_empty()) {
        if kept.numbers[point] == FINE {
            (kept.numbers[point], kept.count) = (kept.count as u32, kept.count + 1);
        }
    }
    numbers.iter_mut().filter(|number| **number != FINE).for_each(|number| *number = kept.numbers[*number as usize]);
    Coarse { numbers, count: kept.count }
}

/// The undecided points by their measure; among equals, the one that has waited longest comes first.
struct Queue {
    /// `FINE` once a point is decided.
    measures: Vec<u32>,
    /// By measure. An entry is stale if its point has moved on.
    buckets: Vec<VecDeque<u32>>,
    highest: usize,
}

impl Queue {
    fn new(measures: Vec<u32>) -> Self {
        // Each dependant that becomes fine counts once more.
        let buckets = vec![VecDeque::new(); 2 * measures.iter().copied().max().unwrap_or(0) as usize + 1];
        let mut queue = Self { measures, buckets, highest: 0 };
        (0..queue.measures.len() as u32).for_each(|point| queue.change(point, 0));
        queue
    }

    fn remove(&mut self, point: u32) -> bool {
        std::mem::replace(&mut self.measures[point as usize], FINE) != FINE
    }

    #[inline(always)]
    fn change(&mut self, point: u32, by: i32) {
        let measure = &mut self.measures[point as usize];
        if *measure != FINE {
            *measure = measure.saturating_add_signed(by);
            self.buckets[*measure as usize].push_back(point);
            self.highest = self.highest.max(*measure as usize);
        }
    }

    fn pop(&mut self) -> Option<usize> {
        loop {
            match self.buckets[self.highest].pop_front() {
                Some(point) if self.measures[point as usize] == self.highest as u32 => {
                    self.remove(point);
                    return Some(point as usize);
                }
                Some(_) => {}
                None => self.highest = self.highest.checked_sub(1)?,
            }
        }
    }
}
