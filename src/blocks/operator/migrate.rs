//! A leaf that goes to another rank takes its rows along.

use super::Operator;
use crate::blocks::mesh::tiles::{tile, tiles};
use crate::blocks::mesh::{Forest, Remesh};
use crate::parallel::{Mail, Parcel};

impl<const D: usize> Operator<D> {
    /// Before the slots follow. Returns what the other ranks have sent.
    pub(super) fn send_departing(&self, forest: &Forest<D>, remesh: &Remesh) -> Parcel {
        let mut mail = Mail::new(&forest.ranks);
        for &leaf in remesh.departed.iter().filter(|&&block| forest.is_leaf(block)) {
            // One that was a parent has no rows yet.
            let slot = self.slots.of(remesh.origin[leaf as usize]);
            if slot != 0 {
                let parcel = mail.to(forest.owner(leaf)).put(leaf);
                let stores = [&self.flows, &self.excesses, &self.conductances, &self.driven].into_iter().flatten();
                stores.chain([&self.rows]).for_each(|store| store.pack(tiles::<D>(slot), parcel));
                for values in [&self.masses, &self.sources].into_iter().flatten() {
                    parcel.put_all(&values[tiles::<D>(slot)]);
                }
            }
        }
        mail.deliver()
    }

    /// Once the leaves that have arrived have slots.
    pub(super) fn take_in(&mut self, mut arrived: Parcel) {
        let length = tile::<D>(self.slots.len(), 0);
        while let Some(leaf) = arrived.next() {
            let home = tiles::<D>(self.slots.of(leaf));
            let stores =
                [&mut self.flows, &mut self.excesses, &mut self.conductances, &mut self.driven].into_iter().flatten();
            stores.chain([&mut self.rows]).for_each(|store| store.unpack(length, home.clone(), &mut arrived));
            for values in [&mut self.masses, &mut self.sources].into_iter().flatten() {
                values.resize(length);
                arrived.take_into(&mut values[home.clone()]);
            }
        }
    }
}
