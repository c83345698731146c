//! What refinement criteria measure, for each leaf by block number. Parents must hold the means of their children.

use super::block::{Cell, Shape};
use super::forest::{Field, Forest};
use super::ghost::{Ghosts, WallValues, surroundings};
use crate::parallel::{Buffer, Isa, LANES, Lanes, Tile, Window, sweep, vectorized};

/// By block and axis, a bit for each cell whose differences count. All do if it is empty.
pub type Counted = [[u64; 3]];

/// The largest half difference between a cell's two neighbours along an axis: Wang & de Sturler's indicator.
/// At a wall it is the difference to the one neighbour.
pub fn steepness<const D: usize>(forest: &Forest<D>, u: &[Tile<f64>], counted: &Counted) -> Buffer<f64> {
    largest(forest, (u, counted), Ghosts { walls: None, interpolates: true }, [-0.5, 0.0, 0.5], false)
}

/// The largest second difference over 8, which is the error of interpolating linearly between cells.
/// A ghost from a coarser leaf has an error of that size itself, so it is left out.
/// If `smoothed`, it is the mean over siblings, which does not see a sawtooth.
pub fn curvature<const D: usize>(
    forest: &Forest<D>,
    u: &[Tile<f64>],
    counted: &Counted,
    walls: Option<&dyn WallValues>,
    smoothed: bool,
) -> Buffer<f64> {
    largest(forest, (u, counted), Ghosts { walls, interpolates: false }, [0.125, -0.25, 0.125], smoothed)
}

/// For each cell, h² ∇²u / 24: how far its mean is from the value at its centre. A leaf's outer cells get that of the
/// inner ones.
pub fn bends<const D: usize>(forest: &Forest<D>, u: &[Tile<f64>], counted: &Counted) -> Field<f64> {
    let mut bends = forest.field();
    forest.runs().map(bends.as_flattened_mut(), |leaves, mut bends| {
        for &leaf in leaves {
            let values = Forest::<D>::cells_of(u, leaf);
            for cell in Cell::all::<D>() {
                let Cell(inner) = (0..D).fold(cell, |inner, axis| inner.with(axis, cell.along(axis).clamp(1, 2)));
                let along =
                    |step: usize| (values[inner - step] - values[inner]) + (values[inner + step] - values[inner]);
                let counts =
                    |axis: &usize| counted.get(leaf as usize).is_none_or(|masks| masks[*axis] >> inner & 1 == 1);
                bends[cell.of::<D>(leaf)] =
                    (0..D).filter(counts).map(|axis| along(1 << (2 * axis))).sum::<f64>() / 24.0;
            }
        }
    });
    bends
}

fn largest<const D: usize>(
    forest: &Forest<D>,
    (u, counted): (&[Tile<f64>], &Counted),
    ghosts: Ghosts<'_>,
    weights: [f64; 3],
    smoothed: bool,
) -> Buffer<f64> {
    let mut found = forest.by_block();
    sweep(forest.leaves(), Window::new(&mut found, 1), |leaves, mut found| {
        vectorized!(|isa| for &leaf in leaves {
            let zero = isa.splat(0.0f64);
            let mut largest = zero;
            let mut below_in_z = [zero; D];
            for z in 0..Shape::<D>::TILES {
                let values = surroundings(isa, forest, u, ghosts, leaf, z);
                for (axis, [below, above]) in values.sides.into_iter().enumerate() {
                    let mut sum = below * isa.splat(weights[0])
                        + above * isa.splat(weights[2])
                        + values.centre * isa.splat(weights[1]);
                    if let Some(mask) =
                        counted.get(leaf as usize).map(|masks| masks[axis]).filter(|&mask| mask != u64::MAX)
                    {
                        sum = sum * isa.load(&std::array::from_fn(|lane| (mask >> (LANES * z + lane) & 1) as f64));
                    }
                    if smoothed {
                        let own = sum.tile();
                        sum = isa.load(&std::array::from_fn(|k| (own[k] + own[k ^ 1] + own[k ^ 4] + own[k ^ 5]) / 4.0));
                        if D == 3 && z % 2 == 0 {
                            below_in_z[axis] = sum;
                            continue;
                        } else if D == 3 {
                            sum = (sum + below_in_z[axis]) * isa.splat(0.5);
                        }
                    }
                    largest = largest.max(sum).max(zero - sum);
                }
            }
            let mut lanes = largest.tile();
            for width in [8, 4, 2, 1].into_iter().filter(|&width| width < Shape::<D>::CELLS.min(LANES)) {
                for lane in 0..width {
                    lanes[lane] = if lanes[lane] > lanes[lane + width] { lanes[lane] } else { lanes[lane + width] };
                }
            }
            found[leaf as usize] = lanes[0];
        })
    });
    found
}
