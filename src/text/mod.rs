//! Files as people save them: in any common encoding, with numbers and tables in any common dialect.

mod doubt;
mod encoding;
mod keyword;
mod number;
mod table;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub use encoding::decode;
pub(crate) use keyword::keywords;
pub use keyword::{Keyword, closest, suggest};
pub use number::number;
pub use table::{Dialect, read_grid};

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

/// The content of a file, or `None` if it is longer than `limit`.
pub fn read_at_most(path: &Path, limit: u64) -> io::Result<Option<Vec<u8>>> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    let length = file.metadata()?.len();
    if length > limit {
        return Ok(None);
    }
    // A pipe or a device has no length.
    bytes.try_reserve_exact(length as usize)?;
    file.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

/// For one line of a terminal or a picture.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect()
}
