//! What crosses the interfaces by a drive or with another unknown's flux, and the whole flux through each of their faces.

use std::array::from_fn;

use super::Interfaces;
use super::interface::Face;
use super::joined::SiblingTie;
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::blocks::operator::drive::Passage;
use crate::blocks::operator::medium::Medium;
use crate::blocks::operator::visit::BlockRows;
use crate::case::Result;
use crate::parallel::Rows;

/// A fine face, with its side and the indices of its fine and its coarse cell.
type Crossing = (Side, [usize; 2], Face);

/// The mean of something over the faces that share their δ with `own`, which are among those of one `interface`.
fn shared_mean(interface: &[Crossing], own: &Crossing, of: impl Fn(&Crossing) -> f64) -> f64 {
    let sharing = interface.iter().filter(|other| other.1[1] == own.1[1] && !other.2.is_cut && !own.2.is_cut);
    let (total, count) =
        sharing.clone().fold((0.0, 0.0), |(total, count), other| (total + other.2.conductance, count + 1.0));
    let weight = |face: &Face| if total > 0.0 { face.conductance / total } else { 1.0 / count };
    if own.2.is_cut { of(own) } else { sharing.map(|other| weight(&other.2) * of(other)).sum() }
}

/// For each face, the sum of `values` over the faces of its coarse cell.
fn over_coarse_faces<const D: usize>(crossings: &[Crossing], values: &[f64]) -> Vec<f64> {
    let interfaces = crossings.chunks(Shape::<D>::FACES).zip(values.chunks(Shape::<D>::FACES));
    let sums = interfaces.flat_map(|(all, values)| {
        all.iter().map(move |own| {
            all.iter().zip(values).filter(|(other, _)| other.1[1] == own.1[1]).map(|(_, value)| value).sum::<f64>()
        })
    });
    sums.collect()
}

impl Interfaces {
    fn listed<const D: usize>(&self) -> Vec<Crossing> {
        self.crossings::<D>().map(|(side, cells, face)| (side, cells, *face)).collect()
    }

    pub(super) fn take_lent_flows<const D: usize>(&mut self, medium: &Medium<'_, D>) {
        let Some(lent) = medium.lent() else { return };
        let sums = over_coarse_faces::<D>(&self.listed::<D>(), &lent.at_interfaces);
        for ((face, &flow), sum) in self.faces.iter_mut().zip(&lent.at_interfaces).zip(sums) {
            (face.flow, face.coarse_flow) = (flow, sum);
        }
    }

    /// `flows` are those of the rows, if the drive has a drift.
    pub(super) fn add_drive<const D: usize>(
        &mut self,
        medium: &Medium<'_, D>,
        flows: Option<BlockRows<'_, f64, D>>,
    ) -> Result<()> {
        let (forest, crossings) = (medium.forest, self.listed::<D>());
        let centre = |index: usize| {
            let (leaf, cell) = Forest::<D>::locate(index);
            forest.grid.centre(forest.place(leaf), cell)
        };
        let passage = |interface: &[Crossing], own @ &(side, cells, face): &Crossing| {
            let (leaf, cell) = Forest::<D>::locate(cells[0]);
            let (place, widths) = (forest.place(leaf), forest.grid.widths(forest.place(leaf).level));
            let span = from_fn(|axis| match axis == side.axis {
                true => 1.5 * side.sign() * widths[axis],
                false => {
                    widths[axis]
                        * shared_mean(interface, own, |other| {
                            0.5 - (Forest::<D>::locate(other.1[0]).1.along(axis) % 2) as f64
                        })
                }
            });
            // The coarse half is twice as long as the fine one, so its drive counts twice.
            let ends = if face.is_cut { [forest.grid.face(place, cell, side); 2] } else { cells.map(centre) };
            let across = cells.map(|index| medium.all_u().get(index).copied().unwrap_or(0.0));
            Passage { ends, span, conductance: face.conductance, across, shares: [1.0 / 3.0; 2], weight: 2.0 / 3.0 }
        };
        let interfaces = crossings.chunks(Shape::<D>::FACES);
        let passages: Vec<_> = interfaces.flat_map(|all| all.iter().map(move |own| passage(all, own))).collect();
        let driven = medium.drives(&passages)?;
        let sums = over_coarse_faces::<D>(&crossings, &driven.iter().map(|driven| driven.drift).collect::<Vec<_>>());
        for (k, &(side, [fine, coarse], face)) in crossings.iter().enumerate() {
            let (flow, coarse_flow) = (face.flow + driven[k].drift, face.coarse_flow + sums[k]);
            self.faces[k] = Face { flow, coarse_flow, driven: driven[k].fixed, ..face };
            // The rows have the drift of their own uniform meshes in their centres, and this one takes its place.
            let in_rows = |index: usize, side: Side| {
                let (leaf, cell) = Forest::<D>::locate(index);
                let flows = flows.filter(|_| forest.owns(leaf))?;
                Some(flows.rows.cell(flows.index(leaf, cell.tile()), cell.lane()).sides[side.axis][side.end])
            };
            let (nothing, siblings) = (Cell(0).of::<D>(NULL_BLOCK), (Shape::<D>::CHILDREN / 2) as f64);
            if let Some(own) = in_rows(fine, side) {
                self.of_fine.push(fine, nothing, flow - own);
            }
            if let Some(own) = in_rows(coarse, side.opposite()) {
                self.of_coarse.push(coarse, nothing, (-coarse_flow - own) / siblings);
            }
        }
        Ok(())
    }

    /// What leaves each fine cell through its face. Also writes that into the `outflows` of this rank's leaves, which are in
    /// their order, and adds what passes between tied siblings.
    pub fn fluxes<const D: usize>(&self, medium: &Medium<'_, D>, u: &[f64], outflows: &mut [Rows<f64, D>]) -> Vec<f64> {
        let (forest, crossings) = (medium.forest, self.listed::<D>());
        let flux = |interface: &[Crossing], own @ &(_, [fine, coarse], face): &Crossing| {
            let (on_mean, upwind) = face.parts(medium.case.equation.advection);
            let mean = shared_mean(interface, own, |other| u[other.1[0]] - u[coarse]);
            on_mean * mean + face.flow * u[fine] - upwind * (u[fine] - u[coarse]) + face.driven
        };
        let interfaces = crossings.chunks(Shape::<D>::FACES);
        let fluxes: Vec<_> = interfaces.flat_map(|all| all.iter().map(move |own| flux(all, own))).collect();
        let mut change = |index: usize, side: Side, new: &dyn Fn(f64) -> f64| {
            let (leaf, cell) = Forest::<D>::locate(index);
            if let Ok(position) = forest.leaves().binary_search(&leaf) {
                let outflow = &mut outflows[tile::<D>(position, cell.tile())].sides[side.axis][side.end][cell.lane()];
                *outflow = new(*outflow);
            }
        };
        let sums = over_coarse_faces::<D>(&crossings, &fluxes);
        for (k, &(side, [fine, coarse], _)) in crossings.iter().enumerate() {
            change(fine, side, &|_| fluxes[k]);
            change(coarse, side.opposite(), &|_| -sums[k]);
        }
        for &SiblingTie { axis, cells, weight, slope } in &self.tied {
            let flux = weight * (u[cells[0]] - u[cells[1]]) + slope * (u[cells[2]] - u[cells[3]]);
            change(cells[0], Side { axis, end: 1 }, &|outflow| outflow + flux);
            change(cells[1], Side { axis, end: 0 }, &|outflow| outflow - flux);
        }
        fluxes
    }
}
