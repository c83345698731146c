//! An expression as a function of u at one point: its derivative by dual numbers, and the places where it may jump.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_10};
use std::ops::Range;

use super::function::Function;
use super::{Between, Expr, Input, Interval, Op, Variable};

impl Expr {
    /// The value, and its derivative by u. At a switch that is the derivative of the branch which applies.
    pub fn with_slope(&self, point: &[f64], time: f64, u: f64, inputs: impl Fn(Input) -> f64) -> [f64; 2] {
        self.run([0.0; 2], |op, [a, b, c]| match op {
            Op::Number(value) => [value, 0.0],
            Op::Variable(Variable::Time) => [time, 0.0],
            Op::Variable(Variable::Coordinate(axis)) => [point[axis], 0.0],
            Op::Variable(Variable::Solution) => [u, 1.0],
            Op::Variable(Variable::Input(input)) => [inputs(input), 0.0],
            Op::Field(number) => [self.fields[number].at(|axis| point[axis]), 0.0],
            Op::Table(number) => {
                let [value, slope, ..] = self.tables[number].taylor(a[0]);
                [value, slope * a[1]]
            }
            Op::Call(Function::Add) => [a[0] + b[0], a[1] + b[1]],
            // A branch that is not taken may have no value.
            Op::Call(Function::If) => {
                if a[0] != 0.0 {
                    b
                } else {
                    c
                }
            }
            Op::Call(function) => {
                let value = function.apply([a[0], b[0], c[0]]);
                let [by_a, by_b] = partials(function, [a[0], b[0]], value);
                let term = |outer: f64, inner: f64| if outer == 0.0 || inner == 0.0 { 0.0 } else { outer * inner };
                [value, term(by_a, a[1]) + term(by_b, b[1])]
            }
        })
    }

    /// A level strictly within a `range` at which a table of u itself has a point, about the middle one.
    pub fn point_within(&self, range: Interval) -> Option<f64> {
        self.ops.windows(2).find_map(|ops| {
            let [Op::Variable(Variable::Solution), Op::Table(number)] = *ops else { return None };
            let (table, points) = (&self.tables[number], &self.tables[number].points);
            let (first, end) = (table.piece(range.low), points.partition_point(|point| point[0] < range.high));
            (first < end).then(|| points[(first + end) / 2][0])
        })
    }

    /// The numbers that u itself is compared with.
    pub fn levels_of_u(&self) -> impl Iterator<Item = f64> {
        use Function::{Greater, GreaterOrEqual, Less, LessOrEqual, Max, Min};
        self.ops.windows(3).filter_map(|ops| match *ops {
            [Op::Variable(Variable::Solution), Op::Number(level), Op::Call(function)]
            | [Op::Number(level), Op::Variable(Variable::Solution), Op::Call(function)] => {
                matches!(function, Less | LessOrEqual | Greater | GreaterOrEqual | Min | Max).then_some(level)
            }
            _ => None,
        })
    }

    /// Its last condition that depends on space and on no unknown, with what is left of it where that fails and where it holds.
    pub fn split_in_space(&self) -> Option<(Self, [Self; 2])> {
        use Function::*;
        let part = |ops: &[Op]| self.with_ops(ops.to_vec());
        let conditions = self.subexpressions().filter(|span| {
            let test = part(&self.ops[span.clone()]);
            matches!(self.ops[span.end - 1], Op::Call(Less | LessOrEqual | Greater | GreaterOrEqual | Not | And | Or))
                && test.varies_in_space()
                && !test.uses_state()
        });
        let span = conditions.last()?;
        let with = |truth: f64| part(&[&self.ops[..span.start], &[Op::Number(truth)], &self.ops[span.end..]].concat());
        Some((part(&self.ops[span.clone()]), [with(0.0), with(1.0)]))
    }

    /// The condition that this one and `other` both hold. They are parts of one expression.
    pub fn and(&self, other: &Self) -> Self {
        self.with_ops([&self.ops[..], &other.ops, &[Op::Call(Function::And)]].concat())
    }

    /// The operations of each, in the order in which they end.
    fn subexpressions(&self) -> impl Iterator<Item = Range<usize>> {
        let mut starts = Vec::new();
        self.ops.iter().enumerate().map(move |(last, &op)| {
            let arity = op.arity();
            let start = starts.drain(starts.len() - arity..).next().unwrap_or(last);
            starts.push(start);
            start..last + 1
        })
    }

    /// The comparisons, roundings and steps of tables that involve u. It is continuous in u wherever these are constant.
    pub fn switches_in_u(&self) -> Vec<Self> {
        use Function::*;
        let is_switch = |ops: &&[Op]| {
            let last = ops[ops.len() - 1];
            (matches!(last, Op::Call(Less | LessOrEqual | Greater | GreaterOrEqual | Floor | Ceil))
                || matches!(last, Op::Table(number) if self.tables[number].between == Between::Step))
                && ops.contains(&Op::Variable(Variable::Solution))
        };
        let switches = self.subexpressions().map(|span| &self.ops[span]).filter(is_switch);
        switches.map(|ops| self.with_ops(ops.to_vec())).collect()
    }
}

/// The derivatives of a function by its arguments, where it has this `value`.
fn partials(function: Function, [a, b]: [f64; 2], value: f64) -> [f64; 2] {
    use Function::*;
    let either = |is_first: bool| [f64::from(is_first), f64::from(!is_first)];
    match function {
        If | Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal | Not | And | Or | Floor | Ceil => {
            [0.0; 2]
        }
        Negate | Add | Subtract => {
            [if function == Negate { -1.0 } else { 1.0 }, if function == Add { 1.0 } else { -1.0 }]
        }
        Multiply => [b, a],
        Divide => [1.0 / b, -value / b],
        Power => [b * a.powf(b - 1.0), value * a.ln()],
        Square => [2.0 * a, 0.0],
        Sin => [a.cos(), 0.0],
        Cos => [-a.sin(), 0.0],
        Tan => [1.0 + value * value, 0.0],
        Asin => [1.0 / (1.0 - a * a).sqrt(), 0.0],
        Acos => [-1.0 / (1.0 - a * a).sqrt(), 0.0],
        Atan => [1.0 / (1.0 + a * a), 0.0],
        Atan2 => [b, -a].map(|side| side / (a * a + b * b)),
        Sinh => [a.cosh(), 0.0],
        Cosh => [a.sinh(), 0.0],
        Tanh => [1.0 - value * value, 0.0],
        Exp => [value, 0.0],
        Log => [1.0 / a, 0.0],
        Log10 => [1.0 / (a * LN_10), 0.0],
        Sqrt => [0.5 / value, 0.0],
        Abs => [a.signum(), 0.0],
        Mod => [1.0, -(a / b).floor()],
        Min => either(a < b),
        Max => either(a > b),
        Hypot => [a / value, b / value],
        Erf => [FRAC_2_SQRT_PI * (-a * a).exp(), 0.0],
        Erfc => [-FRAC_2_SQRT_PI * (-a * a).exp(), 0.0],
    }
}
