//! Writes sections as they come, so that none need be held in memory.

use std::io::{self, BufWriter, Write};

use serde::Serialize;

use super::container::{FORMAT, MAGIC, Summed};

pub struct Writer<'a> {
    out: BufWriter<Summed<'a>>,
    prefix: String,
}

impl<'a> Writer<'a> {
    pub fn write(out: &'a mut dyn Write, sections: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        let out = BufWriter::with_capacity(1 << 16, Summed { out, sum: crc32fast::Hasher::new() });
        let mut writer = Self { out, prefix: String::new() };
        writer.out.write_all(&[&MAGIC[..], &FORMAT.to_le_bytes()].concat())?;
        sections(&mut writer)?;
        let Summed { out, sum } = writer.out.into_inner()?;
        out.write_all(&sum.finalize().to_le_bytes())
    }

    /// Puts `prefix` before the names of some `sections`.
    pub fn within(&mut self, prefix: &str, sections: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        let outer = self.prefix.clone();
        self.prefix.push_str(prefix);
        let written = sections(self);
        self.prefix = outer;
        written
    }

    fn begin(&mut self, name: &str, length: usize) -> io::Result<()> {
        let name = self.prefix.clone() + name;
        self.out.write_all(&[&[name.len() as u8], name.as_bytes(), &(length as u64).to_le_bytes()].concat())
    }

    pub fn bytes(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.begin(name, bytes.len())?;
        self.out.write_all(bytes)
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
                written = part.iter().try_for_each(|number| self.out.write_all(&number.to_le_bytes()));
            }
        });
        written
    }

    pub fn json(&mut self, name: &str, value: &impl Serialize) -> io::Result<()> {
        self.bytes(name, &serde_json::to_vec(value)?)
    }
}
