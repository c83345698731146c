//! The faces of cells on the boundary, as the operator keeps them.

mod conditions;
mod face;

use conditions::of_a_side;
pub use conditions::{of_cutouts, of_the_box};
pub use face::Face;

use super::lattice::Block;
use super::medium::Medium;
use crate::blocks::cut::CutLeaves;
use crate::blocks::mesh::{Cell, Shape, Side, WallValues};
use crate::case::Result;
use crate::parallel::{Extent, sweep};

/// A flow through a wall below this share of its conductance is the rounding of a zero.
const NO_FLOW: f64 = 1e-12;

/// The wall faces of leaves.
#[derive(Debug, Default)]
pub struct Walls {
    /// On the box, sorted by side, block and cell.
    pub faces: Vec<Face>,
    ghosts: Vec<Face>,
    /// Of both in turn. They are quicker to search than the faces.
    keys: Vec<u64>,
    /// On cutouts, sorted by block. Their coefficients are part of the centres of the rows.
    pub cut: Vec<Face>,
    pub hold_a_value: bool,
    /// Whether more than rounding flows through.
    pub are_crossed: bool,
}

/// In the order of the faces on the box.
fn key(block: u32, cell: Cell, side: Side) -> u64 {
    (side.index() as u64) << 40 | u64::from(block) << 8 | cell.0 as u64
}

impl Walls {
    pub fn new<const D: usize>(medium: &Medium<'_, D>, cut: &CutLeaves) -> Result<Self> {
        let forest = medium.forest;
        let numbered = |blocks: &[Block<D>], mut faces: Vec<Face>| {
            faces.iter_mut().for_each(|face| face.block = blocks[face.block as usize].0);
            faces
        };
        let of_the_box = |leaves: &[u32]| {
            let touching: Vec<_> = leaves.iter().copied().filter(|&leaf| forest.links(leaf).walls.any()).collect();
            let count: usize = touching.iter().map(|&leaf| forest.links(leaf).walls.iter().count()).sum();
            let mut all = Vec::with_capacity(count * Shape::<D>::FACES);
            for side in Side::all::<D>() {
                let own: Vec<_> = touching.iter().copied().filter(|&leaf| forest.links(leaf).walls.has(side)).collect();
                let pieces = sweep(&own, Medium::<D>::WORK, |leaves, _| {
                    let blocks = medium.blocks(leaves.iter().copied());
                    of_a_side(medium, &blocks, side).map(|faces| vec![numbered(&blocks, faces)])
                });
                pieces?.into_iter().for_each(|mut faces| all.append(&mut faces));
            }
            Result::Ok(all)
        };
        let cut: Vec<_> = cut.blocks.iter().map(|&(leaf, _)| leaf).filter(|&leaf| forest.owns(leaf)).collect();
        let cut = sweep(&cut, Medium::<D>::WORK, |leaves, _| {
            let blocks = medium.blocks(leaves.iter().copied());
            of_cutouts(medium, &blocks).map(|faces| numbered(&blocks, faces))
        });
        let (faces, ghosts) = (of_the_box(forest.leaves())?, of_the_box(&forest.ghost_leaves())?);
        let keys = faces.iter().chain(&ghosts).map(|face| key(face.block, face.cell, face.side)).collect();
        let mut walls = Self { faces, ghosts, keys, cut: cut?, ..Self::default() };
        walls.hold_a_value = walls.faces.iter().chain(&walls.cut).any(|face| face.holds_u(medium.case));
        // A flow along a curved wall crosses its flat pieces a little, so only those of the box count.
        walls.are_crossed = walls.faces.iter().any(|face| face.flow.abs() > NO_FLOW * face.conductance);
        Ok(walls)
    }

    /// Of this rank's leaves.
    pub fn all(&self) -> impl Iterator<Item = &Face> {
        self.faces.iter().chain(&self.cut)
    }

    /// On the box, of this rank's leaves and ghosts.
    pub fn of_the_box(&self) -> impl Iterator<Item = &Face> {
        self.faces.iter().chain(&self.ghosts)
    }

    /// On the cutouts in one of this rank's leaves, in the order of its ties.
    pub fn cut_in(&self, leaf: u32) -> &[Face] {
        &self.cut
            [self.cut.partition_point(|face| face.block < leaf)..self.cut.partition_point(|face| face.block <= leaf)]
    }

    fn turn(&self, leaf: u32, cell: Cell, side: Side) -> Option<usize> {
        let (own, ghosts) = self.keys.split_at(self.faces.len());
        let wanted = key(leaf, cell, side);
        own.binary_search(&wanted).or_else(|_| ghosts.binary_search(&wanted).map(|at| own.len() + at)).ok()
    }

    fn face(&self, turn: usize) -> &Face {
        self.faces.get(turn).unwrap_or_else(|| &self.ghosts[turn - self.faces.len()])
    }

    pub fn find(&self, leaf: u32, cell: Cell, side: Side) -> Option<&Face> {
        self.turn(leaf, cell, side).map(|turn| self.face(turn))
    }

    /// Of this rank's leaves and ghosts, with the tilts of `u`. Any other wall counts as insulated.
    pub fn values<const D: usize>(&self, u: &[f64]) -> impl WallValues + use<'_, D> {
        let tilts: Vec<f64> = self.faces.iter().chain(&self.ghosts).map(|face| face.tilt::<D>(face.block, u)).collect();
        move |leaf: u32, cell: Cell, side: Side, value: f64| {
            self.turn(leaf, cell, side).map_or(value, |turn| self.face(turn).value(value - tilts[turn]))
        }
    }

    /// The same for a change of u, in which the walls' data have no part.
    pub fn changes(&self) -> impl WallValues + use<'_> {
        |leaf: u32, cell: Cell, side: Side, change: f64| {
            self.turn(leaf, cell, side).map_or(change, |turn| (1.0 - self.face(turn).hold) * change)
        }
    }

    /// Of u on this rank's part of the walls.
    pub fn range<const D: usize>(&self, u: &[f64]) -> Extent {
        Extent::of(
            self.all()
                .filter(|face| face.is_telling)
                .map(|face| face.value(u[face.cell.of::<D>(face.block)] - face.tilt::<D>(face.block, u))),
        )
    }
}
