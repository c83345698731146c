//! A macro mesh: the triangles or tetrahedra that a mesh starts from, read from Gmsh's file or cut from a box.

use std::fmt;
use std::sync::Arc;

use super::faces::{Faces, NONE, face_key, split_slot};
use super::search::{Search, compact_order};
use super::simplex::{Point, Simplex, bounds, length, minus};
use super::warp::{Warp, Warps};
use crate::formats::text::TextError;
use crate::parallel::distinct;

/// By axis, lower end first.
pub const SIDE_NAMES: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

/// A point that misses an element by less than this share of its size is in it.
pub const SLACK: f64 = 1e-9;

/// The same for a curved element, whose wall is a parabola where the true one may be a circle.
const CURVED_SLACK: f64 = 3e-3;

/// The elements that a name stands for, or the slots of its faces on walls; in ascending order.
#[derive(Clone, Debug)]
pub struct Group {
    pub name: String,
    pub members: Arc<[u32]>,
    /// Whether it also has faces inside the macro mesh.
    pub is_buried: bool,
}

pub struct MacroMesh {
    pub dimension: usize,
    pub points: Vec<Point>,
    /// A triangle's fourth vertex is `NONE`.
    pub elements: Vec<[u32; 4]>,
    pub faces: Faces,
    /// The physical groups of elements, and those of faces.
    pub bodies: Vec<Group>,
    pub walls: Vec<Group>,
    /// The bisections that make level 1.
    pub head_start: u32,
    pub warps: Warps,
    /// What reading its file found, and why it has no groups if it should have some.
    pub warnings: Vec<TextError>,
    pub loss: Option<TextError>,
    search: Search,
}

impl MacroMesh {
    /// Cuts each block into two triangles, or into Kuhn's six tetrahedra: one for each path along its edges from a
    /// corner to the opposite one. Level 1 has four cells a side in a block, of four triangles or six tetrahedra each.
    pub fn from_box(lower: &[f64], upper: &[f64], blocks: &[u32]) -> Self {
        let dimension = blocks.len();
        let [nx, ny, nz] = [0, 1, 2].map(|axis| blocks.get(axis).map_or(1, |blocks| blocks + 1));
        let index = |vertex: u32| [vertex % nx, vertex / nx % ny, vertex / nx / ny];
        let coordinate = |axis: usize, k: u32| match blocks.get(axis) {
            None => 0.0,
            Some(&last) if k == last => upper[axis],
            Some(&last) => lower[axis] + (upper[axis] - lower[axis]) * f64::from(k) / f64::from(last),
        };
        let points = (0..nx * ny * nz).map(|vertex| [0, 1, 2].map(|axis| coordinate(axis, index(vertex)[axis])));
        let (x, y, z) = (1, nx, nx * ny);
        let pattern = match dimension {
            2 => vec![[0, x, y, NONE], [x, x + y, y, NONE]],
            _ => [[x, y], [x, z], [y, x], [y, z], [z, x], [z, y]].map(|[a, b]| [0, a, a + b, x + y + z]).to_vec(),
        };
        let firsts = (0..nx * ny * nz).filter(|&vertex| index(vertex).iter().zip(blocks).all(|(k, last)| k < last));
        let elements: Vec<_> =
            firsts.flat_map(|first| pattern.iter().map(move |steps| steps.map(|k| k.saturating_add(first)))).collect();
        let mut macro_mesh = Self::new(dimension, points.collect(), &elements).0;
        (macro_mesh.walls, macro_mesh.head_start) = (macro_mesh.sides(), dimension as u32 + 3);
        macro_mesh
    }

    /// Also returns where each element stood in `elements`.
    pub(super) fn new(dimension: usize, points: Vec<Point>, elements: &[[u32; 4]]) -> (Self, Vec<u32>) {
        let centres: Vec<_> = elements.iter().map(|&own| Simplex::of(dimension, own, &points).centroid()).collect();
        let order = compact_order(&centres);
        let elements: Vec<_> = order.iter().map(|&k| elements[k as usize]).collect();
        let faces = Faces::new(dimension, points.len(), elements.iter().copied());
        let search = Search::new(elements.len(), |k| Simplex::of(dimension, elements[k], &points));
        let (bodies, walls, warps, warnings, loss) = Default::default();
        (
            Self { dimension, points, elements, faces, bodies, walls, head_start: 0, warps, warnings, loss, search },
            order,
        )
    }

    pub(super) fn set_warps(&mut self, warps: Vec<Option<Box<Warp>>>) {
        let of_element =
            |k: usize| warps[k].as_ref().map_or_else(|| bounds(self.simplex(k).points), |warp| warp.bounds());
        (self.search, self.warps) = (Search::of_boxes(warps.len(), of_element), Warps(warps.into()));
    }

