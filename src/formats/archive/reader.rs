//! Reads sections as they are asked for, so that a rank need not hold those of the others.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::rc::Rc;

use serde::de::DeserializeOwned;

use super::container::{FORMAT, MAGIC, Summed, Unreadable};
use crate::parallel::Ranks;

const NUMBER: usize = size_of::<f64>();

trait Source: Read + Seek {}
impl<S: Read + Seek> Source for S {}

pub struct Reader {
    source: Rc<RefCell<dyn Source>>,
    sections: BTreeMap<Vec<u8>, Range<u64>>,
    /// They read together, so that all learn if one cannot.
    ranks: Ranks,
}

fn read<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes).map(|()| bytes)
}

fn sum_matches(source: &mut (impl Read + Seek), end: u64) -> io::Result<bool> {
    let mut summed = Summed { out: &mut io::sink(), sum: crc32fast::Hasher::new() };
    source.rewind()?;
    io::copy(&mut source.by_ref().take(end), &mut summed)?;
    Ok(summed.sum.finalize() == u32::from_le_bytes(read(source)?))
}

impl Reader {
    /// The first rank checks the whole of `source`. The outer error is that of reading it.
    pub fn open(mut source: impl Read + Seek + 'static, ranks: &Ranks) -> io::Result<Result<Self, Unreadable>> {
        let damaged = |cause: &str| Ok(Err(Unreadable::Damaged(cause.to_owned())));
        let Some(end) = source.seek(SeekFrom::End(0))?.checked_sub(4) else { return damaged("it is empty") };
        source.rewind()?;
        if end < MAGIC.len() as u64 + 4 || read(&mut source)? != *MAGIC {
            return damaged("it does not begin as a checkpoint does");
        }
        let (format, mut at) = (u32::from_le_bytes(read(&mut source)?), source.stream_position()?);
        if ranks.is_first() && !sum_matches(&mut source, end)? {
            return damaged("its checksum does not match");
        }
        if format > FORMAT {
            return Ok(Err(Unreadable::Newer(format)));
        }
        let mut sections = BTreeMap::new();
        while at < end {
            source.seek(SeekFrom::Start(at))?;
            let mut name = vec![0; read::<1>(&mut source)?[0].into()];
            let start = at + 1 + name.len() as u64 + 8;
            if start > end {
                return damaged("a section is cut short");
            }
            source.read_exact(&mut name)?;
            at = start.saturating_add(u64::from_le_bytes(read(&mut source)?));
            sections.insert(name, start..at);
        }
        if at > end {
            return damaged("a section is cut short");
        }
        Ok(Ok(Self { source: Rc::new(RefCell::new(source)), sections, ranks: ranks.clone() }))
    }

    #[cfg(test)]
    pub fn new(bytes: Vec<u8>) -> Result<Self, Unreadable> {
        Self::open(io::Cursor::new(bytes), &Ranks::default()).expect("memory can be read")
    }

    /// The sections whose names begin with `prefix`, by the rest of their names.
    pub fn within(&self, prefix: &str) -> Self {
        let own = |(name, span): (&Vec<u8>, &Range<u64>)| {
            Some((name.strip_prefix(prefix.as_bytes())?.to_vec(), span.clone()))
        };
        let sections = self.sections.iter().filter_map(own).collect();
        Self { source: self.source.clone(), sections, ranks: self.ranks.clone() }
    }

    pub fn has(&self, name: &str) -> bool {
        self.sections.contains_key(name.as_bytes())
    }

    fn length(&self, name: &str) -> Result<usize, Unreadable> {
        let section = self.sections.get(name.as_bytes()).ok_or_else(|| Unreadable::section(name))?;
        Ok((section.end - section.start) as usize)
    }

    /// `span` lies within the section.
    fn part(&self, name: &str, span: Range<usize>) -> Result<Vec<u8>, Unreadable> {
        let (mut source, mut bytes) = (self.source.borrow_mut(), vec![0; span.len()]);
        let sought = source.seek(SeekFrom::Start(self.sections[name.as_bytes()].start + span.start as u64));
        let unread = |cause| Unreadable::Damaged(format!("its section `{name}` cannot be read: {cause}"));
        sought.and_then(|_| source.read_exact(&mut bytes)).map(|()| bytes).map_err(unread)
    }

    pub fn bytes(&self, name: &str) -> Result<Vec<u8>, Unreadable> {
        self.ranks.agree(self.part(name, 0..self.length(name)?))
    }

    /// Some `runs` of a list of `count` numbers.
    pub fn some_of(
        &self,
        name: &str,
        count: usize,
        mut runs: impl Iterator<Item = Range<usize>>,
    ) -> Result<Vec<f64>, Unreadable> {
        if self.length(name)? != count * NUMBER {
            return Err(Unreadable::section(name));
        }
        let mut numbers = Vec::new();
        let read = runs.try_for_each(|run| {
            let bytes = self.part(name, run.start * NUMBER..run.end * NUMBER)?;
            numbers.extend(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes));
            Ok(())
        });
        self.ranks.agree(read).map(|()| numbers)
    }

    pub fn numbers(&self, name: &str) -> Result<Vec<f64>, Unreadable> {
        self.exactly(name, self.length(name)? / NUMBER)
    }

    pub fn exactly(&self, name: &str, count: usize) -> Result<Vec<f64>, Unreadable> {
        self.some_of(name, count, std::iter::once(0..count))
    }

    pub fn array<const N: usize>(&self, name: &str) -> Result<[f64; N], Unreadable> {
        self.numbers(name)?.try_into().map_err(|_| Unreadable::section(name))
    }

    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T, Unreadable> {
        serde_json::from_slice(&self.bytes(name)?).map_err(|_| Unreadable::section(name))
    }
}
