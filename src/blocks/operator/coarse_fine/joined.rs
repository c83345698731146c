//! The couplings that join the two levels at some interfaces, once their faces are known.

use super::interface::{Face, Interface};
use super::interpolated::interpolate_ghosts;
use crate::blocks::mesh::{Cell, NULL_BLOCK, Shape, Side};
use crate::blocks::operator::couplings::Listed;
use crate::blocks::operator::medium::Medium;
use crate::blocks::operator::visit::BlockRows;
use crate::case::{Case, Form, InterfaceScheme};

/// A coarse cell, and the fine cells that it meets with their faces.
type Group = (usize, [(usize, Face); 4]);

/// Makes `weight` · (u₀ − u₁) + `slope` · (u₂ − u₃) cross the face between two fine siblings, which are the first two `cells`.
#[derive(Clone, Copy, Debug)]
pub struct SiblingTie {
    pub axis: usize,
    pub cells: [usize; 4],
    pub weight: f64,
    pub slope: f64,
}

/// A part of each list that all the interfaces have.
#[derive(Default)]
pub(super) struct Joined {
    pub of_fine: Listed,
    pub of_coarse: Listed,
    pub diffusive: Listed,
    pub tied: Vec<SiblingTie>,
}

/// That of the fine cell `lead`.
fn group<const D: usize>(interface: Interface, faces: &[Face], lead: Cell) -> Group {
    let mut group = [(0, Face::default()); 4];
    for (member, cell) in group.iter_mut().zip(lead.siblings::<D>().filter(|cell| cell.touches(interface.side))) {
        *member = (cell.of::<D>(interface.fine), faces[cell.face(interface.side.axis)]);
    }
    (interface.across::<D>(lead).of::<D>(interface.coarse), group)
}

impl Joined {
    pub fn new<const D: usize>(
        medium: &Medium<'_, D>,
        interfaces: &[Interface],
        faces: &[Face],
        rows: BlockRows<'_, f64, D>,
    ) -> Self {
        let Medium { case, forest, .. } = *medium;
        let [of_fine, of_coarse] = [faces.len() * Shape::<D>::CHILDREN / 2, faces.len()].map(Listed::with_capacity);
        let mut joined = Self { of_fine, of_coarse, ..Self::default() };
        for (&interface, faces) in interfaces.iter().zip(faces.chunks_exact(Shape::<D>::FACES)) {
            let owned = [interface.fine, interface.coarse].map(|leaf| forest.owns(leaf));
            let is_plain = !case.equation.has_cross_terms() && !faces[0].is_near_a_cut;
            // One fine cell for each coarse cell on the interface.
            let leads =
                |cell: &Cell| (0..D).all(|axis| axis == interface.side.axis || cell.along(axis).is_multiple_of(2));
            for cell in interface.side.cells::<D>().filter(leads) {
                let group = group::<D>(interface, faces, cell);
                if case.equation.has_cross_terms() {
                    joined.note_diffusion(&group, owned);
                }
                match case.mesh.interface {
                    InterfaceScheme::Conservative => {
                        joined.share_flux::<D>(case, &group, owned);
                        if owned[0] && is_plain {
                            joined.tie_siblings(interface, faces, cell, rows);
                        }
                    }
                    InterfaceScheme::Interpolated => interpolate_ghosts(
                        forest,
                        interface,
                        cell,
                        rows,
                        owned,
                        [&mut joined.of_fine, &mut joined.of_coarse],
                    ),
                }
            }
        }
        joined
    }

    fn note_diffusion(&mut self, &(coarse, ref group): &Group, [owns_fine, owns_coarse]: [bool; 2]) {
        let total: f64 = group.iter().map(|(_, face)| face.conductance).sum();
        let group = group.iter().filter(|(_, face)| face.conductance > 0.0);
        for (fine, face) in group.clone() {
            if owns_fine {
                self.diffusive.push(*fine, coarse, face.conductance);
                for (sibling, other) in group.clone().filter(|(sibling, _)| sibling != fine) {
                    self.diffusive.push(*fine, *sibling, -face.conductance * (other.conductance / total));
                }
            }
            if owns_coarse {
                self.diffusive.push(coarse, *fine, face.conductance);
            }
        }
    }

