//! The part of the diffusive flux that `drive` makes.
//!
//! Between two values of u with the conductance G it is f = G ∫ drive · dx, so a u whose gradient is the drive has no flux
//! at all. Where f depends on u, it carries u as a flow does. It is then written as
//!
//! ```text
//! f = fixed + drift · u,
//! ```
//!
//! with the slope of its secant as the drift (Roe, 1981). The drift joins the flow through the face, and so is implicit, and
//! bounded by the same means.

use super::lattice::Block;
use super::medium::Medium;
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Shape, Side};
use crate::case::{Coefficient, Result};
use crate::expr::Points;
use crate::parallel::{LANES, Rows, Stencil};

/// A secant spans at least this share of u, and this much where u is zero.
const LEAST_SPAN: (f64, f64) = (1e-7, 1e-100);

/// A change of f below this share of itself is rounding.
const ROUNDING: f64 = 1e-12;

/// The way from one value of u to another.
#[derive(Clone, Copy)]
pub struct Passage<const D: usize> {
    /// Where the coefficients are sampled.
    pub ends: [[f64; D]; 2],
    /// That of the second end.
    pub weight: f64,
    /// From the place of the first value to that of the second.
    pub span: [f64; D],
    pub conductance: f64,
    pub across: [f64; 2],
    /// As shares of the way: the u that the conductance is for, and the u that a central flow carries.
    pub shares: [f64; 2],
}

/// Along a passage.
#[derive(Clone, Copy, Debug, Default)]
pub struct Driven {
    pub fixed: f64,
    pub drift: f64,
}

impl<const D: usize> Passage<D> {
    fn u(&self, share: f64) -> f64 {
        self.across[0] + share * (self.across[1] - self.across[0])
    }

    /// The two values, in ascending order and apart.
    fn secant(&self) -> [f64; 2] {
        let (low, high) = (self.across[0].min(self.across[1]), self.across[0].max(self.across[1]));
        [low, high.max(low + LEAST_SPAN.0 * low.abs() + LEAST_SPAN.1)]
    }

    /// From f for the u of the conductance, and for the ends of the secant.
    fn linearised(&self, [central, at_low, at_high]: [f64; 3]) -> Driven {
        let ([low, high], rise) = (self.secant(), at_high - at_low);
        let drift = if rise.abs() > ROUNDING * at_low.abs() { rise / (high - low) } else { 0.0 };
        // Once the drift outweighs diffusion, f is that of the value upstream, which lies on the secant.
        let upwind = (1.0 - 2.0 * self.conductance.abs() / drift.abs()).max(0.0);
        let fixed = (1.0 - upwind) * (central - drift * self.u(self.shares[1])) + upwind * (at_low - drift * low);
        Driven { fixed, drift }
    }
}

