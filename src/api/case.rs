//! A case, loaded and checked.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Error;
use crate::case;
use crate::simulation::Failure;

/// A problem, and how to solve it.
#[derive(Clone, Debug)]
pub struct Case {
    path: PathBuf,
    pub(super) checked: Arc<case::Case>,
}

impl Case {
    /// Reads a case file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::new(path, case::Case::load(path, &[]).map_err(Failure::io("read the case", path)).map_err(Error)?)
    }

    /// Reads the text of a case. The files of its fields are relative to the working directory.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let path = Path::new("case");
        Self::new(path, case::Case::parse(path, text, &[]))
    }

    /// This case with keys overridden, each written as for `--set`: `case.with(&["time.end=2"])`.
    pub fn with(&self, assignments: &[&str]) -> Result<Self, Error> {
        let overrides = self.checked.overrides.iter().cloned().chain(assignments.iter().map(|&text| text.to_owned()));
        Self::new(&self.path, case::Case::parse(&self.path, &self.checked.text, &overrides.collect::<Vec<_>>()))
    }

    /// What looks unwise, as `saimc check` tells it.
    pub fn warnings(&self) -> Vec<String> {
        self.checked.warnings()
    }

    fn new(path: &Path, checked: Result<case::Case, case::CaseError>) -> Result<Self, Error> {
        Ok(Self { path: path.to_owned(), checked: Arc::new(checked.map_err(|fault| Error(fault.into()))?) })
    }
}
