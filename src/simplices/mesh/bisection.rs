//! Marked-edge bisection, after Bänsch (1991) and Arnold, Mukherjee & Pouly (2000).
//!
//! Each face has one marked edge, and each element a refinement edge, which is the marked edge of its faces that hold
//! it. At first they are the longest. A face is always split at its marked edge, from whichever side, so splitting
//! every element that has a hanging node ends in a conforming mesh. D generations halve every edge, and an element's
//! descendants have finitely many shapes.
//!
//! A tree is a function of its pattern: whether each node is split, in preorder. To coarsen is to prune the pattern.

use std::array::from_fn;

use crate::geometry::simplex::{Point, Simplex, length, midpoint, minus};
use crate::geometry::{MacroMesh, NONE, Warps};

/// For a face that is inside its root.
const INNER: u8 = u8::MAX;

#[derive(Clone, Copy)]
pub struct Node {
    /// The first two end the refinement edge. A child's last is its parent's midpoint.
    pub vertices: [u32; 4],
    pub root: u32,
    pub parent: u32,
    /// The second follows it. `NONE` for a leaf.
    pub first_child: u32,
    pub generation: u8,
    /// For the faces opposite the first two corners of a tetrahedron, the corner that their marked edge leaves out.
    peaks: [u8; 2],
    /// Whether its parent had all marked edges in one plane, and no flag.
    flagged: bool,
    /// For each face, the one of the macro mesh's element that it lies in.
    origins: [u8; 4],
}

impl Node {
    fn of_part(macro_mesh: &MacroMesh, element: usize) -> Self {
        let (vertices, dimension) = (macro_mesh.elements[element], macro_mesh.dimension);
        // Ties go by the vertices, so that both sides of a face agree.
        let size = |[a, b]: [usize; 2]| {
            let (a, b) = (vertices[a].min(vertices[b]), vertices[a].max(vertices[b]));
            (length(minus(macro_mesh.points[a as usize], macro_mesh.points[b as usize])).to_bits(), a, b)
        };
        let orders = [[0, 1, 2, 3], [0, 2, 1, 3], [1, 2, 0, 3], [0, 3, 1, 2], [1, 3, 0, 2], [2, 3, 0, 1]];
        let candidates = orders.into_iter().filter(|order| order[1] <= dimension);
        let order = candidates.max_by_key(|order| size([order[0], order[1]])).unwrap_or(orders[0]);
        let peak = |end: usize| {
            let edges = [(end, [2, 3]), (2, [end, 3]), (3, [end, 2])].into_iter().filter(|_| dimension == 3);
            edges.max_by_key(|(_, edge)| size(edge.map(|k| order[k]))).map_or(0, |(peak, _)| peak as u8)
        };
        Self {
            vertices: order.map(|corner| vertices[corner]),
            root: element as u32,
            parent: NONE,
            first_child: NONE,
            generation: 0,
            peaks: [peak(1), peak(0)],
            flagged: false,
            origins: order.map(|corner| corner as u8),
        }
    }

    /// The half at corner `kept`. Its refinement edge is the marked edge of the face that it inherits whole.
    fn child(&self, dimension: usize, own: u32, kept: usize, middle: u32) -> Self {
        let (mut vertices, mut origins, replaced) = (self.vertices, self.origins, 1 - kept);
        (vertices[replaced], origins[kept]) = (middle, INNER);
        let order = match self.peaks[replaced] {
            _ if dimension == 2 => [kept, 2, replaced, 3],
            2 => [kept, 3, 2, replaced],
            3 => [kept, 2, 3, replaced],
            _ => [2, 3, kept, replaced],
        };
        // The other faces are marked opposite the new vertex, but for the new face of a flagged parent.
        Self {
            vertices: order.map(|corner| vertices[corner]),
            root: self.root,
            parent: own,
            first_child: NONE,
            generation: self.generation + 1,
            peaks: [if self.flagged { 2 } else { 3 }, 3],
            flagged: self.peaks[0] == self.peaks[1] && !self.flagged,
            origins: order.map(|corner| origins[corner]),
        }
    }

    /// The slot of the macro mesh that a face lies in.
    pub fn origin(&self, corner: usize) -> Option<u32> {
        (self.origins[corner] != INNER).then(|| 4 * self.root + u32::from(self.origins[corner]))
    }

    pub fn is_leaf(&self) -> bool {
        self.first_child == NONE
    }
}

