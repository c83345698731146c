//! Storage for kernels: aligned for any vector load, and taking memory only where it is written.

use std::alloc::{Layout, handle_alloc_error};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use memmap2::MmapMut;

pub struct Buffer<T> {
    pages: MmapMut,
    len: usize,
    items: PhantomData<T>,
}

/// Address space is free, so a buffer reserves this many times its length and seldom has to move.
const HEADROOM: usize = 16;

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Self {
        let bytes = len.max(1) * size_of::<T>();
        let pages = MmapMut::map_anon(HEADROOM * bytes).or_else(|_| MmapMut::map_anon(bytes));
        let pages = pages.unwrap_or_else(|_| handle_alloc_error(Layout::array::<T>(len).unwrap_or(Layout::new::<T>())));
        Self { pages, len, items: PhantomData }
    }

    /// Keeps the first items. Further ones are zero or left over from earlier use.
    pub fn resize(&mut self, len: usize) {
        self.resize_keeping(len, |_| true);
    }

    /// Like `resize`, but sure to keep only the items that `wanted` picks by index.
    pub fn resize_keeping(&mut self, len: usize, wanted: impl Fn(usize) -> bool) {
        if len * size_of::<T>() > self.pages.len() {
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
        cast_slice(&self.pages[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        cast_slice_mut(&mut self.pages[..self.len * size_of::<T>()])
    }
}
