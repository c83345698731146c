//! One face of a cell on the boundary.
//!
//! With G the conductance of the half cell, every condition puts the wall's value at
//!
//! ```text
//! u_wall = u + hold · (datum − u) + flux / G,
//! ```
//!
//! and the diffusive inflow is G (u_wall − u). A flow carries u + reach · (u_wall − u). A flux that depends
//! on u is replaced by its tangent at the wall's value, which Newton's method finds for each face.
//!
//! A drive crosses a wall that has a value, or is an outflow. At any other it is part of the flux that the condition gives,
//! and the condition sees u risen by ∫ drive · dx over the half cell.
//!
//! On a cutout the half cell is a tie. Its G is negative where u is continued to a centre beyond the wall.
//!
//! Under a full tensor, a gradient along the wall drives a flux through it too. The wall's value is then that of a cell
//! whose u is less its tilt; see `tilts`.

use crate::blocks::mesh::{Cell, Side};
use crate::blocks::operator::advection::central_share;
use crate::blocks::operator::drive::Driven;
use crate::case::{Advection, Case};

#[derive(Clone, Copy, Debug)]
pub struct Face {
    /// The position of its block among those sampled; in [`Walls`], the block's number.
    pub block: u32,
    pub cell: Cell,
    /// That of the box. It means nothing on a cutout.
    pub side: Side,
    /// Its place in the boundary's names.
    pub wall: usize,
    /// Whether its value is that of u on the wall.
    pub is_telling: bool,
    pub(super) area: f64,
    pub conductance: f64,
    /// Outward.
    pub flow: f64,
    /// The part of that flow which the drive makes, and the rest of what the drive carries out.
    pub drift: f64,
    pub(super) driven: f64,
    pub(super) rise: f64,
    pub(super) is_outflow: bool,
    pub(super) reach: f64,
    pub(super) hold: f64,
    pub datum: f64,
    pub flux: f64,
    /// The tilt for a unit rise of u from cell to cell along each axis.
    pub(super) leans: [f64; 3],
    /// The transfer coefficient and the flux of its condition, unless that gives a value.
    pub exterior: Option<[f64; 2]>,
}

impl Face {
    pub(super) fn new(block: usize, cell: Cell, side: Side, wall: usize, area: f64) -> Self {
        let [conductance, flow, drift, driven, rise, reach, hold, datum, flux] = [0.0; 9];
        let (block, is_telling, is_outflow, leans, exterior) = (block as u32, true, false, [0.0; 3], None);
        Self {
            block,
            cell,
            side,
            wall,
            is_telling,
            area,
            conductance,
            flow,
            drift,
            driven,
            rise,
            is_outflow,
            reach,
            hold,
            datum,
            flux,
            leans,
            exterior,
        }
    }

    /// Takes what the drive makes of its half cell, once it is connected and before it exchanges. `u` is that of the cell.
    pub(super) fn drive(&mut self, advection: Advection, Driven { fixed, drift }: Driven, u: f64) {
        if self.hold == 1.0 || self.is_outflow {
            (self.driven, self.drift) = (fixed, drift);
            self.connect(advection, self.conductance, self.flow + drift);
        } else if self.conductance != 0.0 {
            // A drift away from the wall carries the wall's value, which so keeps its sign.
            let away = if self.conductance > 0.0 { drift.min(0.0) } else { 0.0 };
            self.rise = (fixed + drift * u) / (self.conductance - away);
        }
    }

    /// Takes the conductance of its half cell, and the volume that leaves through it in unit time.
    pub(super) fn connect(&mut self, advection: Advection, conductance: f64, flow: f64) {
        // A value cannot be continued to a centre beyond its wall.
        (self.conductance, self.flow) = (if self.hold == 1.0 { conductance.abs() } else { conductance }, flow);
        self.reach = match self.hold {
            1.0 if flow < 0.0 => 1.0,
            1.0 => central_share(advection, self.conductance, flow, 1.0),
            _ if conductance < 0.0 => 0.0,
            // A flux says little about the wall's value where diffusion is weak.
            _ if flow < 0.0 => central_share(Advection::Auto, conductance, -flow, 1.0),
            _ => [advection, Advection::Auto]
                .map(|scheme| central_share(scheme, conductance, flow, 1.0))
                .into_iter()
                .fold(1.0, f64::min),
        };
    }

    /// Whether it ties u to a level. A diffusion that vanishes at this u need not at the next.
    pub fn holds_u(&self, case: &Case) -> bool {
        self.coefficient() != 0.0 || self.hold != 0.0 && case.varies_with_state()
    }

    /// The face's T in K.
    pub fn coefficient(&self) -> f64 {
        self.hold * (self.conductance - self.reach * self.flow)
    }

    /// The conductance and the flow, as far as they tie the cell to the wall.
    pub fn coupling(&self) -> [f64; 2] {
        [self.hold * self.conductance, self.hold * self.flow]
    }

    /// The face's part of b.
    pub fn load(&self) -> f64 {
        self.coefficient() * self.datum + self.flux
            - self.flow * self.reach * self.lift()
            - self.driven
            - self.rise * (self.coefficient() + self.flow * self.reach)
    }

    fn lift(&self) -> f64 {
        if self.conductance != 0.0 { self.flux / self.conductance } else { 0.0 }
    }

    pub fn value(&self, u: f64) -> f64 {
        let risen = u + self.rise;
        risen + self.hold * (self.datum - risen) + self.lift()
    }

    /// By how much the wall's condition sees the cell of `leaf` below its u, from differences within the leaf.
    pub(super) fn tilt<const D: usize>(&self, leaf: u32, u: &[f64]) -> f64 {
        let rise = |axis: usize| {
            let ends = [self.cell.along(axis).saturating_sub(1), (self.cell.along(axis) + 1).min(3)];
            let [lower, upper] = ends.map(|at| u[self.cell.with(axis, at).of::<D>(leaf)]);
            (upper - lower) / (ends[1] - ends[0]) as f64
        };
        self.side.sign()
            * (0..D).filter(|&axis| self.leans[axis] != 0.0).map(|axis| self.leans[axis] * rise(axis)).sum::<f64>()
    }

    pub fn inflow(&self, u: f64) -> f64 {
        let carried = u + self.reach * (self.value(u) - u);
        self.conductance * self.hold * (self.datum - u - self.rise) + self.flux - self.flow * carried - self.driven
    }

    /// Takes the condition that `flux + transfer · (datum − u_wall)` enters through each unit of area.
    pub(super) fn exchange(&mut self, flux: f64, transfer: f64, datum: f64) {
        let outer = transfer * self.area;
        if self.conductance < 0.0 {
            // Beyond the wall, the centre must not take back more than half of the outer resistance.
            self.conductance = self.conductance.min(-2.0 * outer);
        }
        self.hold = if outer > 0.0 { outer / (outer + self.conductance) } else { 0.0 };
        (self.datum, self.flux) = (datum, flux * self.area * (1.0 - self.hold));
        self.exterior = Some([transfer.max(0.0), flux]);
    }
}
