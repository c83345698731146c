//! The faces where a fine leaf meets a coarse one.
//!
//! `conservative`: each fine face i has the conductance tᵢ of half a fine cell and half a coarse one in
//! series. All faces of one coarse cell see one difference, δ = Σ tᵢ (uᵢ − u_c) / Σ tᵢ, which is free of the
//! gradient along the interface. Fine cell i loses tᵢ δ and the coarse cell gains the sum: symmetric,
//! conservative and second order. A central flow carries uᵢ − δ/3.
//!
//! `interpolated`: both sides keep the rows of their uniform meshes. A fine cell's ghost is bilinear in
//! the four nearest coarse cells, and a coarse cell's ghost is the mean of the fine cells that fill it.
//!
//! Either way the result is a short list of couplings, which kernels add to the rows at an interface.

mod flows;
mod interpolated;

use super::advection::central_share;
use super::couplings::Couplings;
use super::halves::Half;
use super::medium::Medium;
use super::visit::BlockRows;
use crate::blocks::mesh::{Cell, NULL_BLOCK, Shape, Side};
use crate::case::{Advection, Case, Form, InterfaceScheme, Result};
use crate::expr::Points;

/// One side of a fine leaf.
#[derive(Clone, Copy, Debug)]
struct Interface {
    fine: u32,
    side: Side,
    coarse: u32,
    /// Which child of its parent the fine leaf is.
    child: usize,
}

impl Interface {
    /// The coarse cell that a fine cell on the interface meets.
    #[inline]
    fn across<const D: usize>(&self, cell: Cell) -> Cell {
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
    fn parts(&self, advection: Advection) -> (f64, f64) {
        let central = central_share(advection, self.conductance, self.flow, 1.0 / 3.0);
        (self.conductance - central * self.flow / 3.0, (1.0 - central) * self.flow.min(0.0))
    }
}

/// Makes `weight` · (u₀ − u₁) + `slope` · (u₂ − u₃) cross the face between two fine siblings, which are the first two `cells`.
#[derive(Clone, Copy, Debug)]
struct SiblingTie {
    axis: usize,
    cells: [usize; 4],
    weight: f64,
    slope: f64,
}

#[derive(Debug, Default)]
pub struct Interfaces {
    /// Whether any rank has one.
    exist: bool,
    /// Those of which this rank owns a leaf or the fine one's parent, by fine block and side.
    interfaces: Vec<Interface>,
    /// By block: the number of a leaf's first interface.
    first: Vec<u32>,
    faces: Vec<Face>,
    /// Whether any siblings are tied.
    pub(super) ties: bool,
    tied: Vec<SiblingTie>,
    pub of_fine: Couplings,
    pub of_coarse: Couplings,
    /// Under a full tensor, the diffusion of the conservative scheme alone.
    pub(super) diffusive: Couplings,
}

impl Interfaces {
    pub(super) fn rebuild<const D: usize>(
        &mut self,
        medium: &Medium<'_, D>,
        rows: BlockRows<'_, f64, D>,
        flows: Option<BlockRows<'_, f64, D>>,
    ) -> Result<()> {
        let (case, forest) = (medium.case, medium.forest);
        self.interfaces.clear();
        self.ties = false;
        self.tied.clear();
        self.first.resize(forest.len(), 0);
        self.exist = forest.leaves_before(forest.first_of(forest.finest_level())) > 0;
        for &fine in forest.leaves().iter().chain(&forest.ghost_leaves()) {
            self.first[fine as usize] = self.interfaces.len() as u32;
            let interfaces = forest.links(fine).coarser.iter().map(|side| Interface {
                fine,
                side,
                coarse: forest.coarse_neighbour(fine, side),
                child: forest.place(fine).child_number(),
            });
            self.interfaces.extend(interfaces.filter(|interface| {
                [fine, interface.coarse, forest.parent(fine)].iter().any(|&block| forest.owns(block))
            }));
        }
        self.faces.clear();
        self.faces.resize(self.interfaces.len() * Shape::<D>::FACES, Face::default());
        for axis in 0..D {
            self.sample(medium, axis)?;
        }
        for number in (0..self.interfaces.len()).filter(|_| case.equation.has_cut_cells) {
            self.sample_cut(medium, number)?;
        }
        self.take_lent_flows(medium);
        if case.equation.has_drive() {
            self.add_drive(medium, flows.filter(|_| case.equation.drifts()))?;
        }
        for number in 0..self.interfaces.len() {
            let interface = self.interfaces[number];
            let owned = [interface.fine, interface.coarse].map(|leaf| forest.owns(leaf));
            // One fine cell for each coarse cell on the interface.
            let leads =
                |cell: &Cell| (0..D).all(|axis| axis == interface.side.axis || cell.along(axis).is_multiple_of(2));
            for cell in interface.side.cells::<D>().filter(leads) {
                if case.equation.has_cross_terms() {
                    self.note_diffusion::<D>(number, cell, owned);
                }
                match case.mesh.interface {
                    InterfaceScheme::Conservative => {
                        self.share_flux::<D>(case, number, cell, owned);
                        if owned[0]
                            && !case.equation.has_cross_terms()
                            && !self.faces[number * Shape::<D>::FACES].is_near_a_cut
                        {
                            self.tie_siblings(number, cell, rows);
                        }
                    }
                    InterfaceScheme::Interpolated => self.interpolate_ghosts(forest, interface, cell, rows, owned),
                }
            }
        }
        self.of_fine.sort(forest, 1);
        self.of_coarse.sort(forest, 1);
        if case.equation.has_cross_terms() {
            self.diffusive.sort(forest, 1);
        }
        Ok(())
    }

