//! How an equation is coupled to the other unknowns.

use crate::expr::InputSet;

/// What one equation depends on, and what the others need of it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coupling {
    pub inputs: InputSet,
    /// Those that K, V or the walls depend on.
    pub in_operator: InputSet,
    /// Whether anything depends on u, and whether those do.
    pub varies_with_u: bool,
    pub operator_varies_with_u: bool,
    /// Whether its source and reaction stay out of K, and one iteration solves its whole group. They must, if it depends on
    /// itself by way of an input.
    pub is_joint: bool,
    /// Whether it has one solution on a mesh, at all times.
    pub is_constant: bool,
    pub shares: Shares,
}

/// What is read of an unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shares {
    /// In the cells, and on the walls.
    pub values: bool,
    pub walls: bool,
    pub gradient: bool,
    pub flux: bool,
}

impl Shares {
    /// What the values give by themselves, and what takes an operator.
    pub fn split(self) -> [Self; 2] {
        [Self { values: self.values, ..Self::default() }, Self { values: false, ..self }]
    }

    pub fn any(self) -> bool {
        self != Self::default()
    }
}
