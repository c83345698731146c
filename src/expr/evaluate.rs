//! Runs an expression over many points, one operation for a whole batch at a time.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::function::hypot;
use super::kept::Kept;
use super::program::{Instruction, Program};
use super::{Expr, Function, Input, InputValues, Op, Variable};
use crate::parallel::vectorized;

/// Enough points to hide the cost of interpreting, and few enough that the registers stay in the nearest cache.
const BATCH: usize = 128;

/// A small change of u or of an input, for a derivative by a difference.
#[derive(Clone, Copy)]
pub struct Nudge {
    share: f64,
    least: f64,
    input: Option<Input>,
}

impl Nudge {
    pub const NONE: Self = Self { share: 0.0, least: 0.0, input: None };

    /// Of u. Near the root of the precision, rounding and curvature spoil the difference alike.
    const SHARE: f64 = 1e-7;

    /// A u near zero counts as this share of the largest, which leaves four digits of the difference.
    const LEAST: f64 = 1e-5;

    /// For values of u up to this `size`.
    pub fn both_ways(size: f64) -> [Self; 2] {
        let least = if size.is_normal() { Self::LEAST * size } else { 1.0 };
        [Self::SHARE, -Self::SHARE].map(|share| Self { share, least, input: None })
    }

    /// The same change of an input, in place of u.
    pub fn for_input(self, input: Input) -> Self {
        Self { input: Some(input), ..self }
    }

    #[inline]
    pub fn of(self, value: f64) -> f64 {
        value + self.share * value.abs().max(self.least)
    }

    #[inline]
    pub fn of_u(self, u: f64) -> f64 {
        if self.input.is_some() { u } else { self.of(u) }
    }
}

/// Positions, stored by coordinate. Those beyond the dimension stay empty.
#[derive(Clone, Debug, Default)]
pub struct Points {
    pub coordinates: [Vec<f64>; 3],
    /// Empty unless an expression needs it.
    pub u: Vec<f64>,
    /// For a diffusion: the values of u between which each point conducts. Empty if they are not known.
    pub across: Vec<[f64; 2]>,
    /// By slot. Those that no expression needs are empty, or left out.
    pub inputs: Vec<Vec<f64>>,
    /// Whether the other unknowns have yet to reach this mesh. What is assembled meanwhile is only a placeholder.
    pub awaits_inputs: bool,
    /// On simplices, the element of the part that holds each.
    pub roots: Vec<u32>,
}

impl Points {
    pub fn len(&self) -> usize {
        self.coordinates[0].len()
    }

    #[inline]
    pub fn push(&mut self, point: &[f64]) {
        for (all, &coordinate) in self.coordinates.iter_mut().zip(point) {
            all.push(coordinate);
        }
    }

    pub fn get(&self, index: usize) -> Vec<f64> {
        self.coordinates.iter().filter_map(|all| all.get(index).copied()).collect()
    }

    /// The same, with zeros for the axes that it lacks.
    #[inline]
    pub fn point(&self, index: usize) -> [f64; 3] {
        self.coordinates.each_ref().map(|all| all.get(index).copied().unwrap_or(0.0))
    }

    pub fn nudged(mut self, nudge: Nudge) -> Self {
        let values = nudge.input.map_or(Some(&mut self.u), |input| self.inputs.get_mut(input.slot()));
        values.into_iter().flatten().for_each(|value| *value = nudge.of(*value));
        self
    }

    /// With the u and the inputs that one of some `others` has.
    pub fn in_state_of(&self, others: &Self, index: usize) -> Self {
        let spread = |all: &Vec<f64>| all.get(index).map_or(Vec::new(), |&value| vec![value; self.len()]);
        let (u, inputs) = (spread(&others.u), others.inputs.iter().map(spread).collect());
        Self { u, inputs, awaits_inputs: others.awaits_inputs, ..self.clone() }
    }

    pub fn select(&self, indices: &[usize]) -> Self {
        fn select<T: Copy>(all: &[T], indices: &[usize]) -> Vec<T> {
            indices.iter().filter_map(|&index| all.get(index).copied()).collect()
        }
        let coordinates = self.coordinates.each_ref().map(|all| select(all, indices));
        Self {
            coordinates,
            u: select(&self.u, indices),
            across: select(&self.across, indices),
            inputs: self.inputs.iter().map(|all| select(all, indices)).collect(),
            awaits_inputs: self.awaits_inputs,
            roots: select(&self.roots, indices),
        }
    }
}

impl InputValues for Points {
    fn value(&self, input: Input, place: usize) -> f64 {
        self.inputs.get(input.slot()).and_then(|all| all.get(place)).copied().unwrap_or(f64::NAN)
    }
}

impl<P: AsRef<[f64]>> FromIterator<P> for Points {
    fn from_iter<I: IntoIterator<Item = P>>(points: I) -> Self {
        let mut all = Self::default();
        points.into_iter().for_each(|point| all.push(point.as_ref()));
        all
    }
}

