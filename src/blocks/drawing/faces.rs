//! The open polygons on a cell's faces. They follow from the face alone, so the cells on both sides find the same.

use std::array::from_fn;
use std::ops::Range;

use super::cube::{Cube, Spot, mean, normalised};
use crate::geometry::simplex::{dot, midpoint};

/// By dimension, the cosine of the turn from which a wall gets a further point within a face. Those cost more in 3D.
pub const BENT: [f64; 4] = [0.0, 0.0, 0.995, 0.97];

/// The normals decide which crossings belong together if their mean cosine is this much better one way.
const TELLING: f64 = 1.0;

/// Twice the area of a triangle that is a line, but for rounding.
const STRAIGHT: f64 = 1e-9;

/// The corners of a cell, by a bit for each axis, and then the other points that its shape needs.
pub struct Skeleton {
    pub spots: Vec<Spot>,
    pub is_open: [bool; 8],
    /// By axis and first corner, the spots at which walls cross an edge.
    pub edges: [[Range<usize>; 8]; 3],
    /// The spots at which a wall turns within a face.
    pub bends: Vec<usize>,
    dimension: usize,
}

/// Of spots, anticlockwise.
pub struct Polygon {
    pub corners: Vec<usize>,
    /// Those of its sides that lie on a wall.
    pub walls: Vec<[usize; 2]>,
}

impl Skeleton {
    pub fn new(cube: &Cube<'_>, dimension: usize) -> Self {
        let corners = 1 << dimension;
        let mut spots: Vec<_> = (0..corners).map(|k| Spot::plain(from_fn(|axis| (k >> axis & 1) as f64))).collect();
        let is_open: [bool; 8] = from_fn(|k| k < corners && cube.is_open(spots[k].at));
        let mut edges: [[Range<usize>; 8]; 3] = Default::default();
        for axis in 0..dimension {
            for first in (0..corners).filter(|first| first >> axis & 1 == 0) {
                let (last, start) = (first | 1 << axis, spots.len());
                let (starts_open, found) = cube.crossings(spots[first].at, spots[last].at);
                // Where rounding makes an edge disagree with a corner, the wall passes through that.
                let ends_open = starts_open == found.len().is_multiple_of(2);
                spots.extend((starts_open != is_open[first]).then_some(spots[first]));
                spots.extend(found);
                spots.extend((ends_open != is_open[last]).then_some(spots[last]));
                edges[axis][first] = start..spots.len();
            }
        }
        Self { spots, is_open, edges, bends: Vec::new(), dimension }
    }

    pub fn is_crossed(&self) -> bool {
        self.spots.len() > 1 << self.dimension
    }

    pub fn add(&mut self, spot: Spot) -> usize {
        self.spots.push(spot);
        self.spots.len() - 1
    }

    /// The open stretches of the rim of the face along two axes from a corner, each from a wall to a wall.
    fn arcs(&self, first: usize, [a, b]: [usize; 2]) -> Vec<Vec<usize>> {
        let corners = [first, first | 1 << a, first | 1 << a | 1 << b, first | 1 << b];
        let (mut arcs, mut is_open) = (vec![Vec::new()], self.is_open[first]);
        for k in 0..4 {
            let mut crossings: Vec<_> =
                self.edges[[a, b][k % 2]][corners[k].min(corners[(k + 1) % 4])].clone().collect();
            if k >= 2 {
                crossings.reverse();
            }
            arcs.last_mut().into_iter().for_each(|arc| arc.extend(is_open.then_some(corners[k])));
            for spot in crossings {
                arcs.extend((!is_open).then(Vec::new));
                arcs.last_mut().into_iter().for_each(|arc| arc.push(spot));
                is_open = !is_open;
            }
        }
        let head = arcs.remove(0);
        arcs.last_mut().into_iter().for_each(|arc| arc.extend(&head));
        arcs
    }

