//! Carries the variation of the coordinates through an expression's program.

use std::array::from_fn;
use std::convert::identity;

use smallvec::{SmallVec, smallvec};

use super::{Variation, times};
use crate::expr::bounds::enclose;
use crate::expr::{Expr, FEW, Function, Interval, Op, Program, Variable};
use crate::parallel::vectorized;

/// A value that varies as a multiple of another does. Most operations only shift or scale, and these copy no bounds.
#[derive(Clone, Copy)]
struct Multiple {
    range: Interval,
    factor: f64,
    /// The other's number.
    of: usize,
}

impl Multiple {
    /// The first of the others does not vary.
    #[inline(always)]
    fn level(range: Interval) -> Self {
        Self { range, factor: 1.0, of: 0 }
    }

    /// The result of a `function`, unless that needs bounds of its own.
    #[inline(always)]
    fn call(function: Function, [a, b, c]: [&Self; 3]) -> Option<Self> {
        use Function::*;
        let is_number = |value: &Self| value.range.low == value.range.high;
        let is_level = |value: &Self| value.of == 0 || is_number(value);
        let (varying, factor) = match function {
            Negate => (a, 1.0),
            Add | Subtract if is_level(b) => (a, 1.0),
            Add | Subtract if is_level(a) => (b, 1.0),
            Multiply if is_level(a) => (b, a.range.size()),
            Multiply if is_level(b) => (a, b.range.size()),
            Divide if is_number(b) => (a, 1.0 / b.range.low.abs()),
            _ if [a, b, c][..function.arity()].iter().all(|value| value.of == 0) => (a, 1.0),
            _ => return None,
        };
        let range = enclose(function, [a.range, b.range, c.range]);
        let scaled = Self { range, factor: times(varying.factor, factor), of: varying.of };
        Some(if range.low == range.high { Self::level(range) } else { scaled })
    }

    #[inline(always)]
    fn variation(&self, others: &[Variation]) -> Variation {
        let (own, width) = (others[self.of].scaled(self.factor), self.range.width());
        Variation { range: self.range, rough: own.rough.min(width), jump: own.jump.min(width), ..own }
    }
}

impl Expr {
    /// Over a piece on which the coordinates vary as given. The expression holds neither t nor u. The steps between
    /// the values of gridded data count only `with_fields`.
    pub fn variation(&self, coordinates: &[Variation; 3], with_fields: bool) -> Variation {
        self.variation_during(Interval::ANYTHING, coordinates, with_fields)
    }

    /// The same for one that holds t. The bounds are true at each of the `times`.
    pub fn variation_during(&self, times: Interval, coordinates: &[Variation; 3], with_fields: bool) -> Variation {
        let (program, blank) = (self.program(), Multiple::level(Interval::point(0.0)));
        let mut registers: SmallVec<[_; 2 * FEW]> = smallvec![blank; program.registers];
        let mut known = SmallVec::<[_; FEW]>::new();
        known.push(Variation::level(blank.range));
        known.extend_from_slice(coordinates);
        // The commonest are compiled apart, so that their bounds stay in vector registers.
        macro_rules! call {
            ($function:ident, $argument:expr; $($common:ident)+) => {
                match $function {
                    $(Function::$common => {
                        let (a, b) = ($argument(0), $argument(Function::$common.arity() - 1));
                        known.push(Variation::call_inline(Function::$common, [&a, &b, &b]))
                    })+
                    _ => known.push(Variation::call($function, from_fn($argument).each_ref())),
                }
            };
        }
        vectorized!(|_isa| {
            Program::run(
                &program.instructions,
                &mut registers,
                #[inline(always)]
                |op, arguments| {
                    match op {
                        Op::Number(value) => return Multiple::level(Interval::point(value)),
                        Op::Variable(Variable::Coordinate(axis)) => {
                            return Multiple { range: coordinates[axis].range, factor: 1.0, of: 1 + axis };
                        }
                        Op::Variable(Variable::Time) => return Multiple::level(times),
                        Op::Variable(_) => return Multiple::level(Interval::ANYTHING),
                        Op::Call(function) if let Some(multiple) = Multiple::call(function, arguments) => {
                            return multiple;
                        }
                        Op::Field(number) => {
                            known.push(Variation::of_field(&self.fields[number], coordinates, with_fields));
                        }
                        Op::Table(number) => known.push(arguments[0].variation(&known).of_table(&self.tables[number])),
                        Op::Call(function) => call!(
                            function,
                            identity(#[inline(always)] |turn: usize| arguments[turn].variation(&known));
                            Add Subtract Multiply Square Exp
                        ),
                    }
                    Multiple { range: known[known.len() - 1].range, factor: 1.0, of: known.len() - 1 }
                },
            );
            registers[program.result].variation(&known)
        })
    }
}
