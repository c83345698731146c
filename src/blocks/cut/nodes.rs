//! Chooses the point that each cell's value stands for.
//!
//! A thin layer that conducts well would lie between the centres, and no chain of them could carry its flow. So the
//! values of the cells that it passes through stand for the layer instead.

use std::array::from_fn;

use super::block::{CutBlock, Node, Stand};
use super::store::{Cover, CutCells};
use super::tracer::Tracer;
use crate::blocks::mesh::{Cell, Place, Side};
use crate::case::{Extent, Part, Section};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, dot};

/// A material that conducts this many times better than another is a conductor beside it.
pub(super) const CONTRAST: f64 = 20.0;

/// Below this many cells across, the centres within a layer need not be joined through faces.
const THIN: f64 = 1.5;

/// A layer matters once it conducts as much as so many cells beside it. Cross terms do better for a weaker one.
const STRONG: f64 = 4.0;

/// A cell with less of it open is cut out.
const LEAST_VOLUME: f64 = 1e-12;

impl Node {
    pub(super) fn plain(centre: Point, label: u32, is_cut_out: bool) -> Self {
        let (stand, (faces, bequests)) = (if is_cut_out { Stand::Absent } else { Stand::Centre }, Default::default());
        Self {
            stand,
            centre,
            point: centre,
            label,
            normal: [0.0; 3],
            faces,
            bequests,
            is_split: false,
            is_clear: false,
        }
    }
}

pub(super) fn face(mut extent: Extent, side: Side) -> Extent {
    extent[side.axis] = Interval::point([extent[side.axis].low, extent[side.axis].high][side.end]);
    extent
}

impl<const D: usize> CutCells<D> {
    /// By cell, for the `block` at a place.
    pub fn nodes<'a>(&self, block: &'a CutBlock, place: Place<D>, time: f64) -> &'a [Node] {
        block.nodes.get_or_init(|| {
            let tracer = self.tracer(place, time);
            let node = |cell: Cell| Node {
                is_clear: block.clear >> cell.0 & 1 == 1,
                ..self.find_node(&tracer, &block.sections[cell.0], place, cell)
            };
            Cell::all::<D>().map(node).collect()
        })
    }

    /// Lends the node of a cell of the block that has this `cover`.
    pub fn with_node<T>(
        &self,
        cover: &Cover,
        (place, cell): (Place<D>, Cell),
        time: f64,
        work: impl FnOnce(&Node) -> T,
    ) -> T {
        match cover {
            Cover::Cut(block) => work(&self.nodes(block, place, time)[cell.0]),
            &Cover::Whole(label) => work(&Node {
                is_clear: true,
                ..Node::plain(self.centre(place, cell), label, self.shapes().is_cut_out(label))
            }),
        }
    }

    fn find_node(&self, tracer: &Tracer<'_>, section: &Section, place: Place<D>, cell: Cell) -> Node {
        let (centre, extent) = (self.centre(place, cell), self.interior(place, cell));
        if let Some(label) = section.label() {
            return Node::plain(centre, label, tracer.is_cut_out(label));
        }
        let open = || section.parts.iter().filter(|part| !tracer.is_cut_out(part.label));
        let Some(largest) = open().max_by(|a, b| a.share.total_cmp(&b.share)).filter(|part| part.share > LEAST_VOLUME)
        else {
            let closed = section.parts.iter().find(|part| tracer.is_cut_out(part.label));
            return Node::plain(centre, closed.map_or(0, |part| part.label), true);
        };
        let nearby = &tracer.around;
        let mut node = Node { is_split: section.is_split, ..Node::plain(centre, nearby.label_at(centre), false) };
        if let Some(part) = tracer.conductor(open()).filter(|_| D > 1) {
            node = Node { stand: Stand::Conductor, point: part.centre, label: part.label, normal: part.normal, ..node };
        } else if tracer.is_cut_out(node.label) {
            node = Node { stand: Stand::Outside, point: largest.centre, label: largest.label, ..node };
        }
        if node.stand == Stand::Conductor || open().count() < section.parts.len() {
            let find = || Side::all::<D>().map(|side| Section::new(nearby, &face(extent, side))).collect();
            node.faces = Some(section.faces.clone().unwrap_or_else(find));
        }
        for wall in section.walls.iter().filter(|_| section.is_split) {
            let line = tracer.line(node.point, wall.point);
            let is_hidden = line.stretches().any(|(label, _, end)| tracer.is_cut_out(label) && end.is_some());
            if is_hidden && dot(wall.normal, from_fn(|axis| wall.point[axis] - node.point[axis])) < 0.0 {
                let axis = (0..D).max_by(|&a, &b| wall.normal[a].abs().total_cmp(&wall.normal[b].abs())).unwrap_or(0);
                node.bequests.push((Side { axis, end: usize::from(wall.normal[axis] < 0.0) }, *wall));
            }
        }
        node
    }
}

impl Tracer<'_> {
    /// The part among the `open` ones of a cell that belongs to a thin, strong conductor.
    fn conductor<'p>(&self, open: impl Iterator<Item = &'p Part>) -> Option<&'p Part> {
        let rated: Vec<_> = open.map(|part| (self.conductivity(part.label, part.centre), part)).collect();
        let &(best, part) = rated.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
        rated.iter().any(|(other, _)| CONTRAST * other < best).then_some(())?;
        let across: f64 = (0..3).map(|axis| part.normal[axis].abs() * self.widths[axis]).sum();
        let (domain, reach) = (&self.around.shapes.domain, THIN * across);
        let (mut thickness, mut beside) = (0.0, 0.0f64);
        for sign in [-1.0, 1.0] {
            let room = |axis: usize| {
                let end = if sign * part.normal[axis] > 0.0 { domain[axis].high } else { domain[axis].low };
                ((end - part.centre[axis]) / part.normal[axis]).abs()
            };
            let length = (0..3).filter(|&axis| part.normal[axis] != 0.0).map(room).fold(reach, f64::min);
            let line = self.line(part.centre, along(part.centre, sign * length, part.normal));
            let rated = line
                .stretches()
                .map(|(label, shares, _)| (shares, self.conductivity(label, line.point(shares.middle()))));
            let beyond = rated.skip_while(|(_, other)| CONTRAST * other >= best);
            let share = beyond.clone().next().map_or(1.0, |(shares, _)| shares.low);
            // Not the first beyond it, which may be a mere film.
            let other = beyond.max_by(|a, b| a.0.width().total_cmp(&b.0.width())).map_or(0.0, |(_, other)| other);
            (thickness, beside) = (thickness + share * length, beside.max(other));
        }
        (thickness < reach && best * thickness > STRONG * beside * across).then_some(part)
    }
}
