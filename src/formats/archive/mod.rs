//! The container of a checkpoint: named sections under one checksum.
//!
//! ```text
//! "SAIMCKPT"   format: u32   { name's length: u8, name, content's length: u64, content }   CRC-32 of all that: u32
//! ```
//!
//! All is little-endian. A reader passes over sections that it does not know, so a format can gain some.

mod reader;
#[cfg(test)]
mod tests;

use std::io::{self, BufWriter, Write};

pub use reader::Reader;
use serde::Serialize;

use crate::parallel::Relay;

const MAGIC: &[u8; 8] = b"SAIMCKPT";
pub const FORMAT: u32 = 1;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Unreadable {
    #[error("{0}")]
    Damaged(String),
    #[error("it has format {0}, and this version of saimc reads format {FORMAT}")]
    Newer(u32),
}

impl Unreadable {
    pub fn section(name: &str) -> Self {
        Self::Damaged(format!("its section `{name}` is missing or makes no sense"))
    }
}

impl Relay for Unreadable {
    fn to_words(&self) -> Vec<String> {
        match self {
            Self::Damaged(cause) => vec![cause.clone()],
            Self::Newer(format) => vec![format.to_string()],
        }
    }

    fn from_words(words: Vec<String>) -> Self {
        words.concat().parse().map_or_else(|_| Self::Damaged(words.concat()), Self::Newer)
    }
}

struct Summed<'a> {
    out: &'a mut dyn Write,
    sum: crc32fast::Hasher,
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect(|&written| self.sum.update(&bytes[..written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

pub struct Writer<'a>(BufWriter<Summed<'a>>);

impl<'a> Writer<'a> {
    pub fn write(out: &'a mut dyn Write, sections: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        let mut writer = Self(BufWriter::with_capacity(1 << 16, Summed { out, sum: crc32fast::Hasher::new() }));
        writer.0.write_all(&[&MAGIC[..], &FORMAT.to_le_bytes()].concat())?;
        sections(&mut writer)?;
        let Summed { out, sum } = writer.0.into_inner()?;
        out.write_all(&sum.finalize().to_le_bytes())
    }

    fn begin(&mut self, name: &str, length: usize) -> io::Result<()> {
        self.0.write_all(&[&[name.len() as u8], name.as_bytes(), &(length as u64).to_le_bytes()].concat())
    }

    pub fn bytes(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.begin(name, bytes.len())?;
        self.0.write_all(bytes)
    }

    pub fn numbers(&mut self, name: &str, numbers: &[f64]) -> io::Result<()> {
        self.streamed(name, numbers.len(), |write| write(numbers))
    }

    /// One list of `count` numbers, which `source` hands over in parts. It runs to its end whatever fails.
    pub fn streamed(
        &mut self,
        name: &str,
        count: usize,
        source: impl FnOnce(&mut dyn FnMut(&[f64])),
    ) -> io::Result<()> {
        let mut written = self.begin(name, count * size_of::<f64>());
        source(&mut |part| {
            if written.is_ok() {
                written = part.iter().try_for_each(|number| self.0.write_all(&number.to_le_bytes()));
            }
        });
        written
    }

    pub fn json(&mut self, name: &str, value: &impl Serialize) -> io::Result<()> {
        self.bytes(name, &serde_json::to_vec(value)?)
    }
}

/// Gives damaged bytes a checksum that fits, so that a test reaches what lies behind it.
#[cfg(test)]
pub fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(bytes.len().saturating_sub(4));
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}
