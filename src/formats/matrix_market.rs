//! The Matrix Market format. Every form of it is read, plain or gzipped, and memory follows what a file holds, never
//! what it claims. Numbers are written with every digit that they need to read back the same.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Write};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use num_complex::Complex64;

use crate::formats::text::{Keyword, TextError, decode, keywords, number, printable};
use crate::parallel::memory::{in_units, shortage};

/// In bytes. A file without line ends is refused before it can fill the memory.
const LONGEST_LINE: u64 = 1 << 20;

/// Rows and columns are numbered in 32 bits, as METIS's are with a sign.
const LARGEST_SIDE: usize = i32::MAX as usize;

/// A side may exceed the number of entries by this much.
const UNBACKED: usize = 1 << 20;

/// From reading an entry to having it in a matrix.
const BYTES_PER_ENTRY: f64 = 90.0;

/// The memory is checked after every so many entries, which take only a few megabytes.
const UNCHECKED: usize = 1 << 16;

keywords!(Object { Matrix = "matrix", Vector = "vector" });
keywords!(Format { Coordinate = "coordinate", Array = "array" });
keywords!(Field { Real = "real", Double = "double", Integer = "integer", Unsigned = "unsigned-integer", Complex = "complex", Pattern = "pattern" });
keywords!(Symmetry { General = "general", Symmetric = "symmetric", Skew = "skew-symmetric", Hermitian = "hermitian" });

#[derive(Debug)]
pub enum MarketError {
    Io(io::Error),
    Malformed(TextError),
}

type Result<T, E = MarketError> = std::result::Result<T, E>;

fn malformed(message: impl Into<String>, remedy: impl Into<String>) -> MarketError {
    MarketError::Malformed(TextError::new(message, remedy))
}

/// A matrix as its file lists it, with both triangles. A vector is one column.
#[derive(Debug, PartialEq)]
pub struct Content {
    pub shape: (usize, usize),
    pub is_complex: bool,
    entries: Vec<(u32, u32, Complex64)>,
    /// The line of the size.
    size_line: usize,
    /// What was read as it stands, though the format forbids it.
    pub warning: Option<String>,
}

impl Content {
    /// The row, column and value of each entry; a repeated one adds up.
    pub fn triplets(&self) -> Result<&[(u32, u32, Complex64)], TextError> {
        let ((rows, columns), count) = (self.shape, self.entries.len());
        if rows.max(columns) > count + UNBACKED {
            let message = format!("line {}: {count} entries cannot back a size of {rows} × {columns}", self.size_line);
            return Err(TextError::new(message, "correct the size; a matrix with an empty row is singular"));
        }
        Ok(&self.entries)
    }

    /// One column, or one row.
    pub fn into_vector(self, length: usize) -> Result<Vec<Complex64>, TextError> {
        if ![(length, 1), (1, length)].contains(&self.shape) {
            let message = format!("line {}: the size is {} × {}", self.size_line, self.shape.0, self.shape.1);
            return Err(TextError::new(message, format!("give one column of {length}, to match the matrix")));
        }
        let mut vector = vec![Complex64::ZERO; length];
        self.entries.iter().for_each(|(row, column, value)| vector[(row + column) as usize] += value);
        Ok(vector)
    }
}

pub fn load(path: &Path) -> Result<Content> {
    read(File::open(path).map_err(MarketError::Io)?)
}

pub fn read(source: impl Read) -> Result<Content> {
    let mut lines = Lines { source: unpacked(source)?, bytes: Vec::new(), number: 0 };
    let (object, format, field, symmetry) = lines.banner()?;
    let (shape, count) = lines.size(object, format, symmetry)?;
    let (size_line, mut entries, mut warning) = (lines.number, Vec::new(), None);
    // An array lists its columns in turn; with a symmetry, each from the diagonal down.
    let top = |column: usize| match symmetry {
        Symmetry::General => 0,
        Symmetry::Skew => column + 1,
        _ => column,
    };
    let mut places = (0..shape.1).flat_map(|column| (top(column)..shape.0).map(move |row| (row, column)));
    let indices = if format == Format::Array { 0 } else { 2 - usize::from(object == Object::Vector) };
    let (mut triangle, kind) = (None, symmetry.word());
    for done in 0..count {
        if !lines.advance()? {
            let cause = format!("the file ends after {done} of the {count} entries that line {size_line} promises");
            return Err(lines.fault(cause, "it is cut short, or its size is wrong"));
        }
        let (given, value) = lines.entry(&[shape.0, shape.1][..indices], field)?;
        let (row, column) = if format == Format::Array { places.next().unwrap_or(given) } else { given };
        let mirrored = match symmetry {
            Symmetry::General => None,
            Symmetry::Symmetric => Some(value),
            Symmetry::Skew => Some(-value),
            Symmetry::Hermitian => Some(value.conj()),
        };
        if mirrored.is_some() && row != column && *triangle.get_or_insert(row > column) != (row > column) {
            let cause = format!("a {kind} matrix has entries in both triangles");
            return Err(lines.fault(cause, "list one triangle, or call the matrix general"));
        }
        if row == column && mirrored.is_some_and(|mirrored| mirrored != value) && warning.is_none() {
            let line = lines.number;
            warning = Some(format!("line {line}: this diagonal entry is not {kind}, and is read as it stands"));
        }
        if value != Complex64::ZERO {
            entries.push((row as u32, column as u32, value));
            entries.extend(mirrored.filter(|_| row != column).map(|value| (column as u32, row as u32, value)));
        }
        let needed = BYTES_PER_ENTRY * entries.len() as f64;
        if let Some(room) = (done + 1).is_multiple_of(UNCHECKED).then(|| shortage(needed)).flatten() {
            let cause =
                format!("the entries so far need {}, and {} {}", in_units(needed), in_units(room.bytes), room.cause);
            return Err(lines.fault(cause, "find more memory"));
        }
    }
    if lines.advance()? {
        let cause = format!("there are more than the {count} entries that line {size_line} promises");
        return Err(lines.fault(cause, "correct the size"));
    }
    Ok(Content { shape, is_complex: field == Field::Complex, entries, size_line, warning })
}

