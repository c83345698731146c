//! The usual cut cell: one smooth surface, which crosses each edge at most once.
//!
//! The crossings on the edges are then enough. They span a polygon, and the turn of their normals tells how far the
//! surface bulges from it. Volumes and the wall's area follow from the faces by the divergence theorem.

use std::array::from_fn;

use super::Extent;
use super::nearby::Line;
use crate::geometry::simplex::{Point, along, cross, dot, length, midpoint, minus};

/// On a face, the surface may turn by this angle at most.
const MOST_TURN: f64 = 0.6;

/// A length, an area or a volume, with its centroid.
#[derive(Clone, Copy, Default)]
pub struct Lump {
    pub size: f64,
    pub centre: Point,
}

impl Lump {
    fn add(&mut self, size: f64, centre: Point) {
        self.size += size;
        if self.size != 0.0 {
            self.centre = along(self.centre, size / self.size, minus(centre, self.centre));
        }
    }
}

/// A box that one surface divides.
#[derive(Clone, Copy)]
pub struct Facet {
    pub labels: [u32; 2],
    /// What each label has of it, and a corner that has the label.
    pub parts: [(Lump, Point); 2],
    /// The same for each of its faces, by axis and end.
    pub faces: [[[Lump; 2]; 2]; 3],
    pub surface: Lump,
    /// The mean normal, from the first label to the second.
    pub normal: Point,
}

/// Where an edge is crossed, and the normal from the first label to the second.
type Vertex = [Point; 2];

struct Frame<'a> {
    extent: &'a Extent,
    /// By corner, whether it has the second label.
    is_second: [bool; 8],
    /// By the axis of an edge, and its first corner.
    vertices: [[Option<Vertex>; 8]; 3],
}

/// The ends of an arc, and its turn.
type Bow = ([Vertex; 2], f64);

impl Frame<'_> {
    fn corner(&self, corner: usize) -> Point {
        from_fn(|axis| [self.extent[axis].low, self.extent[axis].high][corner >> axis & 1])
    }

    /// What each label has of an edge.
    fn edge(&self, axis: usize, first: usize) -> [Lump; 2] {
        let ([start, end], mut parts) =
            ([first, first | 1 << axis].map(|corner| self.corner(corner)), [Lump::default(); 2]);
        let (middle, own) =
            (self.vertices[axis][first].map_or(end, |[point, _]| point), usize::from(self.is_second[first]));
        parts[own] = Lump { size: middle[axis] - start[axis], centre: midpoint(start, middle) };
        parts[1 - own] = Lump { size: end[axis] - middle[axis], centre: midpoint(middle, end) };
        parts
    }

    /// What each label has of the rectangle along the axes `a` and `b` from a corner, and the arc between them with its turn.
    fn rectangle(&self, [a, b]: [usize; 2], first: usize) -> Option<([Lump; 2], Option<Bow>)> {
        let edges =
            [(a, first, b, -1.0), (a, first | 1 << b, b, 1.0), (b, first, a, -1.0), (b, first | 1 << a, a, 1.0)];
        let (mut crossed, mut parts) =
            (edges.iter().filter_map(|&(axis, corner, ..)| self.vertices[axis][corner]), [Lump::default(); 2]);
        let ends = match [crossed.next(), crossed.next(), crossed.next()] {
            [Some(start), Some(end), None] => [start, end],
            [None, ..] => {
                let centre = midpoint(self.corner(first), self.corner(first | 1 << a | 1 << b));
                parts[usize::from(self.is_second[first])] =
                    Lump { size: self.extent[a].width() * self.extent[b].width(), centre };
                return Some((parts, None));
            }
            _ => return None,
        };
        let (chord, middle) = (minus(ends[1][0], ends[0][0]), midpoint(ends[0][0], ends[1][0]));
        let in_plane = |[_, normal]: Vertex| (normal[a] * chord[a] + normal[b] * chord[b]) / normal[a].hypot(normal[b]);
        let turn =
            Some((in_plane(ends[1]) - in_plane(ends[0])) / length(chord)).filter(|turn| turn.abs() <= MOST_TURN)?;
        // Triangles from the middle of the chord, and the segment between that and the arc.
        for (axis, corner, across, sign) in edges {
            for (part, base) in parts.iter_mut().zip(self.edge(axis, corner)) {
                part.add(
                    base.size * sign * (base.centre[across] - middle[across]) / 2.0,
                    along(middle, 2.0 / 3.0, minus(base.centre, middle)),
                );
            }
        }
        let segment = (dot(chord, chord) * turn / 12.0).clamp(-parts[0].size / 2.0, parts[1].size / 2.0);
        parts[0].add(segment, middle);
        parts[1].add(-segment, middle);
        Some((parts, Some((ends, turn))))
    }
}