#[derive(Clone)]
pub struct Tree {
    pub dimension: usize,
    pub points: Vec<Point>,
    /// If any root is curved: how, and where the points would be otherwise.
    warps: Warps,
    flat: Vec<Point>,
    /// For each vertex, the ends of the edge that it halves, the later first. They are `NONE` for the macro mesh's own.
    pub ends: Vec<[u32; 2]>,
    /// The roots come first, and a child after its parent.
    pub nodes: Vec<Node>,
    /// In preorder.
    pub leaves: Vec<u32>,
    /// The midpoints of the edges whose later end is a vertex form a list: its first, and the next after each.
    lists: Vec<[u32; 2]>,
}

impl Tree {
    /// Asks `splits` about each node in preorder. The result need not be conforming.
    pub fn grown(macro_mesh: &MacroMesh, mut splits: impl FnMut(&Node) -> bool) -> Self {
        let mut tree = Self {
            dimension: macro_mesh.dimension,
            points: macro_mesh.points.clone(),
            warps: macro_mesh.warps.clone(),
            flat: if macro_mesh.warps.is_empty() { Vec::new() } else { macro_mesh.points.clone() },
            ends: vec![[NONE; 2]; macro_mesh.points.len()],
            nodes: (0..macro_mesh.elements.len()).map(|element| Node::of_part(macro_mesh, element)).collect(),
            leaves: Vec::new(),
            lists: vec![[NONE; 2]; macro_mesh.points.len()],
        };
        let mut open: Vec<u32> = (0..tree.nodes.len() as u32).rev().collect();
        while let Some(node) = open.pop() {
            if splits(&tree.nodes[node as usize]) {
                let first = tree.bisect(node);
                open.extend([first + 1, first]);
            } else {
                tree.leaves.push(node);
            }
        }
        tree
    }

    /// The coarsest conforming tree that has the splits of `pattern`.
    pub fn conforming(macro_mesh: &MacroMesh, pattern: &[bool]) -> Self {
        let of_pattern = |pattern: &[bool]| {
            let mut splits = pattern.iter();
            Self::grown(macro_mesh, |_| splits.next() == Some(&true))
        };
        let mut tree = of_pattern(pattern);
        if !tree.close() {
            return tree;
        }
        let pattern = tree.pattern();
        drop(tree);
        of_pattern(&pattern)
    }

    fn find_midpoint(&self, a: u32, b: u32) -> Option<u32> {
        let mut vertex = self.lists[a.max(b) as usize][0];
        while vertex != NONE && self.ends[vertex as usize][1] != a.min(b) {
            vertex = self.lists[vertex as usize][1];
        }
        Some(vertex).filter(|&vertex| vertex != NONE)
    }

    /// Returns the first child.
    fn bisect(&mut self, number: u32) -> u32 {
        let (node, first) = (self.nodes[number as usize], self.nodes.len() as u32);
        let [a, b, ..] = node.vertices;
        let middle = self.find_midpoint(a, b).unwrap_or_else(|| {
            let vertex = self.points.len() as u32;
            let flat = if self.flat.is_empty() { &self.points } else { &self.flat };
            let middle = midpoint(flat[a as usize], flat[b as usize]);
            self.flat.extend((!self.flat.is_empty()).then_some(middle));
            self.points.push(self.warps.of(node.root as usize).map_or(middle, |warp| warp.at(middle)));
            self.ends.push([a.max(b), a.min(b)]);
            let next = std::mem::replace(&mut self.lists[a.max(b) as usize][0], vertex);
            self.lists.push([NONE, next]);
            vertex
        });
        self.nodes[number as usize].first_child = first;
        self.nodes.extend([0, 1].map(|kept| node.child(self.dimension, number, kept, middle)));
        first
    }

    /// On an edge between two vertices that `count`.
    fn has_hanging_node(&self, vertices: [u32; 4], count: impl Fn(u32) -> bool) -> bool {
        let hangs = |a: u32, b: u32| count(a) && count(b) && self.find_midpoint(a, b).is_some();
        (1..=self.dimension).any(|b| (0..b).any(|a| hangs(vertices[a], vertices[b])))
    }

    pub fn is_conforming(&self) -> bool {
        !self.leaves.iter().any(|&leaf| self.has_hanging_node(self.nodes[leaf as usize].vertices, |_| true))
    }

