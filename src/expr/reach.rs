//! Whether an expression reads a table beyond its points.

use super::bounds::{Ranges, enclose};
use super::function::Function;
use super::interval::Interval;
use super::{Expr, Op};

impl Expr {
    pub fn has_tables(&self) -> bool {
        !self.tables.is_empty()
    }

    /// The number of a table that it may read beyond its points, and the argument there. A branch that is not taken reads
    /// nothing, and only the tables that are `watched` count.
    pub fn overreach(
        &self,
        (coordinates, time): (&[Interval], f64),
        (u, inputs): (Interval, Ranges<'_>),
        watched: impl Fn(usize) -> bool,
    ) -> Option<(usize, f64)> {
        let (blank, time) = ((Interval::point(0.0), None), Interval::point(time));
        let (_, found) = self.run(blank, |op, [a, b, c]| match op {
            Op::Call(Function::If) if let Some(holds) = a.0.truth() => {
                let (bounds, found) = if holds { b } else { c };
                (bounds, a.1.or(found))
            }
            Op::Call(Function::Multiply) if a.0.truth() == Some(false) => a,
            Op::Call(Function::Multiply) if b.0.truth() == Some(false) => b,
            Op::Call(function) => (enclose(function, [a.0, b.0, c.0]), a.1.or(b.1).or(c.1)),
            Op::Table(number) => {
                let table = &self.tables[number];
                let own =
                    table.passed_by(a.0).filter(|_| watched(table.number)).map(|argument| (table.number, argument));
                (table.bounds(a.0), a.1.or(own))
            }
            _ => (self.enclosed(op, [a.0; 3], (coordinates, time), (u, inputs)), None),
        });
        found
    }
}