impl Facet {
    /// Of a box with two or three `axes`, from all its `edges`. `None` unless it is of the usual kind.
    pub fn new(extent: &Extent, axes: &[usize], edges: &[Line]) -> Option<Self> {
        let other =
            edges.iter().find_map(|edge| edge.crossings.first().map(|crossing| [edge.first, crossing.label]))?;
        let (labels, mut frame) = (
            Some(other).filter(|[a, b]| a != b)?,
            Frame { extent, is_second: [false; 8], vertices: Default::default() },
        );
        for edge in edges {
            let first: usize =
                axes.iter().map(|&axis| usize::from(edge.ends[0][axis] > extent[axis].low) << axis).sum();
            let (axis, last) =
                (*axes.iter().find(|&&axis| edge.ends[0][axis] != edge.ends[1][axis])?, edge.label_at(1.0));
            (edge.crossings.len() == usize::from(edge.first != last)
                && labels.contains(&edge.first)
                && labels.contains(&last))
            .then_some(())?;
            (frame.is_second[first], frame.is_second[first | 1 << axis]) = (edge.first == labels[1], last == labels[1]);
            let sign = if edge.first == labels[0] { 1.0 } else { -1.0 };
            frame.vertices[axis][first] =
                edge.crossings.first().map(|crossing| [edge.point(crossing.at), crossing.normal.map(|n| sign * n)]);
        }
        let corners = (0..8).filter(|corner| (0..3).all(|axis| corner >> axis & 1 == 0 || axes.contains(&axis)));
        let corner = |second: bool| {
            corners.clone().find(|&corner| frame.is_second[corner] == second).map(|corner| frame.corner(corner))
        };
        let mut facet = Self {
            labels,
            parts: [(Lump::default(), corner(false)?), (Lump::default(), corner(true)?)],
            faces: Default::default(),
            surface: Lump::default(),
            normal: [0.0; 3],
        };
        match *axes {
            [a, b] => facet.in_a_rectangle(&frame, [a, b])?,
            _ => facet.in_a_box(&frame)?,
        }
        (facet.surface.size > 0.0 && facet.parts.iter().all(|(part, _)| part.size > 0.0)).then_some(facet)
    }

    /// The wall's outward area is what the first label's faces leave unbalanced.
    fn outward_area(&self) -> Point {
        let smaller = usize::from(
            self.faces.as_flattened().iter().map(|[first, second]| first.size - second.size).sum::<f64>() > 0.0,
        );
        self.faces.map(|[lower, upper]| (lower[smaller].size - upper[smaller].size) * (1.0 - 2.0 * smaller as f64))
    }

    fn in_a_rectangle(&mut self, frame: &Frame<'_>, [a, b]: [usize; 2]) -> Option<()> {
        let (parts, arc) = frame.rectangle([a, b], 0)?;
        let ([[start, _], [end, _]], turn) = arc?;
        (self.faces[a], self.faces[b]) =
            ([0, 1 << a].map(|first| frame.edge(b, first)), [0, 1 << b].map(|first| frame.edge(a, first)));
        let (area, chord) = (self.outward_area(), length(minus(end, start)));
        self.surface =
            Lump { size: chord * (1.0 + turn * turn / 24.0), centre: along(midpoint(start, end), turn / 12.0, area) };
        (self.parts[0].0, self.parts[1].0, self.normal) =
            (parts[0], parts[1], area.map(|entry| entry / self.surface.size));
        Some(())
    }

    fn in_a_box(&mut self, frame: &Frame<'_>) -> Option<()> {
        let mut arcs: Vec<[Vertex; 2]> = Vec::with_capacity(6);
        for (axis, end) in (0..3).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let (parts, arc) = frame.rectangle([(axis + 1) % 3, (axis + 2) % 3], end << axis)?;
            self.faces[axis][end] = parts;
            arcs.extend(arc.map(|(ends, _)| ends));
        }
        let (vertices, area) = (arcs.as_flattened(), self.outward_area());
        let mean = |of: &dyn Fn(&Vertex) -> f64| vertices.iter().map(of).sum::<f64>() / vertices.len() as f64;
        let (middle, unit): (Point, _) =
            (from_fn(|axis| mean(&|[point, _]| point[axis])), area.map(|entry| entry / length(area)));
        // A quadratic form has this share of its mean over the vertices as its mean over the polygon.
        let (mut polygon, mut moment) = (Lump::default(), 0.0);
        for [a, b] in arcs.iter().map(|ends| ends.map(|[point, _]| minus(point, middle))) {
            let size = length(cross(a, b)) / 2.0;
            polygon.add(size, along(middle, 2.0 / 3.0, midpoint(a, b)));
            moment += size * (dot(a, a) + dot(a, b) + dot(b, b)) / 6.0;
        }
        let share = moment / polygon.size / mean(&|&[point, _]| dot(minus(point, middle), minus(point, middle)));
        let height = mean(&|&[point, normal]| dot(minus(point, middle), normal)) / 2.0;
        let size = length(area) * (1.0 + share * mean(&|&[_, normal]| 1.0 - dot(normal, unit)));
        (self.surface, self.normal) = (
            Lump { size, centre: along(polygon.centre, (1.0 - share) * height, unit) },
            area.map(|entry| entry / size),
        );

        // Pyramids from the middle of the polygon.
        for (axis, end) in (0..3).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let (faces, rise) = (self.faces[axis][end], (frame.corner(end << axis)[axis] - middle[axis]).abs());
            // Where the surface may bulge through a face, the edges do not tell all.
            (faces.iter().all(|part| part.size > 0.0)
                || rise >= 2.0 * height.abs() / unit[axis].abs().max(0.5)
                || unit[axis].abs() < 0.9)
                .then_some(())?;
            for ((part, _), base) in self.parts.iter_mut().zip(faces) {
                part.add(base.size * rise / 3.0, along(middle, 0.75, minus(base.centre, middle)));
            }
        }
        self.parts[0].0.add(size * height * (1.0 + share) / 3.0, middle);
        self.parts[1].0.add(-size * height * (1.0 + share) / 3.0, middle);
        Some(())
    }
}
