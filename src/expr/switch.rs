//! The times at which a signal switches from one smooth formula to another.
//!
//! Over a range of time, bounds can decide a comparison, a `floor` or the side of a kink. Putting in all that is
//! decided leaves a *branch*. A switch is where the branch changes, and bisection finds it to the last bit. A condition
//! that changes nothing, because another overrules it, leaves the branch as it was.

use super::bounds::enclose;
use super::function::Function;
use super::interval::Interval;
use super::signal::{Signal, Term, padded};
use super::table::Between;

/// Times that differ by less than this share are the same but for rounding: 0.3, 3 · 0.1, and where `mod(t, 0.1)`
/// wraps.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// Near t = 0 rounding sets no limit, so times count as the same within this share of the run's time scale.
const EARLIEST: f64 = 1e-30;

/// Bounds never part two operands that are nearly equal for long. So after each so many visits a search doubles the
/// length below which it judges a range by its ends. That length starts far below rounding.
const VISITS_PER_DOUBLING: i32 = 1024;
const DOUBLINGS: i32 = 100;

/// How finely times can be told apart.
#[derive(Clone, Copy, Debug)]
pub struct Resolution {
    earliest: f64,
}

impl Resolution {
    pub fn new(time_scale: f64) -> Self {
        Self { earliest: EARLIEST * time_scale }
    }

    pub fn at(self, time: f64) -> f64 {
        (ROUNDING * time).max(self.earliest)
    }

    /// The middle of a range, unless that is too short to have one.
    pub(super) fn halve(self, low: f64, high: f64) -> Option<f64> {
        Some(low.midpoint(high)).filter(|&middle| low < middle && middle < high && high - low > self.earliest)
    }
}

/// A subexpression of a branch that is being built.
#[derive(Clone, Copy)]
struct Operand {
    first: usize,
    /// `None` if it depends on position or u.
    bounds: Option<Interval>,
}

/// What a call comes to.
enum Decision {
    Number(f64),
    Operand(usize),
    /// The first operand, and these terms after it.
    Extended(Vec<Term>),
    Open,
}

impl Signal {
    /// What is left of it over `time`. A switch that may lie within that range stays in.
    pub fn branch(&self, time: Interval) -> Self {
        let (mut terms, mut stack) = (Vec::with_capacity(self.terms.len()), Vec::<Operand>::new());
        for &term in &self.terms {
            if let (Term::Table(number), Some(operand)) = (term, stack.last_mut()) {
                let table = self.table(number);
                let is_flat = table.between == Between::Step || matches!(terms[operand.first..], [Term::Number(_)]);
                operand.bounds = operand.bounds.map(|arguments| table.bounds(arguments));
                match operand.bounds.filter(|bounds| is_flat && bounds.low == bounds.high) {
                    Some(bounds) => drop(terms.splice(operand.first.., [Term::Number(bounds.low)])),
                    None => terms.push(term),
                }
                continue;
            }
            let Term::Call(function) = term else {
                let bounds = if let Term::Number(value) = term { Interval::point(value) } else { time };
                stack.push(Operand {
                    first: terms.len(),
                    bounds: (!matches!(term, Term::Steady { .. })).then_some(bounds),
                });
                terms.push(term);
                continue;
            };
            let base = stack.len() - function.arity();
            let (operands, first) = (&stack[base..], stack[base].first);
            let extent = |k: usize| operands[k].first..operands.get(k + 1).map_or(terms.len(), |next| next.first);
            let known = operands.iter().all(|operand| operand.bounds.is_some());
            let mut bounds =
                known.then(|| enclose(function, padded(operands.iter().flat_map(|operand| operand.bounds))));
            let own = [0, 1].map(|k| if k < operands.len() { &terms[extent(k)] } else { &[][..] });
            match decide(function, operands, own, bounds) {
                Decision::Number(value) => {
                    terms.truncate(first);
                    terms.push(Term::Number(value));
                    bounds = Some(Interval::point(value));
                }
                Decision::Operand(k) => {
                    let kept = extent(k);
                    terms.truncate(kept.end);
                    terms.drain(first..kept.start);
                    bounds = operands[k].bounds;
                }
                Decision::Extended(more) => {
                    terms.truncate(extent(0).end);
                    terms.extend(more);
                }
                Decision::Open => terms.push(term),
            }
            stack.truncate(base);
            stack.push(Operand { first, bounds });
        }
        self.with_terms(terms)
    }

