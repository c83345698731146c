//! Zeroed memory from the operating system, aligned for any vector load.
//!
//! A page fault for each small page would take a third of a first solve. So the first small arrays come from a pool of
//! huge pages, and a large one gets those where it is known to be written. Elsewhere it takes only the pages that it uses.
//! A virtual machine can be several times slower to supply a huge page than its worth in small ones, so each is timed.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut, Range};
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use memmap2::{MmapMut, MmapOptions};

use super::memory::is_mapping_limited;

/// Bytes in a cache line.
const LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// The pool holds all the fields of a small problem, and no one array may take more than a quarter of it.
const POOL: usize = 8 * HUGE_PAGE;
const LARGEST_POOLED: usize = POOL / 4;

/// In microseconds: what a huge page saves in faults and in misses of the TLB, and the most that slow ones may cost
/// beyond that before no more are asked for.
const WORTH: i64 = 1000;
const MOST_LOST: i64 = 3000;

/// What is left of that allowance.
static CREDIT: AtomicI64 = AtomicI64::new(MOST_LOST);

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

/// Runs what takes one, unless they have been too slow.
fn take_huge_page(take: impl FnOnce()) -> Option<()> {
    let start = (CREDIT.load(Ordering::Relaxed) > 0).then(Instant::now)?;
    take();
    let gain = WORTH - start.elapsed().as_micros().min(1 << 30) as i64;
    CREDIT.update(Ordering::Relaxed, Ordering::Relaxed, |credit| (credit + gain).min(2 * MOST_LOST));
    Some(())
}

/// Takes the pages of some `bytes` at once, which is faster than a fault for each. All of this is only advice, which an old
/// kernel does not know.
#[cfg(target_os = "linux")]
fn populate(pages: &MmapMut, bytes: Range<usize>) {
    use memmap2::Advice::{HugePage, PopulateWrite};
    let address = pages.as_ptr().addr();
    let mut next = (address + bytes.start).next_multiple_of(HUGE_PAGE) - address;
    let take =
        |first| [HugePage, PopulateWrite].into_iter().for_each(|how| drop(pages.advise_range(how, first, HUGE_PAGE)));
    while next + HUGE_PAGE <= bytes.end && take_huge_page(|| take(next)).is_some() {
        next += HUGE_PAGE;
    }
    drop(pages.advise_range(PopulateWrite, bytes.start, bytes.len()));
}

#[cfg(not(target_os = "linux"))]
fn populate(_: &MmapMut, _: Range<usize>) {}

/// Hands out memory for good, and takes its huge pages as they are needed.
struct Pool {
    unused: &'static mut [u8],
    /// So many of those bytes have their pages.
    ready: usize,
}

impl Pool {
    fn new() -> Self {
        let Some(Ok(pages)) = (!is_mapping_limited()).then(|| map(POOL + HUGE_PAGE)) else {
            return Self { unused: &mut [], ready: 0 };
        };
        #[cfg(target_os = "linux")]
        drop(pages.advise(memmap2::Advice::HugePage));
        let pages = &mut **Box::leak(Box::new(pages));
        let start = pages.as_ptr().addr().next_multiple_of(HUGE_PAGE) - pages.as_ptr().addr();
        Self { unused: &mut pages[start..][..POOL], ready: 0 }
    }

    fn take(&mut self, bytes: usize) -> Option<&'static mut [u8]> {
        while self.ready < bytes {
            let first = self.unused.get_mut(self.ready)?;
            take_huge_page(|| *std::hint::black_box(first) = 0)?;
            self.ready += HUGE_PAGE;
        }
        self.ready -= bytes;
        self.unused.split_off_mut(..bytes)
    }
}

impl Pages {
    /// For an array that may never grow.
    pub fn first(bytes: usize) -> Self {
        static SHARED: LazyLock<Mutex<Pool>> = LazyLock::new(|| Mutex::new(Pool::new()));
        let suits = |(pages, used): &(Self, usize)| pages.len() >= bytes && *used <= 2 * bytes;
        let spare = SPARE.lock().ok().and_then(|mut all| all.iter().rposition(suits).map(|at| all.remove(at)));
        if let Some((mut pages, used)) = spare {
            pages[..used].fill(0);
            return pages;
        }
        let size = bytes.next_multiple_of(LINE) + stagger();
        let pooled = SHARED.lock().ok().filter(|_| size <= LARGEST_POOLED).and_then(|mut pool| pool.take(size));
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

    /// For `bytes` that will all be written soon.
    pub fn populate(&self, bytes: Range<usize>) {
        if let Self::Mapped(pages, offset) = self {
            populate(pages, offset + bytes.start..offset + bytes.end);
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
