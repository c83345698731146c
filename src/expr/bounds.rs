//! Interval arithmetic: a range that holds every value of an expression over a box.
//!
//! It can prove that a condition is the same throughout a cell, which no number of samples can.
//! Rounding is not directed, so a bound may be off in its last places.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::elementary::exp;
use super::function::Function;
use super::interval::Interval;
use super::{Expr, Input, Op, Variable};

/// The range of each input.
pub type Ranges<'a> = &'a dyn Fn(Input) -> Interval;

impl Expr {
    /// Over a box in space, at one time and for any u.
    pub fn bounds(&self, coordinates: &[Interval], time: f64) -> Interval {
        self.bounds_over(coordinates, Interval::point(time), Interval::ANYTHING)
    }

    /// For any inputs.
    pub fn bounds_over(&self, coordinates: &[Interval], time: Interval, u: Interval) -> Interval {
        self.bounds_given(coordinates, time, u, &|_| Interval::ANYTHING)
    }

    pub fn bounds_given(&self, coordinates: &[Interval], time: Interval, u: Interval, inputs: Ranges<'_>) -> Interval {
        self.run(Interval::point(0.0), |op, arguments| self.enclosed(op, arguments, (coordinates, time), (u, inputs)))
    }

    #[inline(always)]
    pub(super) fn enclosed(
        &self,
        op: Op,
        arguments: [Interval; 3],
        (coordinates, time): (&[Interval], Interval),
        (u, inputs): (Interval, Ranges<'_>),
    ) -> Interval {
        match op {
            Op::Number(value) => Interval::spanning([value]),
            Op::Variable(Variable::Time) => time,
            Op::Variable(Variable::Coordinate(axis)) => coordinates[axis],
            Op::Variable(Variable::Solution) => u,
            Op::Variable(Variable::Input(input)) => inputs(input),
            Op::Field(number) => self.fields[number].bounds(coordinates),
            Op::Table(number) => self.tables[number].bounds(arguments[0]),
            Op::Call(function) => enclose(function, arguments),
        }
    }
}

#[inline(always)]
pub(super) fn enclose(function: Function, arguments @ [a, b, _]: [Interval; 3]) -> Interval {
    match function {
        Function::Negate => Interval::spanning([-a.high, -a.low]),
        Function::Add => Interval::spanning([a.low + b.low, a.high + b.high]),
        Function::Subtract => Interval::spanning([a.low - b.high, a.high - b.low]),
        Function::Multiply => Interval::spanning([a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high]),
        Function::Divide if b.low == b.high && b.low != 0.0 => Interval::spanning([a.low / b.low, a.high / b.low]),
        Function::Square => Interval::spanning([a.magnitude().low.powi(2), a.size().powi(2)]),
        Function::Exp => Interval::spanning([exp(a.low), exp(a.high)]),
        _ => enclose_any(function, arguments),
    }
}

fn enclose_any(function: Function, [a, b, c]: [Interval; 3]) -> Interval {
    use Function::*;
    // Right wherever the function is monotonic in each argument.
    let corners = |a: Interval, b: Interval| {
        let at = |a: f64, b: f64| function.apply([a, b, 0.0]);
        match function.arity() {
            1 => Interval::spanning([at(a.low, 0.0), at(a.high, 0.0)]),
            _ => Interval::spanning([at(a.low, b.low), at(a.low, b.high), at(a.high, b.low), at(a.high, b.high)]),
        }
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
