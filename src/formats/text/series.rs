//! Two columns of a logger's file or a sheet, as points with rising arguments. What can be read in two ways is refused.

use super::cells::{Dialect, Line, decimal_mark, is_missing, looks_numeric, parse};
use super::columns::{Column, Places, Sheet, is_number, split};
use super::date::{self, DateOrder, Stamp};
use super::{Result, TextError, keywords, printable};

keywords!(Gaps { Error = "error", Skip = "skip" });

keywords!(Repeats { Error = "error", First = "first", Last = "last", Mean = "mean" });

/// What a case says of a file.
pub struct Request {
    pub dialect: Dialect,
    /// The argument, its time of day if that stands apart, and the value. Empty for the first two.
    pub columns: Vec<Column>,
    pub dates: Option<DateOrder>,
    pub gaps: Gaps,
    pub repeats: Repeats,
}

#[derive(Debug, PartialEq)]
pub struct Series {
    pub points: Vec<[f64; 2]>,
    /// If the arguments were dates, the first in seconds, on a scale that all files share.
    pub epoch: Option<f64>,
}

/// The cells of one line that count.
struct Row<'a> {
    line: usize,
    argument: &'a str,
    time: Option<&'a str>,
    value: &'a str,
}

fn is_gap(cell: &str) -> bool {
    is_missing(cell.trim_start_matches(['+', '-'])) || cell.chars().all(|c| "-–—?.".contains(c))
}

/// Loggers write these where they have no value.
const MARKERS: [f64; 7] = [-999.0, -999.9, -6999.0, -7999.0, -9999.0, -9999.9, -99999.0];

/// Such a number is taken at its word if another value goes more than half as far below zero.
const OUTLYING: f64 = 2.0;

fn rows<'a>(sheet: &Sheet<'a>, places: Places) -> Vec<Row<'a>> {
    // Files that were joined have their heads again.
    let is_head = |text: &str| sheet.head.iter().rev().take(8).any(|(_, head)| *head == text);
    let row = |&(line, text): &Line<'a>| {
        let cells = split(text, sheet.delimiter);
        let cell = |place: usize| cells.get(place).copied().unwrap_or("");
        Row { line, argument: cell(places.argument), time: places.time.map(cell), value: cell(places.value) }
    };
    let mut rows: Vec<_> = sheet.rows.iter().filter(|(_, text)| !is_head(text)).map(row).collect();
    // Totals and notes may follow the data.
    let is_note = |row: &&Row<'_>| {
        let is_words = !looks_numeric(row.argument) && !row.argument.starts_with(|c: char| c.is_ascii_digit());
        is_words && Stamp::parse(row.argument).is_none() && !(row.argument.is_empty() && is_number(row.value))
            || row.value.is_empty()
                && row.argument.matches(char::is_alphabetic).count() > 3
                && Stamp::parse(row.argument).is_none()
    };
    rows.truncate(rows.len() - rows.iter().rev().take_while(is_note).count());
    rows
}

