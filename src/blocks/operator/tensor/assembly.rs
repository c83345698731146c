//! The terms of some leaves, from the vertices of each. Both leaves at a vertex work it out, to the same bits.

use std::array;
use std::ops::Range;
use std::sync::Arc;

use super::conductivity::{Part, Tensor, relative_laminate};
use super::layers::Layers;
use super::plain;
use super::stiffness::{Node, Stiffness};
use super::sums::{Sums, TwoPoint};
use super::terms::Terms;
use super::ties::{Interface, interfaces};
use super::vertex::{Link, Member, gather};
use crate::blocks::mesh::{Cell, NULL_BLOCK, Shape, Side, offsets};
use crate::blocks::operator::halves::Half;
use crate::blocks::operator::medium::Medium;
use crate::blocks::operator::walls::Walls;
use crate::case::{Result, Survey};
use crate::expr::{Interval, Points};

/// Tensors at the two ends of a periodic axis that differ by less than this share are the same.
const SAME: f64 = 1e-9;

struct Vertex {
    links: Range<usize>,
    /// Its first point among those where the tensor is taken.
    point: usize,
    /// Where materials meet, and the tensor is taken in each of these. Elsewhere empty.
    members: Range<usize>,
}

/// The vertices of a batch of leaves, so that the coefficients are evaluated for all at once.
struct Batch<'a, const D: usize> {
    medium: &'a Medium<'a, D>,
    /// Of the entries of the tensor that have edges.
    surveys: Vec<Arc<Survey>>,
    source_layers: Option<Arc<Survey>>,
    members: Vec<Member>,
    /// Of each member.
    layers: Vec<Layers<D>>,
    links: Vec<Link>,
    vertices: Vec<Vertex>,
    /// Each with its point. Where materials meet there are none.
    ties: Vec<(Interface, usize)>,
    points: Points,
}

pub fn assemble<const D: usize>(
    medium: &Medium<'_, D>,
    walls: &Walls,
    two_point: TwoPoint<'_, D>,
    leaves: &[u32],
) -> Result<Vec<Terms>> {
    let (forest, mut batch) = (medium.forest, Batch::new(medium));
    let mut plans = Vec::with_capacity(leaves.len());
    for &leaf in leaves {
        let around: Vec<u32> = offsets().map(|offset| forest.adjacent(leaf, offset)).collect();
        let (first_vertex, first_point) = (batch.vertices.len(), batch.points.len());
        batch.add(leaf, &around)?;
        plans.push((around, first_vertex..batch.vertices.len(), first_point..batch.points.len()));
    }
    batch.points = medium.conducting(batch.points);
    let tensors = medium.case.equation.tensors::<D>(&batch.points, medium.time)?;
    let (mut stiffness, mut all) = (Stiffness::default(), Vec::with_capacity(leaves.len()));
    let mut rows = vec![Vec::new(); Shape::<D>::CELLS];
    for (&leaf, (around, vertices, points)) in leaves.iter().zip(plans) {
        if vertices.is_empty() {
            let terms = plain::terms(forest, two_point, (leaf, &around), &tensors[points]);
            let same = all.last().map(|last: &Terms| last.columns.clone()).filter(|last| *last == terms.columns);
            all.push(Terms { columns: same.unwrap_or(terms.columns), ..terms });
            continue;
        }
        let mut sums = Sums { terms: Terms::among(leaf, forest.touching(leaf)), rows: &mut rows };
        for vertex in &batch.vertices[vertices] {
            batch.weigh(vertex, &tensors[vertex.point..], walls, &sums.terms, &mut stiffness)?;
            sums.add(&batch.links[vertex.links.clone()], walls, &mut stiffness);
        }
        for &(interface, point) in batch.ties.iter().filter(|(_, point)| points.contains(point)) {
            let metric = medium.case.domain.metric(batch.points.coordinates[0][point]);
            interface.ties(forest, &tensors[point], metric, |stiffness, cells, factors| {
                sums.add_square(stiffness, cells, factors)
            });
        }
        sums.subtract(forest, walls, two_point);
        all.push(sums.finish::<D>());
    }
    Ok(all)
}

