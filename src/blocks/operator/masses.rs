//! Carries ∫ capacity · u through a remesh where capacity varies, or the radius does.
//!
//! A new parent takes its children's total capacity, and their mean of u weighted by it. New children are
//! scaled to their parent's capacity, and shifted alike to its content. So a constant u stays constant too.
//! A sliver that only one of the two levels sees is left as it was sampled.

use super::Operator;
use crate::blocks::mesh::{Cell, Forest, Remesh, Shape};
use crate::parallel::{Mail, Parcel, Tile};

impl<const D: usize> Operator<D> {
    /// Gives each cell the V that it has in a flattened field.
    pub fn set_masses(&mut self, forest: &Forest<D>, masses: &[f64]) {
        let densities = self.masses.as_deref_mut().unwrap_or_default().as_flattened_mut();
        for &leaf in forest.leaves() {
            let (slot, volume) = (self.slots.of(leaf) as u32, forest.grid.volume(forest.level(leaf)));
            Cell::all::<D>().for_each(|cell| {
                let is_open = self.cut.open.get(leaf as usize).is_none_or(|open| open >> cell.0 & 1 == 1);
                densities[cell.of::<D>(slot)] = if is_open { masses[cell.of::<D>(leaf)] / volume } else { 0.0 };
            });
        }
        self.revise_all();
        self.find_greatest_density(forest);
    }

    pub(super) fn find_greatest_density(&mut self, forest: &Forest<D>) {
        if let Some(masses) = self.masses.as_deref().filter(|_| self.case.domain.has_cutouts()) {
            let own =
                forest.leaves().iter().flat_map(|&leaf| Forest::<D>::cells_of(masses, self.slots.of(leaf) as u32));
            self.greatest_density = forest.ranks.fold(own.copied().fold(0.0, f64::max), f64::max);
        }
    }

    /// For each cell: its capacity for each unit of Cartesian volume, and its u.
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
        let mean = |mass: f64, content: f64| if mass > 0.0 { content / mass } else { 0.0 };
        sums.into_iter().map(|[mass, content]| [mass / Shape::<D>::CHILDREN as f64, mean(mass, content)]).collect()
    }

    /// Before the slots follow: what the coarsened and the refined blocks hold, on the ranks of the new leaves.
    pub(super) fn take_contents(&self, forest: &Forest<D>, remesh: &Remesh, old_u: &[Tile<f64>]) -> Parcel {
        let mut mail = Mail::new(&forest.ranks);
        let families = remesh.coarsened.iter().zip(remesh.dropped.chunks(Shape::<D>::CHILDREN));
        for (&leaf, family) in families.filter(|(_, family)| remesh.was_own(family[0])) {
            mail.to(forest.owner(leaf)).put(leaf).put_all(&self.gathered(family[0], old_u));
        }
        for &parent in remesh.refined.iter().filter(|&&parent| remesh.was_own(remesh.origin[parent as usize])) {
            let held = self.contents(remesh.origin[parent as usize], old_u);
            mail.to(forest.owner(forest.first_child(parent))).put(parent).put_all(&held);
        }
        mail.deliver()
    }

    pub(super) fn put_contents(&mut self, forest: &Forest<D>, mut contents: Parcel, u: &mut [Tile<f64>]) {
        let mut held = vec![[0.0; 2]; Shape::<D>::CELLS];
        while let Some(block) = contents.next() {
            contents.take_into(&mut held);
            let sampled = (!forest.is_leaf(block)).then(|| self.gathered(forest.first_child(block), u));
            let (masses, u) = (self.masses.as_deref_mut().unwrap_or_default().as_flattened_mut(), u.as_flattened_mut());
            let Some(sampled) = sampled else {
                for cell in Cell::all::<D>() {
                    let mass = &mut masses[cell.of::<D>(self.slots.of(block) as u32)];
                    if *mass > 0.0 && held[cell.0][0] > 0.0 {
                        [*mass, u[cell.of::<D>(block)]] = held[cell.0];
                    }
                }
                continue;
            };
            for (child, leaf) in forest.children(block).enumerate() {
                for cell in Cell::all::<D>() {
                    let above = cell.in_parent::<D>(child).0;
                    if held[above][0] > 0.0 && sampled[above][0] > 0.0 {
                        masses[cell.of::<D>(self.slots.of(leaf) as u32)] *= held[above][0] / sampled[above][0];
                        u[cell.of::<D>(leaf)] += held[above][1] - sampled[above][1];
                    }
                }
            }
        }
    }
}
