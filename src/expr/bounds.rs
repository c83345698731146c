//! Interval arithmetic: a range that holds every value of an expression over a box.
//!
//! It can prove that a condition is the same throughout a cell, which no number of samples can.
//! Rounding is not directed, so a bound may be off in its last places.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::function::Function;
use super::{Expr, Op, Variable};
use crate::parallel::Extent;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ANYTHING: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    pub fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    fn spanning<const N: usize>(values: [f64; N]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return Self::ANYTHING;
        }
        Self {
            low: values.into_iter().fold(f64::INFINITY, f64::min),
            high: values.into_iter().fold(f64::NEG_INFINITY, f64::max),
        }
    }

    fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    fn magnitude(self) -> Self {
        let ends = Self::spanning([self.low.abs(), self.high.abs()]);
        Self { low: if self.contains(0.0) { 0.0 } else { ends.low }, ..ends }
    }

    /// Whether it holds `phase` plus a multiple of `period`.
    fn meets(self, phase: f64, period: f64) -> bool {
        ((self.low - phase) / period).ceil() <= (self.high - phase) / period
    }

    /// As a condition: true throughout, false throughout, or `None` if it may be either.
    pub fn truth(self) -> Option<bool> {
        if self == Self::point(0.0) { Some(false) } else { (!self.contains(0.0)).then_some(true) }
    }

    fn of_truth(truth: Option<bool>) -> Self {
        truth.map_or(Self { low: 0.0, high: 1.0 }, |holds| Self::point(f64::from(holds)))
    }
}

impl Expr {
    /// Over a box in space, at one time and for any u.
    pub fn bounds(&self, coordinates: &[Interval], time: f64) -> Interval {
        self.bounds_over(coordinates, Interval::point(time), Interval::ANYTHING)
    }

    pub fn bounds_over(&self, coordinates: &[Interval], time: Interval, u: Interval) -> Interval {
        let mut stack: Vec<Interval> = Vec::with_capacity(self.ops.len());
        for &op in &self.ops {
            let next = match op {
                Op::Number(value) => Interval::spanning([value]),
                Op::Variable(Variable::Time) => time,
                Op::Variable(Variable::Coordinate(axis)) => coordinates[axis],
                Op::Variable(Variable::Solution) => u,
                Op::Field(number) => {
                    let covered = coordinates.iter().map(|along| Extent { min: along.low, max: along.high });
                    let Extent { min, max } = self.fields[number].bounds(covered);
                    Interval { low: min, high: max }
                }
                Op::Call(function) => {
                    let mut arguments = [Interval::point(0.0); 3];
                    let first = stack.len() - function.arity();
                    arguments[..function.arity()].copy_from_slice(&stack[first..]);
                    stack.truncate(first);
                    enclose(function, arguments)
                }
            };
            stack.push(next);
        }
        stack[0]
    }
}

fn enclose(function: Function, [a, b, c]: [Interval; 3]) -> Interval {
    use Function::*;
    // Right wherever the function is monotonic in each argument.
    let corners = |a: Interval, b: Interval| {
        let pairs = [[a.low, b.low], [a.low, b.high], [a.high, b.low], [a.high, b.high]];
        Interval::spanning(pairs.map(|[a, b]| function.apply([a, b, 0.0])))
    };
    let wave = |crest: f64| Interval {
        low: if a.meets(crest + PI, TAU) { -1.0 } else { corners(a, b).low },
        high: if a.meets(crest, TAU) { 1.0 } else { corners(a, b).high },
    };
    let truths = |decisive: bool| match (a.truth(), b.truth()) {
        (a, b) if a == Some(decisive) || b == Some(decisive) => Some(decisive),
        (a, b) => a.and(b),
    };
    match function {
        Divide | Mod if b.contains(0.0) => Interval::ANYTHING,
        Negate | Add | Subtract | Multiply | Divide | Less | LessOrEqual | Greater | GreaterOrEqual | Asin | Acos
        | Atan | Sinh | Tanh | Exp | Log | Log10 | Sqrt | Floor | Ceil | Min | Max | Erf | Erfc => corners(a, b),
        Square | Abs | Cosh | Hypot => corners(a.magnitude(), b.magnitude()),
        Power if a.low >= 0.0 => corners(a, b),
        Power if b.low == b.high && b.low % 2.0 == 0.0 => corners(a.magnitude(), b),
        Power if b.low == b.high && (b.low > 0.0 || a.high < 0.0) => corners(a, b),
        Power => Interval::ANYTHING,
        Equal | Unequal => {
            let differ = enclose(Subtract, [a, b, c]).truth();
            Interval::of_truth(differ.map(|differ| differ == (function == Unequal)))
        }
        Not => Interval::of_truth(a.truth().map(|holds| !holds)),
        And => Interval::of_truth(truths(false)),
        Or => Interval::of_truth(truths(true)),
        If => match a.truth() {
            Some(holds) => [c, b][usize::from(holds)],
            None => Interval::spanning([b.low, b.high, c.low, c.high]),
        },
        Sin => wave(FRAC_PI_2),
        Cos => wave(0.0),
        Tan if a.meets(FRAC_PI_2, PI) => Interval::ANYTHING,
        Atan2 if a.contains(0.0) && b.low <= 0.0 => Interval { low: -PI, high: PI },
        Mod if b.low != b.high || (a.low / b.low).floor() != (a.high / b.low).floor() => {
            Interval::spanning([0.0, b.low, b.high])
        }
        Tan | Atan2 | Mod => corners(a, b),
    }
}
