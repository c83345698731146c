//! The rows of A for a block on its own level.
//!
//! A leaf has the operator's. A parent's follow its children's, so that a jump in the coefficients is
//! felt on every level: a face conducts half the sum of the fine faces that make it up, since it is twice
//! as far across, and masses and flows add. Where a flow then outweighs diffusion, the face turns upwind.
//! A face between a leaf and a parent is taken from the interface there, the same for both.

use crate::blocks::mesh::tiles::{along_edge, for_sides, restrict, tile};
use crate::blocks::mesh::{Forest, NULL_BLOCK, Shape, Side, Sides};
use crate::blocks::operator::{System, bounded, narrow};
use crate::parallel::{Isa, LANES, Lanes, RowReader, Stencil, Tile, identical};

/// As a share of a coarse face's flow. At ½ nothing would pass upstream, and a level whose only wall value is at
/// an outlet would be singular.
const LEAST_CONDUCTANCE: f32 = 0.53;

/// A face that does not conduct is taken to conduct this much, so that its weight is no 0 / 0.
const LEAST_DIVISOR: f32 = 1e-36;

/// Adding and subtracting this rounds a weight to 64ths, so that smooth coefficients give one stencil.
const TO_64THS: f32 = (1 << 17) as f32;

/// One tile of a level's matrix. The flows are zero where the case has none.
#[derive(Clone, Copy)]
pub struct Coefficients<V, const D: usize> {
    pub rows: Stencil<V, D>,
    pub flows: Stencil<V, D>,
}

/// Where the blocks of one level get their coefficients.
#[derive(Clone, Copy)]
pub struct Level<'a, const D: usize> {
    pub system: System<'a, D>,
    pub scale: f64,
    pub leaf_flows: Option<RowReader<'a, f64, D>>,
    /// The rows and flows of its parents, before interfaces are joined.
    pub parents: [RowReader<'a, f32, D>; 2],
}

impl<const D: usize> Level<'_, D> {
    /// Asks for what `prefetch` has to read, without waiting to learn whether the block is a leaf.
    #[inline(always)]
    pub fn prepare<I: Isa>(&self, isa: I, block: u32, family: usize) {
        let stiffness = &self.system.stiffness;
        isa.prefetch(self.system.forest.described_links(), block as usize);
        stiffness.rows.prepare(isa, stiffness.index(block, 0));
        self.parents[0].prepare(isa, tile::<D>(family, 0));
    }

    #[inline(always)]
    pub fn prefetch<I: Isa>(&self, isa: I, block: u32, family: Option<usize>) {
        match family {
            Some(family) => self.parents[0].prefetch(isa, tile::<D>(family, 0)),
            None => self.system.stiffness.prefetch(isa, block),
        }
    }

    /// Plane `z` of a block, whose family has the slot `family` if it is a parent. Also says whether an interface
    /// has altered its rounded rows.
    #[inline(always)]
    pub fn coefficients<I: Isa>(
        &self,
        isa: I,
        block: u32,
        family: Option<usize>,
        z: usize,
    ) -> (Coefficients<I::F32, D>, bool) {
        let (system, none) = (&self.system, Stencil::filled(isa.splat(0.0f32)));
        let mut own = match family {
            Some(family) => Coefficients {
                rows: self.parents[0].read::<f32, I>(isa, tile::<D>(family, z)),
                flows: if self.leaf_flows.is_some() {
                    self.parents[1].read::<f32, I>(isa, tile::<D>(family, z))
                } else {
                    none
                },
            },
            None => Coefficients {
                rows: narrow::<I, f32, D>(isa, &system.rows(isa, block, z), self.scale),
                flows: match self.leaf_flows {
                    Some(flows) => narrow::<I, f32, D>(
                        isa,
                        &flows.read::<f64, I>(isa, system.stiffness.index(block, z)),
                        self.scale,
                    ),
                    None => none,
                },
            },
        };
        let (mixed, mut altered) = (mixed_sides(system.forest, block), false);
        if mixed.any() {
            for_sides!(D, |side| if mixed.has(side) {
                let [conductance, flow] = interface_faces(system, block, side, z);
                let conductance = isa.narrow(isa.load(&conductance) * isa.splat(self.scale));
                let flow = isa.narrow(isa.load(&flow) * isa.splat(self.scale));
                let (rows, flows) =
                    (&mut own.rows.sides[side.axis][side.end], &mut own.flows.sides[side.axis][side.end]);
                let joined = along_edge(*rows, bounded::<I, f32>(isa, conductance, flow), side, z);
                altered |= !identical(&isa.pack(joined), &isa.pack(*rows));
                (*rows, *flows) = (joined, along_edge(*flows, flow, side, z));
            });
        }
        (own, altered)
    }
}