    /// The first time within `time` at which it leaves `branch` for longer than rounding.
    pub fn next_switch(&self, branch: &Self, time: Interval, resolution: Resolution) -> Option<f64> {
        let holds_at = |time: f64| self.branch(Interval::point(time)) == *branch;
        let (mut open, mut visits) = (vec![time], 0);
        while let Some(range @ Interval { low, high }) = open.pop() {
            visits += 1;
            let is_short = high - low < (time.high - time.low) * 2f64.powi(visits / VISITS_PER_DOUBLING - DOUBLINGS);
            if self.branch(range) == *branch || is_short && holds_at(high) {
                continue;
            }
            match resolution.halve(low, high) {
                Some(middle) => open.extend([Interval { low: middle, high }, Interval { low, high: middle }]),
                None if holds_at(high) || holds_at(high + resolution.at(high)) => {}
                // Of the two neighbours, the one with fewer digits is the one that the case names.
                None => return Some(std::cmp::min_by_key(low, high, |time| format!("{time:e}").len())),
            }
        }
        None
    }
}

/// `own` are the terms of the first two operands, and `result` the bounds of the call.
fn decide(function: Function, operands: &[Operand], own: [&[Term]; 2], result: Option<Interval>) -> Decision {
    use Function::*;
    let [a, b] = [0, 1].map(|k| operands.get(k).and_then(|operand| operand.bounds));
    let numbers = own.map(|terms| if let [Term::Number(value)] = terms { Some(*value) } else { None });
    let single = |bounds: Interval| (bounds.low == bounds.high).then_some(bounds.low);
    let truths = [a, b].map(|bounds| bounds?.truth());
    let decision = match function {
        If => truths[0].map(|holds| Decision::Operand(if holds { 1 } else { 2 })),
        And if truths.contains(&Some(false)) => Some(Decision::Number(0.0)),
        Or if truths.contains(&Some(true)) => Some(Decision::Number(1.0)),
        Multiply if numbers.contains(&Some(0.0)) => Some(Decision::Number(0.0)),
        Divide if numbers[0] == Some(0.0) => Some(Decision::Number(0.0)),
        Min | Max if own[0] == own[1] => Some(Decision::Operand(0)),
        Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal if own[0] == own[1] => {
            Some(Decision::Number(function.apply([0.0; 3])))
        }
        Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal | Not | And | Or | Floor | Ceil => {
            result.and_then(single).map(Decision::Number)
        }
        Min | Max => a.zip(b).and_then(|(a, b)| {
            let wins = |k: &usize| if (function == Max) == (*k == 0) { a.low >= b.high } else { a.high <= b.low };
            // A tie goes to what varies, so that a tail which underflows is no switch.
            (if numbers[0].is_some() { [1, 0] } else { [0, 1] }).into_iter().find(wins).map(Decision::Operand)
        }),
        _ if numbers[..function.arity()].iter().all(Option::is_some) => result.and_then(single).map(Decision::Number),
        Abs if a.is_some_and(|a| a.low >= 0.0) => Some(Decision::Operand(0)),
        Abs if a.is_some_and(|a| a.high < 0.0) => Some(Decision::Extended(vec![Term::Call(Negate)])),
        Mod => a.zip(b).and_then(|(a, b)| {
            let periods = single(enclose(Floor, padded([enclose(Divide, [a, b, b])].into_iter())))?;
            let whole = match numbers[1] {
                Some(period) => vec![Term::Number(period * periods)],
                None => [own[1], &[Term::Number(periods), Term::Call(Multiply)]].concat(),
            };
            Some(Decision::Extended([&whole[..], &[Term::Call(Subtract)]].concat()))
        }),
        _ => None,
    };
    decision.unwrap_or(Decision::Open)
}
