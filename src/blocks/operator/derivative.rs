//! The derivative of a diffusion by u, for Newton's method.
//!
//! A face carries G (uᵢ − uₛ), with G taken at the mean of the two values. K has G, and the rest of the derivative is
//! w (δᵢ + δₛ), with w = G′ (uᵢ − uₛ) / 2. That is a central flow, which is left out at walls and interfaces.
//! Under a full tensor, 2 w is the derivative of the face's whole flux by the u of its vertices. A drive has its own in K, as a
//! drift.

use super::conductances::conductances;
use super::medium::{BATCH, Medium};
use super::tensor;
use super::visit::BlockRows;
use crate::blocks::mesh::tiles::{along_edge, around, for_sides, tile};
use crate::blocks::mesh::{Field, Forest, Shape};
use crate::case::Result;
use crate::parallel::{Isa, Lanes, Real, Rows, Tile, Window, reciprocal_power_of_two, sweep, vectorized};

/// G′ is a difference over this share of the size of u, at which rounding and curvature spoil it alike.
const LIFT: f64 = 1e-7;

/// By block and side: w, times a `scale` that brings it into single precision.
pub struct Derivative<const D: usize> {
    flows: [[Field<f32>; 2]; D],
    scale: f64,
    /// Work space for u with the lift.
    lifted: Field<f64>,
}

impl<const D: usize> Default for Derivative<D> {
    fn default() -> Self {
        Self { flows: [(); D].map(|()| Default::default()), scale: 1.0, lifted: Field::default() }
    }
}

impl<const D: usize> Derivative<D> {
    /// At the u of `medium`, for which K has these `rows`, of this `magnitude`.
    pub fn find(&mut self, medium: Medium<'_, D>, rows: BlockRows<'_, f64, D>, magnitude: f64) -> Result<()> {
        let (forest, values) = (medium.forest, medium.all_u());
        let runs = forest.runs();
        let size = runs.extent(values).magnitude();
        let lift = LIFT * if size.is_normal() { size } else { 1.0 };
        forest.fit(&mut self.lifted);
        runs.update(self.lifted.as_flattened_mut(), |index, lifted| *lifted = values[index] + lift);
        forest.fetch_ghosts(&mut self.lifted);
        self.scale = reciprocal_power_of_two(magnitude);
        let factor = self.scale / (2.0 * lift);
        let above = Medium::new(medium.case, medium.cuts, forest, medium.time, &self.lifted).given(medium.inputs);
        self.flows.as_flattened_mut().iter_mut().for_each(|flows| forest.fit(flows));
        let flows = self.flows.each_mut().map(|ends| ends.each_mut().map(|own| Window::new(own, Shape::<D>::TILES)));
        sweep(forest.leaves(), (Medium::<D>::WORK, flows), |leaves, (_, mut flows)| {
            for batch in leaves.chunks(BATCH) {
                let rises = match medium.case.equation.has_cross_terms() {
                    true => tensor::rises(&medium, lift, batch)?,
                    false => rises([&medium, &above], rows, batch)?,
                };
                vectorized!(|isa| for (k, rises) in rises.iter().enumerate() {
                    let (leaf, z) = (batch[k / Shape::<D>::TILES], k % Shape::<D>::TILES);
                    let links = forest.links(leaf);
                    let left_out = links.walls.union(links.coarser).union(links.finer);
                    for_sides!(D, |side| {
                        let flow = isa.narrow(isa.load(&rises.sides[side.axis][side.end]) * isa.splat(factor));
                        let flow = if left_out.has(side) { along_edge(flow, isa.splat(0.0f32), side, z) } else { flow };
                        flows[side.axis][side.end][tile::<D>(leaf as usize, z)] = flow.tile();
                    });
                });
            }
            Ok(())
        })
    }

    /// Adds `scale` times its product with `x` to `y`.
    pub fn add<T: Real>(&self, forest: &Forest<D>, scale: f64, x: &[Tile<T>], y: &mut [Tile<T>]) {
        let (factor, flows) =
            (T::of(scale / self.scale), self.flows.each_ref().map(|ends| ends.each_ref().map(|own| &**own)));
        sweep(forest.leaves(), Window::new(y, Shape::<D>::TILES), |leaves, mut y| {
            vectorized!(|isa| for &leaf in leaves {
                let links = forest.links(leaf);
                for z in 0..Shape::<D>::TILES {
                    let (x, index) = (around(isa, x, links, leaf, z), tile::<D>(leaf as usize, z));
                    let mut sum = isa.splat(T::default());
                    for_sides!(D, |side| {
                        // A parent may hold anything.
                        let beyond = x.sides[side.axis][side.end];
                        let beyond = if links.finer.has(side) { along_edge(beyond, x.centre, side, z) } else { beyond };
                        sum = sum
                            + T::from_single(isa, isa.load(&flows[side.axis][side.end][index])) * (x.centre + beyond);
                    });
                    y[index] = (isa.load(&y[index]) + sum * isa.splat(factor)).tile();
                }
            })
        });
    }
}

/// How much more leaves each cell of some `leaves` through each side, if G is that of the u `above`.
fn rises<const D: usize>(
    [medium, above]: [&Medium<'_, D>; 2],
    rows: BlockRows<'_, f64, D>,
    leaves: &[u32],
) -> Result<Vec<Rows<f64, D>>> {
    let (blocks, u) = (medium.blocks(leaves.iter().copied()), medium.all_u().as_chunks().0);
    let mut all = conductances(above, &blocks)?;
    // A flow has its own part in the rows.
    let bare = medium.case.equation.has_flow().then(|| conductances(medium, &blocks)).transpose()?;
    vectorized!(|isa| for (k, own) in all.iter_mut().enumerate() {
        let (leaf, z) = (leaves[k / Shape::<D>::TILES], k % Shape::<D>::TILES);
        let rows = match &bare {
            Some(bare) => bare[k].map(
                #[inline(always)]
                |tile| isa.load(tile),
            ),
            None => rows.rows.read::<f64, _>(isa, rows.index(leaf, z)),
        };
        let u = around(isa, u, medium.forest.links(leaf), leaf, z);
        for_sides!(D, |side| {
            let own = &mut own.sides[side.axis][side.end];
            *own =
                ((isa.load(own) - rows.sides[side.axis][side.end]) * (u.centre - u.sides[side.axis][side.end])).tile();
        });
    });
    Ok(all)
}
