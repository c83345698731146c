//! Follows lines through the materials around one block.

use std::array::from_fn;

use super::block::{Matter, Stretch};
use super::store::CutCells;
use crate::blocks::mesh::{Cell, Place};
use crate::case::{Case, Condition, Crossing, Extent, Line, Nearby};
use crate::expr::Interval;
use crate::geometry::simplex::{Point, dot, padded};

/// A transfer holds u as a value does, once its Biot number for a cell is above this. Below it, u can still be
/// continued from the wall to any centre beyond.
const STIFF: f64 = 0.55;

/// No contact is crossed at a smaller cosine.
const GRAZING: f64 = 1e-6;

pub(super) struct Tracer<'a> {
    case: &'a Case,
    pub around: Nearby<'a>,
    reach: Extent,
    /// Of the block's cells.
    pub widths: Point,
}

/// Where a way ends at a cutout.
pub(super) struct Hit {
    /// Those of the open side and of the cutout.
    pub labels: [u32; 2],
    pub point: Point,
    pub normal: Point,
}

pub(super) fn unit(axis: usize) -> Point {
    from_fn(|k| f64::from(k == axis))
}

impl<const D: usize> CutCells<D> {
    pub(super) fn tracer(&self, place: Place<D>, time: f64) -> Tracer<'_> {
        let reach = self.span(place, Cell(0), [2, 6]);
        Tracer {
            case: &self.case,
            around: self.shapes().near(&reach, time),
            reach,
            widths: padded(&self.grid.widths(place.level)),
        }
    }
}

impl Tracer<'_> {
    pub fn is_cut_out(&self, label: u32) -> bool {
        self.around.shapes.is_cut_out(label)
    }

    pub fn width(&self) -> f64 {
        self.widths.into_iter().fold(0.0, f64::max)
    }

    pub fn line(&self, from: Point, to: Point) -> Line {
        let hull: Extent = from_fn(|axis| Interval::spanning([from[axis], to[axis]]));
        let nearby = match (0..3).all(|axis| self.reach[axis].hull(hull[axis]) == self.reach[axis]) {
            true => self.around.within(&hull),
            false => self.around.shapes.near(&hull, self.around.time),
        };
        match from == to {
            true => Line { ends: [from, to], first: nearby.label_at(from), crossings: Default::default() },
            false => nearby.trace(from, to),
        }
    }

    /// About the diffusion of a label. It only chooses among schemes, so its value at the start will do.
    pub fn conductivity(&self, label: u32, point: Point) -> f64 {
        let equation = &self.case.equation;
        let u = || equation.initial.base().expr.value_at(point, 0.0, 0.0);
        let formulas = equation.diffusion.iter().filter_map(|along| along.formula(label));
        formulas
            .map(|formula| formula.constant().unwrap_or_else(|| formula.expr.value_at(point, 0.0, u())))
            .fold(0.0, f64::max)
    }

    /// Whether a cutout's wall holds u at a point, as a value or a stiff transfer does. `labels` are those of the open
    /// side and of the cutout.
    pub fn holds_u(&self, [open, cutout]: [u32; 2], point: Point) -> bool {
        let side = 2 * self.case.domain.dimension() + self.around.shapes.wall(cutout);
        match self.case.boundary.condition_at(side, point) {
            Condition::Value(_) => true,
            Condition::Transfer { transfer, .. } if !transfer.varies_with_state() => {
                transfer.expr.value_at(point, 0.0, 0.0) * self.width() > STIFF * self.conductivity(open, point)
            }
            _ => false,
        }
    }

    /// Adds the stretches of a `line` of this `length` up to the first label at which it `stops`, for conduction along a
    /// `direction`. Returns the share of the way at which it did, with that label and the crossing into it.
    pub fn follow<'l>(
        &self,
        line: &'l Line,
        (length, direction): (f64, Point),
        stops: impl Fn(u32) -> bool,
        found: &mut Vec<Stretch>,
    ) -> Option<(f64, u32, Option<&'l Crossing>)> {
        let mut entry = None;
        for (label, shares, end) in line.stretches() {
            if stops(label) {
                return Some((shares.low, label, entry));
            }
            if !self.is_cut_out(label) && shares.width() > 0.0 {
                let point = line.point(shares.middle());
                found.push(Stretch { matter: Matter::Material(label), length: length * shares.width(), point });
            }
            found.extend(end.into_iter().flat_map(|end| {
                let length = 1.0 / dot(end.normal, direction).abs().max(GRAZING);
                end.contacts.into_iter().flatten().map(move |member| Stretch {
                    matter: Matter::Contact(member),
                    length,
                    point: line.point(end.at),
                })
            }));
            entry = end;
        }
        None
    }

    /// The stretches along some `legs` of an axis, each with its ends and its length, as far as the first cutout.
    pub fn up_to_a_wall(&self, legs: [(Point, Point, f64); 2], axis: usize) -> (Vec<Stretch>, Option<Hit>) {
        let mut found: Vec<Stretch> = Vec::new();
        for (from, to, length) in legs.into_iter().filter(|leg| leg.2 > 0.0) {
            let line = self.line(from, to);
            let Some((at, cutout, entry)) =
                self.follow(&line, (length, unit(axis)), |label| self.is_cut_out(label), &mut found)
            else {
                continue;
            };
            let open = found
                .iter()
                .rev()
                .find_map(|last| if let Matter::Material(label) = last.matter { Some(label) } else { None });
            // Just short of the wall, where its data are sure to have a value.
            let (point, normal) = (line.point((at - 1e-7).max(0.0)), entry.map_or(unit(axis), |entry| entry.normal));
            return (found, Some(Hit { labels: [open.unwrap_or(0), cutout], point, normal }));
        }
        (found, None)
    }

    /// The stretches of a way that need not be straight, or open throughout, stretched to a `length` along an axis. If
    /// none of it is open, it has the `label` given.
    pub fn detour(&self, [from, to]: [Point; 2], (length, axis): (f64, usize), label: u32, found: &mut Vec<Stretch>) {
        let first = found.len();
        self.follow(&self.line(from, to), (1.0, unit(axis)), |_| false, found);
        let is_material = |stretch: &&mut Stretch| matches!(stretch.matter, Matter::Material(_));
        let open: f64 = found[first..].iter_mut().filter(is_material).map(|stretch| stretch.length).sum();
        found[first..].iter_mut().filter(is_material).for_each(|stretch| stretch.length *= length / open);
        if open == 0.0 {
            found.push(Stretch { matter: Matter::Material(label), length, point: from });
        }
    }
}