    /// The conservative couplings within a group.
    fn share_flux<const D: usize>(
        &mut self,
        case: &Case,
        &(coarse, ref group): &Group,
        [owns_fine, owns_coarse]: [bool; 2],
    ) {
        let group = &group[..Shape::<D>::CHILDREN / 2];
        // A face that is cut has a difference of its own, since its cell may lie beyond a barrier from the others.
        let sharing = || group.iter().filter(|(_, face)| !face.is_cut);
        let total: f64 = sharing().map(|(_, face)| face.conductance).sum();
        let weight = |face: &Face| if total > 0.0 { face.conductance / total } else { 1.0 / sharing().count() as f64 };
        let parts = |face: &Face| face.parts(case.equation.advection);
        let all_on_mean: f64 = sharing().map(|(_, face)| parts(face).0).sum();
        for (fine, face) in group {
            let (on_mean, upwind) = parts(face);
            if owns_fine {
                self.of_fine.push(*fine, coarse, on_mean - upwind);
                for (sibling, face) in sharing().filter(|(sibling, _)| sibling != fine && !face.is_cut) {
                    self.of_fine.push(*fine, *sibling, -on_mean * weight(face));
                }
            }
            if owns_coarse {
                let share = if face.is_cut { on_mean } else { weight(face) * all_on_mean };
                self.of_coarse.push(coarse, *fine, share + face.flow - upwind);
            }
        }
        if owns_coarse && case.equation.form == Form::Conservative && case.equation.has_flow() {
            let flow: f64 = group.iter().map(|(_, face)| face.flow).sum();
            self.of_coarse.push(coarse, Cell(0).of::<D>(NULL_BLOCK), group[0].1.coarse_flow - flow);
        }
    }

    /// The one δ leaves the difference between fine siblings to the face between them. Where that conducts far less
    /// than the interface, as under strong anisotropy, the interface also ties their difference to the coarse cells'
    /// slope.
    fn tie_siblings<const D: usize>(
        &mut self,
        interface: Interface,
        faces: &[Face],
        lead: Cell,
        rows: BlockRows<'_, f64, D>,
    ) {
        for axis in (0..D).filter(|&axis| axis != interface.side.axis) {
            for lower in
                lead.siblings::<D>().filter(|cell| cell.touches(interface.side) && cell.along(axis).is_multiple_of(2))
            {
                let pair = [lower, lower.beyond(Side { axis, end: 1 })];
                let [first, second] = pair.map(|cell| faces[cell.face(interface.side.axis)].conductance);
                let between = |end: usize| {
                    rows.rows.cell(rows.index(interface.fine, pair[end].tile()), pair[end].lane()).sides[axis][1 - end]
                };
                let tie = first.min(second) - 4.0 * (between(0) + between(1));
                if tie <= 0.0 {
                    continue;
                }
                let coarse = interface.across::<D>(lead);
                let ends = [coarse.along(axis).saturating_sub(1), (coarse.along(axis) + 1).min(3)];
                let [below, above] = ends.map(|at| coarse.with(axis, at).of::<D>(interface.coarse));
                let ([lower, upper], slope) =
                    (pair.map(|cell| cell.of::<D>(interface.fine)), tie / 4.0 / (ends[1] - ends[0]) as f64);
                self.tied.push(SiblingTie { axis, cells: [lower, upper, above, below], weight: tie / 2.0, slope });
                for (row, sibling, near, far) in [(lower, upper, below, above), (upper, lower, above, below)] {
                    self.of_fine.push(row, sibling, tie / 2.0);
                    self.of_fine.push(row, near, slope);
                    self.of_fine.push(row, far, -slope);
                }
            }
        }
    }
}