pub fn read_series(text: &str, request: &Request) -> Result<Series> {
    let sheet = Sheet::new(text, request.dialect)?;
    let places = sheet.places(&request.columns)?;
    let rows = rows(&sheet, places);
    let Some(first) = rows.first() else {
        return Err(TextError::new(
            format!("column {} holds no numbers and no dates", places.argument + 1),
            "choose another in `columns`",
        ));
    };
    let unreadable = |line: usize, place: usize, cell: &str, wanted: &str| {
        let title = if line == first.line {
            format!("; if the line is a title or a header, set skip_rows = {line}")
        } else {
            String::new()
        };
        let found = if cell.is_empty() { "an empty cell".to_owned() } else { format!("`{:.40}`", printable(cell)) };
        TextError::new(
            format!("line {line}, column {}: {found} is not {wanted}", place + 1),
            format!("correct it, or remove the line{title}"),
        )
    };
    // Digits alone are a date only if all of them are.
    let are_dates = rows.iter().all(|row| Stamp::parse(row.argument).is_some())
        || 2 * rows.iter().filter(|row| is_number(row.argument)).count() < rows.len();
    let numbers =
        |_| rows.iter().flat_map(|row| [(row.line, row.value), (row.line, if are_dates { "" } else { row.argument })]);
    let decimal = request.dialect.decimal.map_or_else(|| decimal_mark(numbers, sheet.delimiter), Ok)?;
    let number = |line: usize, place: usize, cell: &str| {
        parse(cell, decimal)
            .ok_or_else(|| unreadable(line, place, cell, &format!("a plain number, with `{decimal}` for any decimals")))
    };

    let (arguments, epoch) = if are_dates {
        let stamp = |&Row { line, argument, time, .. }: &Row<'_>| {
            let read = |place: usize, cell: &str| {
                Stamp::parse(cell)
                    .ok_or_else(|| unreadable(line, place, cell, "a date or a time, such as 2024-02-28 22:00"))
            };
            let date = read(places.argument, argument)?;
            Ok((
                line,
                places.time.zip(time).map_or(Ok(date), |(place, time)| read(place, time).map(|time| date.at(time)))?,
            ))
        };
        date::seconds(&rows.iter().map(stamp).collect::<Result<Vec<_>>>()?, request.dates)?
    } else {
        (rows.iter().map(|row| number(row.line, places.argument, row.argument)).collect::<Result<_>>()?, None)
    };
    let mut points = Vec::with_capacity(rows.len());
    let values = rows.iter().filter_map(|row| parse(row.value, decimal));
    let least = values.filter(|value| !MARKERS.contains(value)).fold(0.0, f64::min);
    let is_marker =
        |cell: &str| parse(cell, decimal).is_some_and(|value| MARKERS.contains(&value) && value < OUTLYING * least);
    for (&Row { line, value, .. }, argument) in rows.iter().zip(arguments) {
        match request.gaps {
            _ if !is_gap(value) && !is_marker(value) => {
                points.push((line, [argument, number(line, places.value, value)?]))
            }
            Gaps::Skip => {}
            Gaps::Error => {
                let marked = if is_gap(value) { String::new() } else { format!(", but only the marker {value}") };
                let message = format!("line {line} has no value in column {}{marked}", places.value + 1);
                return Err(TextError::new(message, "fill it in, or set gaps = \"skip\" to leave such rows out"));
            }
        }
    }
    Ok(Series { epoch, ..Series::in_order(points, "line", request.repeats)? })
}

impl Series {
    /// Of points in rising or in falling order, each with the number of its `place`. With a rule for `repeats`, any order will do.
    pub fn in_order(mut points: Vec<(usize, [f64; 2])>, place: &str, repeats: Repeats) -> Result<Self> {
        let [(_, [first, _]), .., (_, [last, _])] = points[..] else {
            return Err(TextError::new(
                "a table needs two points or more",
                "add some, or give the one value as a constant",
            ));
        };
        let is_out_of_order = |pair: &&[(usize, [f64; 2])]| {
            pair[0].1[0] == pair[1].1[0] || (pair[0].1[0] < pair[1].1[0]) != (first < last)
        };
        if let Some(&[(before, _), (number, [argument, _])]) =
            points.windows(2).find(is_out_of_order).filter(|_| repeats == Repeats::Error)
        {
            let choice = "set repeats = \"first\", \"last\" or \"mean\"";
            return Err(
                match points
                    .iter()
                    .take_while(|(earlier, _)| *earlier != number)
                    .find(|(_, point)| point[0] == argument)
                {
                    Some((earlier, _)) => TextError::new(
                        format!("{place} {number} repeats the time or the argument of {place} {earlier}"),
                        format!(
                            "{choice}. For a jump, set between = \"step\"; where clocks went back, give the times their zones"
                        ),
                    ),
                    None => TextError::new(
                        format!("{place} {number} is out of order after {place} {before}"),
                        format!("correct it, or {choice}, which also sorts the rows"),
                    ),
                },
            );
        }
        points.sort_by(|(_, a), (_, b)| a[0].total_cmp(&b[0]));
        let one = |alike: &[(usize, [f64; 2])]| match repeats {
            Repeats::Mean => [alike[0].1[0], alike.iter().map(|(_, point)| point[1] / alike.len() as f64).sum()],
            Repeats::Last => alike[alike.len() - 1].1,
            _ => alike[0].1,
        };
        let points: Vec<_> = points.chunk_by(|(_, a), (_, b)| a[0] == b[0]).map(one).collect();
        match points.len() {
            1 => Self::in_order(Vec::new(), place, repeats),
            _ => Ok(Self { points, epoch: None }),
        }
    }
}