/// So many numbers fill a cache line.
const LINE: usize = 8;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([f64; LINE]);

impl Expr {
    pub fn evaluate(&self, points: &Points, time: f64) -> Vec<f64> {
        if let Some(value) = self.constant() {
            return vec![value; points.len()];
        }
        let (program, width) = (self.program(), BATCH.min(points.len()).next_multiple_of(LINE));
        let (first, mut uniform) = (&program.instructions[..program.uniform], vec![0.0; program.registers]);
        Program::run(first, &mut uniform, |op, [a, b, c]| self.apply(op, [*a, *b, *c], [0.0; 3], time, 0.0));
        let (mut lines, mut values) =
            (Vec::with_capacity(uniform.len() * width / LINE), Vec::with_capacity(points.len()));
        let keeps = !program.terms.is_empty() && Kept::takes(&points.coordinates);
        let known = keeps.then(|| program.kept.find(&points.coordinates, time)).flatten();
        let (mut found, terms) = (Vec::new(), if keeps { &program.terms[..] } else { &[] });
        vectorized!(|_isa| {
            for &value in &uniform {
                lines.resize(lines.len() + width / LINE, Line([value; LINE]));
            }
            let registers: &mut [f64] = bytemuck::cast_slice_mut(&mut lines);
            for start in (0..points.len()).step_by(BATCH) {
                let batch = start..points.len().min(start + BATCH);
                for turn in program.uniform..program.instructions.len() {
                    if turn == program.steady.end {
                        for (k, &register) in terms.iter().enumerate() {
                            let own = &mut registers[register * width..][..batch.len()];
                            match &known {
                                Some(known) => own
                                    .copy_from_slice(&known.values[start * terms.len() + k * own.len()..][..own.len()]),
                                None => found.extend_from_slice(own),
                            }
                        }
                    } else if known.is_some() && program.steady.contains(&turn) {
                        continue;
                    }
                    let Instruction { op, arguments: [a, b, c], result } = program.instructions[turn];
                    let (before, rest) = registers.split_at_mut(result * width);
                    let (own, after) = rest.split_at_mut(width);
                    let read = |register: usize| match register.checked_sub(result + 1) {
                        Some(beyond) => &after[beyond * width..],
                        None => &before[register * width..],
                    };
                    self.apply_all(op, [read(a), read(b), read(c)], (points, batch.clone()), &mut own[..batch.len()]);
                }
                values.extend_from_slice(&registers[program.result * width..][..batch.len()]);
            }
        });
        if !found.is_empty() {
            program.kept.insert(&points.coordinates, found);
        }
        values
    }

    /// An operation that is not the same at all points, for a `batch` of them.
    #[inline(always)]
    fn apply_all(&self, op: Op, arguments: [&[f64]; 3], (points, batch): (&Points, Range<usize>), results: &mut [f64]) {
        match op {
            Op::Number(_) | Op::Variable(Variable::Time) => unreachable!("these are uniform"),
            Op::Variable(Variable::Coordinate(axis)) => results.copy_from_slice(&points.coordinates[axis][batch]),
            Op::Variable(Variable::Solution) => results.copy_from_slice(&points.u[batch]),
            Op::Variable(Variable::Input(input)) => {
                match points.inputs.get(input.slot()).and_then(|all| all.get(batch)) {
                    Some(own) => results.copy_from_slice(own),
                    None => results.fill(f64::NAN),
                }
            }
            Op::Field(number) => {
                for (result, point) in results.iter_mut().zip(batch) {
                    *result = self.fields[number].at(|axis| points.coordinates[axis][point]);
                }
            }
            Op::Table(number) => {
                results.iter_mut().zip(arguments[0]).for_each(|(result, &at)| *result = self.tables[number].at(at));
            }
            Op::Call(function) => function.apply_all(arguments, results),
        }
    }

    #[inline(always)]
    fn apply(&self, op: Op, arguments: [f64; 3], point: [f64; 3], time: f64, u: f64) -> f64 {
        match op {
            Op::Number(value) => value,
            Op::Variable(Variable::Coordinate(axis)) => point[axis],
            Op::Variable(Variable::Time) => time,
            Op::Variable(Variable::Solution) => u,
            Op::Variable(Variable::Input(_)) => 1.0,
            Op::Field(number) => self.fields[number].at(|axis| point[axis]),
            Op::Table(number) => self.tables[number].at(arguments[0]),
            // The commonest, without a second dispatch.
            Op::Call(Function::Hypot) => hypot(arguments[0], arguments[1]),
            Op::Call(Function::Subtract) => arguments[0] - arguments[1],
            Op::Call(function) => function.apply(arguments),
        }
    }

    /// Each input counts as 1.
    #[inline]
    pub fn value_at(&self, point: [f64; 3], time: f64, u: f64) -> f64 {
        self.run(0.0, |op, arguments| self.apply(op, arguments, point, time, u))
    }
}
