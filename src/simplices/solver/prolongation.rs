//! The prolongations between the levels of a cycle.
//!
//! On faces they are those of Chugunov et al.'s formula 12: a fine face takes the value at its centroid of the coarse
//! nonconforming linear function, or the mean of the two that meet there. Each generation of bisection is a level.
//!
//! The continuous linear functions are a subspace of the nonconforming ones, with a third of the unknowns in 2D and a
//! twelfth in 3D. They are nested from mesh to mesh, so their Galerkin matrices do not fill in.

use std::ops::Range;
use std::sync::Arc;

use crate::geometry::{Faces, NONE, split_slot};
use crate::simplices::mesh::{Mesh, SUBDOMAINS, Subdomains, Tree};
use crate::sparse::{Entries, Matrix, Rows};

/// The continuous functions are not coarsened below this many unknowns, where a direct solve costs next to nothing.
const FEW_VERTICES: usize = 200;

/// A coarsest level with more rows would take too long to factor, and is left to AMG.
pub const LARGEST_FACTORED: usize = 1500;

fn add(entries: &mut Entries<f64>, column: u32, weight: f64) {
    match entries.iter_mut().find(|entry| entry.0 == column) {
        Some(entry) => entry.1 += weight,
        None => entries.push((column, weight)),
    }
}

/// To one level from the next coarser one.
pub struct Transfer {
    pub prolongation: Arc<Matrix<f64>>,
    pub restriction: Arc<Matrix<f64>>,
    /// Of the coarse level.
    pub subdomains: Subdomains,
    /// If its unknowns are faces: for each, the roots on its two sides.
    pub roots: Option<Vec<[u32; 2]>>,
}

impl Transfer {
    /// `fill` names each column as it likes, below `names`. They are numbered as the rows first meet them, which puts
    /// each in a subdomain. Also returns the name of each.
    pub fn new(fine: &Subdomains, names: usize, mut fill: impl FnMut(usize, &mut Entries<f64>)) -> (Self, Vec<u32>) {
        let (mut number_of, mut named, mut entries) = (vec![NONE; names], Vec::new(), Vec::new());
        let (mut rows, mut subdomains) =
            (Rows::with_capacity(fine.len(), 3 * fine.len()), Subdomains([0; SUBDOMAINS + 1]));
        for subdomain in 0..SUBDOMAINS {
            for row in fine.rows(subdomain) {
                entries.clear();
                fill(row, &mut entries);
                for (name, _) in &mut entries {
                    let number = &mut number_of[*name as usize];
                    if *number == NONE {
                        *number = named.len() as u32;
                        named.push(*name);
                    }
                    *name = *number;
                }
                entries.sort_unstable_by_key(|entry| entry.0);
                rows.push(entries.iter().copied());
            }
            subdomains.0[subdomain + 1] = named.len();
        }
        let prolongation = Arc::new(Matrix::of_sorted((fine.len(), named.len()), rows));
        (Self { restriction: Arc::new(prolongation.transposed()), prolongation, subdomains, roots: None }, named)
    }
}

/// One of the nested meshes.
struct Level<'a> {
    tree: &'a Tree,
    nodes: &'a [u32],
    faces: &'a Faces,
    is_fixed: &'a [bool],
    /// The face of each unknown.
    unknowns: &'a [u32],
    subdomains: &'a Subdomains,
}

/// The finest first.
pub fn transfers(mesh: &Mesh, is_fixed: &[bool], on_faces: bool) -> Vec<Transfer> {
    let (births, unknowns) = (mesh.tree.births(), (0..mesh.faces.len() as u32).collect::<Vec<_>>());
    let last = births.iter().copied().max().unwrap_or(0);
    let Mesh { tree, nodes, faces, face_subdomains: subdomains, .. } = mesh;
    let finest = Level { tree, nodes, faces, is_fixed, unknowns: &unknowns, subdomains };
    let mut transfers = Vec::new();
    if on_faces {
        finest.descend(&births, 0..last, &mut transfers);
    } else {
        // From one level of the mesh to the next, each of which halves the edges.
        let phase = |generation: u32| generation % mesh.dimension() as u32;
        let levels = (0..last).filter(|&birth| birth == 0 || phase(birth.into()) == phase(mesh.macro_mesh.head_start));
        finest.leave_faces(&births, levels.rev(), &mut transfers);
    }
    transfers
}

