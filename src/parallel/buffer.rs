//! Storage for kernels: aligned for any vector load, and taking memory only where it is written.

use std::alloc::{Layout, handle_alloc_error};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use memmap2::{MmapMut, MmapOptions};

pub struct Buffer<T> {
    pages: MmapMut,
    /// Bytes before the first item.
    offset: usize,
    len: usize,
    items: PhantomData<T>,
}

/// Address space is free, so a buffer reserves this many times its length, within reason, and seldom has to move.
const HEADROOM: usize = 64;
const REASON: usize = 1 << 30;

/// Buffers start at different places in a page. Otherwise the items that a sweep handles together would
/// compete for the same cache lines.
fn next_offset() -> usize {
    static BUFFERS: AtomicUsize = AtomicUsize::new(0);
    BUFFERS.fetch_add(1, Ordering::Relaxed) % 64 * 23 % 64 * 64
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Self {
        let offset = next_offset();
        let bytes = offset + len.max(1) * size_of::<T>();
        let reserve = |bytes: usize| MmapOptions::new().len(bytes).no_reserve_swap().map_anon();
        let pages = reserve((HEADROOM * bytes).min(2 * bytes + REASON)).or_else(|_| reserve(bytes));
        let pages = pages.unwrap_or_else(|_| handle_alloc_error(Layout::array::<T>(len).unwrap_or(Layout::new::<T>())));
        Self { pages, offset, len, items: PhantomData }
    }

    /// Keeps the first items. Further ones are zero or left over from earlier use.
    pub fn resize(&mut self, len: usize) {
        self.resize_keeping(len, |_| true);
    }

    /// Like `resize`, but sure to keep only the items that `wanted` picks by index.
    pub fn resize_keeping(&mut self, len: usize, wanted: impl Fn(usize) -> bool) {
        if self.offset + len * size_of::<T>() > self.pages.len() {
            let mut larger = Self::zeroed(len);
            let (old, new) = (&**self, &mut *larger);
            (0..old.len()).filter(|&index| wanted(index)).for_each(|index| new[index] = old[index]);
            *self = larger;
        }
        self.len = len;
    }

    /// Like `resize`, for work space: only the items that were never written are sure to be zero.
    pub fn reuse(&mut self, len: usize) {
        self.len = 0;
        self.resize(len);
    }
}

impl<T: Pod> Default for Buffer<T> {
    fn default() -> Self {
        Self::zeroed(0)
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        cast_slice(&self.pages[self.offset..][..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        cast_slice_mut(&mut self.pages[self.offset..][..self.len * size_of::<T>()])
    }
}
