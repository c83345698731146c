//! One side at which a fine leaf meets a coarse one, and its faces.

use crate::blocks::mesh::{Cell, Side};
use crate::blocks::operator::advection::central_share;
use crate::case::Advection;

/// One side of a fine leaf.
#[derive(Clone, Copy, Debug)]
pub struct Interface {
    pub fine: u32,
    pub side: Side,
    pub coarse: u32,
    /// Which child of its parent the fine leaf is.
    pub child: usize,
}

impl Interface {
    /// The coarse cell that a fine cell on the interface meets.
    #[inline]
    pub fn across<const D: usize>(&self, cell: Cell) -> Cell {
        cell.in_parent::<D>(self.child).beyond(self.side)
    }
}

/// One fine face of an interface.
#[derive(Clone, Copy, Debug, Default)]
pub struct Face {
    pub conductance: f64,
    /// Out of the fine cell.
    pub flow: f64,
    /// The same for the whole face of the coarse cell, as that cell's own rows have it.
    pub coarse_flow: f64,
    /// The fixed part of what the drive makes leave the fine cell.
    pub driven: f64,
    /// Whether a surface comes near it, and whether one cuts it or comes between its cells.
    pub is_near_a_cut: bool,
    pub is_cut: bool,
}

impl Face {
    /// Its flux is on_mean · δ + flow · uᵢ − upwind · (uᵢ − u_c) + driven. Returns on_mean and upwind.
    pub fn parts(&self, advection: Advection) -> (f64, f64) {
        let central = central_share(advection, self.conductance, self.flow, 1.0 / 3.0);
        (self.conductance - central * self.flow / 3.0, (1.0 - central) * self.flow.min(0.0))
    }
}
