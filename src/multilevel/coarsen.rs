//! The rows of A for a block on its own level.
//!
//! A leaf has the operator's. A parent's follow its children's, so that a jump in the coefficients is
//! felt on every level: a face conducts half the sum of the fine faces that make it up, since it is twice
//! as far across, and masses and flows add. Where a flow then outweighs diffusion, the face turns upwind.
//! A face between a leaf and a parent is taken from the seam there, the same for both.

use crate::mesh::tiles::{for_sides, restrict, tile};
use crate::mesh::{Forest, Shape, Side, Sides, Slots, VOID};
use crate::operator::{Rows, System, bounded};
use crate::parallel::{Isa, LANES, Lanes, Stencil, Tile};

/// One tile of a level's matrix. The flows are zero where the case has none.
#[derive(Clone, Copy)]
pub struct Coefficients<V, const D: usize> {
    pub rows: Stencil<V, D>,
    pub flows: Stencil<V, D>,
}

/// Rounds assembled rows of K, with the `mass` that makes them rows of A.
#[inline(always)]
pub fn narrow<I: Isa, const D: usize>(isa: I, rows: &Rows<f64, D>, mass: I::F64, scale: f64) -> Stencil<I::F32, D> {
    let mut narrowed = Stencil::filled(isa.narrow((isa.load(&rows.centre) + mass) * isa.splat(scale)));
    for_sides!(D, |side| {
        narrowed.sides[side.axis][side.end] = isa.narrow(isa.load(&rows.sides[side.axis][side.end]) * isa.splat(scale));
    });
    narrowed
}

#[inline(always)]
pub fn of_leaf<I: Isa, const D: usize>(
    isa: I,
    system: &System<'_, D>,
    scale: f64,
    leaf: u32,
    z: usize,
) -> Coefficients<I::F32, D> {
    let operator = system.operator;
    let index = tile::<D>(operator.slots.of(leaf), z);
    let flows = match &operator.flows {
        Some(flows) => narrow(isa, &flows[index], isa.splat(0.0), scale),
        None => Stencil::filled(isa.splat(0.0f32)),
    };
    Coefficients { rows: narrow(isa, &operator.rows[index], system.shifted_mass(isa, leaf, z), scale), flows }
}

/// The stored coefficients of a parent's children.
pub struct Children<'a, const D: usize> {
    pub slots: &'a Slots,
    pub first: u32,
    pub rows: &'a [Rows<f32, D>],
    pub flows: Option<&'a [Rows<f32, D>]>,
}

impl<const D: usize> Children<'_, D> {
    /// The sum of the entries for side `entry` (or the centre) over the fine cells on side `only` (or all).
    #[inline(always)]
    fn sum<I: Isa>(&self, isa: I, store: &[Rows<f32, D>], entry: Option<Side>, only: Option<Side>, z: usize) -> I::F32 {
        restrict::<f32, _, D>(
            z,
            only,
            #[inline(always)]
            |child, z| {
                let rows = &store[tile::<D>(self.slots.of(self.first + child as u32), z)];
                isa.load(match entry {
                    Some(side) => &rows.sides[side.axis][side.end],
                    None => &rows.centre,
                })
            },
        )
    }

    /// The parent's coefficients, and the weight of each neighbour in the prolongation to its children.
    ///
    /// The flux through a face, T (uₛ − u), goes on through the cell. Over the quarter width to a child's
    /// centre it changes u by T / (4 T_inner) of that difference: ¼ in one material, ½ beside a wall value
    /// or a good conductor, and 0 beside an insulator.
    #[inline(always)]
    pub fn coarsen<I: Isa>(&self, isa: I, z: usize) -> (Coefficients<I::F32, D>, Stencil<I::F32, D>) {
        let (zero, half) = (isa.splat(0.0f32), isa.splat(0.5f32));
        let mut parent = Coefficients {
            rows: Stencil::filled(self.sum(isa, self.rows, None, None, z)),
            flows: Stencil::filled(zero),
        };
        let mut weights = Stencil::filled(zero);
        for_sides!(D, |side| {
            let mut outer = self.sum(isa, self.rows, Some(side), Some(side), z);
            let mut inner = self.sum(isa, self.rows, Some(side), Some(side.opposite()), z);
            parent.rows.sides[side.axis][side.end] = outer * half;
            if let Some(flows) = self.flows {
                // T + F/2 is the part of a face that is the same from both sides.
                let flow = self.sum(isa, flows, Some(side), Some(side), z);
                let conductance = (outer + flow * half) * half;
                parent.rows.sides[side.axis][side.end] = bounded::<I, f32>(isa, conductance, flow);
                parent.flows.sides[side.axis][side.end] = flow;
                outer = outer.max(zero);
                inner = inner + self.sum(isa, flows, Some(side), Some(side.opposite()), z) * half;
            }
            weights.sides[side.axis][side.end] =
                (outer * isa.splat(0.25f32) / inner.max(isa.splat(1e-36f32))).min(half);
        });
        (parent, weights)
    }
}

/// The sides of a block at which a leaf and a parent of its level meet.
#[inline(always)]
pub fn mixed_sides<const D: usize>(forest: &Forest<D>, block: u32) -> Sides {
    let links = forest.links(block);
    let mut sides = links.finer;
    if !forest.is_leaf(block) {
        for_sides!(D, |side| sides.set(side, links.beyond(side) != VOID && forest.is_leaf(links.beyond(side))));
    }
    sides
}

/// The conductance and outward flow of the faces of plane `z` on one of a block's `mixed_sides`.
pub fn seam_faces<const D: usize>(system: &System<'_, D>, block: u32, side: Side, z: usize) -> [Tile<f64>; 2] {
    let forest = system.forest;
    let (parent, fine_side, sign) = if forest.is_leaf(block) {
        (forest.links(block).beyond(side), side.opposite(), -1.0)
    } else {
        (block, side, 1.0)
    };
    let (mut conductances, mut flows) = ([0.0; LANES], [0.0; LANES]);
    for child in (0..Shape::<D>::CHILDREN).filter(|child| child >> side.axis & 1 == fine_side.end) {
        let faces = system.operator.seams.faces::<D>(forest.first_child(parent) + child as u32, fine_side);
        for (cell, face) in fine_side.cells::<D>().zip(faces) {
            let cell = cell.in_parent::<D>(child).with(side.axis, 3 * side.end);
            if cell.tile() == z {
                // A seam is one and a half fine cells across, and this face two.
                conductances[cell.lane()] += 0.75 * face.conductance;
                flows[cell.lane()] += sign * face.flow;
            }
        }
    }
    [conductances, flows]
}
