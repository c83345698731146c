//! A standing order for entries of an array, which go packed in one message for each neighbouring rank.

use std::ops::Range;

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::{Mail, Ranks};

/// For each of some ranks, some positions.
type Lists = Vec<(usize, Vec<u32>)>;

#[derive(Clone, Debug, Default)]
pub struct Route {
    ranks: Ranks,
    sends: Lists,
    receives: Lists,
}

impl Route {
    /// Brings this rank those of the `wanted` positions that another is the `owner` of.
    pub fn asking(ranks: &Ranks, wanted: Vec<u32>, owner: impl Fn(u32) -> usize) -> Self {
        let (mut mail, mut receives) = (Mail::new(ranks), vec![Vec::new(); ranks.size()]);
        distinct(wanted).into_iter().for_each(|position| receives[owner(position)].push(position));
        receives[ranks.rank()].clear();
        receives.iter().enumerate().for_each(|(rank, positions)| _ = mail.to(rank).put_all(positions));
        let sends = mail.deliver_apart().into_iter().map(|parcel| parcel.rest()).collect();
        let lists = |all: Vec<Vec<u32>>| all.into_iter().enumerate().filter(|list| !list.1.is_empty()).collect();
        Self { ranks: ranks.clone(), sends: lists(sends), receives: lists(receives) }
    }

    pub fn reversed(self) -> Self {
        Self { ranks: self.ranks, sends: self.receives, receives: self.sends }
    }

    /// With each position where this rank's array has it. Only the whole route can be carried after that.
    pub fn renumbered(mut self, position: impl Fn(u32) -> u32) -> Self {
        self.sends.iter_mut().chain(&mut self.receives).flat_map(|list| &mut list.1).for_each(|at| *at = position(*at));
        self
    }

    /// Each position that goes out, with the rank that it goes to.
    pub fn sent(&self) -> impl Iterator<Item = (usize, u32)> {
        self.sends.iter().flat_map(|(rank, positions)| positions.iter().map(|&position| (*rank, position)))
    }

    pub fn received(&self) -> impl Iterator<Item = u32> {
        self.receives.iter().flat_map(|list| list.1.iter().copied())
    }

    pub fn carry<T: Pod>(&self, items: &mut [T]) {
        self.carry_during(None, 1, items, &mut |_| ());
    }

    /// Carries the positions `within` a range, each `width` items wide. `meanwhile` sees the items as they were.
    pub fn carry_during<T: Pod>(
        &self,
        within: Option<Range<u32>>,
        width: usize,
        items: &mut [T],
        meanwhile: &mut dyn FnMut(&[T]),
    ) {
        let span = |&position: &u32| position as usize * width..(position as usize + 1) * width;
        let (outgoing, incoming) = (parts(&self.sends, &within), parts(&self.receives, &within));
        let mut packed = Vec::with_capacity(width * outgoing.clone().map(|part| part.1.len()).sum::<usize>());
        outgoing.clone().flat_map(|part| part.1).for_each(|position| packed.extend_from_slice(&items[span(position)]));
        let mut arrived = vec![T::zeroed(); width * incoming.clone().map(|part| part.1.len()).sum::<usize>()];

        let (mut out, mut into) = (cast_slice::<T, u8>(&packed), cast_slice_mut::<T, u8>(&mut arrived));
        let bytes = |positions: &[u32]| ..positions.len() * width * size_of::<T>();
        let sends: Vec<_> = outgoing.filter_map(|(rank, part)| Some((rank, out.split_off(bytes(part))?))).collect();
        let mut receives: Vec<_> =
            incoming.clone().filter_map(|(rank, part)| Some((rank, into.split_off_mut(bytes(part))?))).collect();
        self.ranks.exchange(&sends, &mut receives, &mut || meanwhile(items));

        for (position, arrived) in incoming.flat_map(|part| part.1).zip(arrived.chunks_exact(width)) {
            items[span(position)].copy_from_slice(arrived);
        }
    }
}

/// Each of `items` once, in ascending order.
pub fn distinct(items: impl IntoIterator<Item = u32>) -> Vec<u32> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items.dedup();
    items
}

fn parts<'a>(lists: &'a Lists, within: &'a Option<Range<u32>>) -> impl Iterator<Item = (usize, &'a [u32])> + Clone {
    let parts = lists.iter().map(move |(rank, positions)| {
        let from = |first: u32| positions.partition_point(|&position| position < first);
        (*rank, within.as_ref().map_or(&positions[..], |within| &positions[from(within.start)..from(within.end)]))
    });
    parts.filter(|part| !part.1.is_empty())
}
