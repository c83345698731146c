//! Ctrl-C, SIGTERM, SIGUSR1 and a closed terminal ask a run to stop after its present step.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::console::Console;

/// Some tools send one signal twice, so a second Ctrl-C counts only after this long.
const PATIENCE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);

/// For the threads that only wait.
const SMALL_STACK: usize = 1 << 16;

/// The flag that SIGTERM raises once a run watches for it. Until then the signal ends the process.
static STOP: OnceLock<Arc<AtomicBool>> = OnceLock::new();

pub struct Signals(Arc<AtomicBool>);

/// Blocks SIGTERM, and starts a thread that waits for it. This must come before any other thread is started, since
/// each inherits the mask.
///
/// No handler can serve for this signal. While METIS runs it installs its own, which jumps into the stack of the thread
/// that called METIS, whichever thread it strikes. A signal that is blocked everywhere never reaches a handler.
#[cfg(unix)]
pub fn reserve_sigterm() {
    use nix::sys::signal::{SigSet, Signal};

    let sigterm = SigSet::from(Signal::SIGTERM);
    let wait = move || {
        while sigterm.wait().is_ok() {
            match STOP.get() {
                Some(stop) => stop.store(true, Ordering::Relaxed),
                None => drop(signal_hook::low_level::emulate_default_handler(SIGTERM)),
            }
        }
    };
    if sigterm.thread_block().is_ok() && thread::Builder::new().stack_size(SMALL_STACK).spawn(wait).is_err() {
        _ = sigterm.thread_unblock();
    }
}

/// Whether SIGHUP is known not to be ignored, as `nohup` has it.
#[cfg(unix)]
fn hangs_up() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|signals| signals & 1 == 0)
}

impl Signals {
    /// A signal that cannot be caught ends the process as before, which loses only the steps since a checkpoint.
    pub fn watch(console: Console) -> Self {
        let (stop, pressed) = (STOP.get_or_init(Arc::default).clone(), Arc::new(AtomicBool::new(false)));
        // The handler of SIGTERM serves only where the signal could not be reserved.
        for (signal, raised) in [(SIGINT, &stop), (SIGTERM, &stop), (SIGINT, &pressed)] {
            drop(flag::register(signal, raised.clone()));
        }
        #[cfg(unix)]
        if hangs_up() {
            drop(flag::register(signal_hook::consts::SIGHUP, stop.clone()));
        }
        // A launcher kills its ranks soon after it has passed on SIGTERM, but passes this on and waits.
        #[cfg(unix)]
        drop(flag::register(signal_hook::consts::SIGUSR1, stop.clone()));
        // Past a limit on file size, a write is to fail like any other.
        #[cfg(unix)]
        drop(flag::register(signal_hook::consts::SIGXFSZ, Arc::default()));

        let wait = move || {
            while !pressed.swap(false, Ordering::Relaxed) {
                thread::sleep(POLL);
            }
            pressed.clone()
        };
        drop(thread::Builder::new().stack_size(SMALL_STACK).spawn(move || {
            let pressed = wait();
            thread::sleep(PATIENCE);
            pressed.store(false, Ordering::Relaxed);
            console.alert("note", "stopping after this step, with a checkpoint; press Ctrl-C again to stop at once");
            wait();
            std::process::exit(130);
        }));
        Self(stop)
    }

    pub fn ask_to_stop(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
