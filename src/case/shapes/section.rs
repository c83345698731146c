//! What a cell or a face holds of each material, and the walls that pass through it.
//!
//! Most boxes are of the usual kind that `facet` takes. Any other is combed along the axis that crosses its surfaces most
//! steeply.

use std::array::from_fn;
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::Extent;
use super::comb::{axes, comb, comb_slice, edges, measure};
use super::facet::{Facet, Lump};
use super::member::Member;
use super::nearby::{Line, Nearby};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, dot, length, minus};

/// The cosine of the angle up to which normals are so alike that one axis crosses all their surfaces steeply.
const FLAT: f64 = 0.94;

/// By the dimension of a box, how often it is halved where it is not flat.
const MOST_HALVINGS: [u32; 4] = [0, 0, 4, 1];

/// The cosine of the angle up to which pieces of a wall count as one.
const SAME_WALL: f64 = 0.7;

/// Normals whose cosine is below this belong to the two sides of something thin.
const OPPOSED: f64 = -0.3;

/// No line is taken to cross a flat surface at a smaller cosine than this.
const GRAZING: f64 = 0.2;

/// A shape is small in a box that is wider than this share of it.
const SMALL: f64 = 0.25;

/// A wall is sought within this share of its box from its centroid. A point that is the second share of that search
/// from it is sure to lie on its open side.
const SAG: f64 = 0.1;
const CLEAR: f64 = 1e-6;

/// What a box holds of one label.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub label: u32,
    pub share: f64,
    /// Its centroid, or a point near that if the centroid has another label.
    pub centre: Point,
    /// That of a surface which bounds it, or zero.
    pub normal: Point,
}

/// A nearly flat piece of a cutout's surface.
#[derive(Clone, Copy, Debug)]
pub struct Wall {
    /// The labels of the open side and of the cutout.
    pub labels: [u32; 2],
    pub area: f64,
    /// On its open side, near its centroid.
    pub point: Point,
    /// The mean of its normal, out of the domain.
    pub normal: Point,
}

#[derive(Clone, Debug, Default)]
pub struct Section {
    pub parts: SmallVec<[Part; 1]>,
    /// Those of its faces, by side, if a cutout cuts it and they were found on the way.
    pub faces: Option<Arc<[Section]>>,
    pub walls: Vec<Wall>,
    /// Whether a surface crosses it. One with only a contact resistance leaves it a single part.
    pub is_cut: bool,
    /// Whether its surfaces turn within it, as at a corner.
    pub is_bent: bool,
    /// Whether halving it left some of it bent, so that its shares are only approximate.
    pub is_rough: bool,
    /// Whether it meets a shape that is not much larger than itself.
    pub is_small: bool,
    /// Whether a thin cutout divides what is open of it.
    pub is_split: bool,
}

/// A section with its sums so far: the moments of its parts and its walls, and a point in each part.
struct Sums<'a> {
    section: Section,
    has_walls: bool,
    /// For each part, the largest stretch of it, and the middle of that.
    largest: SmallVec<[(f64, Point); 2]>,
    is_cut_out: &'a dyn Fn(u32) -> bool,
}

impl Section {
    pub fn whole(label: u32, extent: &Extent) -> Self {
        let part = Part { label, share: 1.0, centre: extent.map(Interval::middle), normal: [0.0; 3] };
        Self { parts: smallvec![part], ..Self::default() }
    }

    /// Of a box within that of `around`. Only a box of the domain's dimension gets walls.
    pub fn new(around: &Nearby<'_>, extent: &Extent) -> Self {
        let (nearby, shapes, dimension) = (around.within(extent), around.shapes, axes(extent).count());
        if let Some(label) = nearby.whole().or((dimension == 0).then(|| nearby.label_at(extent.map(Interval::middle))))
        {
            return Self::whole(label, extent);
        }
        let nearby = nearby.studied(extent);
        let mut sums = Sums {
            section: Self::default(),
            has_walls: dimension == shapes.dimension(),
            largest: SmallVec::new(),
            is_cut_out: &|label| shapes.is_cut_out(label),
        };
        sums.add_box(&nearby, extent, 0);
        if !sums.section.is_cut && !sums.section.is_rough {
            return Self::whole(sums.section.parts[0].label, extent);
        }
        let is_narrow = |own: Extent| axes(extent).all(|axis| SMALL * own[axis].width() < extent[axis].width());
        sums.section.is_small =
            !sums.section.is_cut || nearby.members().any(|member| member.bounds.is_some_and(is_narrow));
        sums.finish(&nearby, extent)
    }

    /// The one label of a box that no surface crosses.
    pub fn label(&self) -> Option<u32> {
        (!self.is_cut).then_some(self.parts[0].label)
    }
}

