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

mod faces;
mod flows;
mod interface;
mod interpolated;
mod joined;

use faces::sample_faces;
use interface::{Face, Interface};
use joined::{Joined, SiblingTie};

use super::couplings::Couplings;
use super::medium::Medium;
use super::visit::BlockRows;
use crate::blocks::mesh::{Shape, Side};
use crate::case::{Case, InterfaceScheme, Result};
use crate::parallel::{Buffer, Weight, Window, sweep};

/// An interface takes as long to sample or to join as a sweep over so many tiles.
const WORK: Weight = Weight(8);

#[derive(Default)]
pub struct Interfaces {
    /// Whether any rank has one.
    exist: bool,
    /// Those of which this rank owns a leaf or the fine one's parent, by fine block and side.
    interfaces: Vec<Interface>,
    /// By block: the number of a leaf's first interface, if it has any.
    first: Buffer<u32>,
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
        self.tied.clear();
        self.first.resize(forest.len());
        self.exist = forest.leaves_before(forest.first_of(forest.finest_level())) > 0;
        let ghosts = forest.ghost_leaves();
        for &fine in forest.leaves().iter().chain(&ghosts).filter(|&&leaf| forest.links(leaf).coarser.any()) {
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
        let (numbers, interfaces) = (Vec::from_iter(0..self.interfaces.len() as u32), &self.interfaces);
        // Of some consecutive interfaces, with so many `items` for each.
        let span = |numbers: &[u32], items: usize| {
            numbers.first().map_or(0..0, |&first| first as usize * items..(first as usize + numbers.len()) * items)
        };
        sweep(&numbers, (WORK, Window::new(&mut self.faces, Shape::<D>::FACES)), |numbers, (_, mut faces)| {
            sample_faces(medium, &interfaces[span(numbers, 1)], &mut faces[span(numbers, Shape::<D>::FACES)])
        })?;
        self.take_lent_flows(medium);
        if case.equation.has_drive() {
            self.add_drive(medium, flows.filter(|_| case.equation.drifts()))?;
        }
        let pieces = sweep(&numbers, WORK, |numbers, _| {
            let faces = &self.faces[span(numbers, Shape::<D>::FACES)];
            vec![Joined::new(medium, &self.interfaces[span(numbers, 1)], faces, rows)]
        });
        for joined in pieces {
            self.of_fine.append(joined.of_fine);
            self.of_coarse.append(joined.of_coarse);
            self.diffusive.append(joined.diffusive);
            self.tied.extend(joined.tied);
        }
        self.ties = !self.tied.is_empty();
        self.of_fine.sort(forest, 1);
        self.of_coarse.sort(forest, 1);
        if case.equation.has_cross_terms() {
            self.diffusive.sort(forest, 1);
        }
        Ok(())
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
