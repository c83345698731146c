//! Two tasks on two threads.
//!
//! A sweep over a small mesh is over sooner than a sleeping thread can wake. So a thread that has helped with one stands by for
//! the next.

use std::cell::Cell;
use std::time::{Duration, Instant};

use rayon::{Yield, current_thread_index};

/// Long enough to bridge the coarse levels of a cycle and the serial parts of a step.
const STAND_BY: Duration = Duration::from_micros(500);

thread_local! {
    /// Whether this thread stands by already, or has a task of its own to go back to.
    static IS_ENGAGED: Cell<bool> = const { Cell::new(false) };
}

/// Runs two tasks, on two threads if they are to `share` the work.
pub fn join<A: Send, B: Send>(
    share: bool,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut first, mut second, mut a, mut b) = (Some(first), Some(second), None, None);
    run(share, &mut || a = first.take().map(|task| task()), &mut || b = second.take().map(|task| task()));
    a.zip(b).expect("both tasks have run")
}

/// Rayon's `join` is long, so it is compiled once, for tasks of any type.
#[inline(never)]
fn run(share: bool, first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    if !share {
        first();
        return second();
    }
    if current_thread_index().is_none() {
        return rayon::scope(|_| run(share, first, second));
    }
    let was_engaged = IS_ENGAGED.replace(true);
    rayon::join(first, || {
        second();
        if !IS_ENGAGED.get() {
            let helper = current_thread_index();
            rayon::spawn(move || stand_by(helper));
        }
    });
    IS_ENGAGED.set(was_engaged);
}

/// Takes any work that comes, until there has been none for a while. Only the `helper` itself may do that.
fn stand_by(helper: Option<usize>) {
    if current_thread_index() != helper || IS_ENGAGED.replace(true) {
        return;
    }
    let mut latest = Instant::now();
    while latest.elapsed() < STAND_BY {
        match rayon::yield_now() {
            Some(Yield::Executed) => latest = Instant::now(),
            // Another process may need the core.
            _ => std::thread::yield_now(),
        }
    }
    IS_ENGAGED.set(false);
}