    /// Evaluates the coefficients on the faces normal to `axis`.
    fn sample<const D: usize>(&mut self, medium: &Medium<'_, D>, axis: usize) -> Result<()> {
        let (forest, equation) = (medium.forest, &medium.case.equation);
        let normal = self.interfaces.iter().enumerate().filter(|(_, interface)| interface.side.axis == axis);
        let mut halves = Vec::new();
        for (_, interface) in normal.clone() {
            for (cell, across) in interface.side.cells::<D>().map(|cell| (cell, interface.across::<D>(cell))) {
                let ends = [medium.u(interface.fine, cell), medium.u(interface.coarse, across)];
                let u = (2.0 * ends[0] + ends[1]) / 3.0;
                halves.push(Half {
                    place: forest.place(interface.fine),
                    cell,
                    end: interface.side.end,
                    u,
                    across: ends,
                });
                halves.push(Half {
                    place: forest.place(interface.coarse),
                    cell: across,
                    end: 1 - interface.side.end,
                    u,
                    across: ends,
                });
            }
        }
        let side = |half: &Half<D>| Side { axis, end: half.end };
        let mut velocity = Vec::new();
        if equation.has_velocity() {
            let on_faces: Points =
                halves.iter().map(|half| forest.grid.face(half.place, half.cell, side(half))).collect();
            // Each cell's own rows take its own u on this face, and the flows must be the same as theirs.
            let own = normal.clone().flat_map(|(_, interface)| {
                interface.side.cells::<D>().flat_map(|cell| {
                    [medium.u(interface.fine, cell), medium.u(interface.coarse, interface.across::<D>(cell))]
                })
            });
            velocity = medium.sample(&equation.velocity[axis], medium.with_u(on_faces, own))?;
        }
        let (resistivities, mut next) = (medium.resistivities(axis, &halves)?, 0);
        for (number, interface) in normal {
            let width = forest.grid.widths(halves[next].place.level)[axis];
            for face in &mut self.faces[number * Shape::<D>::FACES..][..Shape::<D>::FACES] {
                let area = |k: usize| medium.area(halves[k].place, halves[k].cell, side(&halves[k]));
                let flow = |k: usize| velocity.get(k).map_or(0.0, |speed| interface.side.sign() * speed * area(k));
                let conductance = area(next) / width / (0.5 * resistivities[next] + resistivities[next + 1]);
                *face = Face { conductance, flow: flow(next), coarse_flow: flow(next + 1), ..Face::default() };
                next += 2;
            }
        }
        Ok(())
    }

