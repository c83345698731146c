//! Orderings of the unknowns: minimum degree, to keep factors sparse, and the hierarchical interface decomposition.

use std::sync::{Mutex, PoisonError};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use rayon::prelude::*;

use super::matrix::{Gather, Matrix};
use crate::krylov::Scalar;

/// A part this small is not divided.
const SMALLEST_PART: usize = 8;

/// Some of the unknowns, and which of those are coupled in either direction.
struct Graph {
    unknowns: Vec<u32>,
    ends: Vec<u32>,
    neighbours: Vec<u32>,
}

impl Graph {
    fn of<T: Scalar>(a: &Matrix<T>) -> Self {
        let (transposed, mut gather, mut row) = (a.transposed(), Gather::new(a.rows()), Vec::new());
        let mut graph = Self { unknowns: (0..a.rows() as u32).collect(), ends: vec![0], neighbours: Vec::new() };
        for vertex in 0..a.rows() {
            let others = a.row(vertex).chain(transposed.row(vertex)).filter(|entry| entry.0 as usize != vertex);
            others.for_each(|(other, _)| gather.add(&mut row, other, 0.0));
            graph.neighbours.extend(row.drain(..).map(|entry| entry.0));
            graph.ends.push(graph.neighbours.len() as u32);
        }
        graph
    }

    fn around(&self, vertex: usize) -> impl Iterator<Item = usize> {
        self.neighbours[self.ends[vertex] as usize..self.ends[vertex + 1] as usize].iter().map(|&other| other as usize)
    }

    fn part(&self, belongs: impl Fn(usize) -> bool) -> Self {
        let (members, mut numbers) =
            ((0..self.unknowns.len()).filter(|&vertex| belongs(vertex)), vec![0; self.unknowns.len()]);
        (0..).zip(members.clone()).for_each(|(number, vertex)| numbers[vertex] = number);
        let mut part = Self { unknowns: Vec::new(), ends: vec![0], neighbours: Vec::new() };
        for vertex in members {
            part.unknowns.push(self.unknowns[vertex]);
            part.neighbours.extend(self.around(vertex).filter(|&other| belongs(other)).map(|other| numbers[other]));
            part.ends.push(part.neighbours.len() as u32);
        }
        part
    }

    /// The unknowns by approximate minimum degree.
    fn ordered(&self) -> Vec<u32> {
        let size = self.unknowns.len();
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(size, size, &self.ends, None, &self.neighbours);
        let mut scratch = MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(size, self.neighbours.len()));
        let (mut order, mut inverse) = (vec![0; size], vec![0; size]);
        let stack = MemStack::new(&mut scratch);
        match amd::order_maybe_unsorted(&mut order, &mut inverse, pattern, Default::default(), stack) {
            Ok(_) => order.into_iter().map(|vertex| self.unknowns[vertex as usize]).collect(),
            Err(_) => self.unknowns.clone(),
        }
    }

    /// Two halves that are not coupled, and the separator: the smaller border of METIS's cut.
    fn bisect(&self) -> Option<[Self; 3]> {
        // METIS keeps its random numbers in a global, so two calls at once would not be repeatable. It also
        // takes over SIGTERM while it runs, which is why the program blocks that signal and waits for it.
        static METIS: Mutex<()> = Mutex::new(());
        let indices = |list: &[u32]| list.iter().map(|&entry| entry as metis::Idx).collect::<Vec<_>>();
        let (ends, neighbours) = (indices(&self.ends), indices(&self.neighbours));
        let mut sides = vec![0; self.unknowns.len()];
        let turn = METIS.lock().unwrap_or_else(PoisonError::into_inner);
        let graph = metis::Graph::new(1, 2, &ends, &neighbours).ok()?;
        graph.set_option(metis::option::Seed(1)).part_recursive(&mut sides).ok()?;
        drop(turn);
        let is_cut = |&vertex: &usize| self.around(vertex).any(|other| sides[other] != sides[vertex]);
        let (first, second): (Vec<_>, _) = (0..sides.len()).filter(is_cut).partition(|&vertex| sides[vertex] == 0);
        std::cmp::min_by_key(first, second, Vec::len).into_iter().for_each(|vertex| sides[vertex] = 2);
        Some([0, 1, 2].map(|side| self.part(|vertex| sides[vertex] == side)))
    }
}

pub fn minimum_degree<T: Scalar>(a: &Matrix<T>) -> Vec<u32> {
    Graph::of(a).ordered()
}

/// Nested dissection, gathered by level: first the interiors, then the separators from the smallest to the root.
/// Each level is a list of blocks that are not coupled to one another, and each block is in minimum-degree order.
pub fn interfaces<T: Scalar>(a: &Matrix<T>, levels: u32) -> Vec<Vec<Vec<u32>>> {
    let (mut parts, mut by_level) = (vec![Graph::of(a)], Vec::new());
    for _ in 1..levels {
        let mut separators = Vec::new();
        for part in std::mem::take(&mut parts) {
            match Some(&part).filter(|part| part.unknowns.len() > SMALLEST_PART).and_then(Graph::bisect) {
                Some([first, second, separator]) => (parts.extend([first, second]), separators.push(separator)).1,
                None => parts.push(part),
            }
        }
        by_level.push(separators);
    }
    by_level.push(parts);
    let blocks =
        |level: &Vec<Graph>| level.par_iter().filter(|part| !part.unknowns.is_empty()).map(Graph::ordered).collect();
    by_level.iter().rev().map(blocks).filter(|level: &Vec<_>| !level.is_empty()).collect()
}
