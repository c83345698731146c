//! An expression as a function of time alone.
//!
//! Whatever in it does not depend on t is replaced by its bounds over the domain. So the value of a signal at one time
//! is an interval: a point if it depends on t alone, and otherwise its envelope. The envelope of a spot that moves is
//! constant, and that of a spot that flashes is a pulse.

use std::sync::Arc;

use super::bounds::enclose;
use super::function::Function;
use super::interval::Interval;
use super::{Expr, Op, Tabulated, Variable};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Term {
    Time,
    Number(f64),
    /// What depends on position or u, but not on t. Its `place` in the expression tells it from others. It has bounds
    /// for any u, and for a typical u.
    Steady {
        place: usize,
        bounds: [Interval; 2],
    },
    /// By its number in the case.
    Table(usize),
    Call(Function),
}

/// A program for a stack machine, like an [`Expr`].
#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    pub(super) terms: Vec<Term>,
    tables: Vec<Arc<Tabulated>>,
}

/// A table that is read at `rate` · t + `offset`.
#[derive(Clone, Debug)]
pub struct Playback {
    pub table: Arc<Tabulated>,
    pub rate: f64,
    pub offset: f64,
}

/// A subexpression that can give a signal a feature of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct Component {
    pub signal: Signal,
    /// Whether the whole is linear in it. The others are arguments, whose effect may be slight.
    pub is_outer: bool,
}

impl Term {
    pub(super) fn arity(self) -> usize {
        match self {
            Self::Call(function) => function.arity(),
            Self::Table(_) => 1,
            _ => 0,
        }
    }

    fn steady(place: usize, bounds: [Interval; 2]) -> Self {
        let [Interval { low, high }, _] = bounds;
        if low == high { Self::Number(low) } else { Self::Steady { place, bounds } }
    }

    /// `None` if it depends on t.
    fn bounds(self) -> Option<[Interval; 2]> {
        match self {
            Self::Number(value) => Some([Interval::point(value); 2]),
            Self::Steady { bounds, .. } => Some(bounds),
            Self::Time | Self::Table(_) | Self::Call(_) => None,
        }
    }
}

impl Signal {
    /// Over the box `extent`. Where the bounds for any u are infinite, those for a `typical` u serve.
    pub fn new(expr: &Expr, extent: &[Interval], typical: Interval) -> Self {
        let mut terms: Vec<Term> = Vec::new();
        for (place, &op) in expr.ops.iter().enumerate() {
            let bounds = match op {
                Op::Number(value) => [if value.is_nan() { Interval::ANYTHING } else { Interval::point(value) }; 2],
                Op::Variable(Variable::Coordinate(axis)) => [extent[axis]; 2],
                Op::Variable(Variable::Solution) => [Interval::ANYTHING, typical],
                Op::Variable(Variable::Input(_)) => [Interval::ANYTHING, Interval::point(1.0)],
                Op::Field(number) => [expr.fields[number].bounds(extent); 2],
                Op::Variable(Variable::Time) => {
                    terms.push(Term::Time);
                    continue;
                }
                Op::Table(number) => {
                    let Some(bounds) = terms.last().and_then(|term| term.bounds()) else {
                        terms.push(Term::Table(expr.tables[number].number));
                        continue;
                    };
                    terms.pop();
                    bounds.map(|arguments| expr.tables[number].bounds(arguments))
                }
                Op::Call(function) => {
                    let first = terms.len() - function.arity();
                    let Some(all) = terms[first..].iter().map(|term| term.bounds()).collect::<Option<Vec<_>>>() else {
                        terms.push(Term::Call(function));
                        continue;
                    };
                    terms.truncate(first);
                    [0, 1].map(|u| enclose(function, padded(all.iter().map(|bounds| bounds[u]))))
                }
            };
            terms.push(Term::steady(place, bounds));
        }
        Self { terms, tables: expr.tables.clone() }
    }

    pub(super) fn with_terms(&self, terms: Vec<Term>) -> Self {
        Self { terms, tables: self.tables.clone() }
    }

    pub(super) fn table(&self, number: usize) -> &Arc<Tabulated> {
        self.tables.iter().find(|table| table.number == number).expect("a signal has the tables that it reads")
    }

