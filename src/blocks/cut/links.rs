//! The links between nodes.
//!
//! A link has the resistance of the line between its nodes, which is exact for a flow across layers at any angle. Beside
//! a wall that leaves u free, it conducts by the open share of its face (Papac, Gibou & Ratsch, 2010). A wall that holds u
//! ends it instead, where the line meets the wall (Gibou, Fedkiw, Cheng & Kang, 2002). Both keep the five points of the
//! stencil, and both are exact for a linear u.

use super::block::{CutBlock, Link, Links, Matter, Node, Stand, Strand, Stretch, Tie};
use super::nodes::{CONTRAST, face};
use super::store::{Cover, CutCells};
use super::tracer::{Tracer, unit};
use crate::blocks::mesh::{Cell, Place, Shape, Side};
use crate::case::{Crossing, Part, Section, Wall};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, dot, minus};

/// A face with less of it open is closed. Apertures that differ by no more are the same but for the cells' margins.
const LEAST_APERTURE: f64 = 1e-12;
const SAME_APERTURE: f64 = 1e-4;

/// One end of a link.
#[derive(Clone, Copy)]
struct End<'a> {
    node: &'a Node,
    /// The side of its cell that the link passes, and the middle of the face there.
    side: Side,
    face: Point,
    /// Along the axis, from its centre to the face.
    length: f64,
}

impl End<'_> {
    /// `None` if its face has the node's own label throughout.
    fn parts(&self) -> Option<&[Part]> {
        self.node.faces.as_ref().map(|faces| &faces[self.side.index()].parts[..])
    }
}

