//! The faces of cells on the boundary.
//!
//! With G the conductance of the half cell, every condition puts the wall's value at
//!
//! ```text
//! u_wall = u + hold · (datum − u) + flux / G,
//! ```
//!
//! and the diffusive inflow is G (u_wall − u). A flow carries u + reach · (u_wall − u).

use super::Result;
use super::advection::central_share;
use crate::case::{Advection, Case, Condition};
use crate::expr::Points;
use crate::mesh::{Cell, Forest, Grid, Place, Side};

#[derive(Clone, Copy, Debug)]
pub struct Face {
    pub block: u32,
    pub cell: Cell,
    pub side: Side,
    conductance: f64,
    /// Outward.
    flow: f64,
    reach: f64,
    hold: f64,
    datum: f64,
    flux: f64,
}

impl Face {
    /// The face's T in K.
    pub fn coefficient(&self) -> f64 {
        self.hold * (self.conductance - self.reach * self.flow)
    }

    /// The flow, as far as it ties the cell to the wall.
    pub fn coupled_flow(&self) -> f64 {
        self.hold * self.flow
    }

    /// The face's part of b.
    pub fn load(&self) -> f64 {
        self.coefficient() * self.datum + self.flux - self.flow * self.reach * self.lift()
    }

    fn lift(&self) -> f64 {
        if self.conductance > 0.0 { self.flux / self.conductance } else { 0.0 }
    }

    pub fn value(&self, u: f64) -> f64 {
        u + self.hold * (self.datum - u) + self.lift()
    }

    pub fn inflow(&self, u: f64) -> f64 {
        let carried = u + self.reach * (self.value(u) - u);
        self.conductance * self.hold * (self.datum - u) + self.flux - self.flow * carried
    }
}

/// The wall faces of some blocks, side by side.
pub fn sample<const D: usize>(
    case: &Case,
    grid: &Grid<D>,
    blocks: impl Iterator<Item = (u32, Place<D>)> + Clone,
    time: f64,
) -> Result<Vec<Face>> {
    let mut faces = Vec::new();
    for side in Side::all::<D>() {
        let touching = blocks.clone().filter(|&(_, place)| grid.beyond(place, side).is_none());
        let cells: Vec<_> =
            touching.flat_map(|(block, place)| side.cells::<D>().map(move |cell| (block, place, cell))).collect();
        if cells.is_empty() {
            continue;
        }
        let centres: Points = cells.iter().map(|&(_, place, cell)| grid.centre(place, cell)).collect();
        let on_wall: Points = cells.iter().map(|&(_, place, cell)| grid.face(place, cell, side)).collect();
        let diffusion = case.equation.diffusion[side.axis].at(&centres, time)?;
        let velocity = case.equation.velocity[side.axis].at(&on_wall, time)?;

        let first = faces.len();
        faces.extend(cells.iter().enumerate().map(|(k, &(block, place, cell))| {
            let area = grid.area(place.level, side.axis);
            let conductance = 2.0 * area / grid.widths(place.level)[side.axis] * diffusion[k];
            let flow = side.sign() * area * velocity[k];
            let reach = if flow < 0.0 { 1.0 } else { central_share(case.equation.advection, conductance, flow, 1.0) };
            Face { block, cell, side, conductance, flow, reach, hold: 0.0, datum: 0.0, flux: 0.0 }
        }));
        for (condition, own) in case.boundary.conditions(side.index(), &on_wall, time)? {
            let (Condition::Value(formula) | Condition::Flux(formula)) = condition else { continue };
            for (&k, datum) in own.iter().zip(formula.evaluate(&on_wall.select(&own), time)?) {
                let face = &mut faces[first + k];
                if let Condition::Value(_) = condition {
                    (face.hold, face.datum) = (1.0, datum);
                } else {
                    face.flux = datum * grid.area(cells[k].1.level, side.axis);
                    // A flux says little about the wall's value where diffusion is weak.
                    face.reach = face.reach.min(central_share(Advection::Auto, face.conductance, face.flow.abs(), 1.0));
                }
            }
        }
    }
    Ok(faces)
}

/// The wall faces of all leaves, sorted by side, block and cell.
#[derive(Debug, Default)]
pub struct Walls {
    pub faces: Vec<Face>,
}

impl Walls {
    pub fn new<const D: usize>(case: &Case, forest: &Forest<D>, time: f64) -> Result<Self> {
        let touching: Vec<u32> =
            forest.leaves().iter().copied().filter(|&leaf| forest.links(leaf).walls.any()).collect();
        Ok(Self { faces: sample(case, &forest.grid, touching.iter().map(|&leaf| (leaf, forest.place(leaf))), time)? })
    }

    pub fn face(&self, leaf: u32, cell: Cell, side: Side) -> &Face {
        &self.faces[self.faces.partition_point(|face| (face.side, face.block, face.cell.0) < (side, leaf, cell.0))]
    }

    pub fn hold_a_value(&self) -> bool {
        self.faces.iter().any(|face| face.hold > 0.0)
    }

    /// Whether more than rounding flows through.
    pub fn are_crossed(&self) -> bool {
        self.faces.iter().any(|face| face.flow.abs() > 1e-12 * face.conductance)
    }
}
