//! Where materials meet, u has a kink that no mesh resolves, and that the conductances already account for.
//!
//! Between two cell centres u is linear in the resistance along the way, not in the distance. So the second difference
//! is taken of the flows there, and a probe is placed by its resistance from the centres around it.

use std::array::from_fn;

use super::Operator;
use super::halves::Half;
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Forest, Place, Side};
use crate::case::{Coefficient, Rule, Shape, Survey};
use crate::expr::Interval;
use crate::geometry::Coordinates;

impl<const D: usize> Operator<D> {
    /// In place of the indicator `curvature`, if the diffusion or a layer of source ends in a leaf or beside it.
    /// Parents must hold the means of their children.
    pub fn curvature_of_flows(&self, forest: &Forest<D>, u: &[f64], leaf: u32) -> Option<f64> {
        let (equation, place, links) = (&self.case.equation, forest.place(leaf), forest.links(leaf));
        let (inner, widths) = (self.medium(forest, &[]).extent(place, Cell(0), 4), forest.grid.widths(place.level));
        let around: [Interval; D] = from_fn(|axis| Interval {
            low: (inner[axis].low - widths[axis]).max(forest.grid.lower[axis]),
            high: (inner[axis].high + widths[axis]).min(forest.grid.upper[axis]),
        });
        let is_layered = equation.source_layers().is_some_and(|layers| layers.plane_through(&around).is_some());
        let is_cut = |along: &Coefficient| along.survey(self.time).is_some_and(|survey| survey.is_cut(&around));
        (is_layered || equation.diffusion.iter().any(is_cut)).then_some(())?;

        let mut largest = 0.0f64;
        for cell in Cell::all::<D>() {
            let rows = self.rows.reader().cell(tile::<D>(self.slots.of(leaf), cell.tile()), cell.lane());
            let own = u[cell.of::<D>(leaf)];
            // The inflow through a side, and its conductance.
            let link = |side: Side| match cell.touches(side) {
                true if links.coarser.has(side) => None,
                true if links.walls.has(side) => self.walls.find(leaf, cell, side).map(|face| {
                    let inflow = face.conductance * (face.value(own) - own);
                    [inflow, face.conductance / 2.0]
                }),
                touches => {
                    let next = u[cell.beyond(side).of::<D>(if touches { links.beyond(side) } else { leaf })];
                    Some([next - own, 1.0].map(|factor| factor * rows.sides[side.axis][side.end]))
                }
            };
            for axis in 0..D {
                if let [Some([a, first]), Some([b, second])] = [0, 1].map(|end| link(Side { axis, end })) {
                    let conductance = first.sqrt() * second.sqrt();
                    largest = largest.max((a + b).abs() / (8.0 * conductance));
                }
            }
        }
        Some(largest)
    }

