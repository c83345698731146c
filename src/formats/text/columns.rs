//! The rows of a logger's file or a sheet, and the columns that a case asks for.

use std::borrow::Cow;

use super::cells::{Dialect, Line, cells, is_missing, is_remark, looks_numeric, parse, words};
use super::date::Stamp;
use super::{Result, TextError, printable, suggest};

/// So many rows from the end of a file show its dialect.
const SAMPLED: usize = 101;

/// A quoted cell may hold so many ends of lines. Beyond that its quote is taken for a slip.
const MOST_BREAKS: usize = 20;

/// Headers of a column that only counts the rows.
const COUNTERS: [&str; 10] = ["#", "index", "id", "no", "no.", "nr", "nr.", "row", "record", "unnamed: 0"];

#[derive(Clone, Debug)]
pub enum Column {
    /// From 1.
    Number(usize),
    Header(String),
}

/// A file, divided into what stands above the data and the rest.
pub struct Sheet<'a> {
    pub delimiter: Option<char>,
    pub head: Vec<Line<'a>>,
    pub rows: Vec<Line<'a>>,
    /// The cells of a typical row.
    sample: Vec<&'a str>,
}

/// Where a row has its argument, the time of day if that stands apart, and its value.
#[derive(Clone, Copy)]
pub struct Places {
    pub argument: usize,
    pub time: Option<usize>,
    pub value: usize,
}

pub fn is_number(cell: &str) -> bool {
    parse(cell, '.').or_else(|| parse(cell, ',')).is_some()
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || Stamp::parse(cell).is_some()
}

/// Whether one cell holds a date alone, and the next a time alone.
fn are_one_stamp(cells: &[&str]) -> bool {
    let parts = |k: usize| Some(Stamp::parse(cells.get(k)?)?.parts());
    parts(0) == Some([true, false]) && parts(1) == Some([false, true])
}

/// The lines that are not blank. One that ends within quotes goes on in the next.
fn records(text: &str, skipped: usize) -> Vec<Line<'_>> {
    let (mut lines, mut records) = ((1..).zip(text.split_inclusive('\n')).skip(skipped), Vec::new());
    while let Some((number, line)) = lines.next() {
        let (start, mut length) = (line.as_ptr().addr() - text.as_ptr().addr(), line.len());
        let is_odd = |line: &str| line.matches('"').count() % 2 == 1;
        let opens = |at: usize| line[..at].chars().next_back().is_none_or(|before| ",;\t| ".contains(before));
        if is_odd(line)
            && line.match_indices('"').any(|(at, _)| opens(at) && is_odd(&line[..=at]))
            && let Some(last) = lines.clone().take(MOST_BREAKS).position(|(_, line)| is_odd(line))
        {
            length += lines.by_ref().take(last + 1).map(|(_, line)| line.len()).sum::<usize>();
        }
        records.extend(words(line).next().map(|_| (number, text[start..start + length].trim_end_matches('\n'))));
    }
    records
}

/// As [`cells`], but between spaces a date and its time are one.
pub fn split(line: &str, delimiter: Option<char>) -> Vec<&str> {
    let mut cells = cells(line, delimiter);
    let at = |cell: &str| cell.as_ptr().addr() - line.as_ptr().addr();
    if let Some(first) = (0..cells.len()).take_while(|_| delimiter.is_none()).find(|&k| are_one_stamp(&cells[k..])) {
        let joined = |last: usize| &line[at(cells[first])..at(cells[last]) + cells[last].len()];
        let is_part =
            |&last: &usize| !is_number(cells[last]) || cells[last].len() == 5 && !cells[last].contains(['.', ',']);
        let lasts =
            (first + 1..cells.len()).take_while(is_part).take_while(|&last| Stamp::parse(joined(last)).is_some());
        if let Some((last, stamp)) = lasts.last().map(|last| (last, joined(last))) {
            cells.splice(first..=last, [stamp]);
        }
    }
    cells
}

/// Without its case, and with no space.
fn bare(name: &str) -> String {
    name.to_lowercase().replace(char::is_whitespace, "")
}

