//! An expression compiled for a register machine. Each distinct subexpression is computed once, and those that are the
//! same at all points come first.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use super::op::{Op, Variable};

#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction {
    pub op: Op,
    /// Register 0 stays blank, and stands for the arguments that the operation lacks.
    pub arguments: [usize; 3],
    /// It is never one of the arguments.
    pub result: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Program {
    pub instructions: Vec<Instruction>,
    /// So many of them depend on t at most. No later one overwrites a result of theirs that a later one reads.
    pub uniform: usize,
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
}

fn distinct_subexpressions(ops: &[Op]) -> Vec<Node> {
    let mut nodes = vec![Node { op: Op::Number(0.0), arguments: [0; 3], is_uniform: true }];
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
            nodes.push(Node { op, arguments, is_uniform });
            nodes.len() - 1
        }));
    }
    nodes
}

impl Program {
    fn new(ops: &[Op]) -> Self {
        let nodes = distinct_subexpressions(ops);
        let (mut order, local): (Vec<_>, Vec<_>) = (1..nodes.len()).partition(|&number| nodes[number].is_uniform);
        let uniform = order.len();
        order.extend(local);
        let mut last_reader = vec![0; nodes.len()];
        order.iter().for_each(|&reader| nodes[reader].arguments.iter().for_each(|&read| last_reader[read] = reader));

        let (mut homes, mut free, mut registers) = (vec![0; nodes.len()], Vec::new(), 1);
        let compile = |number: usize| {
            let Node { op, arguments, is_uniform } = nodes[number];
            homes[number] = free.pop().unwrap_or(registers);
            registers = registers.max(homes[number] + 1);
            for read in arguments.into_iter().filter(|&read| read > 0 && nodes[read].is_uniform == is_uniform) {
                if last_reader[read] == number && !free.contains(&homes[read]) {
                    free.push(homes[read]);
                }
            }
            Instruction { op, arguments: arguments.map(|read| homes[read]), result: homes[number] }
        };
        let instructions: Vec<_> = order.into_iter().map(compile).collect();
        Self { uniform, registers, result: instructions.last().map_or(0, |last| last.result), instructions }
    }

    /// Runs some of its `instructions`. The first of the `registers` is blank.
    #[inline(always)]
    pub fn run<T>(instructions: &[Instruction], registers: &mut [T], mut each: impl FnMut(Op, [&T; 3]) -> T) {
        for &Instruction { op, arguments: [a, b, c], result } in instructions {
            registers[result] = each(op, [&registers[a], &registers[b], &registers[c]]);
        }
    }
}