fn unpacked<'a>(source: impl Read + 'a) -> Result<Box<dyn BufRead + 'a>> {
    let mut source: Box<dyn BufRead> = Box::new(BufReader::with_capacity(1 << 16, source));
    if source.fill_buf().map_err(MarketError::Io)?.starts_with(&[0x1f, 0x8b]) {
        source = Box::new(BufReader::with_capacity(1 << 16, MultiGzDecoder::new(source)));
    }
    // UTF-16 and old Macintosh line ends come only from an editor, so such a file is small enough to take whole.
    let start = source.fill_buf().map_err(|cause| unreadable(cause, 1))?;
    if start.iter().take(4).any(|&byte| byte == 0) || start.contains(&b'\r') && !start.contains(&b'\n') {
        let mut bytes = Vec::new();
        source.take(64 * LONGEST_LINE).read_to_end(&mut bytes).map_err(|cause| unreadable(cause, 1))?;
        if bytes.len() as u64 == 64 * LONGEST_LINE {
            return Err(malformed("line 1 is not plain text", "save the file in ASCII or UTF-8"));
        }
        source = Box::new(Cursor::new(decode(&bytes).map_err(MarketError::Malformed)?));
    }
    Ok(source)
}

fn unreadable(cause: io::Error, line: usize) -> MarketError {
    match cause.raw_os_error() {
        Some(_) => MarketError::Io(cause),
        None => malformed(format!("line {line}: the gzip data are damaged: {cause}"), "fetch or pack the file again"),
    }
}

struct Lines<'a> {
    source: Box<dyn BufRead + 'a>,
    bytes: Vec<u8>,
    number: usize,
}

