//! Splits an element of a Gmsh file into simplices, and finds how their edges are curved.

use std::collections::HashMap;

use smallvec::{SmallVec, smallvec};

use super::faces::NONE;
use super::simplex::{Point, Simplex, along, cross, dot, length, midpoint, minus};
use crate::formats::gmsh::Element;

/// A cone with less than this share of the mean volume is a sliver, as where two faces of a solid lie in one plane.
const SLIVER: f64 = 0.02;

/// A middle node that is off its chord by less than this share of it is there by rounding.
const STRAIGHT: f64 = 1e-9;

/// By the ends of an edge, the lesser first: how far its middle is from that of its chord.
pub type Bulges = HashMap<[u32; 2], Point>;

fn mean(nodes: impl ExactSizeIterator<Item = Point>) -> Point {
    let share = 1.0 / nodes.len() as f64;
    nodes.fold([0.0; 3], |sum, point| along(sum, share, point))
}

/// Those of a wall, which fit the elements beside it.
pub fn faces(Element { kind, nodes, .. }: &Element) -> SmallVec<[[u32; 3]; 12]> {
    if kind.dimension == 1 { smallvec![[nodes[0], nodes[1], NONE]] } else { kind.triangles(nodes) }
}

/// A solid that its corners cannot split well gets a further point at its centre.
pub fn simplices(Element { kind, nodes, .. }: &Element, points: &mut Vec<Point>) -> SmallVec<[[u32; 4]; 12]> {
    let corners = &nodes[..kind.corners];
    if kind.is_simplex() {
        return smallvec![std::array::from_fn(|k| corners.get(k).copied().unwrap_or(NONE))];
    }
    if let [a, b, c, d] = *corners {
        // No neighbour shares a diagonal, so the one is taken whose triangles are more alike. Both turn one way.
        let normal = |[a, b, c, _]: [u32; 4]| {
            cross(minus(points[b as usize], points[a as usize]), minus(points[c as usize], points[a as usize]))
        };
        let halves = [[[a, b, c, NONE], [a, c, d, NONE]], [[b, c, d, NONE], [b, d, a, NONE]]];
        let [first, second] = halves.map(|[one, other]| dot(normal(one), normal(other)));
        return halves[usize::from(second > first)]
            .into_iter()
            .filter(|[a, b, c, _]| a != b && b != c && c != a)
            .collect();
    }
    let triangles = kind.triangles(nodes);
    let cones = |apex: u32| {
        triangles.iter().filter(move |triangle| !triangle.contains(&apex)).map(move |&[a, b, c]| [apex, a, b, c])
    };
    let least = corners.iter().copied().min().unwrap_or(0);
    let volumes: SmallVec<[f64; 12]> = cones(least).map(|cone| Simplex::of(3, cone, points).signed_volume()).collect();
    let typical = volumes.iter().sum::<f64>() / volumes.len() as f64;
    if volumes.iter().all(|volume| volume / typical > SLIVER) {
        return cones(least).collect();
    }
    points.push(mean(corners.iter().map(|&corner| points[corner as usize])));
    cones(points.len() as u32 - 1).collect()
}

/// Notes those of an element of second order: of its edges, and of the diagonals at which it may be split.
pub fn add_bulges(Element { kind, nodes, .. }: &Element, points: &[Point], bulges: &mut Bulges) {
    let at = |k: usize| points[nodes[k] as usize];
    let mut note = |[a, b]: [usize; 2], bulge: Point| {
        if length(bulge) > STRAIGHT * length(minus(at(a), at(b))) {
            bulges.entry([nodes[a].min(nodes[b]), nodes[a].max(nodes[b])]).or_insert(bulge);
        }
    };
    if nodes.len() == kind.corners {
        return;
    }
    let of_edges: Vec<_> = kind
        .edges
        .iter()
        .zip(kind.corners..)
        .map(|(&[a, b], middle)| ([a, b], minus(at(middle), midpoint(at(a), at(b)))))
        .collect();
    of_edges.iter().for_each(|&(edge, bulge)| note(edge, bulge));
    // Without a node of its own, the middle of a face or of a solid has a share of the bulge of each of its edges.
    let blend = |share: f64, has: &dyn Fn(&usize) -> bool| {
        of_edges
            .iter()
            .filter(|(edge, _)| edge.iter().all(has))
            .fold([0.0; 3], |sum, &(_, bulge)| along(sum, share, bulge))
    };
    for (face, middle) in kind.faces.iter().filter(|face| face.len() == 4).zip(kind.corners + kind.edges.len()..) {
        let (flat, normal) = (
            mean(face.iter().map(|&k| at(k))),
            cross(minus(at(face[2]), at(face[0])), minus(at(face[3]), at(face[1]))),
        );
        let bulge =
            if middle < nodes.len() { minus(at(middle), flat) } else { blend(0.5, &|corner| face.contains(corner)) };
        for [a, b] in [[face[0], face[2]], [face[1], face[3]]] {
            let twist = dot(minus(flat, midpoint(at(a), at(b))), normal) / dot(normal, normal);
            note([a, b], along(bulge, twist, normal));
        }
    }
    for diagonal in [[0, 6], [1, 7], [2, 4], [3, 5]].into_iter().filter(|_| kind.corners == 8) {
        note(diagonal, blend(0.25, &|_| true));
    }
}
