//! Ctrl-C, SIGTERM, SIGUSR1 and a closed terminal ask a run to stop after its present step.
//!
//! METIS, a factorisation or a read cannot be asked, so a thread ends the process if the run does not stop in time.
//! The folder is safe from that at any moment, as it is from `kill -9`.

use std::io::{IsTerminal, Write, stderr};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::output::{Custody, Standing};
use crate::parallel::ranks::Launch;

/// The exit code.
pub const INTERRUPTED: u8 = 130;

/// A run is to be gone this long after a signal. One that is not says why.
const PROMISED: Duration = Duration::from_secs(2);

/// What a run gets of that time. The rest is for the system to take back a large memory.
pub const GRACE: Duration = Duration::from_millis(1500);

/// Some tools send one signal twice, so a second Ctrl-C counts only after this long.
const PATIENCE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(25);

/// The longest wait for a message to be printed, since standard error may be a pipe that nobody reads.
const LAST_WORDS: Duration = Duration::from_millis(200);

/// For the threads that only wait.
const SMALL_STACK: usize = 1 << 16;

/// The flag that SIGTERM raises once a run watches for it. Until then the signal ends the process.
static STOP: OnceLock<Arc<AtomicBool>> = OnceLock::new();

#[derive(Default)]
pub struct Signals {
    stop: Arc<AtomicBool>,
    pub custody: Custody,
}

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
    pub fn watch(&self, grace: Duration) {
        let (stop, pressed) = (STOP.get_or_init(|| self.stop.clone()).clone(), Arc::new(AtomicBool::new(false)));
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

        let speaks = cfg!(not(feature = "mpi")) || Launch::of_process().is_none_or(|launch| launch.rank == 0);
        let watchdog = Watchdog { stop, pressed, custody: self.custody.clone(), grace, speaks };
        drop(thread::Builder::new().stack_size(SMALL_STACK).spawn(move || watchdog.watch()));
    }

    pub fn ask_to_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

pub fn holding(checkpoint: &Path, step: u32) -> String {
    format!("{} holds step {step}, for --resume", checkpoint.display())
}

/// Each rank has its own, since only the run's thread may speak to the others.
struct Watchdog {
    stop: Arc<AtomicBool>,
    /// By Ctrl-C.
    pressed: Arc<AtomicBool>,
    custody: Custody,
    grace: Duration,
    speaks: bool,
}

impl Watchdog {
    fn watch(&self) {
        while !self.stop.load(Ordering::Relaxed) {
            thread::sleep(POLL);
        }
        let (signalled, mut has_explained) = (Instant::now(), false);
        loop {
            let (waited, mut standing) = (signalled.elapsed(), self.custody.standing());
            let insists = self.pressed.swap(false, Ordering::Relaxed) && waited >= PATIENCE;
            // A set-up has nothing to save, so it gets no grace.
            if insists || !standing.is_saving() && (!standing.has_begun || waited >= self.grace) {
                self.end(&mut standing);
            }
            let awaited = if standing.is_saving() { "the checkpoint" } else { "this step" };
            drop(standing);
            if waited >= PROMISED && !std::mem::replace(&mut has_explained, true) {
                self.say(format!("note: stopping after {awaited}; press Ctrl-C again to stop at once"));
            }
            thread::sleep(POLL);
        }
    }

    fn end(&self, standing: &mut Standing) -> ! {
        standing.remove_loose();
        let kept = match &standing.saved {
            Some((checkpoint, step)) => holding(checkpoint, *step),
            None if standing.has_begun => "there is no checkpoint yet, so --resume starts from the beginning".into(),
            None => "the output folder is as it was, so --resume does what it would have done before".into(),
        };
        let when = if standing.has_begun { "and the work under way was dropped" } else { "in its set-up" };
        self.say(format!("note: {kept}\nerror: the run was interrupted {when}"));
        if !self.speaks {
            // A launcher kills all ranks once one has gone, and the first is still to be heard.
            thread::sleep(LAST_WORDS);
        }
        // Exit handlers, such as those of MPI, would run under the feet of the other threads.
        signal_hook::low_level::exit(INTERRUPTED.into())
    }

    /// Not through the console, which the run holds for as long as its standard output is blocked.
    fn say(&self, text: String) {
        if !self.speaks {
            return;
        }
        let (printing, printed) = mpsc::channel::<()>();
        let print = move || {
            // A terminal has the progress bar on its present line.
            let text = format!("{}{text}\n", if stderr().is_terminal() { "\n" } else { "" });
            drop((stderr().write_all(text.as_bytes()), printing));
        };
        drop(thread::Builder::new().stack_size(SMALL_STACK).spawn(print));
        _ = printed.recv_timeout(LAST_WORDS);
    }
}
