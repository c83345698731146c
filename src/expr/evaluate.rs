//! Runs an expression over many points, one operation for a whole batch at a time.

use super::function::hypot;
use super::{Expr, Function, Input, InputValues, Op, Variable};
use crate::parallel::vectorized;

/// Enough points to hide the cost of interpreting, and few enough that the stack stays in the nearest cache.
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

    pub fn of(self, value: f64) -> f64 {
        value + self.share * value.abs().max(self.least)
    }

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

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Batch([f64; BATCH]);

impl Expr {
    pub fn evaluate(&self, points: &Points, time: f64) -> Vec<f64> {
        let fixed = self.at_time(time);
        if let Some(value) = fixed.constant() {
            return vec![value; points.len()];
        }
        let mut values = Vec::with_capacity(points.len());
        // Two more than the program needs, so that every call has three arguments to point at.
        let mut stack = vec![Batch([0.0; BATCH]); fixed.depth() + 2];
        vectorized!(|_isa| for start in (0..points.len()).step_by(BATCH) {
            let count = BATCH.min(points.len() - start);
            let mut top = 0;
            for &op in &fixed.ops {
                match op {
                    Op::Number(value) => stack[top].0 = [value; BATCH],
                    Op::Variable(Variable::Time) => stack[top].0 = [time; BATCH],
                    Op::Variable(Variable::Coordinate(axis)) => {
                        stack[top].0[..count].copy_from_slice(&points.coordinates[axis][start..start + count]);
                    }
                    Op::Variable(Variable::Solution) => {
                        stack[top].0[..count].copy_from_slice(&points.u[start..start + count])
                    }
                    Op::Variable(Variable::Input(input)) => {
                        match points.inputs.get(input.slot()).and_then(|all| all.get(start..start + count)) {
                            Some(own) => stack[top].0[..count].copy_from_slice(own),
                            None => stack[top].0 = [f64::NAN; BATCH],
                        }
                    }
                    Op::Field(number) => {
                        for k in 0..count {
                            stack[top].0[k] = self.fields[number].at(|axis| points.coordinates[axis][start + k]);
                        }
                    }
                    Op::Table(number) => {
                        top -= 1;
                        stack[top].0[..count].iter_mut().for_each(|value| *value = self.tables[number].at(*value));
                    }
                    Op::Call(function) => {
                        top -= function.arity();
                        let (result, others) = stack[top..].split_at_mut(1);
                        function.apply_all(&mut result[0].0[..count], &others[0].0, &others[1].0);
                    }
                }
                top += 1;
            }
            values.extend_from_slice(&stack[0].0[..count]);
        });
        values
    }

    /// Each input counts as 1.
    #[inline]
    pub fn value_at(&self, point: [f64; 3], time: f64, u: f64) -> f64 {
        self.run(0.0, |op, arguments| match op {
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
        })
    }

    fn depth(&self) -> usize {
        let heights = self.ops.iter().scan(0, |height, op| {
            *height = *height + 1 - op.arity();
            Some(*height)
        });
        heights.max().unwrap_or(0)
    }
}