impl<'a> Sheet<'a> {
    pub fn new(text: &'a str, dialect: Dialect) -> Result<Self> {
        let mut head = records(text, dialect.skip_rows.unwrap_or(0));
        let sampled: Vec<_> =
            head.iter().rev().map(|(_, line)| *line).filter(|line| !is_remark(line)).take(SAMPLED).collect();
        let values = |line: &str, delimiter: Option<char>| {
            let cells = split(line, delimiter);
            let is_comma = cells.iter().any(|cell| cell.ends_with(','))
                || line.contains(',') && !cells.first().is_some_and(|cell| is_value(cell));
            if delimiter.is_none() && is_comma { 0 } else { cells.iter().filter(|cell| is_value(cell)).count() }
        };
        let score = |&delimiter: &Option<char>| sampled.iter().filter(|line| values(line, delimiter) > 1).count();
        // Of those that divide as many rows, the last wins: the least likely to be something else.
        let delimiter = [Some(','), None, Some('|'), Some('\t'), Some(';')].into_iter().max_by_key(score).flatten();
        let Some(sample) =
            sampled.iter().max_by_key(|line| values(line, delimiter)).filter(|line| values(line, delimiter) > 1)
        else {
            return Err(TextError::new(
                "there is no row with two numbers, or with a date and a number",
                "give one row for each point, with its argument and its value in columns of their own",
            ));
        };
        // Of the fullest rows the latest, since a header may be made of numbers.
        let sample = sampled.iter().find(|line| values(line, delimiter) == values(sample, delimiter)).unwrap_or(sample);
        let sample = split(sample, delimiter);
        let is_like = |(cell, typical): &(&&str, &&str)| {
            is_value(typical) && is_value(cell) && is_number(cell) == is_number(typical)
        };
        let first = sample.iter().position(|cell| is_value(cell)).unwrap_or(0);
        let is_row = |(_, line): &Line<'_>| {
            let cells = split(line, delimiter);
            !is_remark(line) && cells.iter().zip(&sample).filter(is_like).count() > 1
        };
        // A slip or a gap in the first rows must not make titles of them.
        let is_spoilt = |(_, line): &&Line<'_>| {
            let cells = split(line, delimiter);
            let argument = cells.get(first).copied().unwrap_or("");
            let has_value = cells.iter().skip(first + 1).any(|cell| is_number(cell));
            let is_meant = is_value(argument)
                || (looks_numeric(argument) || argument.starts_with(|c: char| c.is_ascii_digit())) && has_value;
            !is_remark(line) && cells.len() > first + 1 && is_meant
        };
        let start = head.iter().position(is_row).unwrap_or(0);
        let mut rows = head.split_off(start - head[..start].iter().rev().take_while(is_spoilt).count());
        rows.retain(|(_, line)| !is_remark(line));
        Ok(Self { delimiter, head, rows, sample })
    }

    /// The lines above the data as names of the columns, the nearest first.
    fn headers(&self) -> impl Iterator<Item = Vec<Cow<'a, str>>> {
        let width = self.sample.len();
        self.head.iter().rev().take(SAMPLED).map(move |(_, line)| {
            let uncommented =
                line.trim_start().strip_prefix(['#', '%']).filter(|rest| !rest.starts_with([',', ';', '\t']));
            let line = uncommented.unwrap_or(line);
            let mut names: Vec<Cow<'_, str>> = cells(line, self.delimiter).into_iter().map(Cow::from).collect();
            if self.delimiter.is_none() && names.len() > width {
                // A name may hold a space, and a date and its time may have a name each.
                let apart =
                    line.split("  ").flat_map(|part| part.split('\t')).map(|name| name.trim().trim_matches('"'));
                let apart: Vec<_> = apart.filter(|name| !name.is_empty()).map(Cow::from).collect();
                let units = names.chunk_by(|_, next| next.starts_with(['[', '('])).map(|parts| parts.join(" ").into());
                names = if apart.len() >= width { apart } else { units.collect() };
                if let Some(stamp) =
                    self.sample.iter().position(|cell| cell.contains(' ')).filter(|_| names.len() == width + 1)
                {
                    let time = names.remove(stamp + 1);
                    names[stamp] = format!("{}\0{time}", names[stamp]).into();
                }
            }
            // R gives its column of row names no header.
            if names.len() + 1 == width && self.rows[0].1.starts_with('"') && line.starts_with('"') {
                names.insert(0, "".into());
            }
            names
        })
    }

    fn find(&self, column: &Column) -> Result<usize> {
        let wanted = match column {
            Column::Number(number) if *number <= self.sample.len() => return Ok(number - 1),
            Column::Number(number) => {
                let message = format!("there is no column {number}");
                return Err(TextError::new(message, format!("in `columns`, count from 1 to {}", self.sample.len())));
            }
            Column::Header(wanted) => wanted,
        };
        let headers: Vec<_> = self.headers().filter(|names| names.len() > 1).collect();
        let without_unit = |name: &str| bare(name.split(['[', '(', ',']).next().unwrap_or(name));
        let matches: [&dyn Fn(&str) -> bool; 3] =
            [&|name| name.replace("\"\"", "\"") == *wanted, &|name| bare(name) == bare(wanted), &|name| {
                without_unit(name) == bare(wanted)
            }];
        for (is_meant, names) in matches.iter().flat_map(|test| headers.iter().map(move |names| (test, names))) {
            let is_meant = |k: &usize| names[*k].split('\0').any(is_meant) || is_meant(&names[*k].replace('\0', " "));
            match (0..names.len()).filter(is_meant).collect::<Vec<_>>()[..] {
                [] => {}
                [only] if self.delimiter.is_some() || names.len() == self.sample.len() => return Ok(only),
                _ => {
                    let message = format!("the header does not tell which column is `{:.60}`", printable(wanted));
                    return Err(TextError::new(message, "in `columns`, give its number, counted from 1"));
                }
            }
        }
        let is_full = |names: &&Vec<Cow<'_, str>>| names.len() >= self.sample.len();
        let known = headers.iter().filter(is_full).flatten().filter(|name| !name.is_empty());
        let known: Vec<_> = known.take(SAMPLED).map(|name| format!("{:.60}", printable(name))).collect();
        let remedy = match known.is_empty() {
            true => "the file has no header, so give `columns` as numbers, counted from 1".to_owned(),
            false => suggest(wanted, &known.iter().map(String::as_str).collect::<Vec<_>>()),
        };
        Err(TextError::new(format!("there is no column `{:.60}`", printable(wanted)), remedy))
    }

    /// Whether any line above the data gives a column one of these `names`.
    fn is_headed(&self, column: usize, names: &[&str]) -> bool {
        let mut full = self.headers().filter(|own| own.len() >= self.sample.len());
        full.any(|own| names.contains(&own[column].to_lowercase().as_str()))
    }

    /// Whether a column does no more than number the rows.
    fn counts(&self, column: usize, is_first: bool) -> bool {
        let number = |row: usize| split(self.rows.get(row)?.1, self.delimiter).get(column)?.parse::<i64>().ok();
        let precedes_dates = self.sample.get(column + 1).is_some_and(|cell| is_value(cell) && !is_number(cell));
        let nearest = self.headers().find(|names| names.len() >= self.sample.len());
        let is_nameless = nearest.is_some_and(|names| names[column].is_empty());
        number(0).zip(number(1)).is_some_and(|(first, second)| first.abs_diff(second) == 1)
            && (is_first && (precedes_dates || is_nameless) || self.is_headed(column, &COUNTERS))
    }

    /// By default, the first two columns that hold data. A date and a time side by side count as one.
    pub fn places(&self, columns: &[Column]) -> Result<Places> {
        let found = columns.iter().map(|column| self.find(column)).collect::<Result<Vec<_>>>()?;
        let with_time = |argument: usize| match argument {
            first if are_one_stamp(self.sample.get(first..).unwrap_or_default()) => (first, Some(first + 1)),
            second @ 1.. if are_one_stamp(self.sample.get(second - 1..).unwrap_or_default()) => {
                (second - 1, Some(second))
            }
            _ => (argument, None),
        };
        let ((argument, time), value) = match found[..] {
            [date, time, value] => ((date, Some(time).filter(|&time| time != date)), value),
            [argument, value] => (with_time(argument), value),
            _ => {
                let holds_data = |&k: &usize| {
                    let cell = |(_, line): &Line<'a>| split(line, self.delimiter).get(k).copied();
                    is_value(self.sample[k])
                        || self
                            .rows
                            .iter()
                            .take(SAMPLED)
                            .filter_map(cell)
                            .any(|cell| is_number(cell) || is_missing(cell))
                };
                let mut data: Vec<_> = (0..self.sample.len()).filter(holds_data).collect();
                if data.len() > 2 && self.counts(data[0], true) {
                    data.remove(0);
                }
                let (argument, time) = with_time(data[0]);
                let later = data.into_iter().filter(|&k| k > time.unwrap_or(argument));
                let value = later.clone().find(|&k| !self.counts(k, false)).or(later.min()).unwrap_or(argument);
                if time.is_none() && !is_number(self.sample[argument]) && self.is_headed(value, &["time", "hour"]) {
                    let message =
                        format!("column {} seems to be the time of day, but is not written as one", value + 1);
                    return Err(TextError::new(
                        message,
                        "write it as in 23:00, or name it in `columns` if it is the value",
                    ));
                }
                ((argument, time), value)
            }
        };
        if value == argument || Some(value) == time {
            let message =
                format!("column {} cannot be the value, since it is the argument or its time of day", value + 1);
            return Err(TextError::new(message, "in `columns`, name the argument and then the value"));
        }
        Ok(Places { argument, time, value })
    }
}
