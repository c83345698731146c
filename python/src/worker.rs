//! Runs the library on threads of its own, so that the caller can release the interpreter's lock and watch for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::{PyOSError, PyRuntimeError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::failure::raised;

/// How often the caller looks for a signal.
const POLL: Duration = Duration::from_millis(50);

/// That of a main thread, on which the program reads its case.
const STACK: usize = 8 << 20;

/// The most pools that wait for another job.
const MOST_IDLE: usize = 8;

/// A pool's process, since a fork leaves its threads behind, and the count of threads that was asked for.
type Key = (u32, usize);

/// A job has a pool to itself, or a waiting thread could take up a second job in the middle of the first.
static IDLE: Mutex<Vec<(Key, Arc<ThreadPool>)>> = Mutex::new(Vec::new());

pub struct Job<T>(Mutex<Receiver<PyResult<T>>>);

impl<T: Send + 'static> Job<T> {
    /// With no `threads` given, there is one for each core.
    pub fn start(threads: usize, work: impl FnOnce() -> Result<T, saimc::Error> + Send + 'static) -> PyResult<Self> {
        let (key, (sender, receiver)) = ((std::process::id(), threads), channel());
        let pool = take_pool(key)?;
        pool.clone().spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(work)).map_err(|_| ());
            if let Ok(mut idle) = IDLE.lock()
                && idle.iter().filter(|(own, _)| own.0 == key.0).count() < MOST_IDLE
            {
                idle.push((key, pool));
            }
            let fault =
                |()| PyRuntimeError::new_err("saimc has met a fault of its own; please report it with the case");
            // The caller may have been interrupted.
            drop(sender.send(outcome.map_err(fault).and_then(|outcome| outcome.map_err(raised))));
        });
        Ok(Self(Mutex::new(receiver)))
    }

    /// `None` if it has not ended within some `patience`.
    pub fn poll(&self, py: Python<'_>, patience: Duration) -> Option<PyResult<T>> {
        match py.detach(|| self.0.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(patience)) {
            Ok(outcome) => Some(outcome),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(PyRuntimeError::new_err("the job has already ended"))),
        }
    }

    /// If a signal or `meanwhile` raises an exception, the work goes on in the background.
    pub fn wait(&self, py: Python<'_>, mut meanwhile: impl FnMut() -> PyResult<()>) -> PyResult<T> {
        loop {
            if let Some(outcome) = self.poll(py, POLL) {
                return outcome;
            }
            py.check_signals().and_then(|()| meanwhile())?;
        }
    }
}

fn take_pool(key: Key) -> PyResult<Arc<ThreadPool>> {
    let idle = IDLE
        .try_lock()
        .ok()
        .and_then(|mut idle| idle.iter().position(|own| own.0 == key).map(|at| idle.swap_remove(at).1));
    let start = || ThreadPoolBuilder::new().num_threads(key.1).stack_size(STACK).build().map(Arc::new);
    idle.map_or_else(start, Ok).map_err(|cause| PyOSError::new_err(format!("cannot start threads: {cause}")))
}

pub fn perform<T: Send + 'static>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce() -> Result<T, saimc::Error> + Send + 'static,
) -> PyResult<T> {
    Job::start(threads, work)?.wait(py, || Ok(()))
}