    /// Without its curvature.
    pub fn simplex(&self, element: usize) -> Simplex {
        Simplex::of(self.dimension, self.elements[element], &self.points)
    }

    pub(super) fn face_key(&self, slot: u32) -> [u32; 3] {
        let (element, corner) = split_slot(slot);
        face_key(self.elements[element], corner)
    }

    /// The corners of a slot's face.
    pub fn face(&self, slot: u32) -> impl Iterator<Item = Point> + use<> {
        let (element, corner) = split_slot(slot);
        self.simplex(element).face(corner)
    }

    pub fn bounds(&self) -> [Point; 2] {
        self.search.bounds()
    }

    /// Among them are all elements that meet a box.
    pub fn near(&self, bounds: [Point; 2]) -> Vec<u32> {
        let mut found = Vec::new();
        self.search.visit(bounds, |element| found.push(element as u32));
        found
    }

    /// The walls that lie in each plane of the box around the macro mesh.
    pub fn sides(&self) -> Vec<Group> {
        let bounds = bounds(self.points.iter().copied());
        let side = |(side, name): (usize, &&str)| {
            let (axis, plane) = (side / 2, bounds[side % 2][side / 2]);
            let is_on = |point: Point| (point[axis] - plane).abs() <= SLACK * (bounds[1][axis] - bounds[0][axis]);
            let slots = self.faces.walls().map(|(_, slot)| slot);
            group((*name).to_owned(), slots.filter(|&slot| self.face(slot).all(is_on)), false)
        };
        SIDE_NAMES[..2 * self.dimension].iter().enumerate().map(side).collect()
    }

    /// The elements that hold a point, each with the place that it has in them when they are flat.
    pub fn holding(&self, point: Point) -> impl Iterator<Item = (usize, Point)> {
        let within = move |k: usize| {
            let (simplex, Some(warp)) = (self.simplex(k), self.warps.of(k)) else {
                return (self.simplex(k).depth(point) >= -SLACK).then_some((k, point));
            };
            let flat = warp.undo(point);
            let is_undone = length(minus(warp.at(flat), point))
                <= CURVED_SLACK * length(minus(simplex.points[0], simplex.centroid()));
            (is_undone && simplex.depth(flat) >= -CURVED_SLACK).then_some((k, flat))
        };
        self.search.near(point, if self.warps.is_empty() { SLACK } else { CURVED_SLACK }).into_iter().filter_map(within)
    }

    /// For each element, the first of those that faces join it to.
    pub fn bodies_apart(&self) -> Vec<u32> {
        let (mut bodies, mut open) = (vec![NONE; self.elements.len()], Vec::new());
        for first in 0..self.elements.len() {
            open.push(first);
            while let Some(element) = open.pop() {
                if bodies[element] == NONE {
                    bodies[element] = first as u32;
                    let faces = self.faces.of[4 * element..][..=self.dimension].iter();
                    open.extend(faces.flat_map(|&face| self.faces.sides(face as usize)).map(|(other, _)| other));
                }
            }
        }
        bodies
    }

    /// A point, for a message.
    pub fn place(&self, point: Point) -> String {
        let coordinates: Vec<_> = point[..self.dimension].iter().map(|&at| format!("{:?}", at as f32)).collect();
        format!("({})", coordinates.join(", "))
    }

    /// The bisections that make a level.
    pub fn generation(&self, level: u32) -> u32 {
        self.head_start + self.dimension as u32 * (level - 1)
    }

    /// The first level that is as fine.
    pub fn level(&self, generation: u32) -> u32 {
        1 + generation.saturating_sub(self.head_start).div_ceil(self.dimension as u32)
    }

    /// The elements of a uniform mesh.
    pub fn count(&self, level: u32) -> f64 {
        self.elements.len() as f64 * f64::from(self.generation(level)).exp2()
    }

    /// Changes when the mesh or its groups do.
    pub fn digest(&self) -> String {
        let mut sum = crc32fast::Hasher::new();
        self.points.iter().flatten().for_each(|coordinate| sum.update(&coordinate.to_le_bytes()));
        self.elements.iter().flatten().for_each(|vertex| sum.update(&vertex.to_le_bytes()));
        let bulges = self.warps.0.iter().flatten().flat_map(|warp| warp.bulges).flatten();
        bulges.for_each(|coordinate| sum.update(&coordinate.to_le_bytes()));
        for Group { name, members, .. } in self.bodies.iter().chain(&self.walls) {
            sum.update(name.as_bytes());
            members.iter().for_each(|member| sum.update(&member.to_le_bytes()));
        }
        format!("{} elements with checksum {:08x}", self.elements.len(), sum.finalize())
    }
}

pub(super) fn group(name: String, members: impl Iterator<Item = u32>, is_buried: bool) -> Group {
    Group { name, members: distinct(members).into(), is_buried }
}

impl fmt::Debug for MacroMesh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.digest())
    }
}
