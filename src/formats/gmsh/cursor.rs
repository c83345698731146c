//! The words and numbers of a Gmsh file, as text or in binary.

use std::str::FromStr;

use crate::formats::text::{Result, TextError, printable};

const SAVE_AGAIN: &str = "save the mesh again from Gmsh, as version 2.2 or 4.1";

#[derive(Clone, Copy)]
pub struct Binary {
    pub is_swapped: bool,
    /// The bytes of a `size_t`.
    pub size: usize,
}

pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    /// `None` for text.
    pub binary: Option<Binary>,
    /// The one that is being read.
    pub section: String,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0, binary: None, section: String::new() }
    }

    pub fn refusal(&self, message: &str, remedy: &str) -> TextError {
        let place = match self.binary {
            Some(_) => format!("byte {}", self.at),
            None => format!("line {}", 1 + self.bytes[..self.at].iter().filter(|&&byte| byte == b'\n').count()),
        };
        TextError::new(format!("{place}, in ${:.40}: {message}", printable(&self.section)), remedy)
    }

    pub fn fault(&self, message: &str) -> TextError {
        self.refusal(message, SAVE_AGAIN)
    }

    fn advance_while(&mut self, holds: impl Fn(u8) -> bool) -> &'a [u8] {
        let (start, rest) = (self.at, &self.bytes[self.at..]);
        self.at += rest.iter().take_while(|&&byte| holds(byte)).count();
        &self.bytes[start..self.at]
    }

    /// Empty at the end of the file.
    pub fn word(&mut self) -> &'a [u8] {
        self.advance_while(|byte| byte.is_ascii_whitespace());
        self.advance_while(|byte| !byte.is_ascii_whitespace())
    }

    /// Moves to the start of the next line.
    pub fn rest_of_line(&mut self) -> &'a [u8] {
        let rest = self.advance_while(|byte| byte != b'\n');
        self.at = self.bytes.len().min(self.at + 1);
        rest.trim_ascii()
    }

    /// A number that is text even in a binary file.
    pub fn written<T: FromStr>(&mut self) -> Result<T> {
        let word = self.word();
        str::from_utf8(word).ok().and_then(|word| word.parse().ok()).ok_or_else(|| self.unexpected(word, "a number"))
    }

    fn unexpected(&self, word: &[u8], wanted: &str) -> TextError {
        let shown = printable(&String::from_utf8_lossy(&word[..word.len().min(40)]));
        self.fault(&match word {
            [] => "the file is cut short".to_owned(),
            _ => format!("`{shown}` stands where {wanted} should"),
        })
    }

    /// In little-endian order.
    fn raw<const N: usize>(&mut self, binary: Binary) -> Result<[u8; N]> {
        let mut raw = *self.bytes[self.at..].first_chunk().ok_or_else(|| self.unexpected(&[], ""))?;
        self.at += N;
        if binary.is_swapped {
            raw.reverse();
        }
        Ok(raw)
    }

    pub fn int(&mut self) -> Result<i32> {
        match self.binary {
            Some(binary) => self.raw(binary).map(i32::from_le_bytes),
            None => self.written(),
        }
    }

    /// A tag or a count: a `size_t` in version 4, and an `int` before.
    pub fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary @ Binary { size: 4, .. }) => self.raw(binary).map(u32::from_le_bytes).map(u64::from),
            Some(binary) => self.raw(binary).map(u64::from_le_bytes),
            None => self.written(),
        }
    }

    pub fn real(&mut self) -> Result<f64> {
        match self.binary {
            Some(binary) => self.raw(binary).map(f64::from_le_bytes),
            None => self.written(),
        }
    }

    /// Refuses a count of items, of so many `numbers` each, that the rest of the file cannot hold.
    fn backed(&self, count: u64, numbers: usize) -> Result<usize> {
        let most = (self.bytes.len() - self.at) / (2 * numbers);
        let count = usize::try_from(count).unwrap_or(usize::MAX);
        if count > most {
            return Err(self.fault(&format!("the file announces {count} items, and is too short to hold them")));
        }
        Ok(count)
    }

    pub fn count(&mut self, numbers: usize) -> Result<usize> {
        self.size().and_then(|count| self.backed(count, numbers))
    }

    /// A count on a line of text.
    pub fn written_count(&mut self, numbers: usize) -> Result<usize> {
        let count = self.written().and_then(|count| self.backed(count, numbers))?;
        self.rest_of_line();
        Ok(count)
    }

    pub fn end_section(&mut self) -> Result<()> {
        let (end, word) = (format!("$End{}", self.section), self.word());
        if word == end.as_bytes() { Ok(()) } else { Err(self.unexpected(word, &format!("{end:.40}"))) }
    }

    /// Moves to the line that ends the section.
    pub fn skip_section(&mut self) {
        let end = format!("$End{}", self.section);
        while self.at < self.bytes.len() && !self.bytes[self.at..].starts_with(end.as_bytes()) {
            self.rest_of_line();
            self.advance_while(|byte| byte.is_ascii_whitespace());
        }
    }
}