    /// What is open of that face.
    pub fn polygons(&mut self, cube: &Cube<'_>, first: usize, axes @ [a, b]: [usize; 2]) -> Vec<Polygon> {
        let arcs = self.arcs(first, axes);
        if arcs.is_empty() {
            let corners = vec![first, first | 1 << a, first | 1 << a | 1 << b, first | 1 << b];
            return Vec::from_iter(self.is_open[first].then_some(Polygon { corners, walls: Vec::new() }));
        }
        let ends = |k: usize, step: usize| [arcs[k][arcs[k].len() - 1], arcs[(k + step) % arcs.len()][0]];
        let agreement = |step: usize| {
            let cosine = |k: usize| ends(k, step).map(|end| self.spots[end].normal);
            (0..arcs.len()).map(cosine).map(|[from, to]| dot(from, to)).sum::<f64>() / arcs.len() as f64
        };
        let are_joined = match agreement(1) - agreement(0) {
            gain if gain.abs() > TELLING || arcs.len() == 1 => gain > 0.0,
            _ => cube.is_open(mean((0..arcs.len()).flat_map(|k| ends(k, 0)).map(|end| self.spots[end].at))),
        };
        let mut polygons = Vec::new();
        for (k, arc) in arcs.iter().enumerate() {
            let [from, to] = ends(k, usize::from(are_joined));
            let bend = self.bend(cube, [from, to], 3 - a - b);
            let walls = bend.map_or(vec![[from, to]], |bend| vec![[from, bend], [bend, to]]);
            let corners = arc.iter().copied().chain(bend).collect();
            match polygons.last_mut().filter(|_| are_joined) {
                None => polygons.push(Polygon { corners, walls }),
                Some(joined) => {
                    joined.corners.extend(corners);
                    joined.walls.extend(walls);
                }
            }
        }
        polygons
    }

    /// A point of the wall between two `ends` in a face `across` an axis, unless it is straight.
    fn bend(&mut self, cube: &Cube<'_>, ends: [usize; 2], across: usize) -> Option<usize> {
        let ends @ [from, to] = ends.map(|end| self.spots[end]).map(|Spot { at, mut normal }| {
            normal[across] = 0.0;
            Spot { at, normal: normalised(normal) }
        });
        (dot(from.normal, to.normal) < BENT[self.dimension]).then_some(())?;
        let bend = self.add(cube.corner(midpoint(from.at, to.at), &ends)?);
        self.bends.push(bend);
        Some(bend)
    }

    /// Twice the signed area of a triangle in a face.
    pub fn turn(&self, corners: [usize; 3], [a, b]: [usize; 2]) -> f64 {
        let [p, q, r] = corners.map(|corner| self.spots[corner].at);
        (q[a] - p[a]) * (r[b] - p[b]) - (q[b] - p[b]) * (r[a] - p[a])
    }

    /// Cuts triangles off a polygon until the rest is convex with at `most` so many corners, as viewers need.
    pub fn convex_pieces(&self, mut corners: Vec<usize>, axes: [usize; 2], most: usize) -> Vec<Vec<usize>> {
        let mut pieces = Vec::new();
        while corners.len() >= 3 {
            let count = corners.len();
            let ear = |k: usize| [k + count - 1, k, k + 1].map(|k| corners[k % count]);
            let is_convex = |k: &usize| self.turn(ear(*k), axes) > STRAIGHT;
            if count <= most && (0..count).all(|k| is_convex(&k)) {
                pieces.push(corners);
                break;
            }
            let is_empty = |&k: &usize| {
                let holds = |spot: usize| {
                    (0..3).all(|side| self.turn([ear(k)[side], ear(k)[(side + 1) % 3], spot], axes) > -STRAIGHT)
                };
                !corners.iter().any(|spot| !ear(k).contains(spot) && holds(*spot))
            };
            let straight = || (0..count).find(|&k| self.turn(ear(k), axes).abs() <= STRAIGHT);
            let Some(tip) = straight().or_else(|| (0..count).filter(is_convex).find(is_empty)) else { break };
            pieces.extend(is_convex(&tip).then(|| ear(tip).to_vec()));
            corners.remove(tip);
        }
        pieces
    }
}
