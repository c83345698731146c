//! Messages that their receivers do not expect: one for each rank, of any length.

use bytemuck::{Pod, cast_slice, pod_read_unaligned};

use super::Ranks;

/// Plain values, taken out in the order in which they were put in.
#[derive(Clone, Default)]
pub struct Parcel {
    bytes: Vec<u8>,
    taken: usize,
}

impl Parcel {
    pub fn put<T: Pod>(&mut self, value: T) -> &mut Self {
        self.put_all(&[value])
    }

    pub fn put_all<T: Pod>(&mut self, values: &[T]) -> &mut Self {
        self.bytes.extend_from_slice(cast_slice(values));
        self
    }

    pub fn take<T: Pod>(&mut self) -> T {
        self.taken += size_of::<T>();
        pod_read_unaligned(&self.bytes[self.taken - size_of::<T>()..self.taken])
    }

    /// `None` once all is taken.
    pub fn next<T: Pod>(&mut self) -> Option<T> {
        (self.taken < self.bytes.len()).then(|| self.take())
    }

    pub fn take_into<T: Pod>(&mut self, values: &mut [T]) {
        values.iter_mut().for_each(|value| *value = self.take());
    }

    pub fn rest<T: Pod>(mut self) -> Vec<T> {
        std::iter::from_fn(|| self.next()).collect()
    }
}

pub struct Mail<'a> {
    ranks: &'a Ranks,
    parcels: Vec<Parcel>,
}

impl<'a> Mail<'a> {
    pub fn new(ranks: &'a Ranks) -> Self {
        Self { ranks, parcels: vec![Parcel::default(); ranks.size()] }
    }

    pub fn to(&mut self, rank: usize) -> &mut Parcel {
        &mut self.parcels[rank]
    }

    /// What each rank has sent to this one, itself included.
    pub fn deliver_apart(mut self) -> Vec<Parcel> {
        let Some(group) = self.ranks.collective() else { return self.parcels };
        let own = std::mem::take(&mut self.parcels[group.rank]);
        let lengths: Vec<_> = self.parcels.iter().map(|parcel| parcel.bytes.len() as u64).collect();
        let lengths = group.link.all_to_all(&lengths).into_iter();
        let mut received: Vec<_> = lengths.map(|length| Parcel { bytes: vec![0; length as usize], taken: 0 }).collect();
        let sends = self.parcels.iter().map(|parcel| &parcel.bytes[..]).enumerate().filter(|send| !send.1.is_empty());
        let receives = received.iter_mut().map(|parcel| &mut parcel.bytes[..]).enumerate();
        let mut receives: Vec<_> = receives.filter(|receive| !receive.1.is_empty()).collect();
        self.ranks.exchange(&sends.collect::<Vec<_>>(), &mut receives, &mut || ());
        received[group.rank] = own;
        received
    }

    /// The same as one parcel, in the order of the ranks.
    pub fn deliver(self) -> Parcel {
        let mut parcels = self.deliver_apart().into_iter();
        let mut all = parcels.next().unwrap_or_default();
        parcels.for_each(|next| all.bytes.extend(next.bytes));
        all
    }
}
