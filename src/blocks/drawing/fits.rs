//! u at the points of a frame that lie on or beside a cutout, as weighted sums over open cells and walls.
//!
//! Each is the value of a plane through the samples near it. Their weights depend on the point alone, so two leaves of
//! one level agree on a point that they share.

use std::array::from_fn;

use super::cube::{Spot, solve};
use crate::blocks::cut::Stand;
use crate::blocks::mesh::{Cell, Forest, Side};
use crate::blocks::operator::Operator;
use crate::case::Nearby;
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, dot, minus, padded};

/// In cells. It is just over the diagonal of a cube, so a point always reaches its own cell.
const REACH: f64 = 1.75;

/// A sample's weight falls as the square of its distance in cells, from this distance on.
const NEAR: f64 = 0.1;

/// At a point on a wall, the wall's own samples count this many times, so that a given value shows as given.
const OWN_WALL: f64 = 300.0;

/// If those differ by less than this share of what the plane adds, the wall has one value, and so has the point.
const LEVEL: f64 = 1e-6;

/// The share of the weights that holds a slope at zero where the samples say nothing of it.
const RIDGE: f64 = 1e-6;

/// Walls whose normals have a smaller cosine may be the two sides of something thin.
const OPPOSED: f64 = -0.3;

/// A line of sight starts this share of a cell off its wall, and ends this share of its length before a sample.
const CLEARANCE: f64 = 1e-3;

/// Where a leaf has a value.
#[derive(Clone, Copy)]
pub enum Source {
    Cell(u8),
    /// On a wall of the box.
    Face(u8, Side),
    /// On a cutout, by its place among the leaf's ties.
    Tie(u32),
}

struct Sample {
    /// In cells from the leaf's lowest corner.
    at: Point,
    /// The leaf, by its place among those that touch.
    source: (u8, Source),
    /// Whether it is the value at its point. The others serve only where there are none such.
    is_exact: bool,
}

#[derive(Default)]
pub struct Fits {
    sources: Vec<(u8, Source)>,
    /// Places in `sources` with their weights, point by point.
    terms: Vec<(u32, f32)>,
    /// For each point, how many terms it has, and how many of those, which come first, are on its own wall.
    counts: Vec<[u16; 2]>,
}

/// The samples around one leaf.
struct Neighbourhood<'a> {
    samples: Vec<Sample>,
    /// The pieces of the walls that may hide a sample.
    walls: Vec<Spot>,
    cutouts: Nearby<'a>,
    origin: Point,
    widths: Point,
}

impl Sample {
    fn shares_a_wall_with(&self, spot: Spot) -> bool {
        match self.source.1 {
            Source::Cell(_) => false,
            Source::Face(_, side) => (self.at[side.axis] - spot.at[side.axis]).abs() < CLEARANCE,
            Source::Tie(_) => spot.normal != [0.0; 3],
        }
    }
}

impl Fits {
    /// For some `spots` of a leaf, from the leaves that are `touching` it.
    pub fn new<const D: usize>(
        operator: &Operator<D>,
        forest: &Forest<D>,
        (leaf, touching): (u32, &[u32]),
        spots: &[Spot],
    ) -> Self {
        let (around, mut fits) = (Neighbourhood::new(operator, forest, leaf, touching), Self::default());
        let mut places = vec![None; around.samples.len()];
        for &spot in spots {
            let mut weights = around.weights(spot);
            let is_own = |&(sample, _): &(usize, f64)| around.samples[sample].shares_a_wall_with(spot);
            weights.sort_by_key(|term| !is_own(term));
            fits.counts.push([weights.len(), weights.partition_point(is_own)].map(|count| count as u16));
            for (sample, weight) in weights {
                let place = *places[sample].get_or_insert_with(|| {
                    fits.sources.push(around.samples[sample].source);
                    fits.sources.len() as u32 - 1
                });
                fits.terms.push((place, weight as f32));
            }
        }
        fits.terms.shrink_to_fit();
        fits
    }

    /// At each spot. `read` is given a leaf by its place among those that touch.
    pub fn values(&self, read: impl Fn(usize, Source) -> f64) -> impl Iterator<Item = f64> {
        let values: Vec<f64> = self.sources.iter().map(|&(leaf, source)| read(leaf.into(), source)).collect();
        let mut rest = &self.terms[..];
        self.counts.iter().map(move |&[count, own]| {
            let terms;
            (terms, rest) = rest.split_at(count.into());
            // The weights have few digits, so they are applied to differences.
            let base = terms.first().map_or(f64::NAN, |&(place, _)| values[place as usize]);
            let rise = |place: u32| values[place as usize] - base;
            let change: f64 = terms.iter().map(|&(place, weight)| f64::from(weight) * rise(place)).sum();
            let is_level = terms[..own.into()].iter().all(|&(place, _)| rise(place).abs() <= LEVEL * change.abs());
            if own > 1 && is_level { base } else { base + change }
        })
    }
}

