//! What is wrong with a file, and what to do about it.

pub type Result<T> = std::result::Result<T, TextError>;

/// A fault in what a user gave. The message names the line, if there is one to name.
#[derive(Clone, Debug, PartialEq)]
pub struct TextError {
    pub message: String,
    pub remedy: String,
}

impl TextError {
    pub fn new(message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { message: message.into(), remedy: remedy.into() }
    }
}