impl Lines<'_> {
    fn fault(&self, cause: impl AsRef<str>, remedy: impl Into<String>) -> MarketError {
        malformed(format!("line {}: {}", self.number.max(1), printable(cause.as_ref())), remedy)
    }

    /// To the next line that is not blank. False at the end.
    fn next_line(&mut self) -> Result<bool> {
        loop {
            self.bytes.clear();
            let read = self.source.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut self.bytes);
            if read.map_err(|cause| unreadable(cause, self.number + 1))? == 0 {
                return Ok(false);
            }
            self.number += 1;
            if self.bytes.len() as u64 == LONGEST_LINE {
                let cause = format!("it is longer than the limit of {LONGEST_LINE} bytes");
                return Err(self.fault(cause, "write one entry on each line"));
            }
            if !matches!(self.bytes.trim_ascii(), [] | [0x1a]) {
                return Ok(true);
            }
        }
    }

    /// To the next line that is no comment either.
    fn advance(&mut self) -> Result<bool> {
        while self.next_line()? {
            if !self.bytes.trim_ascii_start().starts_with(b"%") {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn banner(&mut self) -> Result<(Object, Format, Field, Symmetry)> {
        self.next_line()?;
        let text = String::from_utf8_lossy(&self.bytes);
        let words: Vec<_> = text.trim_start_matches('\u{feff}').split_whitespace().collect();
        let example = "start the file as in `%%MatrixMarket matrix coordinate real general`";
        let is_mark =
            |word: &str| word.starts_with('%') && word.trim_start_matches('%').eq_ignore_ascii_case("MatrixMarket");
        let (object, format, field, symmetry) = match words[..] {
            [mark, object, format, field, symmetry] if is_mark(mark) => {
                (self.keyword(object)?, self.keyword(format)?, self.keyword(field)?, self.keyword(symmetry)?)
            }
            _ => return Err(self.fault("this is not a whole Matrix Market banner", example)),
        };
        if object == Object::Vector && symmetry != Symmetry::General {
            return Err(self.fault("a vector has no symmetry", "write `general`"));
        }
        if format == Format::Array && field == Field::Pattern {
            return Err(self.fault("an array has values, and cannot be a pattern", example));
        }
        Ok((object, format, field, symmetry))
    }

    fn keyword<K: Keyword>(&self, word: &str) -> Result<K> {
        K::from_word(word).map_err(|remedy| self.fault(format!("`{word:.30}` does not fit here in the banner"), remedy))
    }

    /// The shape, and the number of entries that follow.
    fn size(&mut self, object: Object, format: Format, symmetry: Symmetry) -> Result<((usize, usize), usize)> {
        let mut form = vec!["rows"];
        form.extend((object == Object::Matrix).then_some("columns"));
        form.extend((format == Format::Coordinate).then_some("entries"));
        let remedy = format!("after the banner and any comments, give whole numbers: {}", form.join(", "));
        if !self.advance()? {
            return Err(self.fault("the file ends before its size", remedy));
        }
        let text = String::from_utf8_lossy(&self.bytes);
        let numbers: Option<Vec<usize>> = text.split_whitespace().map(|word| word.parse().ok()).collect();
        let Some(numbers) = numbers.filter(|numbers| numbers.len() == form.len()) else {
            return Err(self.fault(format!("`{:.60}` is not a size", text.trim()), remedy));
        };
        let (rows, columns) = (numbers[0], if object == Object::Matrix { numbers[1] } else { 1 });
        if rows.max(columns) > LARGEST_SIDE {
            let cause = format!("the size is above the limit of {LARGEST_SIDE} rows or columns");
            return Err(self.fault(cause, "correct the size"));
        }
        if symmetry != Symmetry::General && rows != columns {
            let cause = format!("a {} matrix must be square", symmetry.word());
            return Err(self.fault(cause, "correct the size, or call the matrix general"));
        }
        let count = match (format, symmetry) {
            (Format::Coordinate, _) => numbers[form.len() - 1],
            (_, Symmetry::General) => rows * columns,
            (_, Symmetry::Skew) => rows * rows.saturating_sub(1) / 2,
            _ => rows * (rows + 1) / 2,
        };
        Ok(((rows, columns), count))
    }

    /// An index from 0 for each of `sides`, and the value.
    fn entry(&self, sides: &[usize], field: Field) -> Result<((usize, usize), Complex64)> {
        let text = String::from_utf8_lossy(&self.bytes);
        let parts = match field {
            Field::Pattern => 0,
            Field::Complex => 2,
            _ => 1,
        };
        let (mut words, mut indices, mut value) = (text.split_ascii_whitespace(), [0; 2], [1.0, 0.0]);
        let ill_formed = || {
            let form = [&["row", "column"][..sides.len()], &["value", "imaginary part"][..parts]].concat().join(", ");
            self.fault(format!("`{:.60}` is not an entry", text.trim()), format!("give on each line: {form}"))
        };
        for (index, &side) in indices.iter_mut().zip(sides) {
            let word = words.next().ok_or_else(ill_formed)?;
            let Some(found) = word.parse().ok().filter(|found: &usize| (1..=side).contains(found)) else {
                let cause = format!("`{word:.30}` is not an index from 1 to {side}");
                return Err(self.fault(cause, "indices count from 1, up to the size"));
            };
            *index = found - 1;
        }
        for part in &mut value[..parts] {
            let word = words.next().ok_or_else(ill_formed)?;
            *part = number(word)
                .ok_or_else(|| self.fault(format!("`{word:.30}` is not a finite number"), "write one like -1.5e3"))?;
        }
        match words.next() {
            Some(word) if !word.starts_with('%') => Err(ill_formed()),
            _ => Ok((indices.into(), Complex64::new(value[0], value[1]))),
        }
    }
}

/// `size` counts the rows, the columns and the entries.
pub fn write_matrix(
    out: &mut dyn Write,
    size: [usize; 3],
    mut entries: impl Iterator<Item = (usize, usize, f64)>,
) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
    writeln!(out, "{} {} {}", size[0], size[1], size[2])?;
    entries.try_for_each(|(row, column, value)| writeln!(out, "{} {} {value:e}", row + 1, column + 1))
}

/// The entries are real and imaginary parts.
pub fn write_vector(
    out: &mut dyn Write,
    is_complex: bool,
    mut entries: impl ExactSizeIterator<Item = [f64; 2]>,
) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix array {} general", if is_complex { "complex" } else { "real" })?;
    writeln!(out, "{} 1", entries.len())?;
    entries.try_for_each(|[re, im]| if is_complex { writeln!(out, "{re:e} {im:e}") } else { writeln!(out, "{re:e}") })
}
