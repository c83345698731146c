//! The operations that an expression is made of.

use super::function::Function;
use super::input::Input;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable {
    /// x, y or z.
    Coordinate(usize),
    Time,
    /// u: the unknown that the equation is for.
    Solution,
    Input(Input),
}

impl Variable {
    /// Whether only a solve tells its value.
    pub(super) fn is_state(self) -> bool {
        matches!(self, Self::Solution | Self::Input(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Op {
    Number(f64),
    Variable(Variable),
    /// By its position in the expression's list.
    Field(usize),
    /// Likewise.
    Table(usize),
    Call(Function),
}

impl Op {
    #[inline(always)]
    pub(super) fn arity(self) -> usize {
        match self {
            Self::Call(function) => function.arity(),
            Self::Table(_) => 1,
            _ => 0,
        }
    }
}
