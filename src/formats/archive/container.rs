//! What the reader and the writer agree on.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

pub const MAGIC: &[u8; 8] = b"SAIMCKPT";
pub const FORMAT: u32 = 1;

#[derive(Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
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

/// Adds what passes through it to a checksum.
pub struct Summed<'a> {
    pub out: &'a mut dyn Write,
    pub sum: crc32fast::Hasher,
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect(|&written| self.sum.update(&bytes[..written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Gives damaged bytes a checksum that fits, so that a test reaches what lies behind it.
#[cfg(test)]
pub fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(bytes.len().saturating_sub(4));
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}