impl<'a, const D: usize> Batch<'a, D> {
    fn new(medium: &'a Medium<'a, D>) -> Self {
        let (surveys, source_layers) = (medium.mixing_surveys(), medium.case.equation.source_layers());
        let (members, layers, links, vertices, ties, points) = Default::default();
        Self { medium, surveys, source_layers, members, layers, links, vertices, ties, points }
    }

    /// Whether materials may meet in a box, or a layer of source may have moved the place that a value stands for.
    fn is_cut(&self, centre: [f64; D], reach: [[f64; D]; 2]) -> bool {
        let grid = &self.medium.forest.grid;
        let extent: [Interval; D] = array::from_fn(|axis| Interval {
            low: (centre[axis] - reach[0][axis]).max(grid.lower[axis]),
            high: (centre[axis] + reach[1][axis]).min(grid.upper[axis]),
        });
        self.surveys.iter().any(|survey| survey.is_cut(&extent))
            || self.source_layers.as_ref().is_some_and(|layers| layers.plane_through(&extent).is_some())
    }

    /// Whether the material changes at a vertex where the ends of periodic axes meet.
    fn is_cut_at_seam(&self, at: [f64; D], u: f64) -> Result<bool> {
        let (Medium { case, time, .. }, grid) = (self.medium, &self.medium.forest.grid);
        let twin: [f64; D] = array::from_fn(|axis| {
            if grid.periodic[axis] && at[axis] == grid.lower[axis] { grid.upper[axis] } else { at[axis] }
        });
        if twin == at
            || case.equation.diffusion_entries().all(|entry| entry.constant().is_some()) && self.source_layers.is_none()
        {
            return Ok(false);
        }
        let points = self.medium.with_u([at, twin].into_iter().collect(), [u; 2].into_iter());
        let tensors = case.equation.tensors::<D>(&self.medium.conducting(points), *time)?;
        let (trace, [own, other]) =
            ((0..D).map(|axis| tensors[0][axis][axis]).sum::<f64>(), [0, 1].map(|k| tensors[k].as_flattened()));
        Ok(!self.surveys.is_empty()
            || self.source_layers.is_some()
            || own.iter().zip(other).any(|(a, b)| (a - b).abs() > SAME * trace))
    }

    fn add_point(&mut self, point: [f64; D], u: f64) {
        self.points.push(&point);
        self.points.u.extend(Some(u).filter(|_| self.medium.has_u()));
    }

