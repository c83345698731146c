//! The library's one error.

use crate::simulation::Failure;

/// Shows as the program's own message does: with the key, the place and the remedy.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(pub(crate) Failure);

/// What went wrong, as the program's exit codes tell it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read.
    Io,
    /// The case or an argument is wrong, or asks for more memory than there is.
    Input,
    /// A solve did not converge.
    Solver,
    /// The caller has stopped the run.
    Interrupted,
}

impl Error {
    /// The kind of this error.
    pub fn kind(&self) -> ErrorKind {
        match self.0 {
            Failure::Io { .. } => ErrorKind::Io,
            Failure::Solver { .. } => ErrorKind::Solver,
            Failure::Interrupted => ErrorKind::Interrupted,
            _ => ErrorKind::Input,
        }
    }

    pub(super) fn input(message: String, remedy: impl Into<String>) -> Self {
        Self(Failure::Usage { message, remedy: remedy.into() })
    }
}