    /// Replaces the faces of an interface whose links are not plain.
    fn sample_cut<const D: usize>(&mut self, medium: &Medium<'_, D>, number: usize) -> Result<()> {
        let (interface @ Interface { fine, side, coarse, .. }, forest, time) =
            (self.interfaces[number], medium.forest, medium.time);
        let (places, cuts) = ([fine, coarse].map(|leaf| forest.place(leaf)), medium.cuts);
        let (faces, areas) = (
            &mut self.faces[number * Shape::<D>::FACES..],
            places.map(|place| forest.grid.area(place.level, side.axis)),
        );
        let Some(of_coarse) = cuts.block(places[1], time) else { return Ok(()) };
        let (links, coarse_links) =
            (cuts.links_to_coarser(&of_coarse, places, side, time), cuts.links(&of_coarse, places[1], time));
        for ((cell, face), link) in side.cells::<D>().zip(faces).zip(links) {
            let across = interface.across::<D>(cell);
            let ends = [medium.u(fine, cell), medium.u(coarse, across)];
            // Each cell's own rows take its own u on this face.
            let flow = |link, k: usize| match medium.case.equation.has_velocity() {
                true => medium
                    .through_links(side.axis, [(link, areas[k], [ends[k]; 2])].into_iter())
                    .map(|flows| side.sign() * flows[0]),
                false => Ok(0.0),
            };
            if let Some(link) = link {
                (face.conductance, face.flow) =
                    (medium.of_links([(link, areas[0], ends)].into_iter())?[0], flow(link, 0)?);
            }
            if let Some(link) = coarse_links.find(across, side.opposite()) {
                face.coarse_flow = flow(link, 1)?;
            }
            (face.is_near_a_cut, face.is_cut) = (true, link.as_ref().is_some_and(|link| !link.is_straight));
        }
        Ok(())
    }

    /// The coarse cell that `lead` meets, and the fine cells beside `lead` with their faces.
    fn group<const D: usize>(&self, number: usize, lead: Cell) -> (usize, [(usize, Face); 4]) {
        let (interface, mut group) = (self.interfaces[number], [(0, Face::default()); 4]);
        for (member, cell) in group.iter_mut().zip(lead.siblings::<D>().filter(|cell| cell.touches(interface.side))) {
            *member =
                (cell.of::<D>(interface.fine), self.faces[number * Shape::<D>::FACES + cell.face(interface.side.axis)]);
        }
        (interface.across::<D>(lead).of::<D>(interface.coarse), group)
    }

    fn note_diffusion<const D: usize>(&mut self, number: usize, lead: Cell, [owns_fine, owns_coarse]: [bool; 2]) {
        let (coarse, group) = self.group::<D>(number, lead);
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

    /// The conservative couplings between a coarse cell and the fine cells beside `lead`.
    fn share_flux<const D: usize>(
        &mut self,
        case: &Case,
        number: usize,
        lead: Cell,
        [owns_fine, owns_coarse]: [bool; 2],
    ) {
        let (coarse, group) = self.group::<D>(number, lead);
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
    fn tie_siblings<const D: usize>(&mut self, number: usize, lead: Cell, rows: BlockRows<'_, f64, D>) {
        let interface = self.interfaces[number];
        for axis in (0..D).filter(|&axis| axis != interface.side.axis) {
            for lower in
                lead.siblings::<D>().filter(|cell| cell.touches(interface.side) && cell.along(axis).is_multiple_of(2))
            {
                let pair = [lower, lower.beyond(Side { axis, end: 1 })];
                let [first, second] = pair
                    .map(|cell| self.faces[number * Shape::<D>::FACES + cell.face(interface.side.axis)].conductance);
                let between = |end: usize| {
                    rows.rows.cell(rows.index(interface.fine, pair[end].tile()), pair[end].lane()).sides[axis][1 - end]
                };
                let tie = first.min(second) - 4.0 * (between(0) + between(1));
                if tie <= 0.0 {
                    continue;
                }
                self.ties = true;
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

    pub(super) fn are_symmetric(&self, case: &Case) -> bool {
        !self.exist || case.mesh.interface == InterfaceScheme::Conservative && !self.ties
    }

    /// Every fine face that this rank knows, with its side and the cells that it joins, as indices of a flattened
    /// field.
    pub fn crossings<const D: usize>(&self) -> impl Iterator<Item = (Side, [usize; 2], &Face)> {
        let cells =
            self.interfaces.iter().flat_map(|interface| interface.side.cells::<D>().map(move |cell| (interface, cell)));
        cells.zip(&self.faces).map(|((interface, cell), face)| {
            (
                interface.side,
                [cell.of::<D>(interface.fine), interface.across::<D>(cell).of::<D>(interface.coarse)],
                face,
            )
        })
    }

    /// The faces on a side of a fine leaf, in the order of [`Side::cells`].
    pub fn faces<const D: usize>(&self, fine: u32, side: Side) -> &[Face] {
        let first = self.first[fine as usize] as usize;
        let number = first + self.interfaces[first..].iter().take_while(|interface| interface.side != side).count();
        &self.faces[number * Shape::<D>::FACES..][..Shape::<D>::FACES]
    }
}