    /// A plain leaf gets only its points.
    fn add(&mut self, leaf: u32, around: &[u32]) -> Result<()> {
        let (medium, forest) = (self.medium, self.medium.forest);
        let (grid, place, domain) = (&forest.grid, forest.place(leaf), &medium.case.domain);
        let planes: [[f64; 5]; D] = array::from_fn(|axis| {
            let count = if grid.periodic[axis] { 4 * grid.blocks(place.level, axis) } else { u32::MAX };
            array::from_fn(|k| grid.plane(place.level, axis, (4 * place.at[axis] + k as u32) % count))
        });
        let levels = around.iter().filter(|&&block| block != NULL_BLOCK).map(|&block| forest.links(block).level);
        let (widths, widest) = (grid.widths(place.level), grid.widths(levels.min().unwrap_or(1).into()));
        let may_be_cut =
            self.is_cut(planes.map(|planes| planes[2]), [array::from_fn(|axis| 2.0 * widths[axis] + widest[axis]); 2]);
        let is_on_seam =
            (0..D).any(|axis| grid.periodic[axis] && [0, 4].map(|k| planes[axis][k]).contains(&grid.lower[axis]));
        let is_alike = |&block: &u32| forest.is_leaf(block) && u32::from(forest.links(block).level) == place.level;
        let is_plain = around.iter().all(is_alike) && !(may_be_cut || is_on_seam || domain.is_radial());

        for number in 0..5u32.pow(D as u32) {
            let vertex: [u32; D] = array::from_fn(|axis| number / 5u32.pow(axis as u32) % 5);
            let at = array::from_fn(|axis| planes[axis][vertex[axis] as usize]);
            if is_plain {
                let orthants = 0..if medium.has_u() { Shape::<D>::CHILDREN } else { 0 };
                let cells = orthants.filter_map(|orthant| forest.cell_at(leaf, around, vertex, orthant));
                self.add_point(at, cells.map(|(leaf, cell)| medium.u(leaf, cell) / Shape::<D>::CHILDREN as f64).sum());
                continue;
            }
            let metric = |leaf, cell, side| match domain.is_radial() {
                true => domain.metric(grid.face(forest.place(leaf), cell, side)[0]),
                false => 1.0,
            };
            let (first_member, first_link) = (self.members.len(), self.links.len());
            gather(forest, (leaf, around, vertex), metric, &mut self.members, &mut self.links);
            if self.members.len() > first_member {
                self.add_vertex(at, first_member, first_link, may_be_cut)?;
            }
        }
        interfaces(forest, leaf).for_each(|interface| self.add_ties(interface));
        Ok(())
    }

    fn add_ties(&mut self, interface @ Interface { fine, side }: Interface) {
        let (medium, forest) = (self.medium, self.medium.forest);
        let (place, cells) = (forest.place(fine), side.cells::<D>());
        let (mut centre, widths) =
            (medium.extent(place, Cell(0), 4).map(Interval::middle), forest.grid.widths(place.level));
        centre[side.axis] += 1.5 * side.sign() * widths[side.axis];
        let reach = array::from_fn(|axis| widths[axis] * if axis == side.axis { 2.5 } else { 4.0 });
        let is_on_seam = forest.grid.is_last(place, side);
        let has_edges = !self.surveys.is_empty() || self.source_layers.is_some();
        if !(has_edges && (is_on_seam || self.is_cut(centre, [reach; 2]))) {
            self.ties.push((interface, self.points.len()));
            self.add_point(centre, cells.map(|cell| medium.u(fine, cell)).sum::<f64>() / Shape::<D>::FACES as f64);
        }
    }

    /// A smooth tensor is taken at the mean of the cells' centres, which is where the mean gradient is right.
    fn add_vertex(&mut self, at: [f64; D], first_member: usize, first_link: usize, may_be_cut: bool) -> Result<()> {
        let (medium, forest, grid) = (self.medium, self.medium.forest, &self.medium.forest.grid);
        let volume: f64 = self.members[first_member..].iter().map(|member| member.volume).sum();
        let (mut offset, mut reach, mut u) = ([0.0; D], [[0.0f64; D]; 2], 0.0);
        for member in &self.members[first_member..] {
            let (share, widths) = (member.volume / volume, grid.widths(forest.links(member.leaf).level.into()));
            for axis in 0..D {
                let side = Side { axis, end: member.orthant >> axis & 1 };
                offset[axis] += side.sign() * share * widths[axis] / 2.0;
                reach[side.end][axis] = reach[side.end][axis].max(widths[axis]);
            }
            u += share * medium.u(member.leaf, member.cell);
        }
        let point = self.points.len();
        if may_be_cut && self.is_cut(at, reach) || self.is_cut_at_seam(at, u)? {
            for turn in first_member..self.members.len() {
                let Member { leaf, cell, orthant, .. } = self.members[turn];
                let layers = Layers::new(&self.surveys, medium.extent(forest.place(leaf), cell, 1), orthant);
                layers.points().for_each(|point| self.add_point(point, u));
                self.layers.push(layers);
            }
        } else {
            let is_below = |axis: usize| at[axis] == grid.lower[axis] && offset[axis] < 0.0;
            self.add_point(
                array::from_fn(|axis| if is_below(axis) { grid.upper[axis] } else { at[axis] } + offset[axis]),
                u,
            );
            self.members.truncate(first_member);
        }
        self.vertices.push(Vertex {
            links: first_link..self.links.len(),
            point,
            members: first_member..self.members.len(),
        });
        Ok(())
    }

