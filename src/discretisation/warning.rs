//! What a run tells its user without stopping.

use serde::Serialize;

/// The names are part of the summary's format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Code {
    /// A result does not meet `adapt.accuracy`.
    Accuracy,
    /// The uncertainty is unknown.
    Uncertainty,
    /// The case looks unwise.
    Case,
    /// A table is read beyond its points.
    Table,
    Ringing,
    /// A full tensor has taken u beyond the bounds of its data.
    Undershoot,
    Rounding,
    Memory,
    Ranks,
    Resume,
}

#[derive(Clone, Debug, Serialize)]
pub struct Warning {
    pub code: Code,
    pub message: String,
}

impl Code {
    pub fn saying(self, message: impl Into<String>) -> Warning {
        Warning { code: self, message: message.into() }
    }
}
