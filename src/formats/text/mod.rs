//! Files as people save them: in any common encoding, with numbers and tables in any common dialect.

mod cells;
mod columns;
mod date;
mod encoding;
mod error;
mod grid;
mod keyword;
mod number;
mod plausibility;
mod series;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub use cells::Dialect;
pub use columns::Column;
pub use date::DateOrder;
pub use encoding::decode;
pub use error::{Result, TextError};
pub use grid::read_grid;
pub(crate) use keyword::keywords;
pub use keyword::{Keyword, closest, suggest};
pub use number::number;
pub use series::{Gaps, Repeats, Request, Series, read_series};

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
