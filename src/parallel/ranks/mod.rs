//! The processes that share a run, and all that passes between them.
//!
//! Every operation is collective: all ranks call it, in the same order, and never from inside a sweep. Sums run in
//! the order of the ranks, so all get the same bits and take the same branches. One rank alone sends and allocates
//! nothing.

mod launch;
mod launcher;
mod mail;
#[cfg(feature = "mpi")]
mod mpi;
mod route;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod threads;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, bytes_of, cast_slice, cast_slice_mut};
pub use launch::launch;
pub use launcher::{Launch, Unfit};
pub use mail::{Mail, Parcel};
pub use route::{Route, distinct};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sweep::{Extent, Merge};

/// The interface: all that a transport has to provide.
trait Link: Send + Sync {
    /// Fills `all` with every rank's bytes in turn. They have `lengths`, or else all one length.
    fn all_gather(&self, own: &[u8], lengths: Option<&[usize]>, all: &mut [u8]);

    /// Gives rank k entry k of every rank's `numbers`.
    fn all_to_all(&self, numbers: &[u64]) -> Vec<u64>;

    /// Starts these messages to and from other ranks, does `meanwhile`, and waits for them.
    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])], meanwhile: &mut dyn FnMut());
}

struct Group {
    rank: usize,
    size: usize,
    link: Box<dyn Link>,
    /// The fields of [`Traffic`].
    counts: [AtomicU64; 3],
}

/// By default, one process alone.
#[derive(Clone, Default)]
pub struct Ranks(Option<Arc<Group>>);

/// Messages from one rank to another, their bytes, and operations over all ranks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub messages: u64,
    pub bytes: u64,
    pub collectives: u64,
}

/// A failure that another rank can be told of.
pub trait Relay: Serialize + DeserializeOwned {}
impl<E: Serialize + DeserializeOwned> Relay for E {}

impl fmt::Debug for Ranks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rank {} of {}", self.rank(), self.size())
    }
}

impl Ranks {
    #[cfg(any(test, feature = "mpi"))]
    fn over(link: impl Link + 'static, rank: usize, size: usize) -> Self {
        Self((size > 1).then(|| Arc::new(Group { rank, size, link: Box::new(link), counts: Default::default() })))
    }

    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |group| group.rank)
    }

    pub fn size(&self) -> usize {
        self.0.as_ref().map_or(1, |group| group.size)
    }

    pub fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    /// The first rank speaks for all, and writes the files that they share.
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    fn collective(&self) -> Option<&Group> {
        self.0.as_deref().inspect(|group| _ = group.counts[2].fetch_add(1, Ordering::Relaxed))
    }

    /// The value of each rank.
    pub fn each<T: Pod>(&self, value: T) -> Vec<T> {
        let mut all = vec![value; self.size()];
        self.collective().inspect(|group| group.link.all_gather(bytes_of(&value), None, cast_slice_mut(&mut all)));
        all
    }

    pub fn fold<T: Pod>(&self, value: T, merge: impl FnMut(T, T) -> T) -> T {
        if self.is_alone() { value } else { self.each(value).into_iter().reduce(merge).unwrap_or(value) }
    }

    pub fn sums<const N: usize>(&self, terms: [f64; N]) -> [f64; N] {
        self.fold(terms, |a, b| std::array::from_fn(|k| a[k] + b[k]))
    }

    pub fn sum(&self, term: f64) -> f64 {
        self.sums([term])[0]
    }

    pub fn any(&self, holds: bool) -> bool {
        self.fold(u8::from(holds), u8::max) == 1
    }

    pub fn extent(&self, extent: Extent) -> Extent {
        self.fold(extent, Merge::merge)
    }

    /// The items of all ranks, in their order.
    pub fn joined<T: Pod>(&self, items: Vec<T>) -> Vec<T> {
        let Some(group) = self.collective() else { return items };
        let lengths = self.each(size_of_val(&items[..]));
        let mut all = vec![T::zeroed(); lengths.iter().sum::<usize>() / size_of::<T>()];
        if !all.is_empty() {
            group.link.all_gather(cast_slice(&items), Some(&lengths), cast_slice_mut(&mut all));
        }
        all
    }

    /// The same on the first rank, and none on the others.
    pub fn collected<T: Pod>(&self, items: Vec<T>) -> Vec<T> {
        if self.is_alone() {
            return items;
        }
        let mut mail = Mail::new(self);
        mail.to(0).put_all(&items);
        mail.deliver().rest()
    }

    /// Succeeds only if all ranks did, and otherwise gives all the failure of the first that did not. No
    /// collective call may stand between a failure and this, for the rank that failed would miss it.
    pub fn agree<T, E: Relay>(&self, result: Result<T, E>) -> Result<T, E> {
        let failed = self.fold(if result.is_err() { self.rank() } else { usize::MAX }, usize::min);
        if failed == usize::MAX || self.is_alone() {
            return result;
        }
        let own = result.err().filter(|_| failed == self.rank());
        let told =
            self.joined(own.iter().flat_map(|failure| serde_json::to_vec(failure).unwrap_or_default()).collect());
        Err(own.unwrap_or_else(|| serde_json::from_slice(&told).expect("all ranks are one program")))
    }

    /// Does `work` on the first rank, and tells all if it fails.
    pub fn on_first<T, E: Relay>(&self, work: impl FnOnce() -> Result<T, E>) -> Result<Option<T>, E> {
        self.agree(self.is_first().then(work).transpose())
    }

    /// Only the ranks that are named take part. Each must expect just what is sent to it, and no message is empty.
    pub fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])], meanwhile: &mut dyn FnMut()) {
        match self.0.as_ref().filter(|_| sends.len() + receives.len() > 0) {
            None => meanwhile(),
            Some(group) => {
                group.counts[0].fetch_add(sends.len() as u64, Ordering::Relaxed);
                group.counts[1].fetch_add(sends.iter().map(|send| send.1.len() as u64).sum(), Ordering::Relaxed);
                group.link.exchange(sends, receives, meanwhile);
            }
        }
    }

    /// What all ranks together have sent since the last call.
    pub fn take_traffic(&self) -> Traffic {
        let Some(group) = &self.0 else { return Traffic::default() };
        let [messages, bytes, collectives] = group.counts.each_ref().map(|count| count.swap(0, Ordering::Relaxed));
        let [messages, bytes] = self.fold([messages, bytes], |a, b| [a[0] + b[0], a[1] + b[1]]);
        Traffic { messages, bytes, collectives }
    }

    /// How many ranks give the same `name`, this one included.
    pub fn alike(&self, name: &str) -> usize {
        let key = crc32fast::hash(name.as_bytes());
        self.each(key).into_iter().filter(|&other| other == key).count()
    }
}