impl<const D: usize> CutCells<D> {
    /// For the `block` at a place, as on the uniform mesh of its level.
    pub fn links<'a>(&self, block: &'a CutBlock, place: Place<D>, time: f64) -> &'a Links {
        block.links.get_or_init(|| self.find_links(block, place, time))
    }

    /// Whether a contact, a thin barrier or a thin cutout passes through cells of the block at a place.
    pub fn has_jump(&self, place: Place<D>) -> bool {
        let Some(block) = self.block(place, 0.0) else { return false };
        *block.has_jump.get_or_init(|| {
            let (tracer, links) = (self.tracer(place, 0.0), &self.links(&block, place, 0.0).all);
            block.sections.iter().any(|section| section.is_split)
                || block.sections.iter().any(|section| section.is_cut)
                    && links.iter().flat_map(|link| &link.2.strands).any(|strand| tracer.is_barrier(&strand.stretches))
        })
    }

    fn end<'a>(&self, node: &'a Node, (place, cell): (Place<D>, Cell), side: Side) -> End<'a> {
        let (mut middle, axis) = (node.centre, side.axis);
        let plane = place.index(cell)[axis] + side.end as u32;
        middle[axis] = match plane == 0 || plane == 4 * self.grid.blocks(place.level, axis) {
            true => face(self.interior(place, cell), side)[axis].low,
            // The same point for both cells.
            false => self.beside_plane(place.level, axis, plane),
        };
        End { node, side, face: middle, length: self.grid.widths(place.level)[axis] / 2.0 }
    }

    fn find_links(&self, block: &CutBlock, place: Place<D>, time: f64) -> Links {
        let (tracer, nodes) = (self.tracer(place, time), self.nodes(block, place, time));
        let mut links = Links { places: vec![[0; 6]; Shape::<D>::CELLS], smooth: [u64::MAX; 3], ..Links::default() };
        let [mut walls, mut inherited]: [Vec<(Cell, Wall)>; 2] = Default::default();
        for side in Side::all::<D>() {
            let beyond = self.grid.beyond(place, side).map(|place| (place, self.cover(self.shapes(), place, time)));
            let area = self.grid.area(place.level, side.axis);
            for cell in Cell::all::<D>().filter(|cell| side.end == 1 || cell.touches(side)) {
                let next = cell.beyond(side);
                if !cell.touches(side) && nodes[cell.0].is_clear && nodes[next.0].is_clear {
                    continue;
                }
                let own = self.end(&nodes[cell.0], (place, cell), side);
                let mut join = |other: End<'_>, other_cell: Option<Cell>| {
                    // Always from the lower cell, so that both blocks get the same bits.
                    let (ends, cells) = match side.end {
                        1 => ([own, other], [Some(cell), other_cell]),
                        _ => ([other, own], [other_cell, Some(cell)]),
                    };
                    let (link, ties) = tracer.link(ends, area)?;
                    for (end, (cell, tie)) in cells.into_iter().zip(ties).enumerate() {
                        links.ties.extend(cell.zip(tie).map(|(cell, tie)| Tie { cell, ..tie }));
                        walls.extend(cell.zip(tracer.closed_face([ends[end], ends[1 - end]], area)));
                    }
                    Some(link)
                };
                let link = match &beyond {
                    _ if !cell.touches(side) => {
                        join(self.end(&nodes[next.0], (place, next), side.opposite()), Some(next))
                    }
                    Some((place, cover)) => self.with_node(cover, (*place, next), time, |node| {
                        inherited.extend(
                            node.bequests.iter().filter(|heir| heir.0 == side.opposite()).map(|heir| (cell, heir.1)),
                        );
                        join(self.end(node, (*place, next), side.opposite()), None)
                    }),
                    None => {
                        let node = &tracer.on_the_box(own);
                        let link = join(End { node, side: side.opposite(), length: 0.0, ..own }, None);
                        // The wall's value counts where a conductor meets it.
                        let is_met = own.node.stand == Stand::Conductor && node.label == own.node.label;
                        link.map(|link| Link { opening: if is_met { node.point } else { link.opening }, ..link })
                    }
                };
                links.add(cell, side, link);
            }
        }
        for (cell, node) in Cell::all::<D>().zip(nodes) {
            let is_kept = |wall: &&Wall| node.bequests.iter().all(|heir| heir.1.point != wall.point);
            walls.extend(block.sections[cell.0].walls.iter().filter(is_kept).map(|wall| (cell, *wall)));
            let within = node.bequests.iter().filter(|heir| !cell.touches(heir.0));
            walls.extend(within.map(|&(side, wall)| (cell.beyond(side), wall)));
            if node.stand == Stand::Absent {
                links.smooth.iter_mut().for_each(|smooth| *smooth &= !(1 << cell.0));
            }
        }
        let has_flow = self.case.equation.has_flow();
        for (cell, wall) in walls.into_iter().chain(inherited).filter(|(cell, _)| nodes[cell.0].stand != Stand::Absent)
        {
            let is_met = links.ties.iter().any(|tie| tie.cell == cell && tie.area > 0.0);
            let tie = tracer.tie(cell, &nodes[cell.0], &wall, block.sections[cell.0].is_small && !is_met);
            links.ties.extend((tie.area > 0.0 || has_flow).then_some(tie));
        }
        links
    }

    /// By face, for a `side` of a fine leaf that meets a coarse one, with their `places` in that order. `None` is a plain
    /// link. They are kept with the coarse leaf's `block`, since any surface near them is near that.
    pub fn links_to_coarser<'a>(
        &self,
        block: &'a CutBlock,
        [fine, coarse]: [Place<D>; 2],
        side: Side,
        time: f64,
    ) -> &'a [Option<Link>] {
        let Some(beyond) = self.grid.beyond(fine, side) else { return &[] };
        let sides = block.to_finer[side.index()].get_or_init(Box::default);
        sides[beyond.child_number()].get_or_init(|| {
            let (tracer, nodes, cover) =
                (self.tracer(fine, time), self.nodes(block, coarse, time), self.cover(self.shapes(), fine, time));
            let links = if let Cover::Cut(block) = &cover { Some(self.links(block, fine, time)) } else { None };
            let link = |cell: Cell| {
                self.with_node(&cover, (fine, cell), time, |own| {
                    let (own, next) = (self.end(own, (fine, cell), side), cell.beyond(side));
                    let (node, mut face) = (&nodes[next.in_parent::<D>(beyond.child_number()).0], own.face);
                    face[side.axis] = self.end(node, (beyond, next), side.opposite()).face[side.axis];
                    let other = End { node, side: side.opposite(), face, length: 2.0 * own.length };
                    tracer.across_levels([own, other], links.and_then(|links| links.find(cell, side)))
                })
            };
            side.cells::<D>().map(link).collect()
        })
    }
}