impl Sums<'_> {
    fn add_box(&mut self, nearby: &Nearby<'_>, extent: &Extent, halvings: u32) {
        let dimension = axes(extent).count();
        let edges: Vec<Line> = axes(extent).flat_map(|axis| edges(nearby, extent, axis, nearby.whole())).collect();
        let mut normals = edges.iter().flat_map(|edge| &edge.crossings).map(|crossing| crossing.normal).peekable();
        let first = normals.peek().copied();
        let is_flat = match first {
            _ if dimension == 1 => return self.add_line(1.0, &edges[0], &|_| 1.0),
            Some(first) => {
                normals.all(|normal| dot(normal, first).abs() >= FLAT) && !self.hides_another(nearby, extent, &edges)
            }
            None if nearby.members().any(|member| member.is_within(extent, nearby.time)) => false,
            None => return self.add_part(edges[0].first, measure(extent), [extent.map(Interval::middle); 2], None),
        };
        if let Some(facet) =
            is_flat.then(|| Facet::new(extent, &axes(extent).collect::<SmallVec<[_; 3]>>(), &edges)).flatten()
        {
            return self.add_facet(nearby, &facet, extent, halvings == 0);
        }
        if let Some(first) = first.filter(|_| is_flat) {
            let across = axes(extent).max_by(|&a, &b| first[a].abs().total_cmp(&first[b].abs())).unwrap_or(0);
            let area = |normal: Point| 1.0 / normal[across].abs().max(GRAZING);
            let start = (1.0, Some(edges[0].first));
            return comb_slice(nearby, extent, across, start, &mut |weight, line| self.add_line(weight, line, &area));
        }
        self.section.is_bent |= first.is_some();
        if halvings < MOST_HALVINGS[dimension] {
            for corner in
                (0..8).filter(|corner| (0..3).all(|axis| corner >> axis & 1 == 0 || extent[axis].width() > 0.0))
            {
                let piece: Extent = from_fn(|axis| match (corner >> axis & 1, extent[axis].middle()) {
                    (0, high) => Interval { high, ..extent[axis] },
                    (_, low) => Interval { low, ..extent[axis] },
                });
                // Off the middle, where a plane of the case's own may well lie.
                let piece: Extent = from_fn(|axis| nudged(piece[axis], extent[axis]));
                self.add_box(&nearby.within(&piece), &piece, halvings + 1);
            }
            return;
        }
        // An area is the sum of its projections, each times its normal's component.
        self.section.is_rough = true;
        for across in axes(extent) {
            let area = |normal: Point| dimension as f64 * normal[across].abs();
            comb(nearby, extent, across, &mut |weight, line| self.add_line(weight / dimension as f64, line, &area));
        }
    }

    fn add_facet(&mut self, nearby: &Nearby<'_>, facet: &Facet, extent: &Extent, is_all: bool) {
        let (Facet { labels, surface, normal, .. }, unit) = (*facet, facet.normal.map(|n| n / length(facet.normal)));
        self.section.is_cut = true;
        for (label, (Lump { size, centre }, corner)) in labels.into_iter().zip(facet.parts) {
            self.add_part(label, size, [centre, corner], Some(unit));
        }
        match labels.map(self.is_cut_out) {
            [false, true] if self.has_walls => self.add_wall(labels, surface.size, surface.centre, normal),
            [true, false] if self.has_walls => {
                self.add_wall([labels[1], labels[0]], surface.size, surface.centre, normal.map(|n| -n))
            }
            _ => return,
        }
        let face = |lumps: &[Lump; 2]| {
            let part = |(label, &Lump { size, centre }): (u32, &Lump)| {
                (size > 0.0).then_some(Part {
                    label,
                    share: size / (lumps[0].size + lumps[1].size),
                    centre,
                    normal: unit,
                })
            };
            let parts: SmallVec<[Part; 1]> = labels.into_iter().zip(lumps).filter_map(part).collect();
            // The centroid of a thin crescent lies outside it.
            let is_sound =
                |part: &Part| nearby.shapes.is_cut_out(part.label) || nearby.label_at(part.centre) == part.label;
            (parts.len() == 1 || parts.iter().all(is_sound)).then(|| Section {
                is_cut: parts.len() > 1,
                parts,
                ..Section::default()
            })
        };
        if is_all {
            self.section.faces = axes(extent).flat_map(|axis| &facet.faces[axis]).map(face).collect();
        }
    }

    /// Whether a box with flat surfaces also holds a member that crosses none of its `edges`.
    fn hides_another(&self, nearby: &Nearby<'_>, extent: &Extent, edges: &[Line]) -> bool {
        let crosses = |member: &Member, edge: &Line| {
            let mut found = Vec::new();
            member.crossings(edge.ends, nearby.time, None, false, &mut found);
            !found.is_empty()
        };
        nearby.members().count() > 1
            && nearby
                .members()
                .any(|member| !edges.iter().any(|edge| crosses(member, edge)) && member.is_within(extent, nearby.time))
    }

    /// `area` gives that of a surface with some normal, for each unit of the line's `weight`.
    fn add_line(&mut self, weight: f64, line: &Line, area: &dyn Fn(Point) -> f64) {
        let (whole, mut before) = (length(minus(line.ends[1], line.ends[0])), None);
        self.section.is_cut |= !line.crossings.is_empty();
        for (label, shares, end) in line.stretches() {
            let normal = end.map(|end| end.normal).or(before);
            self.add_part(label, weight * whole * shares.width(), [line.point(shares.middle()); 2], normal);
            before = end.map(|end| end.normal);
            let Some(end) = end.filter(|_| self.has_walls) else { continue };
            match [label, end.label].map(self.is_cut_out) {
                [false, true] => {
                    self.add_wall([label, end.label], weight * area(end.normal), line.point(end.at), end.normal)
                }
                [true, false] => self.add_wall(
                    [end.label, label],
                    weight * area(end.normal),
                    line.point(end.at),
                    end.normal.map(|n| -n),
                ),
                _ => {}
            }
        }
    }

    /// With its centroid, and a point that is sure to have the label.
    fn add_part(&mut self, label: u32, size: f64, [centre, inside]: [Point; 2], normal: Option<Point>) {
        let parts = &mut self.section.parts;
        let number = parts.iter().position(|part| part.label == label).unwrap_or(parts.len());
        if number == parts.len() {
            parts.push(Part { label, share: 0.0, centre: [0.0; 3], normal: [0.0; 3] });
            self.largest.push((-1.0, inside));
        }
        let part = &mut parts[number];
        (part.share, part.centre) = (part.share + size, along(part.centre, size, centre));
        if let Some(normal) = normal.filter(|_| part.normal == [0.0; 3] || size > self.largest[number].0) {
            part.normal = normal;
        }
        if size > self.largest[number].0 {
            self.largest[number] = (size, inside);
        }
    }

    fn add_wall(&mut self, labels: [u32; 2], area: f64, point: Point, normal: Point) {
        let is_same =
            |wall: &&mut Wall| wall.labels == labels && dot(wall.normal, normal) >= SAME_WALL * length(wall.normal);
        match self.section.walls.iter_mut().find(is_same) {
            Some(wall) => {
                (wall.area, wall.point, wall.normal) =
                    (wall.area + area, along(wall.point, area, point), along(wall.normal, area, normal))
            }
            None if area > 0.0 => self.section.walls.push(Wall {
                labels,
                area,
                point: point.map(|at| area * at),
                normal: normal.map(|n| area * n),
            }),
            None => {}
        }
    }

    fn finish(self, nearby: &Nearby<'_>, extent: &Extent) -> Section {
        let Self { mut section, largest, .. } = self;
        let total: f64 = section.parts.iter().map(|part| part.share).sum();
        let is_line = axes(extent).count() == 1;
        for (part, (size, inside)) in section.parts.iter_mut().zip(largest) {
            let centroid = from_fn(|axis| (part.centre[axis] / part.share).clamp(extent[axis].low, extent[axis].high));
            let is_own = || size == part.share && is_line || nearby.label_at(centroid) == part.label;
            (part.centre, part.share) =
                (if part.share > 0.0 && is_own() { centroid } else { inside }, part.share / total);
        }
        let reach = length(extent.map(Interval::width));
        for wall in &mut section.walls {
            (wall.point, wall.normal) = (wall.point.map(|at| at / wall.area), wall.normal.map(|n| n / wall.area));
            wall.point = onto_surface(nearby, wall, reach);
        }
        // Opposed walls with the cutout between them, and not a thin part of the domain.
        let backs = |a: &Wall, b: &Wall| {
            dot(a.normal, b.normal) < OPPOSED && dot(minus(b.point, a.point), minus(a.normal, b.normal)) > 0.0
        };
        section.is_split = section.walls.iter().any(|a| section.walls.iter().any(|b| backs(a, b)));
        section
    }
}

/// One half of `whole`, with the plane between the halves moved a little.
fn nudged(half: Interval, whole: Interval) -> Interval {
    let moved = |end: f64| if end == whole.low || end == whole.high { end } else { end + 0.013_7 * whole.width() };
    Interval { low: moved(half.low), high: moved(half.high) }
}

/// The centroid of a curved wall lies beside it, by at most a small share of the `reach` of its box.
fn onto_surface(nearby: &Nearby<'_>, wall: &Wall, reach: f64) -> Point {
    let [from, to] = [-SAG, SAG].map(|share| along(wall.point, share * reach, wall.normal));
    let line = nearby.trace(from, to);
    let entries =
        line.stretches().filter(|&(label, _, end)| [Some(label), end.map(|end| end.label)] == wall.labels.map(Some));
    let nearest =
        entries.map(|(_, shares, _)| shares).min_by(|a, b| (a.high - 0.5).abs().total_cmp(&(b.high - 0.5).abs()));
    nearest.map_or(wall.point, |shares| line.point((shares.high - CLEAR).max(shares.middle())))
}
