//! Zeroed memory from the operating system, aligned for any vector load.
//!
//! A small problem would spend a third of its first solve on page faults, so the first small arrays come
//! from a pool of huge pages. Large arrays use ordinary ones. Those are taken only where they are written,
//! and a virtual machine can be several times slower to supply a fresh huge page than its worth in small ones.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut, Range};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};

use memmap2::{MmapMut, MmapOptions};

use super::memory::is_mapping_limited;

/// Bytes in a cache line.
const LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// The pool holds all the fields of a small problem, and no one array may take more than a quarter of it.
const POOL: usize = 8 * HUGE_PAGE;
const LARGEST_POOLED: usize = POOL / 4;

/// Unless address space is limited, a mapping reserves this many times its size, within reason, and seldom has to move.
const HEADROOM: usize = 64;
const REASON: usize = 1 << 30;

/// So many arrays of up to this size are kept for others to use. Short-lived ones would otherwise cost a page fault for each page.
const MOST_SPARE: (usize, usize) = (32, 1 << 20);

/// With the bytes of each that may have been written.
static SPARE: Mutex<Vec<(Pages, usize)>> = Mutex::new(Vec::new());

pub enum Pages {
    /// Never given back to the system.
    Pooled(&'static mut [u8]),
    /// With the offset of its first byte.
    Mapped(MmapMut, usize),
}

/// Arrays start at different places in a page. Otherwise the items that a sweep handles together would
/// compete for the same cache lines.
fn stagger() -> usize {
    static ARRAYS: AtomicUsize = AtomicUsize::new(0);
    ARRAYS.fetch_add(1, Ordering::Relaxed) % 64 * 23 % 64 * LINE
}

fn map(bytes: usize) -> std::io::Result<MmapMut> {
    MmapOptions::new().len(bytes).no_reserve_swap().map_anon()
}

fn pool() -> &'static mut [u8] {
    let Some(Ok(pages)) = (!is_mapping_limited()).then(|| map(POOL + HUGE_PAGE)) else { return &mut [] };
    // Only advice: ordinary pages serve as well.
    #[cfg(target_os = "linux")]
    drop(pages.advise(memmap2::Advice::HugePage));
    let pages = &mut **Box::leak(Box::new(pages));
    let start = pages.as_ptr().addr().next_multiple_of(HUGE_PAGE) - pages.as_ptr().addr();
    &mut pages[start..][..POOL]
}

impl Pages {
    /// For an array that may never grow.
    pub fn first(bytes: usize) -> Self {
        static UNUSED: LazyLock<Mutex<&'static mut [u8]>> = LazyLock::new(|| Mutex::new(pool()));
        let suits = |(pages, used): &(Self, usize)| pages.len() >= bytes && *used <= 2 * bytes;
        let spare = SPARE.lock().ok().and_then(|mut all| all.iter().rposition(suits).map(|at| all.remove(at)));
        if let Some((mut pages, used)) = spare {
            pages[..used].fill(0);
            return pages;
        }
        let size = bytes.next_multiple_of(LINE) + stagger();
        let pooled =
            UNUSED.lock().ok().filter(|_| size <= LARGEST_POOLED).and_then(|mut unused| unused.split_off_mut(..size));
        pooled.map_or_else(|| Self::roomy(bytes), Self::Pooled)
    }

    /// For pages of which no more than the first `used` bytes have been written.
    pub fn give_back(self, used: usize) {
        if let Some(mut all) = SPARE.lock().ok().filter(|_| used <= MOST_SPARE.1) {
            let excess = all.len().saturating_sub(MOST_SPARE.0 - 1);
            all.drain(..excess);
            all.push((self, used));
        }
    }

    /// Takes the pages of some `bytes` at once, which is faster than a fault for each.
    pub fn populate(&self, _bytes: Range<usize>) {
        #[cfg(target_os = "linux")]
        if let Self::Mapped(pages, offset) = self {
            // Only advice, which an old kernel does not know.
            drop(pages.advise_range(memmap2::Advice::PopulateWrite, offset + _bytes.start, _bytes.len()));
        }
    }

    pub fn roomy(bytes: usize) -> Self {
        let offset = stagger();
        let size = offset + bytes.max(1);
        let wanted = if is_mapping_limited() { size + size / 8 } else { (HEADROOM * size).min(2 * size + REASON) };
        let pages = map(wanted).or_else(|_| map(size));
        let layout = Layout::from_size_align(size, LINE).unwrap_or(Layout::new::<u8>());
        Self::Mapped(pages.unwrap_or_else(|_| handle_alloc_error(layout)), offset)
    }
}

impl Deref for Pages {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Pooled(bytes) => bytes,
            Self::Mapped(pages, offset) => &pages[*offset..],
        }
    }
}

impl DerefMut for Pages {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Pooled(bytes) => bytes,
            Self::Mapped(pages, offset) => &mut pages[*offset..],
        }
    }
}
