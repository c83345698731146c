//! An expression compiled for a register machine. Each distinct subexpression is computed once, and those that are the
//! same at all points come first. Those of position alone follow, so that the dear ones can be kept.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::function::Function;
use super::kept::Kept;
use super::op::{Op, Variable};

/// Terms are kept if they cost as much as so many exponentials for each, since comparing the points costs about two.
const WORTH_KEEPING: usize = 3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction {
    pub op: Op,
    /// Register 0 stays blank, and stands for the arguments that the operation lacks.
    pub arguments: [usize; 3],
    /// It is never one of the arguments.
    pub result: usize,
}

#[derive(Debug)]
pub(super) struct Program {
    pub instructions: Vec<Instruction>,
    /// So many of them depend on t at most. No later one overwrites a result of theirs that a later one reads.
    pub uniform: usize,
    /// The dear ones that depend on position alone, and the registers that they leave for later ones. There are no such
    /// registers if it is not worth keeping them.
    pub steady: Range<usize>,
    pub terms: Vec<usize>,
    pub kept: Kept,
    pub registers: usize,
    pub result: usize,
}

/// A program that is made when it is first run. It is no part of an expression's value.
#[derive(Clone, Debug, Default)]
pub(super) struct Compiled(OnceLock<Arc<Program>>);

impl Compiled {
    #[inline]
    pub fn of(&self, ops: &[Op]) -> &Program {
        self.0.get_or_init(|| Arc::new(Program::new(ops)))
    }
}

impl PartialEq for Compiled {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// A distinct subexpression. Its arguments are the numbers of earlier ones, which count from 1.
struct Node {
    op: Op,
    arguments: [usize; 3],
    is_uniform: bool,
    /// Whether it depends on t or on the state.
    changes: bool,
    /// Whether it has a cost, or any of its arguments has.
    is_dear: bool,
}

/// Roughly, in exponentials. Arithmetic counts as nothing.
fn cost(op: Op) -> usize {
    use Function::*;
    match op {
        Op::Call(Sin | Cos | Tanh | Exp | Log | Sqrt | Hypot) => 1,
        Op::Call(Power) => 2,
        Op::Call(Tan | Asin | Acos | Atan | Atan2 | Sinh | Cosh | Log10 | Erf | Erfc) | Op::Field(_) | Op::Table(_) => {
            8
        }
        _ => 0,
    }
}

impl Node {
    /// The part of the program that it belongs to.
    fn part(&self) -> usize {
        [self.is_uniform, !self.changes && !self.is_dear, !self.changes].iter().take_while(|&&is| !is).count()
    }
}

fn distinct_subexpressions(ops: &[Op]) -> Vec<Node> {
    let mut nodes =
        vec![Node { op: Op::Number(0.0), arguments: [0; 3], is_uniform: true, changes: false, is_dear: false }];
    let (mut numbers, mut stack) = (HashMap::with_capacity(ops.len()), Vec::new());
    for &op in ops {
        let mut arguments = [0; 3];
        arguments.iter_mut().zip(stack.drain(stack.len() - op.arity()..)).for_each(|(own, number)| *own = number);
        let (key, is_local) = match op {
            Op::Number(value) => (value.to_bits(), false),
            Op::Variable(Variable::Time) => (0, false),
            Op::Variable(Variable::Solution) => (1, true),
            Op::Variable(Variable::Coordinate(axis)) => (2 + axis as u64, true),
            Op::Variable(Variable::Input(input)) => (5 + input.slot() as u64, true),
            Op::Field(number) => (number as u64, true),
            Op::Table(number) => (number as u64, false),
            Op::Call(function) => (function as u64, false),
        };
        stack.push(*numbers.entry((std::mem::discriminant(&op), key, arguments)).or_insert_with(|| {
            let is_uniform = !is_local && arguments.iter().all(|&argument| nodes[argument].is_uniform);
            let any = |holds: fn(&Node) -> bool| arguments.iter().any(|&argument| holds(&nodes[argument]));
            let changes = matches!(op, Op::Variable(variable) if !matches!(variable, Variable::Coordinate(_)));
            let (changes, is_dear) = (changes || any(|node| node.changes), cost(op) > 0 || any(|node| node.is_dear));
            nodes.push(Node { op, arguments, is_uniform, changes, is_dear });
            nodes.len() - 1
        }));
    }
    nodes
}

impl Program {
    fn new(ops: &[Op]) -> Self {
        let nodes = distinct_subexpressions(ops);
        let mut order: Vec<_> = (1..nodes.len()).collect();
        order.sort_by_key(|&number| nodes[number].part());
        let [uniform, first, end] = [1, 2, 3].map(|part| order.partition_point(|&number| nodes[number].part() < part));
        let mut last_reader = vec![0; nodes.len()];
        order.iter().for_each(|&reader| nodes[reader].arguments.iter().for_each(|&read| last_reader[read] = reader));

        let (mut homes, mut free, mut registers) = (vec![0; nodes.len()], Vec::new(), 1);
        let compile = |number: usize| {
            let Node { op, arguments, is_uniform, .. } = nodes[number];
            homes[number] = free.pop().unwrap_or(registers);
            registers = registers.max(homes[number] + 1);
            for read in arguments.into_iter().filter(|&read| read > 0 && nodes[read].is_uniform == is_uniform) {
                if last_reader[read] == number && !free.contains(&homes[read]) {
                    free.push(homes[read]);
                }
            }
            Instruction { op, arguments: arguments.map(|read| homes[read]), result: homes[number] }
        };
        let instructions: Vec<_> = order.iter().copied().map(compile).collect();
        let steady = order[first..end].iter();
        let mut terms: Vec<_> =
            steady.clone().filter(|&&own| nodes[last_reader[own]].changes).map(|&own| homes[own]).collect();
        if steady.map(|&own| cost(nodes[own].op)).sum::<usize>() < WORTH_KEEPING * terms.len() {
            terms.clear();
        }
        let result = instructions.last().map_or(0, |last| last.result);
        Self { instructions, uniform, steady: first..end, terms, kept: Kept::default(), registers, result }
    }

    /// Runs some of its `instructions`. The first of the `registers` is blank.
    #[inline(always)]
    pub fn run<T>(instructions: &[Instruction], registers: &mut [T], mut each: impl FnMut(Op, [&T; 3]) -> T) {
        for &Instruction { op, arguments: [a, b, c], result } in instructions {
            registers[result] = each(op, [&registers[a], &registers[b], &registers[c]]);
        }
    }
}
