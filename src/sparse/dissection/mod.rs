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

/// In a solve, so do those of a box with so many nodes.
const NODES_WORTH_SHARING: usize = 256;

struct Node {
    /// By their turns in the order: the unknowns that it eliminates.
    pivots: Range<usize>,
    /// Those that they are then coupled to, by their turns at first, and in the end by their places in its parent's front.
    edge: Vec<u32>,
    /// The nodes of its lower half, which come first among those below it.
    lower: usize,
    factors: Factors,
    /// The front's part of a solve.
    values: Vec<Tile<f64>>,
}

pub struct Dissection {
    order: Vec<u32>,
    /// Children before their parents.
    nodes: Vec<Node>,
    /// By turn.
    solution: Vec<f64>,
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
        Self { order: order.unknowns, nodes, solution: vec![0.0; a.rows()], density }
    }
}

impl<T: Scalar> Source<'_, T> {
    /// Appends the nodes of a box, and returns its front.
    fn factor(&self, number: usize, built: &mut Built) -> Front {
        let (own, first_node) = (&self.order.boxes[number], built.nodes.len());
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
        let lower = halves.as_ref().map_or(0, |[(_, last), _]| last + 1 - first_node);
        for (half, node) in halves.into_iter().flatten() {
            let places: Vec<_> = nodes[node].edge.iter().map(|&turn| place(turn)).collect();
            front.absorb(&half, &places);
            nodes[node].edge.iter_mut().zip(places).for_each(|(own, place)| *own = place as u32);
            spare.push(half);
        }
        for (triangle, &matrix) in self.matrices.iter().enumerate() {
            for (column, turn) in pivots.clone().enumerate() {
                entries(matrix, turn).for_each(|(row, value)| front.add(triangle, [place(row), column], value));
            }
        }
        let factors = front.eliminate();
        nodes.push(Node { pivots, edge, lower, values: vec![Tile::default(); factors.height()], factors });
        front
    }
}

impl<T: Scalar> Inverse<T> for Dissection {
    fn apply(&mut self, r: &[T], z: &mut [T]) {
        let Self { order, nodes, solution, .. } = self;
        forward(nodes, &|turn| r[order[turn] as usize].re());
        backward(nodes, &[], solution);
        solution.iter().zip(&*order).for_each(|(&value, &unknown)| z[unknown as usize] = value.into());
    }

    fn density(&self) -> f64 {
        self.density
    }

    fn flops(&self) -> usize {
        self.nodes.iter().map(|node| node.factors.flops()).sum()
    }
}

/// Whether the halves of a box with so many nodes below it go to two threads.
fn is_shared(nodes: usize) -> bool {
    nodes >= NODES_WORTH_SHARING && rayon::current_num_threads() > 1
}

/// Eliminates the unknowns of the box that these `nodes` make up from a right-hand side, which is given by turn.
fn forward(nodes: &mut [Node], rhs: &(impl Fn(usize) -> f64 + Sync)) {
    let Some((own, below)) = nodes.split_last_mut() else { return };
    let (share, (lower, upper)) = (is_shared(below.len()), below.split_at_mut(own.lower));
    join(share, || forward(lower, rhs), || forward(upper, rhs));
    let values = own.values.as_flattened_mut();
    values.fill(0.0);
    values.iter_mut().zip(own.pivots.clone()).for_each(|(value, turn)| *value = rhs(turn));
    for half in lower.last().into_iter().chain(upper.last()) {
        let left = &half.values.as_flattened()[half.pivots.len()..];
        half.edge.iter().zip(left).for_each(|(&place, value)| values[place as usize] += value);
    }
    vectorized!(|isa| own.factors.forward(isa, &mut own.values));
}

/// Finds the `solution` within the box, from the values in the front of its `parent`.
fn backward(nodes: &mut [Node], parent: &[f64], solution: &mut [f64]) {
    let Some((own, below)) = nodes.split_last_mut() else { return };
    let on_edge = &mut own.values.as_flattened_mut()[own.pivots.len()..];
    on_edge.iter_mut().zip(&own.edge).for_each(|(value, &place)| *value = parent[place as usize]);
    vectorized!(|isa| own.factors.backward(isa, &mut own.values));
    let (values, first) = (own.values.as_flattened(), own.pivots.end - solution.len());
    let (within, last) = solution.split_at_mut(own.pivots.start - first);
    last.copy_from_slice(&values[..own.pivots.len()]);
    let (share, (lower, upper)) = (is_shared(below.len()), below.split_at_mut(own.lower));
    let (before, after) = within.split_at_mut(lower.last().map_or(0, |half| half.pivots.end - first));
    join(share, || backward(lower, values, before), || backward(upper, values, after));
}
