//! The leaves of a tree as a mesh: its elements and its faces, both numbered subdomain by subdomain.

use std::sync::Arc;

use super::bisection::{Node, Tree};
use super::subdomains::{SUBDOMAINS, Subdomains, divide};
use crate::expr::Points;
use crate::geometry::simplex::{Point, Simplex};
use crate::geometry::{Faces, MacroMesh, Polytope, SLACK, meet};

/// On a curved wall, the descendants of an element reach beyond it by less than this share of its width.
const BULGE: f64 = 0.5;

/// A barycentric coordinate in a root is good to this, so a point on a face is followed into both sides.
const ROUNDING: f64 = 1e-3 * SLACK;

#[derive(Clone)]
pub struct Mesh {
    pub macro_mesh: Arc<MacroMesh>,
    pub tree: Tree,
    /// The node of each element.
    pub nodes: Vec<u32>,
    /// The element of each node that is a leaf.
    pub element_of: Vec<u32>,
    pub faces: Faces,
    pub element_subdomains: Subdomains,
    /// A face between two subdomains belongs to the first.
    pub face_subdomains: Subdomains,
    pub finest_level: u32,
}

impl Mesh {
    pub fn uniform(macro_mesh: Arc<MacroMesh>, level: u32) -> Self {
        let generation = macro_mesh.generation(level);
        Self::new(Tree::grown(&macro_mesh, |node| u32::from(node.generation) < generation), macro_mesh)
    }

    /// `tree` is conforming.
    pub fn new(tree: Tree, macro_mesh: Arc<MacroMesh>) -> Self {
        let leaves = || tree.leaves.iter().map(|&leaf| &tree.nodes[leaf as usize]);
        let subdomain_of = divide(&leaves().map(|leaf| tree.simplex(leaf).centroid()).collect::<Vec<_>>());
        let element_subdomains =
            Subdomains(std::array::from_fn(|subdomain| subdomain * subdomain_of.len() / SUBDOMAINS));
        let (mut nodes, mut element_of, mut next) =
            (vec![0; subdomain_of.len()], vec![0; tree.nodes.len()], element_subdomains.0);
        for (&leaf, subdomain) in tree.leaves.iter().zip(subdomain_of) {
            let element = &mut next[usize::from(subdomain)];
            (nodes[*element], element_of[leaf as usize]) = (leaf, *element as u32);
            *element += 1;
        }
        let elements = nodes.iter().map(|&node| tree.nodes[node as usize].vertices);
        let faces = Faces::new(tree.dimension, tree.points.len(), elements);
        let first_face = |element: usize| faces.slots.partition_point(|slots| (slots[0] as usize) < 4 * element);
        let face_subdomains = Subdomains(element_subdomains.0.map(first_face));
        let finest_level = macro_mesh.level(leaves().map(|leaf| leaf.generation).max().unwrap_or(0).into());
        Self { macro_mesh, tree, nodes, element_of, faces, element_subdomains, face_subdomains, finest_level }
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
        self.macro_mesh.level(self.node(element).generation.into())
    }

    /// The pattern in which each element is some `levels` finer, but from level 1 to `deepest`.
    pub fn shifted(&self, levels: i32, deepest: u32) -> Vec<bool> {
        let [least, most] = [1, deepest].map(|level| self.macro_mesh.generation(level) as i32);
        let shifted =
            |leaf: u32| i32::from(self.tree.nodes[leaf as usize].generation) + levels * self.dimension() as i32;
        self.tree.wished(self.tree.leaves.iter().map(|&leaf| (leaf, shifted(leaf).clamp(least, most) as u8)))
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

    /// Among them are all elements that meet a box, and descend from some `roots` if those are given.
    pub fn near(&self, [lower, upper]: [Point; 2], roots: Option<&[u32]>) -> Vec<u32> {
        let (roots, mut found) =
            (roots.map_or_else(|| self.macro_mesh.near([lower, upper]), <[u32]>::to_vec), Vec::new());
        self.tree.walk(roots.into_iter(), |number, node| {
            let own = Polytope::Simplex(self.tree.simplex(node));
            let bulge = if self.macro_mesh.warps.is_empty() { 0.0 } else { BULGE * own.width() };
            let meets = meet(&own.bounds(), &[lower.map(|at| at - bulge), upper.map(|at| at + bulge)]);
            found.extend((meets && node.is_leaf()).then(|| self.element_of[number as usize]));
            meets
        });
        found
    }

    /// The elements that hold a point of the macro mesh. For one just outside, the nearest.
    pub fn holding(&self, point: Point) -> Vec<usize> {
        let mut found = Vec::new();
        for (root, point) in self.macro_mesh.holding(point) {
            // Each generation at most doubles a barycentric coordinate, and with it the margin.
            let margin = (-self.macro_mesh.simplex(root).depth(point)).max(0.0) + ROUNDING;
            self.tree.walk([root as u32].into_iter(), |number, node| {
                let depth = self.tree.flat_simplex(node).depth(point);
                found.extend(node.is_leaf().then_some((depth, self.element_of[number as usize] as usize)));
                depth >= -(margin * f64::from(node.generation).exp2()).min(1.0)
            });
        }
        let best = found.iter().fold(f64::NEG_INFINITY, |best, (depth, _)| depth.max(best));
        found.into_iter().filter(|(depth, _)| *depth >= best.min(0.0) - SLACK).map(|(_, element)| element).collect()
    }
}