    /// Splits leaves until none has a hanging node, and says whether any had. It does not mend `leaves`.
    fn close(&mut self) -> bool {
        // A leaf that has been looked at needs it again only along edges between vertices that were disturbed since.
        let (before, mut disturbed, mut looked_at) = (self.nodes.len(), Vec::new(), 0);
        loop {
            let (known, mut number) = (self.points.len(), 0);
            while let Some(&Node { vertices, first_child, .. }) = self.nodes.get(number) {
                let may_hang = |vertex: u32| number >= looked_at || disturbed[vertex as usize];
                if first_child == NONE && self.has_hanging_node(vertices, may_hang) {
                    self.bisect(number as u32);
                }
                number += 1;
            }
            if self.points.len() == known {
                return self.nodes.len() > before;
            }
            (disturbed, looked_at) = (vec![false; self.points.len()], self.nodes.len());
            self.ends[known..].iter().flatten().for_each(|&end| disturbed[end as usize] = true);
        }
    }

    fn roots(&self) -> u32 {
        self.nodes.iter().take_while(|node| node.parent == NONE).count() as u32
    }

    /// In preorder, as deep as `enters` allows.
    pub fn walk(&self, roots: impl DoubleEndedIterator<Item = u32>, mut enters: impl FnMut(u32, &Node) -> bool) {
        let mut open: Vec<u32> = roots.rev().collect();
        while let Some(number) = open.pop() {
            let node = &self.nodes[number as usize];
            if enters(number, node) && !node.is_leaf() {
                open.extend([node.first_child + 1, node.first_child]);
            }
        }
    }

    pub fn pattern(&self) -> Vec<bool> {
        let mut pattern = Vec::with_capacity(self.nodes.len());
        self.walk(0..self.roots(), |_, node| {
            pattern.push(!node.is_leaf());
            true
        });
        pattern
    }

    /// The pattern in which each leaf has at least the generation that it wishes for, and no more splits than that
    /// needs.
    pub fn wished(&self, wishes: impl Iterator<Item = (u32, u8)>) -> Vec<bool> {
        fn uniform(pattern: &mut Vec<bool>, depth: u8) {
            pattern.push(depth > 0);
            (0..2).filter(|_| depth > 0).for_each(|_| uniform(pattern, depth - 1));
        }
        let (mut deepest, mut pattern) = (vec![0; self.nodes.len()], Vec::with_capacity(self.nodes.len()));
        wishes.for_each(|(leaf, generation)| deepest[leaf as usize] = generation);
        for (number, node) in self.nodes.iter().enumerate().rev().filter(|(_, node)| node.parent != NONE) {
            deepest[node.parent as usize] = deepest[node.parent as usize].max(deepest[number]);
        }
        self.walk(0..self.roots(), |number, node| {
            let depth = deepest[number as usize].saturating_sub(node.generation);
            match node.is_leaf() {
                true => uniform(&mut pattern, depth),
                false => pattern.push(depth > 0),
            }
            depth > 0
        });
        pattern
    }

    /// The vertex at which a node is split.
    pub fn middle(&self, node: &Node) -> u32 {
        self.nodes[node.first_child as usize].vertices[self.dimension]
    }

    /// For each vertex, the first of the nested meshes that has it. Mesh l is the coarsest conforming one that has all
    /// nodes up to generation l.
    pub fn births(&self) -> Vec<u8> {
        let mut births: Vec<u8> = self.ends.iter().map(|ends| if ends[0] == NONE { 0 } else { u8::MAX }).collect();
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for node in self.nodes.iter().rev().filter(|node| !node.is_leaf()) {
                let children: [_; 2] = from_fn(|k| &self.nodes[node.first_child as usize + k]);
                let below = children.iter().filter(|child| !child.is_leaf()).map(|child| self.middle(child));
                let needed = below.map(|vertex| births[vertex as usize]).fold(node.generation + 1, u8::min);
                let birth = &mut births[self.middle(node) as usize];
                has_changed |= needed < *birth;
                *birth = needed.min(*birth);
            }
        }
        births
    }

    pub fn simplex(&self, node: &Node) -> Simplex {
        Simplex::of(self.dimension, node.vertices, &self.points)
    }

    /// As a part of its root without the curvature of that.
    pub fn flat_simplex(&self, node: &Node) -> Simplex {
        Simplex::of(self.dimension, node.vertices, if self.flat.is_empty() { &self.points } else { &self.flat })
    }

    #[inline]
    pub fn volume(&self, node: &Node) -> f64 {
        self.warps
            .of(node.root as usize)
            .map_or_else(|| self.simplex(node).volume(), |warp| warp.volume(&self.flat_simplex(node)))
    }
}
