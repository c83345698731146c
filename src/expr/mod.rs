//! Arithmetic expressions of position and time: parsed once, evaluated many points at a time.

mod bounds;
mod branches;
mod elementary;
mod evaluate;
mod factors;
mod field;
mod function;
mod gridded;
mod input;
mod interval;
mod kept;
mod level;
mod lexer;
mod op;
mod parser;
mod program;
mod reach;
mod signal;
mod slope;
mod switch;
mod table;
#[cfg(test)]
mod tests;
mod variation;
mod waveform;

use std::ops::Range;
use std::sync::Arc;

pub use bounds::Ranges;
pub use branches::Branches;
pub use evaluate::{Nudge, Points};
pub use field::Field;
use function::Function;
pub use gridded::Gridded;
pub use input::{DERIVATIVES, Input, InputSet, InputValues, MOST_UNKNOWNS, Names};
pub use interval::Interval;
pub use level::LevelSet;
use op::Op;
pub use op::Variable;
pub use parser::{Scope, is_reserved};
use program::{Compiled, Program};
pub use signal::{Component, Playback, Signal};
pub use switch::Resolution;
pub use table::{Between, Beyond, Tabulated};
pub use variation::{Edge, EdgeForm, GAUSS_ERRORS, Variation};
pub use waveform::Waveform;

/// So many registers need no allocation.
const FEW: usize = 16;

/// Its operations are in postfix order, with everything constant already worked out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Expr {
    ops: Vec<Op>,
    fields: Vec<Arc<Field>>,
    tables: Vec<Arc<Tabulated>>,
    compiled: Compiled,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SyntaxError {
    pub message: String,
    pub remedy: String,
    /// Bytes of the expression's text.
    pub span: Range<usize>,
}

impl Expr {
    pub fn number(value: f64) -> Self {
        Self { ops: vec![Op::Number(value)], ..Self::default() }
    }

    /// The distance along an axis from an `origin`.
    pub fn coordinate(axis: usize, origin: f64) -> Self {
        Self {
            ops: vec![Op::Variable(Variable::Coordinate(axis)), Op::Number(origin), Op::Call(Function::Subtract)],
            ..Self::default()
        }
    }

    /// Other operations on the same data.
    fn with_ops(&self, ops: Vec<Op>) -> Self {
        Self { ops, fields: self.fields.clone(), tables: self.tables.clone(), compiled: Compiled::default() }
    }

    /// The field that is all of it.
    pub fn field(&self) -> Option<&Field> {
        if let [Op::Field(number)] = self.ops[..] { Some(&self.fields[number]) } else { None }
    }

    pub fn uses_a_field(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Field(_)))
    }

    pub fn constant(&self) -> Option<f64> {
        match self.ops[..] {
            [Op::Number(value)] => Some(value),
            _ => None,
        }
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.ops.contains(&Op::Variable(variable))
    }

    /// Whether it uses u or an input.
    pub fn uses_state(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Variable(variable) if variable.is_state()))
    }

    pub fn inputs(&self) -> InputSet {
        let input = |op: &Op| if let Op::Variable(Variable::Input(input)) = *op { Some(input) } else { None };
        self.ops.iter().filter_map(input).collect()
    }

    /// This expression at one time, so that what depends on time alone is computed once.
    pub fn at_time(&self, time: f64) -> Self {
        let mut fixed = self.with_ops(Vec::with_capacity(self.ops.len()));
        for &op in &self.ops {
            fixed.push(if op == Op::Variable(Variable::Time) { Op::Number(time) } else { op });
        }
        fixed
    }

    #[inline]
    fn program(&self) -> &Program {
        self.compiled.of(&self.ops)
    }

    /// Runs the program on values of any kind. `each` is given an operation and its arguments, with `blank` for the
    /// rest.
    #[inline(always)]
    fn run<T: Copy>(&self, blank: T, mut each: impl FnMut(Op, [T; 3]) -> T) -> T {
        let (program, mut few, mut many) = (self.program(), [blank; FEW], Vec::new());
        let registers = few.get_mut(..program.registers).unwrap_or_else(|| {
            many.resize(program.registers, blank);
            &mut many
        });
        Program::run(&program.instructions, registers, |op, [a, b, c]| each(op, [*a, *b, *c]));
        registers[program.result]
    }

    /// Only while it is being made.
    fn push(&mut self, op: Op) {
        // A table that is read beyond its points stays in, so that this can be told.
        if let (Op::Table(number), Some(Op::Number(argument))) = (op, self.ops.last_mut())
            && self.tables[number].passed_by(Interval::point(*argument)).is_none()
        {
            *argument = self.tables[number].at(*argument);
            return;
        }
        let Op::Call(function) = op else { return self.ops.push(op) };
        let first = self.ops.len() - function.arity();
        let mut arguments = [0.0; 3];
        for (argument, &operand) in arguments.iter_mut().zip(&self.ops[first..]) {
            let Op::Number(value) = operand else { return self.push_call(function) };
            *argument = value;
        }
        self.ops.truncate(first);
        self.ops.push(Op::Number(function.apply(arguments)));
    }

    fn push_call(&mut self, function: Function) {
        if function == Function::Power && self.ops.last() == Some(&Op::Number(2.0)) {
            self.ops.pop();
            return self.ops.push(Op::Call(Function::Square));
        }
        self.ops.push(Op::Call(function));
    }
}
