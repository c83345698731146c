//! The shapes around one place, and the lines through them.

use std::array::from_fn;

use smallvec::SmallVec;

use super::Extent;
use super::member::Member;
use super::stack::Shapes;
use crate::expr::Interval;
use crate::geometry::simplex::{Point, along, length, minus};

/// Crossings within this share of a line, or of its distance from the origin, are of one surface that shapes share.
const COINCIDENT: [f64; 2] = [1e-9, 16.0 * f64::EPSILON];

/// A place at which the label changes, or at which there is a contact resistance.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    /// The share of the way.
    pub at: f64,
    /// Of unit length, and pointing onward.
    pub normal: Point,
    /// The label beyond it.
    pub label: u32,
    /// The members whose contact resistance it has. Two touching regions can each have one.
    pub contacts: [Option<u32>; 2],
}

#[derive(Clone, Debug)]
pub struct Line {
    pub ends: [Point; 2],
    /// The label at its start.
    pub first: u32,
    pub crossings: SmallVec<[Crossing; 1]>,
}

impl Line {
    pub fn point(&self, share: f64) -> Point {
        along(self.ends[0], share, minus(self.ends[1], self.ends[0]))
    }

    /// Each stretch between crossings: its label, the shares of the way at which it lies, and the crossing at its end.
    pub fn stretches(&self) -> impl Iterator<Item = (u32, Interval, Option<&Crossing>)> + Clone {
        (0..=self.crossings.len()).map(|k| {
            let (before, after) = (k.checked_sub(1).map(|k| &self.crossings[k]), self.crossings.get(k));
            let shares = Interval { low: before.map_or(0.0, |start| start.at), high: after.map_or(1.0, |end| end.at) };
            (before.map_or(self.first, |start| start.label), shares, after)
        })
    }

    pub fn label_at(&self, share: f64) -> u32 {
        self.crossings.iter().rfind(|crossing| crossing.at <= share).map_or(self.first, |crossing| crossing.label)
    }
}

/// What can be met within a box.
#[derive(Clone)]
pub struct Nearby<'a> {
    pub shapes: &'a Shapes,
    pub time: f64,
    /// The label wherever none of the `crossing` members holds.
    pub below: u32,
    /// Those whose surface may pass through the box, the uppermost first. Each has the axes along which no line crosses
    /// it twice, as far as those are known.
    crossing: SmallVec<[(u32, [bool; 3]); 4]>,
}

impl Shapes {
    pub fn near(&self, extent: &Extent, time: f64) -> Nearby<'_> {
        let crossing = self.candidates(extent).into_iter().map(|number| (number, [false; 3])).collect();
        Nearby { shapes: self, time, below: 0, crossing }.within(extent)
    }
}

impl<'a> Nearby<'a> {
    /// For a box within its own.
    pub fn within(&self, extent: &Extent) -> Self {
        let mut inner = Self { crossing: SmallVec::new(), ..*self };
        for &(number, monotonic) in &self.crossing {
            let member = &self.shapes.members[number as usize];
            let misses =
                |own: Extent| (0..3).any(|axis| own[axis].low > extent[axis].high || own[axis].high < extent[axis].low);
            match member
                .bounds
                .filter(|&own| !misses(own))
                .map_or(Some(false), |_| member.region.covers(extent, self.time))
            {
                None => inner.crossing.push((number, monotonic)),
                Some(true) if number + 1 < self.shapes.cutouts.end => {
                    inner.below = number + 1;
                    break;
                }
                Some(_) => {}
            }
        }
        let rank = inner.rank(inner.below);
        inner.crossing.retain(|&mut (number, _)| self.shapes.members[number as usize].rank >= rank);
        inner
    }

    /// Prepares for many lines along the axes of its box.
    pub fn studied(mut self, extent: &Extent) -> Self {
        for (number, monotonic) in self.crossing.iter_mut().filter(|(_, monotonic)| *monotonic != [true; 3]) {
            *monotonic = self.shapes.members[*number as usize].monotonic_axes(extent, self.time);
        }
        self
    }

    /// The one label of its box, unless a surface may cross that.
    pub fn whole(&self) -> Option<u32> {
        self.crossing.is_empty().then_some(self.below)
    }

    /// Those whose surface may cross its box.
    pub fn members(&self) -> impl Iterator<Item = &'a Member> + Clone {
        self.crossing.iter().map(|&(number, _)| &*self.shapes.members[number as usize])
    }

    fn rank(&self, label: u32) -> usize {
        label.checked_sub(1).map_or(0, |number| self.shapes.members[number as usize].rank)
    }

    /// `holds` says of each crossing member in turn whether it holds a point.
    fn label(&self, holds: impl Iterator<Item = bool>) -> u32 {
        let labels = self.crossing.iter().map(|(number, _)| number + 1).zip(holds);
        labels
            .filter(|&(label, holds)| holds && label < self.shapes.cutouts.end)
            .map(|(label, _)| label)
            .next()
            .unwrap_or(self.below)
    }

    pub fn label_at(&self, point: Point) -> u32 {
        self.label(self.members().map(|member| member.holds(point, self.time)))
    }

    pub fn trace(&self, from: Point, to: Point) -> Line {
        self.trace_from(None, from, to)
    }

    /// The same, where the label at the start may be `known`. That spares a solid a search.
    pub fn trace_from(&self, known: Option<u32>, from: Point, to: Point) -> Line {
        let direction = minus(to, from);
        let mut axes = (0..3).filter(|&axis| direction[axis] != 0.0);
        let axis = axes.next().filter(|_| axes.next().is_none());
        let (mut found, mut turns, mut inside) = (Vec::new(), SmallVec::<[_; 2]>::new(), SmallVec::<[bool; 16]>::new());
        for (turn, (member, &(number, monotonic))) in self.members().zip(&self.crossing).enumerate() {
            let holds = known.filter(|&label| label <= number + 1 && number + 1 < self.shapes.cutouts.end);
            let is_monotonic = axis.is_some_and(|axis| monotonic[axis]);
            inside.push(member.crossings(
                [from, to],
                self.time,
                holds.map(|label| label == number + 1),
                is_monotonic,
                &mut found,
            ));
            turns.extend(found.drain(..).map(|(at, normal)| (at, normal, turn)));
        }
        let mut line = Line { ends: [from, to], first: self.label(inside.iter().copied()), crossings: SmallVec::new() };
        if turns.is_empty() {
            return line;
        }
        turns.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut before, slack) = (line.first, COINCIDENT[0].max(COINCIDENT[1] * length(from) / length(direction)));
        for together in turns.chunk_by(|a, b| b.0 - a.0 <= slack) {
            together.iter().for_each(|&(.., turn)| inside[turn] = !inside[turn]);
            let label = self.label(inside.iter().copied());
            // A surface shows unless something above it holds both of its sides.
            let least = self.rank(before).min(self.rank(label));
            let is_open = !self.shapes.is_cut_out(before) && !self.shapes.is_cut_out(label);
            let mut contacts = together.iter().map(|&(.., turn)| self.crossing[turn].0).filter(|&number| {
                let member = &self.shapes.members[number as usize];
                is_open && member.contact.is_some() && member.rank >= least
            });
            let contacts = [contacts.next(), contacts.next()];
            if label != before || contacts[0].is_some() {
                let (at, normal, _) = together[0];
                let sign = (0..3).map(|axis| normal[axis] * direction[axis]).sum::<f64>().signum();
                line.crossings.push(Crossing { at, normal: from_fn(|axis| sign * normal[axis]), label, contacts });
            }
            before = label;
        }
        line
    }
}