impl Links {
    fn add(&mut self, cell: Cell, side: Side, link: Option<Link>) {
        let Some(link) = link else { return };
        let next = (!cell.touches(side)).then(|| (cell.beyond(side), side.opposite()));
        for (cell, side) in next.into_iter().chain([(cell, side)]) {
            self.places[cell.0][side.index()] = self.all.len() as u16 + 1;
            self.smooth[side.axis] &= !(u64::from(!link.is_straight) << cell.0);
        }
        self.all.push((cell, side, link));
    }
}

impl Tracer<'_> {
    /// The share of an end's face that is open, and the middle of that.
    fn aperture(&self, end: End<'_>) -> (f64, Point) {
        let Some(parts) = end.parts().filter(|parts| parts.iter().any(|part| self.is_cut_out(part.label))) else {
            return (f64::from(end.node.stand != Stand::Absent), end.face);
        };
        let open = parts.iter().filter(|part| !self.is_cut_out(part.label));
        let largest = open.clone().max_by(|a, b| a.share.total_cmp(&b.share));
        (open.map(|part| part.share).sum(), largest.map_or(end.face, |part| part.centre))
    }

    /// A node for the wall of the box at the face of an `end`.
    fn on_the_box(&self, end: End<'_>) -> Node {
        let ((aperture, opening), label) = (self.aperture(end), self.line(end.face, end.face).first);
        let mut node = Node::plain(end.face, label, aperture < LEAST_APERTURE);
        if self.is_cut_out(label) && node.stand != Stand::Absent {
            node = Node { stand: Stand::Outside, point: opening, label: self.line(opening, opening).first, ..node };
        }
        let layer = end.parts().into_iter().flatten().find(|part| part.label == end.node.label);
        if let Some(layer) = layer.filter(|_| end.node.stand == Stand::Conductor) {
            node = Node { point: layer.centre, label: layer.label, ..node };
        }
        let mirrored = |faces: &[Section]| faces.iter().map(|_| faces[end.side.index()].clone()).collect();
        Node { faces: end.node.faces.as_deref().map(mirrored), is_clear: end.node.is_clear, ..node }
    }

    /// The wall that lies on the face itself, where that is open on the side of the first end and not on the other's.
    fn closed_face(&self, [own, other]: [End<'_>; 2], area: f64) -> Option<Wall> {
        let (aperture, point) = self.aperture(own);
        let closed = Some(aperture - self.aperture(other).0).filter(|&closed| closed > SAME_APERTURE)?;
        let labels = other.parts().into_iter().flatten().map(|part| part.label).chain([other.node.label]);
        let cutout = labels.into_iter().find(|&label| self.is_cut_out(label))?;
        let open =
            Some(self.line(point, point).first).filter(|&label| !self.is_cut_out(label)).unwrap_or(own.node.label);
        Some(Wall {
            labels: [open, cutout],
            area: closed * area,
            point,
            normal: unit(own.side.axis).map(|n| own.side.sign() * n),
        })
    }

    /// `None` if it is plain. Otherwise also the tie that takes its place at each end. `area` is that of the face.
    fn link(&self, ends: [End<'_>; 2], area: f64) -> Option<(Link, [Option<Tie>; 2])> {
        if ends.iter().all(|end| end.node.is_clear) && ends[0].node.label == ends[1].node.label {
            return None;
        }
        let (axis, stands) = (ends[0].side.axis, ends.map(|end| end.node.stand));
        let apertures = ends.map(|end| self.aperture(end));
        let narrower = usize::from(apertures[1].0 < apertures[0].0);
        let (aperture, opening) = apertures[narrower];
        let (mut link, mut ties) = (Link { strands: Vec::new(), aperture, opening, is_straight: false }, [None, None]);
        let mut line = None;
        for (k, [own, other]) in [ends, [ends[1], ends[0]]].into_iter().enumerate() {
            if own.node.stand != Stand::Centre || line.is_some() {
                continue;
            }
            let legs = [(own.node.centre, own.face, own.length), (other.face, other.node.centre, other.length)];
            match self.up_to_a_wall(legs, axis) {
                (stretches, None) => line = Some(stretches).filter(|_| other.node.stand == Stand::Centre),
                (stretches, Some(hit)) if self.holds_u(hit.labels, hit.point) => {
                    ties[k] = Some(self.ended(stretches, &hit, axis, area))
                }
                _ => {}
            }
        }
        let closed = ends[narrower].parts().into_iter().flatten().filter(|part| self.is_cut_out(part.label));
        let held: f64 = closed
            .filter(|part| self.holds_u([ends[0].node.label, part.label], part.centre))
            .map(|part| part.share)
            .sum();
        match line {
            Some(stretches) => {
                link.is_straight = stretches.iter().all(|stretch| stretch.matter == stretches[0].matter);
                if link.is_straight && aperture == 1.0 {
                    return None;
                }
                link.opening = if held > 0.0 && aperture < LEAST_APERTURE { ends[0].face } else { opening };
                link.strands.push(Strand { section: aperture + held, direction: unit(axis), stretches });
            }
            None if stands == [Stand::Absent; 2] => return None,
            None if aperture < LEAST_APERTURE || self.is_barred(ends) => link.aperture = 0.0,
            None if ties.iter().any(Option::is_some) || stands == [Stand::Outside; 2] && held > 0.0 => {}
            None => link.strands = self.strands(ends, aperture, opening),
        }
        Some((link, ties))
    }

    /// The link from a fine cell to a coarse one, given the fine cell's `uniform` link.
    fn across_levels(&self, ends: [End<'_>; 2], uniform: Option<&Link>) -> Option<Link> {
        let (aperture, opening) = uniform.map_or((1.0, ends[0].face), |link| (link.aperture, link.opening));
        let mut link = Link { strands: Vec::new(), aperture, opening, is_straight: false };
        if ends.iter().any(|end| end.node.stand == Stand::Absent) || self.is_barred(ends) {
            return Some(Link { aperture: 0.0, ..link });
        }
        let section = match uniform.map(|link| &link.strands[..]) {
            Some([]) => return Some(link),
            Some([strand]) if ends[0].node.stand == Stand::Centre => strand.section.max(aperture),
            _ => aperture,
        };
        link.strands = self.strands(ends, section, opening);
        let stretches = &link.strands[0].stretches;
        link.is_straight = ends.iter().all(|end| end.node.stand == Stand::Centre)
            && (section - 1.0).abs() < SAME_APERTURE
            && stretches.iter().all(|stretch| stretch.matter == stretches[0].matter);
        (uniform.is_some() || !link.is_straight).then_some(link)
    }

    /// Whether some stretches hold a contact, or a material that conducts far worse than those at both ends.
    fn is_barrier(&self, stretches: &[Stretch]) -> bool {
        let rated = stretches.iter().map(|stretch| match stretch.matter {
            Matter::Material(label) => self.conductivity(label, stretch.point),
            Matter::Contact(_) => 0.0,
        });
        let ends = rated.clone().take(1).chain(rated.clone().next_back()).fold(f64::INFINITY, f64::min);
        rated.into_iter().any(|own| CONTRAST * own < ends)
    }

    /// Whether a thin cutout lies between the nodes. One that the way only grazes is left through a wall that faces back.
    fn is_barred(&self, [a, b]: [End<'_>; 2]) -> bool {
        let shifted = along(b.node.point, 1.0, minus(a.face, b.face));
        let pierces = |pair: &[Crossing]| {
            self.is_cut_out(pair[0].label)
                && (a.node.is_split || b.node.is_split || dot(pair[0].normal, pair[1].normal) > 0.0)
        };
        !self.around.shapes.cutouts.is_empty() && self.line(a.node.point, shifted).crossings.windows(2).any(pierces)
    }

    /// Those of a link whose nodes are not two centres in line. So much of the face conducts, around the `opening`.
    fn strands(&self, ends: [End<'_>; 2], section: f64, opening: Point) -> Vec<Strand> {
        let (axis, length) = (ends[0].side.axis, ends[0].length + ends[1].length);
        if let Some(k) = (0..2).find(|&k| ends[k].node.stand == Stand::Conductor) {
            let (layer, other) = (ends[k].node, ends[1 - k].node);
            let best = self.conductivity(layer.label, layer.point);
            let conducts = |label: u32| CONTRAST * self.conductivity(label, layer.point) >= best;
            // The fine cell's face, where the two differ.
            let parts = ends[0].parts().or(ends[1].parts().filter(|_| ends[1].length <= ends[0].length));
            let whole = [Part { label: ends[0].node.label, share: 1.0, centre: opening, normal: [0.0; 3] }];
            let parts = parts.or(ends[k].parts().filter(|_| !conducts(whole[0].label))).unwrap_or(&whole);
            if conducts(other.label) && parts.iter().any(|part| conducts(part.label)) {
                let strand = |part: &Part| {
                    let stretches = vec![Stretch { matter: Matter::Material(part.label), length, point: part.centre }];
                    Strand { section: part.share, direction: unit(axis), stretches }
                };
                return parts.iter().filter(|part| !self.is_cut_out(part.label)).map(strand).collect();
            }
            if let Some(strand) = self.onto_layer(layer, other, conducts).filter(|_| ends[0].face == ends[1].face) {
                return vec![Strand { section: section * layer.normal[axis].abs(), ..strand }];
            }
        }
        let mut stretches = Vec::new();
        let [first, second] = ends.map(|end| std::array::from_fn(|k| if k == axis { end.face[k] } else { opening[k] }));
        self.detour([ends[0].node.point, first], (ends[0].length, axis), ends[0].node.label, &mut stretches);
        self.detour([second, ends[1].node.point], (ends[1].length, axis), ends[1].node.label, &mut stretches);
        stretches.retain(|stretch| stretch.length > 0.0);
        vec![Strand { section, direction: unit(axis), stretches }]
    }

    /// The shortest way from a node to a conducting `layer`, if there is one along the layer's normal.
    fn onto_layer(&self, layer: &Node, from: &Node, conducts: impl Fn(u32) -> bool) -> Option<Strand> {
        // A curved layer may lie beyond the plane through its node.
        const BEYOND: f64 = 1.5;
        let distance = dot(minus(layer.point, from.point), layer.normal);
        let (line, mut stretches) =
            (self.line(from.point, along(from.point, BEYOND * distance, layer.normal)), Vec::new());
        let (at, ..) = self.follow(&line, (BEYOND * distance.abs(), layer.normal), conducts, &mut stretches)?;
        let within = Interval { low: BEYOND * at, high: 1.0 }.width().max(0.0) * distance.abs();
        stretches.push(Stretch { matter: Matter::Material(layer.label), length: within, point: layer.point });
        (at > 0.0).then_some(Strand { section: 0.0, direction: layer.normal, stretches })
    }
}