impl<'a> Neighbourhood<'a> {
    fn new<const D: usize>(operator: &'a Operator<D>, forest: &Forest<D>, leaf: u32, touching: &[u32]) -> Self {
        let (cuts, grid, own, time) = (&operator.cuts, &forest.grid, forest.place(leaf), operator.time);
        let origin = cuts.span(own, Cell(0), [0, 4]).map(|along| along.low);
        let widths = padded(&grid.widths(own.level));
        let local = |point: Point| -> Option<Point> {
            let at: Point = from_fn(|axis| if axis < D { (point[axis] - origin[axis]) / widths[axis] } else { 0.0 });
            at.iter().all(|at| (-REACH..4.0 + REACH).contains(at)).then_some(at)
        };
        let (mut samples, mut walls) = (Vec::new(), Vec::new());
        for (number, &other) in touching.iter().enumerate() {
            let (place, block) = (forest.place(other), operator.cut.find(other));
            let mut add = |point: Point, source: Source, is_exact: bool| {
                samples.extend(local(point).map(|at| Sample { at, source: (number as u8, source), is_exact }));
            };
            for cell in Cell::all::<D>().filter(|cell| operator.cut.open[other as usize] >> cell.0 & 1 == 1) {
                let node = block.map(|block| &cuts.nodes(block, place, time)[cell.0]);
                let point = node.map_or(padded(&grid.centre(place, cell)), |node| node.point);
                add(point, Source::Cell(cell.0 as u8), node.is_none_or(|node| node.stand != Stand::Outside));
                let section = block.map(|block| &block.sections[cell.0]);
                let pieces = section.map_or(&[][..], |section| &section.walls);
                // u is much the same on all sides of a small cutout.
                let dividing = pieces.iter().filter(|_| section.is_some_and(|section| !section.is_small));
                walls.extend(dividing.filter_map(|wall| Some(Spot { at: local(wall.point)?, normal: wall.normal })));
                for side in forest.links(other).walls.iter().filter(|&side| cell.touches(side) && pieces.is_empty()) {
                    add(padded(&grid.face(place, cell, side)), Source::Face(cell.0 as u8, side), true);
                }
            }
            let ties = block.map_or(&[][..], |block| &cuts.links(block, place, time).ties);
            (0..).zip(ties).filter(|(_, tie)| tie.is_telling).for_each(|(k, tie)| add(tie.point, Source::Tie(k), true));
        }
        let cutouts = operator.case.domain.cutouts.near(&cuts.span(own, Cell(0), [2, 6]), 0.0);
        Self { samples, walls, cutouts, origin, widths }
    }

    fn sees(&self, spot: Spot, at: Point) -> bool {
        let from = along(spot.at, -CLEARANCE, spot.normal);
        let [from, to]: [Point; 2] = [from, along(at, CLEARANCE, minus(from, at))]
            .map(|end| from_fn(|axis| self.origin[axis] + end[axis] * self.widths[axis]));
        let nearby = self.cutouts.within(&from_fn(|axis| Interval::spanning([from[axis], to[axis]])));
        from == to || nearby.trace(from, to).stretches().all(|(label, ..)| label == 0)
    }

    /// By their places, of the samples that make up the value at a spot.
    fn weights(&self, spot: Spot) -> Vec<(usize, f64)> {
        let square = |at: Point| dot(minus(at, spot.at), minus(at, spot.at));
        let mut near: Vec<usize> =
            (0..self.samples.len()).filter(|&k| square(self.samples[k].at) < REACH * REACH).collect();
        let mut prefer = |is_better: &dyn Fn(&Sample) -> bool| {
            let better: Vec<_> = near.iter().copied().filter(|&k| is_better(&self.samples[k])).collect();
            if !better.is_empty() {
                near = better;
            }
        };
        // Lines are dear to follow, and only a thin cutout has samples behind it.
        let walls: Vec<_> = self.walls.iter().filter(|wall| square(wall.at) < (REACH + 1.0).powi(2)).collect();
        let nearest = walls.iter().min_by(|a, b| square(a.at).total_cmp(&square(b.at)));
        let face_each_other = |a: &Spot, b: &Spot| {
            dot(a.normal, b.normal) < OPPOSED
                && dot(a.normal, minus(b.at, a.at)) > 0.0
                && dot(b.normal, minus(a.at, b.at)) > 0.0
        };
        if nearest.is_some_and(|nearest| walls.iter().any(|wall| face_each_other(nearest, wall))) {
            prefer(&|sample| self.sees(spot, sample.at));
        }
        prefer(&|sample| sample.is_exact);

        let weight = |sample: &Sample| {
            let (square, favour) = (square(sample.at), if sample.shares_a_wall_with(spot) { OWN_WALL } else { 1.0 });
            favour * (1.0 - square / (REACH * REACH)).powi(2) / (square + NEAR * NEAR)
        };
        let mut weights: Vec<_> = near.into_iter().map(|k| (k, weight(&self.samples[k]))).collect();
        let total: f64 = weights.iter().map(|(_, weight)| weight).sum();
        let middle = weights.iter().fold([0.0; 3], |sum, &(k, weight)| along(sum, weight / total, self.samples[k].at));
        let mut moments: [Point; 3] = from_fn(|a| from_fn(|b| RIDGE * f64::from(a == b)));
        for &(k, weight) in &weights {
            let apart = minus(self.samples[k].at, middle);
            moments = from_fn(|axis| along(moments[axis], weight / total * apart[axis], apart));
        }
        let lean = solve(moments, minus(spot.at, middle));
        for (k, weight) in &mut weights {
            *weight *= (1.0 + dot(lean, minus(self.samples[*k].at, middle))) / total;
        }
        weights
    }
}
