//! `saimc._engine`: the library's calls, as the Python package makes them.

mod failure;
mod matrix;
mod session;
mod worker;

#[pyo3::pymodule]
mod _engine {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::matrix::solve;
    #[pymodule_export]
    use crate::session::{Case, Session, read};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| saimc::command(arguments))
    }
}
