//! A case, and a run of it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use saimc::{Cell, Draft, Error, Restart};

use crate::failure::raised;
use crate::worker::{Job, perform};

/// After Ctrl-C, the step under way gets this long to end and be saved, as it does on the command line.
const GRACE: Duration = Duration::from_millis(1500);

type Column<'py> = Bound<'py, PyArray1<f64>>;
type Outlines = Vec<Vec<[f64; 2]>>;

/// The text of a case file, in any encoding.
#[pyfunction]
pub fn read(py: Python<'_>, path: PathBuf) -> PyResult<String> {
    perform(py, 1, || Draft::load(path).map(|draft| draft.text().to_owned()))
}

#[pyclass(frozen, module = "saimc._engine")]
pub struct Case {
    checked: saimc::Case,
    threads: usize,
}

#[pymethods]
impl Case {
    /// Each of the `changes` is an assignment, or a key with an array.
    #[new]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        text: &str,
        changes: Vec<(String, Option<PyReadonlyArrayDyn<'_, f64>>)>,
        threads: usize,
    ) -> PyResult<Self> {
        let mut draft = Draft::new(path, text);
        for (change, array) in changes {
            match array {
                Some(array) => draft
                    .set_array(&change, array.shape(), array.as_array().iter().copied().collect())
                    .map_err(raised)?,
                None => draft.set(&change),
            }
        }
        Ok(Self { checked: perform(py, threads, || draft.check())?, threads })
    }

    fn bounds(&self) -> [Vec<f64>; 2] {
        self.checked.bounds().map(<[f64]>::to_vec)
    }

    fn start(&self, py: Python<'_>, folder: Option<PathBuf>, resume: bool, force: bool) -> PyResult<Session> {
        let mut restart = Restart::default();
        (restart.resume, restart.force) = (resume, force);
        self.open(py, move |case| {
            folder.map_or_else(|| saimc::Session::new(case), |folder| saimc::Session::in_folder(case, folder, restart))
        })
    }

    fn restore(&self, py: Python<'_>, saved: &[u8]) -> PyResult<Session> {
        let saved = saved.to_vec();
        self.open(py, move |case| saimc::Session::restore(case, &saved))
    }
}

impl Case {
    fn open(
        &self,
        py: Python<'_>,
        open: impl FnOnce(&saimc::Case) -> Result<saimc::Session, Error> + Send + 'static,
    ) -> PyResult<Session> {
        let (case, threads) = (self.checked.clone(), self.threads);
        Ok(Session { shared: Arc::new(Mutex::new(perform(py, threads, move || open(&case))?)), threads })
    }
}

#[pyclass(frozen, module = "saimc._engine")]
pub struct Session {
    /// A job that was interrupted keeps the lock until it ends.
    shared: Arc<Mutex<saimc::Session>>,
    threads: usize,
}

impl Session {
    fn job<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut saimc::Session) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<Job<T>> {
        let shared = self.shared.clone();
        Job::start(self.threads, move || work(&mut shared.lock().expect("no earlier call has met a fault")))
    }

    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut saimc::Session) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<T> {
        self.job(work)?.wait(py, || Ok(()))
    }
}

#[pymethods]
impl Session {
    /// The record of the step with this number. It is taken now, unless an interrupted call has done that.
    fn step(&self, py: Python<'_>, number: usize) -> PyResult<Option<String>> {
        self.with(py, move |session| match session.record(number) {
            None => session.step().map(|_| session.record(number)),
            taken => Ok(taken),
        })
    }

    /// Now and then it calls `show` with the number, the time and the cells of the latest step.
    fn run(&self, py: Python<'_>, show: Option<&Bound<'_, PyAny>>, saves: bool) -> PyResult<()> {
        let watch = Arc::new((AtomicBool::new(true), Mutex::new(None)));
        let seen = watch.clone();
        let job = self.job(move |session| {
            session.run(|step| {
                drop(seen.1.lock().map(|mut latest| *latest = Some((step.step, step.time, step.cells))));
                seen.0.load(Ordering::Relaxed)
            })
        })?;
        let report = || {
            let latest = watch.1.lock().ok().and_then(|mut latest| latest.take());
            show.zip(latest).map_or(Ok(()), |(show, latest)| show.call1(latest).map(drop))
        };
        job.wait(py, report).and_then(|()| report()).inspect_err(|_| {
            watch.0.store(false, Ordering::Relaxed);
            job.poll(py, if saves { GRACE } else { Duration::ZERO });
        })
    }

    fn time(&self, py: Python<'_>) -> PyResult<f64> {
        self.with(py, |session| Ok(session.simulation().time()))
    }

    fn summary(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, saimc::Session::summary)
    }

    fn digest(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, saimc::Session::digest)
    }

    fn warnings(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.with(py, |session| Ok(session.warnings().into_iter().map(|warning| warning.message).collect()))
    }

    fn unknowns(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.with(py, |session| Ok(session.simulation().unknowns()))
    }

    fn save(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.with(py, |session| Ok(session.save()))
    }

    fn readings<'py>(&self, py: Python<'py>) -> PyResult<Vec<(String, Column<'py>)>> {
        let columns = self.with(py, |session| Ok(session.readings()))?;
        Ok(columns.into_iter().map(|(name, column)| (name, column.into_pyarray(py))).collect())
    }

    fn slices(&self, py: Python<'_>) -> PyResult<Vec<([usize; 2], Outlines)>> {
        self.with(py, |session| {
            Ok(session.simulation().slices().into_iter().map(|slice| (slice.axes, slice.outlines)).collect())
        })
    }

    /// A point outside the domain gets `fill`, and without that is refused.
    fn sample<'py>(
        &self,
        py: Python<'py>,
        points: PyReadonlyArray2<'py, f64>,
        unknown: String,
        fill: Option<f64>,
    ) -> PyResult<Column<'py>> {
        let points: Vec<_> = points.as_array().outer_iter().map(|point| point.to_vec()).collect();
        let values = self.with(py, move |session| {
            let mut unknown = session.simulation().unknown(&unknown)?;
            let values = unknown.values_at(&points).into_iter().zip(&points);
            values
                .map(|(value, point)| value.or(fill).map_or_else(|| unknown.value_at(point), Ok))
                .collect::<Result<Vec<_>, _>>()
        })?;
        Ok(values.into_pyarray(py))
    }

    /// Flat arrays, with three numbers a cell for a vector.
    fn cells<'py>(&self, py: Python<'py>, unknown: String) -> PyResult<Bound<'py, PyDict>> {
        let (cells, arrays) =
            (self.with(py, move |session| session.simulation().unknown(&unknown)?.cells())?, PyDict::new(py));
        let scalars = |of: fn(&Cell) -> f64| PyArray1::from_iter(py, cells.iter().map(of));
        let vectors = |of: fn(&Cell) -> [f64; 3]| PyArray1::from_iter(py, cells.iter().flat_map(of));
        let numbers = |of: fn(&Cell) -> u32| PyArray1::from_iter(py, cells.iter().map(|cell| i64::from(of(cell))));
        arrays.set_item("centres", vectors(|cell| cell.centre))?;
        arrays.set_item("volumes", scalars(|cell| cell.volume))?;
        arrays.set_item("volume_fractions", scalars(|cell| cell.volume_fraction))?;
        arrays.set_item("levels", numbers(|cell| cell.level))?;
        arrays.set_item("materials", numbers(|cell| cell.material))?;
        arrays.set_item("values", scalars(|cell| cell.u))?;
        arrays.set_item("fluxes", vectors(|cell| cell.flux))?;
        Ok(arrays)
    }
}
