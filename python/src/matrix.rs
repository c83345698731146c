//! Solving a sparse system.

use numpy::{Complex64, Element, IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use saimc::{Error, Matrix, Settings, Solution};

use crate::failure::raised;
use crate::worker::perform;

type Indices<'py> = PyReadonlyArray1<'py, usize>;
type Solver<T> = fn((usize, usize), &[(usize, usize, T)], &[T], &Settings) -> Result<Solution<T>, Error>;

/// The values and `b` are both real or both complex. Returns x and its figures.
#[pyfunction]
pub fn solve<'py>(
    shape: (usize, usize),
    indices: (Indices<'py>, Indices<'py>),
    values: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
    options: Vec<(String, String)>,
    threads: usize,
) -> PyResult<Bound<'py, PyTuple>> {
    let mut settings = Settings::default();
    options.iter().try_for_each(|(name, text)| settings.set(name, text)).map_err(raised)?;
    let system = System { shape, indices, values, b, settings, threads };
    if values.extract::<PyReadonlyArray1<'_, f64>>().is_ok() {
        system.solve::<f64>(|shape, entries, b, settings| Matrix::from_triplets(shape, entries)?.solve(b, settings))
    } else {
        system.solve::<Complex64>(|shape, entries, b, settings| {
            Matrix::from_complex_triplets(shape, entries)?.solve_complex(b, settings)
        })
    }
}

struct System<'a, 'py> {
    shape: (usize, usize),
    indices: (Indices<'py>, Indices<'py>),
    values: &'a Bound<'py, PyAny>,
    b: &'a Bound<'py, PyAny>,
    settings: Settings,
    threads: usize,
}

impl<'py> System<'_, 'py> {
    fn solve<T: Element + Copy + 'static>(self, solver: Solver<T>) -> PyResult<Bound<'py, PyTuple>> {
        let Self { shape, indices: (rows, columns), values, b, settings, threads } = self;
        let (py, tolerance) = (b.py(), settings.tolerance);
        let (values, b) =
            (values.extract::<PyReadonlyArray1<'_, T>>()?, b.extract::<PyReadonlyArray1<'_, T>>()?.as_array().to_vec());
        let places = rows.as_array().into_iter().zip(columns.as_array());
        let entries: Vec<_> =
            places.zip(values.as_array()).map(|((&row, &column), &value)| (row, column, value)).collect();
        let solution = perform(py, threads, move || solver(shape, &entries, &b, &settings))?;
        let figures = PyDict::new(py);
        figures.set_item("method", solution.method.to_string())?;
        figures.set_item("preconditioner", solution.preconditioner.to_string())?;
        figures.set_item("iterations", solution.iterations)?;
        figures.set_item("residual", solution.residual)?;
        figures.set_item("rate", solution.rate)?;
        figures.set_item("density", solution.density)?;
        figures.set_item("at_floor", solution.residual > tolerance)?;
        (solution.x.into_pyarray(py), figures).into_pyobject(py)
    }
}
