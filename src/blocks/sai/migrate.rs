//! The rows that pass between ranks. A block that goes to another rank takes its rows of A and M along, so none is
//! computed again. A parent's unrounded rows are with its own rank, which rounds them, and with that of its children.

use super::hierarchy::{Hierarchy, family_slot};
use crate::blocks::mesh::tiles::{tile, tiles};
use crate::blocks::mesh::{Forest, NULL_BLOCK, Remesh, Shape};
use crate::blocks::operator::System;
use crate::parallel::{Mail, Parcel};

impl<const D: usize> Hierarchy<D> {
    /// Gives slots to `new` families. Among ranks, only to the families that one has, reads, or has the parent of.
    pub(super) fn give_slots(&mut self, forest: &Forest<D>, remesh: Option<&Remesh>, new: impl Iterator<Item = u32>) {
        let Some(near) = forest.near() else { return self.slots.assign(new) };
        let own_parents = forest.blocks().iter().copied().filter(|&block| !forest.is_leaf(block));
        let parents = near.received().map(|ghost| forest.parent(ghost)).filter(|&parent| parent != NULL_BLOCK);
        let families = parents.chain(own_parents).flat_map(|parent| forest.children(parent));
        self.slots.hold(forest, remesh, families.chain(forest.roots()).chain(forest.blocks().iter().copied()));
    }

    fn parent_stores(system: &System<'_, D>) -> usize {
        1 + usize::from(system.operator.flows.is_some())
    }

    fn pack_parent(&self, system: &System<'_, D>, parent: u32, family: usize, parcel: &mut Parcel) {
        let stores = &self.parents[system.forest.level(parent) as usize % 2][..Self::parent_stores(system)];
        stores.iter().for_each(|store| store.pack(tiles::<D>(family), parcel));
    }

    fn unpack_parent(&mut self, system: &System<'_, D>, parent: u32, parcel: &mut Parcel) {
        let (length, family) = (self.family_tiles(), family_slot(system.forest, &self.slots, parent));
        let stores = &mut self.parents[system.forest.level(parent) as usize % 2][..Self::parent_stores(system)];
        stores.iter_mut().for_each(|store| store.unpack(length, tiles::<D>(family), parcel));
    }

    fn family_tiles(&self) -> usize {
        tile::<D>(self.slots.len() / Shape::<D>::CHILDREN, 0)
    }

    /// Before the slots follow. Returns what the other ranks have sent.
    pub(super) fn send_departing(&self, system: &System<'_, D>, remesh: &Remesh) -> Parcel {
        let (forest, mut mail) = (system.forest, Mail::new(&system.forest.ranks));
        let slot = |block: u32| self.slots.of(remesh.origin[block as usize]);
        for &block in &remesh.departed {
            let parcel = mail.to(forest.owner(block)).put(block).put(u8::from(self.altered[slot(block)]));
            [&self.rounded, &self.inverse].iter().for_each(|store| store.pack(tiles::<D>(slot(block)), parcel));
            if remesh.stays_a_parent(forest, block) {
                self.pack_parent(system, block, slot(forest.first_child(block)) / Shape::<D>::CHILDREN, parcel);
            }
            if heads_a_family(forest, block) {
                self.pack_parent(system, forest.parent(block), slot(block) / Shape::<D>::CHILDREN, parcel);
                self.weights.pack(tiles::<D>(slot(block) / Shape::<D>::CHILDREN), parcel);
            }
        }
        mail.deliver()
    }

    /// Once the blocks that have arrived have slots.
    pub(super) fn take_in(&mut self, system: &System<'_, D>, remesh: &Remesh, mut arrived: Parcel) {
        let (forest, length) = (system.forest, tile::<D>(self.slots.len(), 0));
        self.altered.resize(self.slots.len(), false);
        while let Some(block) = arrived.next() {
            let slot = self.slots.of(block);
            self.altered[slot] = arrived.take::<u8>() == 1;
            for store in [&mut self.rounded, &mut self.inverse] {
                store.unpack(length, tiles::<D>(slot), &mut arrived);
            }
            if remesh.stays_a_parent(forest, block) {
                self.unpack_parent(system, block, &mut arrived);
            }
            if heads_a_family(forest, block) {
                self.unpack_parent(system, forest.parent(block), &mut arrived);
                self.weights.unpack(self.family_tiles(), tiles::<D>(slot / Shape::<D>::CHILDREN), &mut arrived);
            }
        }
    }

    /// Hands the rows that this rank has derived for some `parents` to their owners.
    pub(super) fn send_parent_rows(&mut self, system: &System<'_, D>, parents: impl Iterator<Item = u32>) {
        let (forest, mut mail) = (system.forest, Mail::new(&system.forest.ranks));
        for parent in parents.filter(|&parent| !forest.owns(parent)) {
            let parcel = mail.to(forest.owner(parent)).put(parent);
            self.pack_parent(system, parent, family_slot(forest, &self.slots, parent), parcel);
        }
        let mut arrived = mail.deliver();
        while let Some(parent) = arrived.next() {
            self.unpack_parent(system, parent, &mut arrived);
        }
    }

    /// A block's rows of M read the rows of A in its neighbours.
    pub(super) fn fetch_ghost_rows(&mut self, forest: &Forest<D>) {
        let (Some(near), mut mail) = (forest.near(), Mail::new(&forest.ranks)) else { return };
        near.sent()
            .for_each(|(rank, block)| self.rounded.pack(tiles::<D>(self.slots.of(block)), mail.to(rank).put(block)));
        let mut arrived = mail.deliver();
        while let Some(block) = arrived.next() {
            self.rounded.unpack(tile::<D>(self.slots.len(), 0), tiles::<D>(self.slots.of(block)), &mut arrived);
        }
    }
}

fn heads_a_family<const D: usize>(forest: &Forest<D>, block: u32) -> bool {
    forest.first_child(forest.parent(block)) == block
}