    /// In place of the indicator `curvature`, for the cells of a leaf that are tied to a cutout. It is their net
    /// diffusive inflow, h² ∇²u, which shows a boundary layer however thin.
    pub fn curvature_at_cutouts(&self, forest: &Forest<D>, u: &[f64], leaf: u32) -> f64 {
        let (links, faces, mut largest) = (forest.links(leaf), self.walls.cut_in(leaf), 0.0f64);
        for cell in faces.iter().filter(|face| face.is_telling).map(|face| face.cell) {
            let (index, own) = (tile::<D>(self.slots.of(leaf), cell.tile()), u[cell.of::<D>(leaf)]);
            let (rows, flows) = (
                self.rows.reader().cell(index, cell.lane()),
                self.flows.as_ref().map(|flows| flows.reader().cell(index, cell.lane())),
            );
            let mut elsewhere = links.walls.union(links.coarser).union(links.finer).iter();
            if elsewhere.any(|side| cell.touches(side) && rows.sides[side.axis][side.end] != 0.0) {
                continue;
            }
            let of_links = Side::all::<D>().map(|side| {
                let conductance = rows.sides[side.axis][side.end]
                    + flows.map_or(0.0, |flows| flows.sides[side.axis][side.end].min(0.0));
                let next = u[cell.beyond(side).of::<D>(if cell.touches(side) { links.beyond(side) } else { leaf })];
                [conductance * (next - own), conductance]
            });
            let of_ties = faces
                .iter()
                .filter(|face| face.cell == cell)
                .map(|face| [face.conductance * (face.value(own) - own), face.coupling()[0]]);
            let [net, diagonal] =
                of_links.chain(of_ties).fold([0.0; 2], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]]);
            largest = largest.max(if diagonal > 0.0 { (net / diagonal).abs() * D as f64 / 4.0 } else { 0.0 });
        }
        largest
    }

    /// The `suspect` cells in which the diffusion jumps between the centres that their children would have.
    pub fn kinked_cells(&self, forest: &Forest<D>, suspect: impl Fn(usize) -> bool) -> Vec<usize> {
        let (medium, mut found) = (self.medium(forest, &[]), Vec::new());
        let surveys = medium.mixing_surveys();
        let is_cut = |extent: [Interval; D]| surveys.iter().any(|survey| survey.is_cut(&extent));
        let middle = |own: Interval| Interval { low: own.low + own.width() / 4.0, high: own.high - own.width() / 4.0 };
        for &leaf in forest.leaves().iter().filter(|_| !surveys.is_empty()) {
            let (place, suspects) = (forest.place(leaf), Cell::all::<D>().filter(|cell| suspect(cell.of::<D>(leaf))));
            if suspects.clone().next().is_some() && is_cut(medium.extent(place, Cell(0), 4)) {
                let kinked = suspects.filter(|&cell| is_cut(medium.extent(place, cell, 1).map(middle)));
                found.extend(kinked.map(|cell| cell.of::<D>(leaf)));
            }
        }
        found
    }

    /// The cells whose second differences, taken within their leaf, span a plane where the diffusion jumps.
    pub fn cells_beside_planes(&self, forest: &Forest<D>) -> Vec<usize> {
        let (medium, mut found) = (self.medium(forest, &[]), Vec::new());
        let surveys = medium.mixing_surveys();
        let is_cut = |extent: [Interval; D]| surveys.iter().any(|survey| survey.plane_through(&extent).is_some());
        for &leaf in forest.leaves().iter().filter(|_| !surveys.is_empty()) {
            let place = forest.place(leaf);
            let first = |cell: Cell| (0..D).fold(cell, |first, axis| first.with(axis, cell.along(axis) / 2));
            if is_cut(medium.extent(place, Cell(0), 4)) {
                let beside = Cell::all::<D>().filter(|&cell| is_cut(medium.extent(place, first(cell), 3)));
                found.extend(beside.map(|cell| cell.of::<D>(leaf)));
            }
        }
        found
    }

    /// The point at which linear interpolation between the cells of `level` gives u at `point`.
    pub fn by_resistance(&self, forest: &Forest<D>, level: u32, point: [f64; D]) -> [f64; D] {
        from_fn(|axis| self.along(forest, level, point, axis).unwrap_or(point[axis]))
    }

    fn along(&self, forest: &Forest<D>, level: u32, point: [f64; D], axis: usize) -> Option<f64> {
        let (grid, equation) = (&forest.grid, &self.case.equation);
        let (diffusion, medium) = (&equation.diffusion[axis], self.medium(forest, &[]));
        let survey = diffusion.survey(self.time).filter(|survey| medium.may_mix(survey));
        (!diffusion.varies_with_state() && (survey.is_some() || equation.source_layers().is_some())).then_some(())?;
        let index: [u32; D] = from_fn(|k| (grid.position(level, point)[k] as u32).min(4 * grid.blocks(level, k) - 1));
        let place = Place { level, at: index.map(|index| index / 4) };
        let cell = (0..D).fold(Cell(0), |cell, k| cell.with(k, index[k] as usize % 4));
        let own = medium.extent(place, cell, 1)[axis];

        let around = from_fn::<_, D, _>(|k| {
            let [low, high] = [index[k].saturating_sub(1), (index[k] + 2).min(4 * grid.blocks(level, k))];
            Interval { low: grid.plane(level, k, low), high: grid.plane(level, k, high) }
        });
        let is_uniform =
            |survey: &Survey| survey.mean_of_layers(&around, axis, Coordinates::Cartesian).is_some_and(|[a, b]| a == b);
        if !grid.periodic[axis] && equation.source_layers().is_none() && survey.as_deref().is_some_and(is_uniform) {
            return None;
        }
        // Along the line through the point, from the cell's lower face.
        let resistance = |high: f64| {
            let line: [Interval; D] =
                from_fn(|k| if k == axis { Interval { high, ..own } } else { Interval::point(point[k]) });
            let rule = Rule::new(survey.as_deref().as_slice(), &Shape::of_box(&line), D, Coordinates::Cartesian);
            Some((high - own.low) / rule.mean_in_series(&diffusion.at(&rule.points, self.time).ok()?, axis))
        };
        let half =
            |place, cell, end| Some(medium.resistivities(axis, &[Half::between(place, cell, end, [0.0; 2])]).ok()?[0]);
        let halves = [half(place, cell, 0)?, half(place, cell, 1)?];
        let beyond_node = resistance(point[axis])? / resistance(own.high)? * (halves[0] + halves[1]) - halves[0];
        let side = Side { axis, end: usize::from(beyond_node > 0.0) };
        // The next value stands a cell away, or half a cell away on a wall.
        let (next, distance) = match if cell.touches(side) { grid.beyond(place, side) } else { Some(place) } {
            Some(place) => (half(place, cell.beyond(side), 1 - side.end)?, own.width()),
            None => (0.0, own.width() / 2.0),
        };
        Some(own.middle() + distance * beyond_node / (halves[side.end] + next)).filter(|at| at.is_finite())
    }
}
