//! What an equation reads besides its own u: the value of another unknown, or a derivative of any.

use std::ops::BitOr;
use std::sync::Arc;

/// Each unknown has a slot for its value and one for each derivative, and all slots fit into 64 bits.
pub const MOST_UNKNOWNS: usize = 16;
const PER_UNKNOWN: usize = 4;

pub const DERIVATIVES: [&str; 3] = ["dx", "dy", "dz"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Input(u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InputSet(u64);

/// The values of the inputs at places that have numbers.
pub trait InputValues: Sync {
    /// Not a number if it is unknown.
    fn value(&self, input: Input, place: usize) -> f64;
}

/// Of the unknowns of a case, and which of them an equation is for.
#[derive(Clone, Debug, Default)]
pub struct Names {
    pub all: Arc<[String]>,
    pub own: usize,
}

impl Input {
    pub fn value(unknown: usize) -> Self {
        Self((PER_UNKNOWN * unknown) as u8)
    }

    pub fn derivative(unknown: usize, axis: usize) -> Self {
        Self((PER_UNKNOWN * unknown + 1 + axis) as u8)
    }

    pub fn slot(self) -> usize {
        self.0.into()
    }

    pub fn unknown(self) -> usize {
        self.slot() / PER_UNKNOWN
    }

    /// `None` for a value.
    pub fn axis(self) -> Option<usize> {
        (self.slot() % PER_UNKNOWN).checked_sub(1)
    }
}

impl InputSet {
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn has(self, input: Input) -> bool {
        self.0 >> input.0 & 1 == 1
    }

    /// Whether it has the value of an unknown, or any of its derivatives.
    pub fn reads(self, unknown: usize) -> bool {
        self.iter().any(|input| input.unknown() == unknown)
    }

    pub fn has_gradient_of(self, unknown: usize) -> bool {
        self.iter().any(|input| input.unknown() == unknown && input.axis().is_some())
    }

    pub fn iter(self) -> impl Iterator<Item = Input> + Clone {
        (0..u64::BITS - self.0.leading_zeros()).map(|slot| Input(slot as u8)).filter(move |&input| self.has(input))
    }

    /// The length of a list by slot that has room for all.
    pub fn slots(self) -> usize {
        self.iter().last().map_or(0, |last| last.slot() + 1)
    }
}

impl BitOr for InputSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl FromIterator<Input> for InputSet {
    fn from_iter<I: IntoIterator<Item = Input>>(inputs: I) -> Self {
        Self(inputs.into_iter().fold(0, |bits, input| bits | 1 << input.0))
    }
}

impl FromIterator<Self> for InputSet {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        sets.into_iter().fold(Self::default(), BitOr::bitor)
    }
}

impl Names {
    pub fn own(&self) -> &str {
        self.all.get(self.own).map_or("u", String::as_str)
    }

    pub fn number(&self, name: &str) -> Option<usize> {
        self.all.iter().position(|known| known == name)
    }

    /// As an expression writes it.
    pub fn of(&self, input: Input) -> String {
        let name = &self.all[input.unknown()];
        input.axis().map_or(name.clone(), |axis| format!("{}({name})", DERIVATIVES[axis]))
    }
}