impl<const D: usize> Medium<'_, D> {
    pub(super) fn drives(&self, passages: &[Passage<D>]) -> Result<Vec<Driven>> {
        let equation = &self.case.equation;
        let open: Vec<_> = passages.iter().filter(|passage| passage.conductance != 0.0).collect();
        let conducts =
            &equation.diffusion[..usize::from(equation.diffusion.iter().any(Coefficient::varies_with_u)) * D];
        let wanted = equation.drive.iter().chain(conducts).map(Coefficient::inputs).collect();
        let mut points = self.with_inputs(open.iter().flat_map(|passage| passage.ends).collect::<Points>(), wanted);
        // For each passage, ∫ drive · dx and a measure of the diffusion along it.
        let mut at = |u: &dyn Fn(&Passage<D>) -> f64| -> Result<Vec<[f64; 2]>> {
            points.u = open.iter().filter(|_| equation.drifts()).flat_map(|passage| [u(passage); 2]).collect();
            let mut sums = vec![[0.0, f64::from(conducts.is_empty())]; open.len()];
            for axis in (0..D).filter(|&axis| open.iter().any(|passage| passage.span[axis] != 0.0)) {
                for (term, of) in [Some(&equation.drive[axis]), conducts.get(axis)].into_iter().enumerate() {
                    let Some(values) = of.filter(|of| !of.is_zero()).map(|of| of.at(&points, self.time)) else {
                        continue;
                    };
                    for ((sums, passage), ends) in sums.iter_mut().zip(&open).zip(values?.as_chunks::<2>().0) {
                        sums[term] +=
                            (ends[0] + passage.weight * (ends[1] - ends[0])) * passage.span[axis].powi(1 + term as i32);
                    }
                }
            }
            Ok(sums)
        };
        let central = at(&|passage| passage.u(passage.shares[0]))?;
        let ends = match equation.drifts() {
            true => Some([at(&|passage| passage.secant()[0])?, at(&|passage| passage.secant()[1])?]),
            false => None,
        };
        let mut found = open.iter().zip(central).enumerate().map(|(k, (passage, [shift, diffusion]))| {
            let flux = |[shift, own]: [f64; 2]| {
                passage.conductance * shift * if diffusion > 0.0 { own / diffusion } else { 1.0 }
            };
            let fixed = passage.conductance * shift;
            let linearised =
                |[low, high]: &[Vec<[f64; 2]>; 2]| passage.linearised([fixed, flux(low[k]), flux(high[k])]);
            ends.as_ref().map_or(Driven { fixed, drift: 0.0 }, linearised)
        });
        let of =
            |passage: &Passage<D>| (passage.conductance != 0.0).then(|| found.next()).flatten().unwrap_or_default();
        Ok(passages.iter().map(of).collect())
    }

    /// The fixed outflows and the drifts through the sides of the cells of some blocks, whose `rows` hold the
    /// conductances. Those on walls are left at zero.
    pub(super) fn drives_of_blocks(
        &self,
        blocks: &[Block<D>],
        rows: &[Rows<f64, D>],
    ) -> Result<[Vec<Rows<f64, D>>; 2]> {
        if !self.case.equation.drifts() && !self.case.domain.has_cutouts() {
            return Ok([self.fixed_drives(blocks, rows)?, Vec::new()]);
        }
        let (grid, mut all) = (&self.forest.grid, [(); 2].map(|()| vec![Stencil::filled([0.0; LANES]); rows.len()]));
        for axis in 0..D {
            let (mut faces, mut passages) = (Vec::new(), Vec::new());
            for (k, &(block, place)) in blocks.iter().enumerate() {
                let cut = self.case.domain.has_cutouts().then(|| self.cuts.block(place, self.time)).flatten();
                let links = cut.as_ref().map(|cut| self.cuts.links(cut, place, self.time));
                // Each face once, and always from its lower cell, so that both blocks get the same bits.
                for (cell, side) in Cell::all::<D>().flat_map(|cell| [0, 1].map(|end| (cell, Side { axis, end }))) {
                    let next = if cell.touches(side) {
                        grid.beyond(place, side)
                    } else {
                        Some(place).filter(|_| side.end == 1)
                    };
                    let Some(next) = next else { continue };
                    let mut ends = [grid.centre(place, cell), grid.centre(next, cell.beyond(side))];
                    let mut across = self.across(block, cell, side);
                    if let Some(link) = links.and_then(|links| links.find(cell, side)) {
                        ends = [std::array::from_fn(|axis| link.opening[axis]); 2];
                    }
                    if side.end == 0 {
                        (ends, across) = ([ends[1], ends[0]], [across[1], across[0]]);
                    }
                    let span =
                        std::array::from_fn(|along| if along == axis { grid.widths(place.level)[axis] } else { 0.0 });
                    let conductance = rows[tile::<D>(k, cell.tile())].sides[axis][side.end][cell.lane()];
                    passages.push(Passage { ends, span, conductance, across, shares: [0.5; 2], weight: 0.5 });
                    faces.push((k, cell, side));
                }
            }
            for ((k, cell, side), Driven { fixed, drift }) in faces.into_iter().zip(self.drives(&passages)?) {
                let next = (!cell.touches(side)).then(|| (cell.beyond(side), side.opposite()));
                for (cell, side) in next.into_iter().chain([(cell, side)]) {
                    for (all, value) in all.iter_mut().zip([fixed, drift]) {
                        all[tile::<D>(k, cell.tile())].sides[axis][side.end][cell.lane()] = side.sign() * value;
                    }
                }
            }
        }
        Ok(all)
    }

    /// The same where nothing drifts, and each cell has its value at its centre. One sample then serves all faces of a cell.
    fn fixed_drives(&self, blocks: &[Block<D>], rows: &[Rows<f64, D>]) -> Result<Vec<Rows<f64, D>>> {
        let (grid, drive) = (&self.forest.grid, &self.case.equation.drive);
        let points = self.halos_with_inputs(blocks, drive.iter().map(Coefficient::inputs).collect());
        let mut all = vec![Stencil::filled([0.0; LANES]); rows.len()];
        for (axis, along) in drive.iter().enumerate().filter(|(_, along)| !along.is_zero()) {
            let values = along.at(&points, self.time)?;
            let (cells, halos) = values.split_at(blocks.len() * Shape::<D>::STRIDE);
            for (k, &(_, place)) in blocks.iter().enumerate() {
                let own = &cells[k * Shape::<D>::STRIDE..];
                for side in [0, 1].map(|end| Side { axis, end }) {
                    let halo =
                        grid.beyond(place, side).map(|_| &halos[(2 * D * k + side.index()) * Shape::<D>::FACES..]);
                    let half = side.sign() * grid.widths(place.level)[axis] / 2.0;
                    for cell in Cell::all::<D>() {
                        let next = if cell.touches(side) {
                            halo.map(|halo| halo[cell.face(axis)])
                        } else {
                            Some(own[cell.beyond(side).0])
                        };
                        let (index, lane) = (tile::<D>(k, cell.tile()), cell.lane());
                        all[index].sides[axis][side.end][lane] = next.map_or(0.0, |next| {
                            rows[index].sides[axis][side.end][lane] * (half * (own[cell.0] + next))
                        });
                    }
                }
            }
        }
        Ok(all)
    }
}
