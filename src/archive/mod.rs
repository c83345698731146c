//! The container of a checkpoint: named sections under one checksum.
//!
//! ```text
//! "SAIMCKPT"   format: u32   { name's length: u8, name, content's length: u64, content }   CRC-32 of all that: u32
//! ```
//!
//! All is little-endian. A reader passes over sections that it does not know, so a format can gain some.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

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
        self.gathered(name, std::iter::once(numbers))
    }

    /// One list of numbers from its parts, with no copy in between.
    pub fn gathered<'b>(&mut self, name: &str, parts: impl Iterator<Item = &'b [f64]> + Clone) -> io::Result<()> {
        self.begin(name, parts.clone().map(size_of_val).sum())?;
        parts.flatten().try_for_each(|number| self.0.write_all(&number.to_le_bytes()))
    }

    pub fn json(&mut self, name: &str, value: &impl Serialize) -> io::Result<()> {
        self.bytes(name, &serde_json::to_vec(value)?)
    }
}

pub struct Reader {
    bytes: Vec<u8>,
    sections: BTreeMap<Vec<u8>, Range<usize>>,
}

impl Reader {
    pub fn new(bytes: Vec<u8>) -> Result<Self, Unreadable> {
        let damaged = |cause: &str| Unreadable::Damaged(cause.to_owned());
        let (body, sum) = bytes.split_last_chunk().ok_or_else(|| damaged("it is empty"))?;
        let start = body.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk);
        let (format, mut rest) = start.ok_or_else(|| damaged("it does not begin as a checkpoint does"))?;
        if crc32fast::hash(body) != u32::from_le_bytes(*sum) {
            return Err(damaged("its checksum does not match"));
        }
        if u32::from_le_bytes(*format) > FORMAT {
            return Err(Unreadable::Newer(u32::from_le_bytes(*format)));
        }
        let mut sections = BTreeMap::new();
        while !rest.is_empty() {
            let (name, content) = next_section(&mut rest).ok_or_else(|| damaged("a section is cut short"))?;
            let end = body.len() - rest.len();
            sections.insert(name.to_vec(), end - content.len()..end);
        }
        Ok(Self { bytes, sections })
    }

    pub fn has(&self, name: &str) -> bool {
        self.sections.contains_key(name.as_bytes())
    }

    pub fn bytes(&self, name: &str) -> Result<&[u8], Unreadable> {
        let range = self.sections.get(name.as_bytes()).ok_or_else(|| Unreadable::section(name))?;
        Ok(&self.bytes[range.clone()])
    }

    pub fn numbers(&self, name: &str) -> Result<Vec<f64>, Unreadable> {
        let (numbers, []) = self.bytes(name)?.as_chunks() else { return Err(Unreadable::section(name)) };
        Ok(numbers.iter().copied().map(f64::from_le_bytes).collect())
    }

    pub fn exactly(&self, name: &str, count: usize) -> Result<Vec<f64>, Unreadable> {
        Some(self.numbers(name)?).filter(|numbers| numbers.len() == count).ok_or_else(|| Unreadable::section(name))
    }

    pub fn array<const N: usize>(&self, name: &str) -> Result<[f64; N], Unreadable> {
        self.numbers(name)?.try_into().map_err(|_| Unreadable::section(name))
    }

    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T, Unreadable> {
        serde_json::from_slice(self.bytes(name)?).map_err(|_| Unreadable::section(name))
    }
}

fn next_section<'a>(rest: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let name_length = *rest.split_off_first()?;
    let name = rest.split_off(..usize::from(name_length))?;
    let length = u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?);
    Some((name, rest.split_off(..usize::try_from(length).ok()?)?))
}

/// Gives damaged bytes a checksum that fits, so that a test reaches what lies behind it.
#[cfg(test)]
pub fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(bytes.len().saturating_sub(4));
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}
