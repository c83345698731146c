//! An array for kernels, which takes memory only where it is written.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::pages::Pages;

pub struct Buffer<T> {
    pages: Option<Pages>,
    len: usize,
    /// The most bytes that it has had in these pages.
    used: usize,
    /// The items that `populate_from` has taken pages for.
    populated: Range<usize>,
    /// See [`Self::reuse_in`].
    epoch: u32,
    items: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Self {
        let mut buffer = Self::default();
        buffer.resize(len);
        buffer
    }

    /// Keeps the first items. Further ones are zero or left over from earlier use.
    pub fn resize(&mut self, len: usize) {
        self.resize_keeping(len, |_| true);
    }

    /// Like `resize`, but sure to keep only the items that `wanted` picks by index.
    pub fn resize_keeping(&mut self, len: usize, wanted: impl Fn(usize) -> bool) {
        let bytes = len * size_of::<T>();
        if self.pages.as_ref().is_none_or(|pages| pages.len() < bytes) {
            let pages = if self.pages.is_none() { Pages::first(bytes) } else { Pages::roomy(bytes) };
            let mut larger = Self { pages: Some(pages), len, used: 0, populated: 0..0, ..*self };
            let (old, new) = (&**self, &mut *larger);
            (0..old.len()).filter(|&index| wanted(index)).for_each(|index| new[index] = old[index]);
            *self = larger;
        }
        (self.len, self.used) = (len, self.used.max(bytes));
    }

    /// For an array whose items from the `first` on will all be written soon.
    pub fn populate_from(&mut self, first: usize) {
        let known = if self.populated.is_empty() { first..first } else { self.populated.clone() };
        for items in
            [first..known.start.min(self.len), known.end..self.len].into_iter().filter(|items| !items.is_empty())
        {
            self.pages
                .iter()
                .for_each(|pages| pages.populate(items.start * size_of::<T>()..items.end * size_of::<T>()));
        }
        self.populated = known.start.min(first)..known.end.max(self.len);
    }

    /// Like `resize`, for work space: only the items that were never written are sure to be zero. It gives its memory
    /// back if `epoch` has changed. The part that a rank writes wanders as the mesh changes, and would leave ever more
    /// pages in use.
    pub fn reuse_in(&mut self, epoch: u32, len: usize) {
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            (self.pages, self.used, self.populated) = (Some(Pages::roomy(len * size_of::<T>())), 0, 0..0);
        }
        self.len = 0;
        self.resize(len);
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self { pages: None, len: 0, used: 0, populated: 0..0, epoch: 0, items: PhantomData }
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        self.pages.take().into_iter().for_each(|pages| pages.give_back(self.used));
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        self.pages.as_ref().map_or(&[], |pages| cast_slice(&pages[..self.len * size_of::<T>()]))
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        self.pages.as_mut().map_or(&mut [], |pages| cast_slice_mut(&mut pages[..self.len * size_of::<T>()]))
    }
}