/// The sum over the fine cells on side `only`, or over all, of one entry of a family's stencils.
#[inline(always)]
fn sum<V: Lanes<f32>, const D: usize>(
    family: &[Stencil<V, D>],
    entry: Option<Side>,
    only: Option<Side>,
    z: usize,
) -> V {
    restrict::<f32, V, D>(
        z,
        only,
        #[inline(always)]
        |child, z| match entry {
            Some(side) => family[tile::<D>(child, z)].sides[side.axis][side.end],
            None => family[tile::<D>(child, z)].centre,
        },
    )
}

/// Plane `z` of a parent from the tiles of its children, and the weight of each neighbour in the prolongation.
///
/// The flux through a face, T (uₛ − u), goes on through the cell. Over the quarter width to a child's
/// centre it changes u by T / (4 T_inner) of that difference: ¼ in one material, ½ beside a wall value
/// or a good conductor, and 0 beside an insulator.
#[inline(always)]
pub fn coarsen<I: Isa, const D: usize>(
    isa: I,
    rows: &[Stencil<I::F32, D>],
    flows: Option<&[Stencil<I::F32, D>]>,
    z: usize,
) -> (Coefficients<I::F32, D>, Stencil<I::F32, D>) {
    let (zero, half) = (isa.splat(0.0f32), isa.splat(0.5f32));
    let mut parent = Coefficients { rows: Stencil::filled(sum(rows, None, None, z)), flows: Stencil::filled(zero) };
    let mut weights = Stencil::filled(zero);
    for_sides!(D, |side| {
        let mut outer = sum(rows, Some(side), Some(side), z);
        let mut inner = sum(rows, Some(side), Some(side.opposite()), z);
        parent.rows.sides[side.axis][side.end] = outer * half;
        if let Some(flows) = flows {
            // T + F/2 is the part of a face that is the same from both sides.
            let flow = sum(flows, Some(side), Some(side), z);
            let conductance = ((outer + flow * half) * half).max(flow.max(zero - flow) * isa.splat(LEAST_CONDUCTANCE));
            parent.rows.sides[side.axis][side.end] = bounded::<I, f32>(isa, conductance, flow);
            parent.flows.sides[side.axis][side.end] = flow;
            outer = outer.max(zero);
            inner = inner + sum(flows, Some(side), Some(side.opposite()), z) * half;
        }
        let weight = (outer * isa.splat(0.25f32) / inner.max(isa.splat(LEAST_DIVISOR))).min(half);
        weights.sides[side.axis][side.end] = weight + isa.splat(TO_64THS) - isa.splat(TO_64THS);
    });
    (parent, weights)
}

/// The sides of a block at which a leaf and a parent of its level meet.
#[inline(always)]
fn mixed_sides<const D: usize>(forest: &Forest<D>, block: u32) -> Sides {
    let links = forest.links(block);
    let mut sides = links.finer;
    if !forest.is_leaf(block) {
        for_sides!(D, |side| sides.set(side, links.beyond(side) != NULL_BLOCK && forest.is_leaf(links.beyond(side))));
    }
    sides
}

/// The conductance and outward flow of the faces of plane `z` on one of a block's `mixed_sides`.
fn interface_faces<const D: usize>(system: &System<'_, D>, block: u32, side: Side, z: usize) -> [Tile<f64>; 2] {
    let forest = system.forest;
    let (parent, fine_side, sign) = if forest.is_leaf(block) {
        (forest.links(block).beyond(side), side.opposite(), -1.0)
    } else {
        (block, side, 1.0)
    };
    let (mut conductances, mut flows) = ([0.0; LANES], [0.0; LANES]);
    for child in (0..Shape::<D>::CHILDREN).filter(|child| child >> side.axis & 1 == fine_side.end) {
        let faces = system.operator.interfaces.faces::<D>(forest.first_child(parent) + child as u32, fine_side);
        for (cell, face) in fine_side.cells::<D>().zip(faces) {
            let cell = cell.in_parent::<D>(child).with(side.axis, 3 * side.end);
            if cell.tile() == z {
                // An interface is one and a half fine cells across, and this face two.
                conductances[cell.lane()] += 0.75 * face.conductance;
                flows[cell.lane()] += sign * face.flow;
            }
        }
    }
    [conductances, flows]
}
