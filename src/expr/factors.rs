//! An expression as a shape in space times an amplitude in time.

use super::function::Function;
use super::{Expr, Op, Variable};

const ONE: Op = Op::Number(1.0);

/// A subexpression.
struct Term {
    ops: Vec<Op>,
    /// On space, and on time.
    depends: [bool; 2],
    /// Its shape and its amplitude, if it is their product.
    factors: Option<[Vec<Op>; 2]>,
}

/// Of an operation that depends on both space and time.
fn factors(op: Op, arguments: &[Term]) -> Option<[Vec<Op>; 2]> {
    match (op, arguments) {
        (Op::Call(Function::Negate), [a]) => {
            a.factors.clone().map(|[shape, amplitude]| [[shape, vec![op]].concat(), amplitude])
        }
        (Op::Call(Function::Multiply | Function::Divide), [a, b]) => {
            let [a, b] = [a.factors.as_ref()?, b.factors.as_ref()?];
            Some([0, 1].map(|k| if b[k] == [ONE] { a[k].clone() } else { [&a[k][..], &b[k], &[op]].concat() }))
        }
        // A switch between something and nothing goes with the factor that its condition depends on.
        (Op::Call(Function::If), [condition, branches @ ..]) if condition.depends != [true; 2] => {
            let nothing = branches.iter().position(|branch| branch.ops == [Op::Number(0.0)])?;
            let (mut factors, k) = (branches[1 - nothing].factors.clone()?, usize::from(condition.depends[1]));
            let mut cases = [&factors[k][..]; 2];
            cases[nothing] = &branches[nothing].ops;
            factors[k] = [&condition.ops[..], cases[0], cases[1], &[op]].concat();
            Some(factors)
        }
        _ => None,
    }
}

impl Expr {
    /// The shape and the amplitude, if it is written as their product. It holds neither u nor an input.
    pub fn factors(&self) -> Option<[Self; 2]> {
        let mut stack: Vec<Term> = Vec::new();
        for &op in &self.ops {
            let arguments = stack.split_off(stack.len() - op.arity());
            let own = [
                matches!(op, Op::Variable(Variable::Coordinate(_)) | Op::Field(_)),
                op == Op::Variable(Variable::Time),
            ];
            let depends = [0, 1].map(|k| own[k] || arguments.iter().any(|term| term.depends[k]));
            let ops: Vec<_> = arguments.iter().flat_map(|term| &term.ops).copied().chain([op]).collect();
            let factors = match depends {
                [_, false] => Some([ops.clone(), vec![ONE]]),
                [false, true] => Some([vec![ONE], ops.clone()]),
                [true, true] => factors(op, &arguments),
            };
            stack.push(Term { ops, depends, factors });
        }
        stack.pop()?.factors.map(|factors| factors.map(|ops| self.with_ops(ops)))
    }
}
