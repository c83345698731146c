//! A case, on its way in and checked.

use std::path::Path;
use std::sync::Arc;

use ndarray::ArrayD;

use super::Error;
use crate::case;
use crate::simulation::Failure;

/// A case that has yet to be checked, so that its text need not be whole.
#[derive(Clone, Debug)]
pub struct Draft(case::Draft);

/// A problem, and how to solve it.
#[derive(Clone, Debug)]
pub struct Case {
    draft: Draft,
    pub(super) checked: Arc<case::Case>,
}

impl Draft {
    /// Reads a case file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let loaded = case::Draft::load(path.as_ref()).map_err(Failure::io("read the case", path.as_ref()));
        loaded.and_then(|draft| Ok(Self(draft?))).map_err(Error)
    }

    /// With the `text` that a file at `path` would have. The files that it names are relative to that.
    pub fn new(path: impl AsRef<Path>, text: &str) -> Self {
        Self(case::Draft::new(path.as_ref(), text))
    }

    /// As it was given, without the overrides.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// Overrides a key, written as for `--set`.
    pub fn set(&mut self, assignment: &str) {
        self.0.set(assignment);
    }

    /// Gives a key such as `field.k.values` or `table.load.points` an array, whose last axis runs fastest.
    pub fn set_array(&mut self, key: &str, shape: &[usize], values: Vec<f64>) -> Result<(), Error> {
        let message = format!("{key}: {} numbers do not fill the shape {shape:?}", values.len());
        let array =
            ArrayD::from_shape_vec(shape, values).map_err(|_| Error::input(message, "give one for each entry"))?;
        self.0.arrays.push((key.to_owned(), Arc::new(array)));
        Ok(())
    }

    /// Checks it, and reads the files that it names.
    pub fn check(self) -> Result<Case, Error> {
        let checked = case::Case::new(&self.0).map_err(|fault| Error(fault.into()))?;
        Ok(Case { draft: self, checked: Arc::new(checked) })
    }
}

impl Case {
    /// Reads a case file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Draft::load(path)?.check()
    }

    /// Reads the text of a case. The files of its fields are relative to the working directory.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Draft::new("case", text).check()
    }

    /// This case with keys overridden, each written as for `--set`: `case.with(&["time.end=2"])`.
    pub fn with(&self, assignments: &[&str]) -> Result<Self, Error> {
        let mut draft = self.draft.clone();
        assignments.iter().for_each(|assignment| draft.set(assignment));
        draft.check()
    }

    /// What looks unwise, as `saimc check` tells it.
    pub fn warnings(&self) -> Vec<String> {
        self.checked.warnings()
    }

    /// The lower and the upper corner of the box around the domain, with one coordinate for each dimension.
    pub fn bounds(&self) -> [&[f64]; 2] {
        [&self.checked.domain.lower, &self.checked.domain.upper]
    }

    /// For a run that writes no files, so that no memory is set aside for frames.
    pub(super) fn without_frames(&self) -> Arc<case::Case> {
        let mut case = (*self.checked).clone();
        case.output.vtk = false;
        Arc::new(case)
    }
}
