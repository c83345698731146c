//! Finds the boxes between centres through which the edges of materials pass, and the lines that describe each.

use std::array::from_fn;

use super::block::{Chord, CutBlock, Laminate, Stand};
use super::nodes::face;
use super::store::CutCells;
use super::tracer::{Tracer, unit};
use crate::blocks::mesh::{Cell, Place, Side};
use crate::case::{Extent, Line, comb};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, dot, length};

/// Edges whose normals have a smaller cosine make a corner, and no laminate.
const PARALLEL: f64 = 0.8;

impl<const D: usize> CutCells<D> {
    /// `find_laminates`, kept with the `block`.
    pub fn laminates<'a>(&self, block: &'a CutBlock, place: Place<D>, time: f64) -> &'a [Laminate] {
        block.laminates.get_or_init(|| self.find_laminates(place, time))
    }

    /// Those whose uppermost corner is a centre of the block at a place.
    pub fn find_laminates(&self, place: Place<D>, time: f64) -> Vec<Laminate> {
        let tracer = self.tracer(place, time);
        let of_corner = |index: [u32; D], corner: usize| {
            let index: [u32; D] = from_fn(|axis| index[axis] + (corner >> axis & 1) as u32 - 1);
            let cell = (0..D).fold(Cell(0), |cell, axis| cell.with(axis, index[axis] as usize % 4));
            (Place { level: place.level, at: index.map(|index| index / 4) }, cell)
        };
        let laminate = |cell: Cell| {
            let index = Some(place.index(cell)).filter(|index| !index.contains(&0))?;
            let ((below, lowest), upper) = (of_corner(index, 0), self.centre(place, cell));
            let lower = self.centre(below, lowest);
            let laminate = tracer.laminate(cell, &from_fn(|axis| Interval { low: lower[axis], high: upper[axis] }))?;
            let is_central = |(place, cell)| {
                self.with_node(&self.cover(self.shapes(), place, time), (place, cell), time, |node| {
                    node.stand == Stand::Centre
                })
            };
            (0..1 << D).all(|corner| is_central(of_corner(index, corner))).then_some(laminate)
        };
        Cell::all::<D>().filter_map(laminate).collect()
    }
}

impl Tracer<'_> {
    fn laminate(&self, cell: Cell, extent: &Extent) -> Option<Laminate> {
        let (nearby, dimension) = (self.around.within(extent), self.around.shapes.dimension());
        nearby.members().any(|member| member.wall.is_none()).then_some(())?;
        let (nearby, mut normals, mut is_open) = (nearby.studied(extent), Vec::<Point>::new(), true);
        let mut chord = |line: &Line, axis: usize, corner: usize, between| {
            let mut stretches = Vec::new();
            let stops = |label| self.is_cut_out(label);
            is_open &= self.follow(line, (extent[axis].width(), unit(axis)), stops, &mut stretches).is_none();
            normals.extend(line.crossings.iter().map(|crossing| crossing.normal));
            Chord { axis, corner, between, stretches }
        };
        let point = |corner: usize| from_fn(|axis| [extent[axis].low, extent[axis].high][corner >> axis & 1]);
        let edges = (0..dimension).flat_map(|axis| {
            (0..1 << dimension).filter(move |corner| corner >> axis & 1 == 0).map(move |corner| (axis, corner))
        });
        let mut chords: Vec<Chord> = edges
            .map(|(axis, corner)| chord(&nearby.trace(point(corner), point(corner | 1 << axis)), axis, corner, None))
            .collect();
        chords.iter().any(|chord| chord.stretches.len() > 1).then_some(())?;
        for side in Side::all::<3>().filter(|_| dimension == 3) {
            let (face, [axis, other]) = (face(*extent, side), [1, 2].map(|turn| (side.axis + turn) % 3));
            comb(&nearby.within(&face), &face, axis, &mut |width, line| {
                let share = (line.ends[0][other] - extent[other].low) / extent[other].width();
                chords.push(chord(line, axis, side.end << side.axis, Some((other, share, width))));
            });
        }
        let sum = normals.iter().fold([0.0; 3], |sum, &normal| along(sum, dot(normal, normals[0]).signum(), normal));
        let normal = sum.map(|entry| entry / length(sum));
        let is_flat = normals.iter().all(|&own| dot(own, normal).abs() >= PARALLEL);
        (is_open && is_flat).then(|| Laminate { cell, normal, middle: extent.map(Interval::middle), chords })
    }
}
