//! The energy of one vertex, as a matrix over the gradients through its faces, and then over its cells.

use super::conductivity::{Tensor, weakest};
use super::terms::Near;
use super::vertex::Link;

/// A pivot below this share of its first value is rounding.
const VANISHED: f64 = 1e-14;

/// A value that a vertex reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Node {
    Cell(Near),
    /// The datum of a wall, by the turn of its link.
    Wall(usize),
}

/// The energy gᵀ M g / 2 + φ · g, and the nodes that each gradient in g is a difference of.
#[derive(Default)]
pub struct Stiffness {
    count: usize,
    matrix: Vec<f64>,
    forces: Vec<f64>,
    weights: Vec<f64>,
    /// Before any wall is eliminated.
    diagonal: Vec<f64>,
    pub nodes: Vec<Node>,
    /// A link, a node, and the factor on its value.
    differences: Vec<(usize, usize, f64)>,
    row: Vec<f64>,
    column: Vec<f64>,
}

impl Stiffness {
    /// The tensor `k` is relative to the links' `conductivities`. A link counts in the mean gradient by how well it
    /// conducts, so that one through a barrier carries nothing.
    pub fn start<const D: usize>(&mut self, links: &[Link], conductivities: impl Iterator<Item = f64>, k: &Tensor<D>) {
        let (mut totals, damping) = ([0.0; D], weakest(k));
        self.weights.clear();
        self.weights.extend(links.iter().zip(conductivities).map(|(link, own)| link.volume * own));
        links.iter().zip(&self.weights).for_each(|(link, weight)| totals[link.side.axis] += weight);
        let scales = totals.map(|total| if total > 0.0 { 1.0 / total.sqrt() } else { 0.0 });
        self.count = links.len();
        self.matrix.clear();
        for (turn, (link, own)) in links.iter().zip(&self.weights).enumerate() {
            let a = link.side.axis;
            let factors: [f64; D] =
                std::array::from_fn(|b| (k[a][b] - if a == b { damping } else { 0.0 }) * (own * scales[a]) * scales[b]);
            self.matrix
                .extend(links.iter().zip(&self.weights).map(|(other, weight)| factors[other.side.axis] * weight));
            self.matrix[turn * (self.count + 1)] += damping * own;
        }
        self.diagonal.clear();
        self.diagonal.extend(self.matrix.iter().step_by(self.count + 1));
        self.forces.clear();
        self.forces.resize(self.count, 0.0);
        self.nodes.clear();
        self.differences.clear();
    }

    pub fn add_difference(&mut self, link: usize, node: Node, factor: f64) {
        let turn = self.nodes.iter().take_while(|&&known| known != node).count();
        if turn == self.nodes.len() {
            self.nodes.push(node);
        }
        self.differences.push((link, turn, factor));
    }

    /// Eliminates the value on a wall that does not give it. The `link` then leads to the ambient value, through an
    /// `outer` stiffness in series, and the wall's own flux adds a `force`.
    pub fn eliminate(&mut self, link: usize, outer: f64, force: f64) {
        let (count, pivot) = (self.count, self.matrix[link * (self.count + 1)] + outer);
        let (inverse, unbalanced) =
            (if pivot > VANISHED * self.diagonal[link] { 1.0 / pivot } else { 0.0 }, force - self.forces[link]);
        self.row.clear();
        self.row.extend(&self.matrix[link * count..][..count]);
        for (turn, (entries, own)) in self.matrix.chunks_exact_mut(count).zip(&self.row).enumerate() {
            entries.iter_mut().zip(&self.row).for_each(|(entry, other)| *entry -= own * inverse * other);
            self.forces[turn] += own * inverse * unbalanced;
        }
        // The same for its own row, but without cancellation: a wall with only a flux passes exactly that.
        for (turn, own) in self.row.iter().enumerate() {
            let entry = own * (outer * inverse);
            (self.matrix[link * count + turn], self.matrix[turn * count + link]) = (entry, entry);
        }
        self.forces[link] = force - outer * inverse * unbalanced;
    }

    /// What leaves a node: a constant, and a factor on the value of each node.
    pub fn outflow(&mut self, node: usize) -> (f64, &[f64], &[Node]) {
        let (count, mut constant) = (self.count, 0.0);
        self.row.clear();
        self.row.resize(count, 0.0);
        for &(link, _, factor) in self.differences.iter().filter(|difference| difference.1 == node) {
            let entries = &self.matrix[link * count..][..count];
            self.row.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += factor * entry);
            constant += factor * self.forces[link];
        }
        self.column.clear();
        self.column.resize(self.nodes.len(), 0.0);
        self.differences.iter().for_each(|&(link, other, factor)| self.column[other] += self.row[link] * factor);
        (constant, &self.column, &self.nodes)
    }
}
