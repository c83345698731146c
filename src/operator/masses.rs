//! Carries ∫ capacity · u through a remesh where capacity varies, or the radius does.
//!
//! A new parent takes its children's total capacity, and their mean of u weighted by it. New children are
//! scaled to their parent's capacity, and shifted alike to its content. So a constant u stays constant too.

use super::Operator;
use crate::mesh::{Cell, Forest, Remesh, Shape};
use crate::parallel::Tile;

/// For each cell of some blocks: its capacity for each unit of Cartesian volume, and its u.
pub(super) type Contents = Vec<Vec<[f64; 2]>>;

impl<const D: usize> Operator<D> {
    fn contents(&self, block: u32, u: &[Tile<f64>]) -> Vec<[f64; 2]> {
        let masses = self.masses.as_deref().unwrap_or_default().as_flattened();
        Cell::all::<D>()
            .map(|cell| [masses[cell.of::<D>(self.slots.of(block) as u32)], u.as_flattened()[cell.of::<D>(block)]])
            .collect()
    }

    /// The contents that a parent would have, from those of the family that starts at `first`.
    fn gathered(&self, first: u32, u: &[Tile<f64>]) -> Vec<[f64; 2]> {
        let mut sums = vec![[0.0; 2]; Shape::<D>::CELLS];
        for child in 0..Shape::<D>::CHILDREN {
            for (cell, [mass, u]) in Cell::all::<D>().zip(self.contents(first + child as u32, u)) {
                let sum = &mut sums[cell.in_parent::<D>(child).0];
                *sum = [sum[0] + mass, sum[1] + mass * u];
            }
        }
        sums.into_iter().map(|[mass, content]| [mass / Shape::<D>::CHILDREN as f64, content / mass]).collect()
    }

    /// Before the slots follow: what the coarsened blocks, and then the refined ones, hold.
    pub(super) fn take_contents(&self, remesh: &Remesh, old_u: &[Tile<f64>]) -> Contents {
        let coarsened = remesh.dropped.chunks(Shape::<D>::CHILDREN).map(|family| self.gathered(family[0], old_u));
        coarsened
            .chain(remesh.refined.iter().map(|&block| self.contents(remesh.origin[block as usize], old_u)))
            .collect()
    }

    pub(super) fn put_contents(
        &mut self,
        forest: &Forest<D>,
        remesh: &Remesh,
        contents: &Contents,
        u: &mut [Tile<f64>],
    ) {
        let sampled: Contents =
            remesh.refined.iter().map(|&parent| self.gathered(forest.first_child(parent), u)).collect();
        let (masses, u) = (self.masses.as_deref_mut().unwrap_or_default().as_flattened_mut(), u.as_flattened_mut());
        let (coarsened, refined) = contents.split_at(remesh.coarsened.len());
        for (&leaf, held) in remesh.coarsened.iter().zip(coarsened) {
            for cell in Cell::all::<D>() {
                [masses[cell.of::<D>(self.slots.of(leaf) as u32)], u[cell.of::<D>(leaf)]] = held[cell.0];
            }
        }
        for ((&parent, held), sampled) in remesh.refined.iter().zip(refined).zip(sampled) {
            for (child, leaf) in forest.children(parent).enumerate() {
                for cell in Cell::all::<D>() {
                    let above = cell.in_parent::<D>(child).0;
                    masses[cell.of::<D>(self.slots.of(leaf) as u32)] *= held[above][0] / sampled[above][0];
                    u[cell.of::<D>(leaf)] += held[above][1] - sampled[above][1];
                }
            }
        }
    }
}
