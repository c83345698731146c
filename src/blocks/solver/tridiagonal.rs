//! The exact solve in one dimension, by Thomas's algorithm on the leaves from one end of the domain to the other.
//!
//! Periodic ends stay on the diagonal alone, and the Krylov method mends that in two iterations.

use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Side};
use crate::blocks::operator::System;
use crate::parallel::{Lanes, Real, reciprocal_power_of_two, vectorized};

#[derive(Default)]
pub struct Tridiagonal {
    /// The factor on A.
    pub scale: f64,
    /// The operator's revision and the shift that the factors are for.
    built_for: Option<(u64, f64)>,
    /// In the order of x.
    leaves: Vec<u32>,
    /// For each of their cells, one over its pivot, and its couplings to the cells before and after it over that.
    factors: Vec<[[f64; 3]; 4]>,
    values: Vec<[f64; 4]>,
}

fn list_leaves<const D: usize>(forest: &Forest<D>, block: u32, leaves: &mut Vec<u32>) {
    match forest.is_leaf(block) {
        true => leaves.push(block),
        false => forest.children(block).for_each(|child| list_leaves(forest, child, leaves)),
    }
}

impl Tridiagonal {
    pub fn update<const D: usize>(&mut self, system: &System<'_, D>, is_remeshed: bool) {
        let (forest, wanted) = (system.forest, Some((system.operator.revision, system.shift)));
        if is_remeshed || self.built_for.is_none() {
            self.leaves.clear();
            forest.blocks_of(1).iter().for_each(|&root| list_leaves(forest, root, &mut self.leaves));
        } else if self.built_for == wanted {
            return;
        }
        (self.built_for, self.scale) = (wanted, reciprocal_power_of_two(system.magnitude()));
        self.factors.clear();
        // The share of each pivot that does not lead on. Taken by itself, it suffers no cancellation.
        let mut kept = 1.0;
        for turn in 0..self.leaves.len() {
            let mut rows = self.rows(system, turn);
            for row in &mut rows {
                let [own, before, after] = row.map(|entry| self.scale * entry);
                let held = own + before * kept;
                let reciprocal = if (held + after).is_normal() { 1.0 / (held + after) } else { 0.0 };
                (kept, *row) = (held * reciprocal, [reciprocal, before * reciprocal, after * reciprocal]);
            }
            self.factors.push(rows);
        }
        if system.shift == 0.0 && system.operator.floats() {
            // Any level will do for a correction, so the last cell is tied down.
            self.factors.as_flattened_mut().last_mut().into_iter().for_each(|last| *last = [0.0; 3]);
        }
    }

    /// For each cell of a leaf, in flux form: its own term, and its couplings to the cells before and after it.
    fn rows<const D: usize>(&self, system: &System<'_, D>, turn: usize) -> [[f64; 3]; 4] {
        let (leaf, interfaces) = (self.leaves[turn], &system.operator.interfaces);
        let tile = vectorized!(|isa| system.rows(isa, leaf, 0).map(|lanes| lanes.tile()));
        let mut rows = std::array::from_fn(|k| [tile.centre[k], tile.sides[0][0][k], tile.sides[0][1][k]]);
        let links = system.forest.links(leaf);
        let beyond = [turn.wrapping_sub(1), turn + 1].map(|next| self.leaves.get(next).copied());
        for end in 0..2 {
            let row: &mut [f64; 3] = &mut rows[3 * end];
            if links.coarser.union(links.finer).has(Side { axis: 0, end }) {
                row[1 + end] = 0.0;
            } else if beyond[end].is_none() {
                row[0] += std::mem::take(&mut row[1 + end]);
            }
        }
        for coupling in [&interfaces.of_fine, &interfaces.of_coarse].into_iter().flat_map(|all| all.of(leaf..leaf + 1))
        {
            let ((_, Cell(cell)), (other, _)) =
                (Forest::<D>::locate(coupling.row as usize), Forest::<D>::locate(coupling.other as usize));
            let is_next = other != NULL_BLOCK && beyond[cell / 3] == Some(other);
            rows[cell][if is_next { 1 + cell / 3 } else { 0 }] += coupling.weight;
        }
        rows
    }

    pub fn solve<T: Real, const D: usize>(&mut self, r: &[T], z: &mut [T]) {
        let mut last = 0.0;
        self.values.resize(self.leaves.len(), [0.0; 4]);
        for ((&leaf, factors), values) in self.leaves.iter().zip(&self.factors).zip(&mut self.values) {
            for ((value, [reciprocal, before, _]), &r) in
                values.iter_mut().zip(factors).zip(&r[Cell(0).of::<D>(leaf)..])
            {
                last = reciprocal * r.into() + before * last;
                *value = last;
            }
        }
        for ((&leaf, factors), values) in self.leaves.iter().zip(&self.factors).zip(&self.values).rev() {
            let z = &mut z[Cell(0).of::<D>(leaf)..Cell(0).of::<D>(leaf + 1)];
            z.fill(T::default());
            for cell in (0..4).rev() {
                last = values[cell] + factors[cell][2] * last;
                z[cell] = T::of(last);
            }
        }
    }
}
