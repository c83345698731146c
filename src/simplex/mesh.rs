//! The leaves of a tree as a mesh: its elements and its faces, both numbered strip by strip.

use std::sync::Arc;

use super::strips::{STRIPS, Strips, divide};
use super::tree::{Node, Tree};
use crate::expr::Points;
use crate::part::geometry::{Point, Simplex};
use crate::part::{Faces, Part, SLACK};

pub struct Mesh {
    pub part: Arc<Part>,
    pub tree: Tree,
    /// The node of each element.
    pub nodes: Vec<u32>,
    /// The element of each node that is a leaf.
    pub element_of: Vec<u32>,
    pub faces: Faces,
    pub element_strips: Strips,
    /// A face between two strips belongs to the first.
    pub face_strips: Strips,
    pub finest_level: u32,
}

impl Mesh {
    pub fn uniform(part: Arc<Part>, level: u32) -> Self {
        let generation = part.generation(level);
        Self::new(Tree::grown(&part, |node| u32::from(node.generation) < generation), part)
    }

    /// `tree` is conforming.
    pub fn new(tree: Tree, part: Arc<Part>) -> Self {
        let leaves = || tree.leaves.iter().map(|&leaf| &tree.nodes[leaf as usize]);
        let strip_of = divide(&leaves().map(|leaf| tree.simplex(leaf).centroid()).collect::<Vec<_>>());
        let element_strips = Strips(std::array::from_fn(|strip| strip * strip_of.len() / STRIPS));
        let (mut nodes, mut element_of, mut next) =
            (vec![0; strip_of.len()], vec![0; tree.nodes.len()], element_strips.0);
        for (&leaf, strip) in tree.leaves.iter().zip(strip_of) {
            let element = &mut next[usize::from(strip)];
            (nodes[*element], element_of[leaf as usize]) = (leaf, *element as u32);
            *element += 1;
        }
        let elements = nodes.iter().map(|&node| tree.nodes[node as usize].vertices);
        let faces = Faces::new(tree.dimension, tree.points.len(), elements);
        let first_face = |element: usize| faces.slots.partition_point(|slots| (slots[0] as usize) < 4 * element);
        Self {
            face_strips: Strips(element_strips.0.map(first_face)),
            finest_level: part.level(leaves().map(|leaf| leaf.generation).max().unwrap_or(0).into()),
            part,
            tree,
            nodes,
            element_of,
            faces,
            element_strips,
        }
    }

    #[inline]
    pub fn dimension(&self) -> usize {
        self.tree.dimension
    }

    #[inline]
    pub fn elements(&self) -> usize {
        self.nodes.len()
    }

    /// The elements' values, and then the faces'.
    pub fn unknowns(&self) -> usize {
        self.elements() + self.faces.len()
    }

    #[inline]
    pub fn node(&self, element: usize) -> &Node {
        &self.tree.nodes[self.nodes[element] as usize]
    }

    #[inline]
    pub fn simplex(&self, element: usize) -> Simplex {
        self.tree.simplex(self.node(element))
    }

    #[inline]
    pub fn vertices(&self, element: usize) -> &[u32] {
        &self.node(element).vertices[..=self.dimension()]
    }

    /// Each lies opposite the corner of its position.
    #[inline]
    pub fn faces_of(&self, element: usize) -> &[u32] {
        &self.faces.of[4 * element..][..=self.dimension()]
    }

    pub fn level(&self, element: usize) -> u32 {
        self.part.level(self.node(element).generation.into())
    }

    /// Adds a point of a node to those at which expressions are evaluated.
    #[inline]
    pub fn sample(&self, points: &mut Points, node: &Node, point: Point) {
        points.push(&point[..self.dimension()]);
        points.roots.push(node.root);
    }

    pub fn centroids(&self, elements: impl Iterator<Item = usize>) -> Points {
        let mut points = Points::default();
        elements.for_each(|element| self.sample(&mut points, self.node(element), self.simplex(element).centroid()));
        points
    }

    /// The elements that hold a point of the part. For one just outside, the nearest.
    pub fn holding(&self, point: Point) -> Vec<usize> {
        let mut found = Vec::new();
        for root in self.part.holding(point) {
            // Each generation at most doubles a barycentric coordinate, and with it the margin.
            let margin = (-self.part.simplex(root).depth(point)).max(0.0) + 1e-3 * SLACK;
            self.tree.walk([root as u32].into_iter(), |number, node| {
                let depth = self.tree.simplex(node).depth(point);
                found.extend(node.is_leaf().then_some((depth, self.element_of[number as usize] as usize)));
                depth >= -(margin * f64::from(node.generation).exp2()).min(1.0)
            });
        }
        let best = found.iter().fold(f64::NEG_INFINITY, |best, (depth, _)| depth.max(best));
        found.into_iter().filter(|(depth, _)| *depth >= best.min(0.0) - SLACK).map(|(_, element)| element).collect()
    }
}
