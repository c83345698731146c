//! The side of each of its conditions that an expression takes at a point, and its dependence on space alone.

use super::function::Function;
use super::{Expr, Field, Interval, Op, Variable};

/// A digest of the outcomes of conditions. Two points with different digests have an edge between them.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Branches(u64);

impl Branches {
    pub fn note(&mut self, outcome: i64) {
        self.0 = (self.0.rotate_left(23) ^ outcome as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(1);
    }

    pub fn of(outcome: i64) -> Self {
        let mut own = Self::default();
        own.note(outcome);
        own
    }
}

impl FromIterator<Self> for Branches {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut all = Self::default();
        parts.into_iter().for_each(|part| all.note(part.0 as i64));
        all
    }
}

/// A subexpression, while an expression is rewritten without one of its variables.
struct Term {
    ops: Vec<Op>,
    has_variable: bool,
    has_space: bool,
}

impl Term {
    /// With no operations yet.
    fn new(op: Op, arguments: &[Self], is_removed: fn(Variable) -> bool) -> Self {
        let is_spatial = matches!(op, Op::Variable(Variable::Coordinate(_)) | Op::Field(_));
        Self {
            ops: Vec::new(),
            has_variable: matches!(op, Op::Variable(variable) if is_removed(variable))
                || arguments.iter().any(|term| term.has_variable),
            has_space: is_spatial || arguments.iter().any(|term| term.has_space),
        }
    }
}

impl Expr {
    /// The value at one point of an expression that holds neither t nor u.
    pub fn trace(&self, point: [f64; 3], branches: &mut Branches) -> f64 {
        use Function::*;
        self.run(0.0, |op, [a, b, c]| match op {
            Op::Number(value) => value,
            Op::Variable(Variable::Coordinate(axis)) => point[axis],
            Op::Variable(_) => f64::NAN,
            Op::Field(number) => {
                let value = self.fields[number].at(|axis| point[axis]);
                if let Field::Gridded(_) = *self.fields[number] {
                    branches.note(value.to_bits() as i64);
                }
                value
            }
            Op::Table(number) => {
                branches.note(self.tables[number].piece(a) as i64);
                self.tables[number].at(a)
            }
            Op::Call(function) => {
                let value = function.apply([a, b, c]);
                match function {
                    Less | LessOrEqual | Greater | GreaterOrEqual | Floor | Ceil => branches.note(value as i64),
                    Abs | Atan2 | Min | Max => branches.note((a < if function == Atan2 { 0.0 } else { b }).into()),
                    Mod => branches.note((a / b).floor() as i64),
                    _ => {}
                }
                value
            }
        })
    }

    /// A digest of the function of position that it comes to over a box, for a range of `u`. `None` if bounds cannot show
    /// that to be free of the state.
    pub fn form(&self, extent: &[Interval], time: f64, u: Interval) -> Option<Branches> {
        use Function::{Add, If, Max, Min, Subtract};
        let is_lost = |small: Interval, large: Interval| small.size() < f64::EPSILON / 4.0 * large.magnitude().low;
        let each = |op, arguments @ [a, b, c]: [(Interval, Option<Branches>); 3]| {
            let ranges = arguments.map(|argument| argument.0);
            let range = self.enclosed(op, ranges, (extent, Interval::point(time)), (u, &|_| Interval::ANYTHING));
            let only =
                |turn: i64, form: Option<Branches>| form.map(|form| [Branches::of(turn), form].into_iter().collect());
            let form = match op {
                _ if range.low == range.high => Some(Branches::of(range.low.to_bits() as i64)),
                Op::Variable(variable) if variable.is_state() => None,
                Op::Call(If) if let Some(holds) = a.0.truth() => only(holds.into(), if holds { b.1 } else { c.1 }),
                Op::Call(Add | Subtract) if is_lost(b.0, a.0) => only(0, a.1),
                Op::Call(Add) if is_lost(a.0, b.0) => only(1, b.1),
                Op::Call(function @ (Min | Max)) if a.0.high <= b.0.low || b.0.high <= a.0.low => {
                    let is_first = (a.0.high <= b.0.low) == (function == Min);
                    only(is_first.into(), if is_first { a.1 } else { b.1 })
                }
                _ => [Some(Branches::of(2)), a.1, b.1, c.1].into_iter().collect(),
            };
            (range, form)
        };
        self.run((Interval::point(0.0), Some(Branches::default())), each).1
    }

    pub fn varies_in_space(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Variable(Variable::Coordinate(_)) | Op::Field(_)))
    }

    /// The number of operations.
    pub fn size(&self) -> usize {
        self.ops.len()
    }

    /// With 1 in place of whatever depends on t and not on space, so that a load which comes and goes is on.
    pub fn steady(&self) -> Self {
        let mut stack: Vec<Term> = Vec::new();
        for &op in &self.ops {
            let arguments = stack.split_off(stack.len() - op.arity());
            let term = Term::new(op, &arguments, |variable| variable == Variable::Time);
            let ops = match term.has_variable && !term.has_space {
                true => vec![Op::Number(1.0)],
                false => arguments.into_iter().flat_map(|term| term.ops).chain([op]).collect(),
            };
            stack.push(Term { ops, ..term });
        }
        self.with_ops(stack.swap_remove(0).ops)
    }

    /// An expression without u that has the same features in space, so that a quadrature rule does not change with u.
    /// What depends on u but not on space becomes a number, and a function of both becomes the sum of its arguments.
    /// Inputs count as u.
    pub fn in_space(&self) -> Self {
        use Function::*;
        if !self.uses_state() {
            return self.clone();
        }
        let mut stack: Vec<Term> = Vec::new();
        for (position, &op) in self.ops.iter().enumerate() {
            let arity = op.arity();
            let arguments = stack.split_off(stack.len() - arity);
            let Term { has_variable: has_u, has_space, .. } = Term::new(op, &arguments, Variable::is_state);
            let is_kept = match op {
                Op::Call(Negate | Add | Subtract | Multiply) => true,
                Op::Call(Divide) => !arguments[1].has_variable,
                Op::Call(If) => !arguments[0].has_variable,
                _ => !has_u,
            };
            let mut ops: Vec<Op> = arguments.into_iter().flat_map(|term| term.ops).collect();
            match () {
                // No two are alike, lest a jump between them vanish.
                () if has_u && !has_space => ops = vec![Op::Number(1.0 + position as f64 / self.ops.len() as f64)],
                () if is_kept => ops.push(op),
                () => ops.extend(std::iter::repeat_n(Op::Call(Add), arity - 1)),
            }
            stack.push(Term { ops, has_variable: has_u, has_space });
        }
        self.with_ops(stack.swap_remove(0).ops)
    }
}
