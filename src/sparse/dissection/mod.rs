//! Nested dissection (George, 1973): an exact factorisation along the tree of a mesh.
//!
//! Each half of a box eliminates the unknowns within it, and hands the box a dense matrix for those on its edge. That
//! is the multifrontal method. In 2D it takes about n^1.5 operations, whatever the coefficients. It does not pivot,
//! which a matrix with a positive definite symmetric part does not need.

mod front;
mod order;

use std::ops::Range;

use front::{Factors, Front};
pub use order::Bisection;
use order::Order;

use super::inverse::Inverse;
use super::matrix::{Matrix, inverse_of};
use crate::krylov::Scalar;
use crate::parallel::{Tile, join, vectorized};

/// The halves of a box with so many unknowns go to two threads.
const WORTH_SHARING: usize = 4096;

struct Node {
    /// By their turns in the order: the unknowns that it eliminates, and those that they are then coupled to.
    pivots: Range<usize>,
    edge: Vec<u32>,
    factors: Factors,
}

pub struct Dissection {
    order: Vec<u32>,
    /// Children before their parents.
    nodes: Vec<Node>,
    values: Vec<f64>,
    local: Vec<Tile<f64>>,
    density: f64,
}

/// What the fronts are made from.
struct Source<'a, T> {
    /// By columns, and unless it is symmetric then by rows.
    matrices: &'a [&'a Matrix<T>],
    order: &'a Order,
    turns: &'a [u32],
}

/// One thread's nodes so far, and the fronts whose memory it can use again.
#[derive(Default)]
struct Built {
    nodes: Vec<Node>,
    spare: Vec<Front>,
}

impl Dissection {
    /// Of the real part of `a`.
    pub fn new<T: Scalar>(a: &Matrix<T>, bisection: &Bisection) -> Self {
        let (order, transposed) = (Order::new(a, bisection), (!bisection.is_symmetric).then(|| a.transposed()));
        let (matrices, turns): (Vec<_>, _) = (transposed.iter().chain([a]).collect(), inverse_of(&order.unknowns));
        let mut built = Built::default();
        Source { matrices: &matrices, order: &order, turns: &turns }.factor(order.boxes.len() - 1, &mut built);
        let nodes = built.nodes;
        let density = nodes.iter().map(|node| node.factors.entries()).sum::<usize>() as f64 / a.nonzeros() as f64;
        Self { order: order.unknowns, nodes, values: vec![0.0; a.rows()], local: Vec::new(), density }
    }
}

impl<T: Scalar> Source<'_, T> {
    /// Appends the nodes of a box, and returns its front.
    fn factor(&self, number: usize, built: &mut Built) -> Front {
        let own = &self.order.boxes[number];
        let halves = own.lower.map(|lower| {
            if own.size < WORTH_SHARING || rayon::current_num_threads() == 1 {
                return [lower, number - 1].map(|half| (self.factor(half, built), built.nodes.len() - 1));
            }
            let mut other = Built::default();
            let (first, second) = join(true, || self.factor(lower, built), || self.factor(number - 1, &mut other));
            let first = (first, built.nodes.len() - 1);
            built.nodes.append(&mut other.nodes);
            [first, (second, built.nodes.len() - 1)]
        });
        let Built { nodes, spare } = built;
        let pivots = own.pivots.clone();
        let entries = |matrix, turn: usize| {
            let row = Matrix::row(matrix, self.order.unknowns[turn] as usize);
            row.map(|(other, value): (u32, T)| (self.turns[other as usize], value.re()))
                .filter(move |entry| entry.0 >= turn as u32)
        };
        let mut edge: Vec<u32> = Vec::new();
        halves.iter().flatten().for_each(|&(_, half)| edge.extend_from_slice(&nodes[half].edge));
        for (&matrix, turn) in self.matrices.iter().flat_map(|matrix| pivots.clone().map(move |turn| (matrix, turn))) {
            edge.extend(entries(matrix, turn).map(|entry| entry.0).filter(|&other| other >= pivots.end as u32));
        }
        edge.retain(|&turn| turn >= pivots.end as u32);
        edge.sort();
        edge.dedup();

        let place = |turn: u32| match turn as usize {
            turn if turn < pivots.end => turn - pivots.start,
            _ => pivots.len() + edge.partition_point(|&other| other < turn),
        };
        let mut front = spare.pop().unwrap_or_default();
        front.reset(pivots.len(), edge.len(), self.matrices.len());
        for (half, node) in halves.into_iter().flatten() {
            front.absorb(&half, &nodes[node].edge.iter().map(|&turn| place(turn)).collect::<Vec<_>>());
            spare.push(half);
        }
        for (triangle, &matrix) in self.matrices.iter().enumerate() {
            for (column, turn) in pivots.clone().enumerate() {
                entries(matrix, turn).for_each(|(row, value)| front.add(triangle, [place(row), column], value));
            }
        }
        nodes.push(Node { pivots, edge, factors: front.eliminate() });
        front
    }
}

impl<T: Scalar> Inverse<T> for Dissection {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        let Self { order, nodes, values, local, .. } = self;
        values.iter_mut().zip(&*order).for_each(|(value, &unknown)| *value = r[unknown as usize].re());
        vectorized!(|isa| {
            for node in &*nodes {
                node.gather(values, local);
                node.factors.forward(isa, local);
                let (own, edge) = local.as_flattened().split_at(node.pivots.len());
                values[node.pivots.clone()].copy_from_slice(own);
                node.edge.iter().zip(edge).for_each(|(&turn, &value)| values[turn as usize] = value);
            }
            for node in nodes.iter().rev() {
                node.gather(values, local);
                node.factors.backward(isa, local);
                values[node.pivots.clone()].copy_from_slice(&local.as_flattened()[..node.pivots.len()]);
            }
        });
        values.iter().zip(&*order).for_each(|(&value, &unknown)| z[unknown as usize] = value.into());
    }

    fn density(&self) -> f64 {
        self.density
    }

    fn flops(&self) -> usize {
        self.nodes.iter().map(|node| node.factors.flops()).sum()
    }
}

impl Node {
    #[inline(always)]
    fn gather(&self, values: &[f64], local: &mut Vec<Tile<f64>>) {
        local.clear();
        local.resize(self.factors.height(), Tile::default());
        let (own, edge) = local.as_flattened_mut().split_at_mut(self.pivots.len());
        own.copy_from_slice(&values[self.pivots.clone()]);
        edge.iter_mut().zip(&self.edge).for_each(|(value, &turn)| *value = values[turn as usize]);
    }
}
