//! A case as it is given, before it is checked.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::ArrayD;

use super::document::{self, Node};
use super::error::{Origin, Result};
use crate::formats::text::{TextError, decode, read_at_most};

const LARGEST_FILE: u64 = 4_000_000;

#[derive(Clone, Debug)]
pub struct Draft {
    /// It names the case, and the files that the case names are relative to it.
    pub path: PathBuf,
    pub text: Arc<str>,
    /// Of the form `KEY=VALUE`.
    pub overrides: Vec<String>,
    /// By their keys. They go in last.
    pub arrays: Vec<(String, Arc<ArrayD<f64>>)>,
}

impl Draft {
    pub fn new(path: &Path, text: &str) -> Self {
        Self { path: path.to_owned(), text: text.into(), overrides: Vec::new(), arrays: Vec::new() }
    }

    /// Reads the file at `path`, in any encoding.
    pub fn load(path: &Path) -> io::Result<Result<Self>> {
        let too_large = || {
            TextError::new(
                format!("the file is larger than the limit of {} MB for a case", LARGEST_FILE / 1_000_000),
                "give measured data as a [table] or a [field], in a file of its own",
            )
        };
        Ok(match read_at_most(path, LARGEST_FILE)?.ok_or_else(too_large).and_then(|bytes| decode(&bytes)) {
            Ok(text) => Ok(Self::new(path, &text)),
            Err(fault) => Err(Origin::of_file(&path.display().to_string(), "").error(fault.message, fault.remedy)),
        })
    }

    /// It replaces any array at or under its key.
    pub fn set(&mut self, assignment: &str) {
        let key = assignment.split('=').next().unwrap_or_default().trim();
        self.arrays
            .retain(|(own, _)| own.strip_prefix(key).is_none_or(|rest| !rest.is_empty() && !rest.starts_with('.')));
        self.overrides.push(assignment.to_owned());
    }

    pub(super) fn document(&self) -> Result<Node> {
        let mut root = document::parse(&self.path.display().to_string(), &self.text)?;
        self.overrides.iter().try_for_each(|assignment| document::set(&mut root, assignment))?;
        self.arrays.iter().try_for_each(|(key, array)| document::attach(&mut root, key, array))?;
        Ok(root)
    }
}