impl Level<'_> {
    /// Formula 12, through the meshes `below` this one.
    fn descend(&self, births: &[u8], mut below: Range<u8>, transfers: &mut Vec<Transfer>) {
        let (tree, dimension) = (self.tree, self.tree.dimension);
        let Some(level) = below.next_back() else {
            // The paper factors the matrix of the roots. Where that is too large, their vertices take over.
            if self.unknowns.len() > LARGEST_FACTORED {
                self.leave_faces(births, std::iter::empty(), transfers);
            }
            return;
        };
        // The element of the coarse mesh that holds each of this one's.
        let (mut nodes, mut place_of) = (Vec::new(), vec![NONE; tree.nodes.len()]);
        let mut holder = |mut node: u32| {
            while births[tree.nodes[node as usize].vertices[dimension] as usize] > level {
                node = tree.nodes[node as usize].parent;
            }
            if place_of[node as usize] == NONE {
                place_of[node as usize] = nodes.len() as u32;
                nodes.push(node);
            }
            place_of[node as usize] as usize
        };
        let holders: Vec<usize> = self.nodes.iter().map(|&node| holder(node)).collect();
        drop(place_of);
        let faces = Faces::new(dimension, tree.points.len(), nodes.iter().map(|&k| tree.nodes[k as usize].vertices));

        // Each face of the holder, with its basis function at the centroid of a fine face.
        let basis = |(element, corner): (usize, usize)| {
            let weights = weights(tree, self.nodes[element], corner, nodes[holders[element]]);
            let own = &faces.of[4 * holders[element]..][..=dimension];
            own.iter().zip(weights).map(|(&face, weight)| (face, 1.0 - weight))
        };
        let mut is_fixed: Vec<bool> = faces.slots.iter().map(|slots| slots[1] == NONE).collect();
        for (_, slot) in self.faces.walls().filter(|&(face, _)| !self.is_fixed[face as usize]) {
            let holding = basis(split_slot(slot)).filter(|(_, value)| *value == 1.0);
            holding.for_each(|(face, _)| is_fixed[face as usize] = false);
        }
        let (mut transfer, unknowns) = Transfer::new(self.subdomains, faces.len(), |row, entries| {
            let face = self.unknowns[row] as usize;
            let share = 1.0 / self.faces.sides(face).count() as f64;
            for (column, value) in self.faces.sides(face).filter(|_| !self.is_fixed[face]).flat_map(basis) {
                if value != 0.0 && !is_fixed[column as usize] {
                    add(entries, column, share * value);
                }
            }
        });
        let roots = |&face: &u32| {
            let [first, second] = faces.slots[face as usize];
            [first, if second == NONE { first } else { second }]
                .map(|slot| tree.nodes[nodes[split_slot(slot).0] as usize].root)
        };
        transfer.roots = Some(unknowns.iter().map(roots).collect());
        let subdomains = transfer.subdomains.clone();
        transfers.push(transfer);
        Level { tree, nodes: &nodes, faces: &faces, is_fixed: &is_fixed, unknowns: &unknowns, subdomains: &subdomains }
            .descend(births, below, transfers);
    }

    /// To the vertices of this mesh, and on through those of the meshes `below`.
    fn leave_faces(&self, births: &[u8], below: impl Iterator<Item = u8>, transfers: &mut Vec<Transfer>) {
        let (tree, dimension) = (self.tree, self.tree.dimension);
        let vertices = |face: u32| {
            let (element, corner) = split_slot(self.faces.slots[face as usize][0]);
            let vertices = tree.nodes[self.nodes[element] as usize].vertices;
            (0..=dimension).filter(move |&k| k != corner).map(move |k| vertices[k])
        };
        let mut is_fixed = vec![false; tree.points.len()];
        let fixed = self.faces.walls().filter(|&(face, _)| self.is_fixed[face as usize]);
        fixed.flat_map(|(face, _)| vertices(face)).for_each(|vertex| is_fixed[vertex as usize] = true);
        let (mut transfer, mut unknowns) = Transfer::new(self.subdomains, tree.points.len(), |row, entries| {
            let free = vertices(self.unknowns[row]).filter(|&vertex| !is_fixed[vertex as usize]);
            entries.extend(free.map(|vertex| (vertex, 1.0 / dimension as f64)));
        });
        for level in below {
            if unknowns.len() <= FEW_VERTICES {
                break;
            }
            let coarser = Transfer::new(&transfer.subdomains, tree.points.len(), |row, entries| {
                spread(tree, &|vertex| births[vertex as usize] <= level, unknowns[row], 1.0, entries);
                entries.retain(|entry| !is_fixed[entry.0 as usize]);
            });
            transfers.push(transfer);
            (transfer, unknowns) = coarser;
        }
        transfers.push(transfer);
    }
}

/// D times the barycentric coordinates in `ancestor` of the centroid of a node's face. They are exact.
fn weights(tree: &Tree, mut node: u32, corner: usize, ancestor: u32) -> [f64; 4] {
    let mut weights = std::array::from_fn(|k| f64::from(k != corner && k <= tree.dimension));
    while node != ancestor {
        let child = &tree.nodes[node as usize];
        let inherited = |k: usize| {
            let vertex = tree.nodes[child.parent as usize].vertices[k];
            let own = child.vertices.iter().position(|&own| own == vertex).map_or(0.0, |own| weights[own]);
            own + if k < 2 { weights[tree.dimension] / 2.0 } else { 0.0 }
        };
        (weights, node) = (std::array::from_fn(inherited), child.parent);
    }
    weights
}

/// Adds a vertex's weight to the coarse vertices that it is a mean of.
fn spread(tree: &Tree, is_coarse: &impl Fn(u32) -> bool, vertex: u32, weight: f64, entries: &mut Entries<f64>) {
    if is_coarse(vertex) {
        return add(entries, vertex, weight);
    }
    tree.ends[vertex as usize].iter().for_each(|&end| spread(tree, is_coarse, end, weight / 2.0, entries));
}