    /// For each cell beyond a link, or for the wall, the conductivity of the two half cells in series.
    fn in_series(&self, link: &Link) -> Result<Vec<f64>> {
        let (medium, forest, Side { axis, end }) = (self.medium, self.medium.forest, link.side);
        let ((cells, width), own) = (link.far_cells(forest), medium.u(link.leaf, link.cell));
        let beyond = cells.clone().next().map_or(own, |(leaf, cell)| medium.u(leaf, cell));
        let half = |leaf, cell, end| Half::between(forest.place(leaf), cell, end, [own, beyond]);
        let halves: Vec<_> = [half(link.leaf, link.cell, end)]
            .into_iter()
            .chain(cells.map(|(leaf, cell)| half(leaf, cell, 1 - end)))
            .collect();
        Ok(match &medium.resistivities(axis, &halves)?[..] {
            [near, far @ ..] if !far.is_empty() => far.iter().map(|far| (1.0 + width) / (near + width * far)).collect(),
            alone => alone.iter().map(|near| 1.0 / near).collect(),
        })
    }

    fn weigh(
        &self,
        vertex: &Vertex,
        tensors: &[Tensor<D>],
        walls: &Walls,
        terms: &Terms,
        stiffness: &mut Stiffness,
    ) -> Result<()> {
        let (forest, links) = (self.medium.forest, &self.links[vertex.links.clone()]);
        let mut in_series = Vec::new();
        if vertex.members.is_empty() {
            stiffness.start(links, std::iter::repeat(1.0), &tensors[0]);
        } else {
            let (mut parts, mut tensors) = ([Part::EMPTY; 8], tensors.iter().copied());
            for (member, layers) in vertex.members.clone().map(|turn| (self.members[turn], &self.layers[turn])) {
                parts[member.orthant] = layers.part(&mut tensors, member.volume);
            }
            in_series = links.iter().map(|link| self.in_series(link)).collect::<Result<_>>()?;
            let means = in_series.iter().map(|all| all.iter().sum::<f64>() / all.len() as f64);
            stiffness.start(links, means, &relative_laminate(parts));
        }
        for (turn, link) in links.iter().enumerate() {
            let (Link { leaf, cell, side, volume }, (cells, width)) = (*link, link.far_cells(forest));
            let half = forest.grid.widths(forest.links(leaf).level.into())[side.axis] / 2.0;
            let factor = side.sign() / (half * (1.0 + width));
            stiffness.add_difference(turn, Node::Cell(terms.near(leaf, cell)), -factor);
            // Fine cells count in their mean by their conductances, as in the two-point flux.
            let own = in_series.get(turn).filter(|all| all.iter().sum::<f64>() > 0.0);
            let conductances = cells.clone().enumerate().map(|(k, (leaf, cell))| {
                let area = if width < 1.0 { self.medium.area(forest.place(leaf), cell, side.opposite()) } else { 1.0 };
                area * own.map_or(1.0, |all| all[k])
            });
            let total: f64 = conductances.clone().sum();
            for ((leaf, cell), conductance) in cells.zip(conductances) {
                stiffness.add_difference(turn, Node::Cell(terms.near(leaf, cell)), factor * (conductance / total));
            }
            let Some(face) = (width == 0.0).then(|| walls.find(leaf, cell, side)).flatten() else { continue };
            stiffness.add_difference(turn, Node::Wall(turn), factor);
            if let Some([transfer, flux]) = face.exterior {
                stiffness.eliminate(turn, transfer * volume * half, side.sign() * flux * volume);
            }
        }
        Ok(())
    }
}
