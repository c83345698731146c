//! The cells of CSV and its relatives, and the numbers in them.

use super::{Result, TextError, number};

/// What a user has said about a file. The rest is worked out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dialect {
    pub decimal: Option<char>,
    /// Lines before the data.
    pub skip_rows: Option<usize>,
}

/// A line that is not blank or a cell of one, with the number of that line.
pub type Line<'a> = (usize, &'a str);

pub fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",;|\"".contains(c)).filter(|word| !word.is_empty())
}

pub fn first_word(line: &str) -> &str {
    words(line).next().unwrap_or("")
}

pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 12] =
        ["nan", "inf", "infinity", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"];
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(cell))
        || cell.len() > 2 && cell.bytes().all(|c| b"*#".contains(&c))
}

/// Whether a cell was meant for a number, be it mistyped or missing.
pub fn looks_numeric(cell: &str) -> bool {
    let starts =
        cell.chars().find(|c| c.is_alphanumeric()).map_or(cell.chars().count() == 1, |first| first.is_ascii_digit());
    is_missing(cell.trim_start_matches(['+', '-', '−'])) || starts && letters(cell) <= 3
}

pub fn letters(cell: &str) -> usize {
    cell.chars().filter(|c| c.is_alphabetic()).count()
}

/// A number with this `decimal` mark. The other mark may group thousands before it, and a space or an apostrophe anywhere.
pub fn parse(cell: &str, decimal: char) -> Option<f64> {
    let plain = |cell: &str| match decimal {
        ',' if cell.contains('.') => None,
        ',' => number(&cell.replace(',', ".")),
        _ => number(cell),
    };
    plain(cell).or_else(|| plain(&ungrouped(cell, decimal)?))
}

fn ungrouped(cell: &str, decimal: char) -> Option<String> {
    let (whole, fraction) = cell.split_at(cell.find(decimal).unwrap_or(cell.len()));
    let is_mark = |c: char| " \u{a0}\u{202f}\u{2009}'’".contains(c) || ".,".contains(c) && !fraction.is_empty();
    let (first, rest) = whole.split_once(is_mark)?;
    let digits = first.trim_start_matches(['+', '-', '−']);
    let is_group = |group: &str| group.len() == 3 && group.bytes().all(|c| c.is_ascii_digit());
    ((1..=3).contains(&digits.len()) && !digits.starts_with('0') && rest.split(is_mark).all(is_group))
        .then(|| whole.replace(is_mark, "") + fraction)
}

pub fn cells(line: &str, delimiter: Option<char>) -> Vec<&str> {
    let mut quoted = false;
    let cells = line.split(|c: char| {
        quoted ^= c == '"';
        !quoted && delimiter.map_or(c == ' ' || c == '\t', |delimiter| c == delimiter)
    });
    let cells = cells.map(str::trim).filter(|cell| delimiter.is_some() || !cell.is_empty());
    cells.map(|cell| cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell).trim()).collect()
}

pub fn filled<'a>(cells: &[&'a str]) -> impl Iterator<Item = &'a str> + Clone {
    cells.iter().copied().filter(|cell| !cell.is_empty())
}

pub fn is_remark(line: &str) -> bool {
    line.trim_start().starts_with(['#', '%']) && !is_missing(first_word(line))
}

/// As `1,234` may be a thousand and more.
fn may_be_grouped(cell: &str, mark: char) -> bool {
    cell.trim_start_matches(['+', '-', '−']).split_once(mark).is_some_and(|(head, tail)| {
        let digits = head.bytes().chain(tail.bytes()).all(|c| c.is_ascii_digit());
        digits && (1..=3).contains(&head.len()) && !head.starts_with('0') && tail.len() == 3
    })
}

/// `holding` gives at least the cells that hold a mark.
pub fn decimal_mark<'a, Cells: Iterator<Item = Line<'a>>>(
    holding: impl Fn(char) -> Cells,
    delimiter: Option<char>,
) -> Result<char> {
    let marked = |mark: char| holding(mark).filter(move |(_, cell)| cell.contains(mark) && looks_numeric(cell));
    let mark = match marked(',').find(|(_, cell)| cell.contains('.')) {
        Some((_, both)) if both.rfind('.') > both.rfind(',') => '.',
        _ if marked(',').next().is_some() => ',',
        _ => '.',
    };
    // Semicolons come from the places that write a decimal comma, and group thousands with a point.
    let unusual = (mark == ',') != (delimiter == Some(';'));
    match marked(mark).next() {
        Some((line, cell)) if unusual && marked(mark).all(|(_, cell)| may_be_grouped(cell, mark)) => {
            Err(TextError::new(
                format!("line {line}: the `{mark}` of `{cell}` may mark decimals or thousands"),
                format!("set decimal = \"{mark}\", or save the numbers with no thousands separator"),
            ))
        }
        _ => Ok(mark),
    }
}