    /// The tables that it reads at a steady rate, and what is left of it with their ranges in their place.
    pub fn split_tables(&self) -> (Vec<Playback>, Self) {
        use Function::{Add, Divide, Multiply, Negate, Subtract};
        // Each operand has its first term, and its rate and offset if it is linear in t.
        let (mut played, mut terms, mut stack) = (Vec::new(), Vec::new(), Vec::<(usize, Option<[f64; 2]>)>::new());
        for &term in &self.terms {
            let operands = stack.split_off(stack.len() - term.arity());
            let first = operands.first().map_or(terms.len(), |operand| operand.0);
            terms.push(term);
            let line = match (term, operands.iter().map(|operand| operand.1).collect::<Option<Vec<_>>>().as_deref()) {
                (Term::Time, _) => Some([1.0, 0.0]),
                (Term::Number(value), _) => Some([0.0, value]),
                (Term::Call(Negate), Some([a])) => Some(a.map(|a| -a)),
                (Term::Call(function @ (Add | Subtract)), Some([a, b])) => {
                    Some([0, 1].map(|k| function.apply([a[k], b[k], 0.0])))
                }
                (Term::Call(function @ (Multiply | Divide)), Some([a, [0.0, b]]))
                | (Term::Call(function @ Multiply), Some([[0.0, b], a])) => {
                    Some(a.map(|a| function.apply([a, *b, 0.0])))
                }
                (Term::Table(number), Some(&[[rate, offset]])) if rate.is_normal() && offset.is_finite() => {
                    let table = self.table(number).clone();
                    terms.truncate(first);
                    terms.push(Term::steady(usize::MAX - 1 - number, [table.bounds(Interval::ANYTHING); 2]));
                    played.push(Playback { table, rate, offset });
                    None
                }
                _ => None,
            };
            stack.push((first, line));
        }
        (played, self.with_terms(terms))
    }

    /// This signal while `condition` holds, and otherwise something else that is steady.
    pub fn while_holds(&self, condition: &Self) -> Self {
        let otherwise = Term::Steady { place: usize::MAX, bounds: [Interval::point(0.0); 2] };
        Self {
            terms: [&condition.terms[..], &self.terms, &[otherwise, Term::Call(Function::If)]].concat(),
            tables: [&condition.tables[..], &self.tables].concat(),
        }
    }

    /// Whether it depends on position or u as well.
    pub fn is_envelope(&self) -> bool {
        self.terms.iter().any(|term| matches!(term, Term::Steady { .. }))
    }

    pub fn at(&self, time: f64) -> Interval {
        self.over(Interval::point(time))
    }

    pub fn over(&self, time: Interval) -> Interval {
        let mut stack = Vec::with_capacity(self.terms.len());
        let mut bounds = |u: usize| {
            for &term in &self.terms {
                let next = match term {
                    Term::Call(function) => enclose(function, padded(stack.drain(stack.len() - function.arity()..))),
                    Term::Table(number) => self.table(number).bounds(stack.pop().unwrap_or(time)),
                    _ => term.bounds().map_or(time, |bounds| bounds[u]),
                };
                stack.push(next);
            }
            stack.pop().unwrap_or(Interval::ANYTHING)
        };
        Some(bounds(0)).filter(|bounds| bounds.is_finite()).unwrap_or_else(|| bounds(1))
    }

    /// Its subexpressions in t, but for sums and multiples, whose features are those of their terms. So a pulse stands
    /// alone in one of them, however large the background that it is added to.
    pub fn components(&self) -> Vec<Component> {
        use Function::{Add, Divide, If, Multiply, Negate, Subtract};
        // For each term, where its subexpression starts, and the last terms of its operands.
        let (mut tree, mut stack) = (Vec::<(usize, Vec<usize>)>::new(), Vec::new());
        for (last, term) in self.terms.iter().enumerate() {
            let arity = term.arity();
            let operands = stack.split_off(stack.len() - arity);
            tree.push((operands.first().map_or(last, |&first: &usize| tree[first].0), operands));
            stack.push(last);
        }
        let (mut found, mut open) = (Vec::new(), vec![(self.terms.len() - 1, true)]);
        while let Some((last, is_outer)) = open.pop() {
            let (terms, operands) = (&self.terms[tree[last].0..=last], &tree[last].1);
            let is_steady = |k: usize| !self.terms[tree[operands[k]].0..=operands[k]].contains(&Term::Time);
            let is_line = is_line(terms);
            let is_linear = match self.terms[last] {
                _ if is_line => !is_outer,
                Term::Call(Add | Subtract | Negate) => true,
                Term::Call(Multiply) => is_steady(0) || is_steady(1),
                Term::Call(Divide) => is_steady(1),
                Term::Call(If) => is_steady(0),
                _ => false,
            };
            if !is_linear && terms.contains(&Term::Time) {
                let component = Component { signal: self.with_terms(terms.to_vec()), is_outer };
                found.extend((!found.contains(&component)).then_some(component));
            }
            open.extend(operands.iter().filter(|_| !is_line).map(|&operand| (operand, is_outer && is_linear)));
        }
        found
    }
}

/// Whether the terms are t, or a multiple of it, plus a number. That stays whole, since a ramp is small beside t
/// itself.
fn is_line(terms: &[Term]) -> bool {
    use Function::{Add, Divide, Multiply, Subtract};
    use Term::{Call, Number, Time};
    let is_multiple = |terms: &[Term]| {
        matches!(terms, [Time] | [Time, Number(_), Call(Multiply | Divide)] | [Number(_), Time, Call(Multiply)])
    };
    match terms {
        [multiple @ .., Number(_), Call(Add | Subtract)] | [Number(_), multiple @ .., Call(Add | Subtract)] => {
            is_multiple(multiple)
        }
        _ => terms == [Time],
    }
}

/// The arguments of a call.
pub(super) fn padded(mut arguments: impl Iterator<Item = Interval>) -> [Interval; 3] {
    std::array::from_fn(|_| arguments.next().unwrap_or(Interval::point(0.0)))
}
