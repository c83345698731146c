//! What the operator owes to its history, and so cannot be assembled again from a checkpoint's mesh and u.

use std::io;
use std::sync::Arc;

use super::Operator;
use crate::blocks::cut::CutCells;
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Field, Forest, Shape, Slots};
use crate::case::{Case, Result};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::parallel::{Extent, Tile};

pub struct Past {
    /// They decide which blocks are assembled together, which shows in the last bits of a nonlinear term.
    slots: Slots,
    /// The capacities, as they were carried through each remesh.
    masses: Option<Field<f64>>,
    extent: Extent,
    sharpens: bool,
}

impl Past {
    pub fn restore<const D: usize>(forest: &Forest<D>, reader: &Reader) -> std::result::Result<Self, Unreadable> {
        let mut saved = forest.restore_leaves(reader, "slots", 1)?;
        if !Forest::<D>::has_same_ranks(&forest.ranks, reader) {
            (1..).zip(&mut saved).for_each(|(fresh, slot)| *slot = fresh.into());
        }
        let slots = Slots::holding(forest.len(), forest.leaves(), &saved).ok_or_else(|| Unreadable::section("slots"));
        let [min, max, sharpens] = reader.array("operator")?;
        Ok(Self {
            slots: forest.ranks.agree(slots)?,
            masses: reader.has("capacities").then(|| forest.restore_field(reader, "capacities")).transpose()?,
            extent: Extent { min, max },
            sharpens: sharpens == 1.0,
        })
    }
}

impl<const D: usize> Operator<D> {
    pub fn save(&self, forest: &Forest<D>, writer: &mut Writer<'_>) -> io::Result<()> {
        let (slot, capacity) = (|leaf: u32| self.slots.of(leaf) as u32, &self.case.equation.capacity);
        let numbers: Vec<f64> = (0..self.slots.len() as u32).map(f64::from).collect();
        forest.save_leaves(writer, "slots", 1, |leaf| &numbers[self.slots.of(leaf)..][..1])?;
        if let Some(masses) = self.masses.as_ref().filter(|_| !capacity.changes()) {
            forest.save_field(writer, "capacities", masses, slot)?;
        }
        writer.numbers("operator", &[self.extent.min, self.extent.max, self.sharpens.into()])
    }

    pub fn resumed(
        case: Arc<Case>,
        cuts: Arc<CutCells<D>>,
        forest: &Forest<D>,
        time: f64,
        u: &mut [Tile<f64>],
        past: Past,
    ) -> Result<Self> {
        let mut operator = Self::in_slots(case, cuts, forest, time, u, past.slots)?;
        (operator.extent, operator.sharpens) = (past.extent, past.sharpens);
        if let Some((masses, carried)) = operator.masses.as_mut().zip(past.masses) {
            for (&leaf, z) in forest.leaves().iter().flat_map(|leaf| (0..Shape::<D>::TILES).map(move |z| (leaf, z))) {
                masses[tile::<D>(operator.slots.of(leaf), z)] = carried[tile::<D>(leaf as usize, z)];
            }
        }
        operator.find_greatest_density(forest);
        operator.refresh(forest, time, u).map(|()| operator)
    }
}
