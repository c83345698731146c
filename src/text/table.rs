//! A grid of numbers in CSV or its relatives. What can be read in two ways is refused, never guessed.

use super::{TextError, number};

type Result<T> = std::result::Result<T, TextError>;

/// What a user has said about a file. The rest is worked out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dialect {
    pub decimal: Option<char>,
    /// Lines before the data.
    pub skip_rows: Option<usize>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Grid {
    pub columns: usize,
    /// Row by row.
    pub values: Vec<f64>,
    /// What was read in the likelier of two ways.
    pub doubt: Option<TextError>,
}

/// A line that is not blank, with its number.
type Line<'a> = (usize, &'a str);

pub fn read_grid(text: &str, dialect: Dialect) -> Result<Grid> {
    let is_remark = |line: &str| line.trim_start().starts_with(['#', '%']) && !is_missing(first_word(line));
    let lines = (1..).zip(text.lines()).skip(dialect.skip_rows.unwrap_or(0));
    let lines: Vec<Line<'_>> = lines.filter(|(_, line)| words(line).next().is_some() && !is_remark(line)).collect();

    // The dialect shows best in the last row that starts with two numbers.
    let starting = |count| {
        lines.iter().rev().find(|(_, line)| words(line).take(count).filter(|word| looks_numeric(word)).count() == count)
    };
    let sample = starting(2).or_else(|| starting(1));
    let Some(&(_, sample)) = sample else {
        return Err(TextError::new("there is no row of numbers", "give one number for each cell, with no labels"));
    };
    let delimiter = delimiter(sample, dialect.decimal);
    let width = filled(&cells(sample, delimiter)).count();
    let is_title = |(_, line): &&Line<'_>| dialect.skip_rows.is_none() && is_title(&cells(line, delimiter), width);
    let (titles, rows) = lines.split_at(lines.iter().take_while(is_title).count());
    if let Some(&header) = titles.last() {
        check_header(header, delimiter, width)?;
    }
    let mut grid = read_rows(rows, delimiter, dialect.decimal.map_or_else(|| decimal_mark(rows, delimiter), Ok)?)?;
    if dialect.skip_rows.is_none() {
        grid.doubt = doubt(&grid, rows);
    }
    Ok(grid)
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",;|\"".contains(c)).filter(|word| !word.is_empty())
}

fn first_word(line: &str) -> &str {
    words(line).next().unwrap_or("")
}

fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 12] =
        ["nan", "inf", "infinity", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"];
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(cell)) || !cell.is_empty() && cell.bytes().all(|c| c == b'*')
}

/// Whether a cell was meant for a number, be it mistyped or missing.
fn looks_numeric(cell: &str) -> bool {
    let digits = cell.trim_start_matches(['+', '-', '−']);
    let starts = digits.trim_start_matches(['.', ',']).starts_with(|c: char| c.is_ascii_digit());
    is_missing(digits) || starts && cell.chars().filter(|c| c.is_alphabetic()).count() <= 2
}

fn parse(cell: &str, decimal: char) -> Option<f64> {
    match decimal {
        ',' if cell.contains('.') => None,
        ',' => number(&cell.replace(',', ".")),
        _ => number(cell),
    }
}

/// `None` for runs of white space.
fn delimiter(row: &str, decimal: Option<char>) -> Option<char> {
    let splits = |delimiter| cells(row, Some(delimiter)).len() > 1;
    let words = cells(row, None);
    let spaced = words.len() > 1 && words.iter().all(|word| !word.ends_with(',') && parse(word, ',').is_some());
    let tabbed = || cells(row.trim(), Some('\t')).iter().all(|cell| !cell.contains(' ') && !cell.ends_with(','));
    match [';', '|'].into_iter().find(|&delimiter| splits(delimiter)) {
        None if row.trim().contains('\t') && tabbed() => Some('\t'),
        None if splits(',') && !spaced && decimal != Some(',') => Some(','),
        found => found,
    }
}

fn cells(line: &str, delimiter: Option<char>) -> Vec<&str> {
    let mut quoted = false;
    let cells = line.split(|c: char| {
        quoted ^= c == '"';
        !quoted && delimiter.map_or(c == ' ' || c == '\t', |delimiter| c == delimiter)
    });
    let cells = cells.map(str::trim).filter(|cell| delimiter.is_some() || !cell.is_empty());
    cells.map(|cell| cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell).trim()).collect()
}

fn filled<'a>(cells: &[&'a str]) -> impl Iterator<Item = &'a str> + Clone {
    cells.iter().copied().filter(|cell| !cell.is_empty())
}

/// Whether a line above the data is text. One that is much like a row counts as a row, so that a typing error in
/// the first is reported and not skipped.
fn is_title(cells: &[&str], width: usize) -> bool {
    let cells = filled(cells);
    let count = cells.clone().count();
    if count != width {
        return 2 * cells.filter(|cell| parse(cell, '.').or(parse(cell, ',')).is_some()).count() <= count;
    }
    !cells.clone().next().is_some_and(looks_numeric) && 2 * cells.filter(|cell| looks_numeric(cell)).count() < count
}

/// Refuses a table whose header shows that some columns are not data.
fn check_header((line, text): Line<'_>, delimiter: Option<char>, width: usize) -> Result<()> {
    let names: Vec<_> = cells(text, delimiter).into_iter().map(|name| first_word(name).to_lowercase()).collect();
    let named = names.iter().filter(|name| !name.is_empty()).count();
    let indexed = match names.first().map(String::as_str) {
        Some("") => named + 1 == width && names.len() == width,
        Some("x" | "y" | "index" | "id" | "row") => named == width,
        _ => false,
    };
    if indexed && width > 1 {
        let message = format!("by the header on line {line}, the first column is a coordinate or an index");
        return Err(TextError::new(
            message,
            format!("save the values alone; if these are all values, set skip_rows = {line}"),
        ));
    }
    Ok(())
}

/// As `1,234` may be a thousand and more.
fn may_be_grouped(cell: &str, mark: char) -> bool {
    cell.trim_start_matches(['+', '-', '−']).split_once(mark).is_some_and(|(head, tail)| {
        let digits = head.bytes().chain(tail.bytes()).all(|c| c.is_ascii_digit());
        digits && (1..=3).contains(&head.len()) && !head.starts_with('0') && tail.len() == 3
    })
}

fn decimal_mark(rows: &[Line<'_>], delimiter: Option<char>) -> Result<char> {
    let marked = |mark: char| {
        let rows =
            rows.iter().filter(move |(_, text)| text.contains(mark) && (delimiter != Some(mark) || text.contains('"')));
        let cells =
            rows.flat_map(move |&(line, text)| cells(text, delimiter).into_iter().map(move |cell| (line, cell)));
        cells.filter(move |(_, cell)| cell.contains(mark) && looks_numeric(cell))
    };
    let mark = if marked(',').next().is_some() { ',' } else { '.' };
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

fn read_rows(rows: &[Line<'_>], delimiter: Option<char>, decimal: char) -> Result<Grid> {
    // Columns that are empty from top to bottom at either edge are a spreadsheet's margins.
    let margins = rows.iter().map(|(_, text)| cells(text, delimiter).iter().take_while(|cell| cell.is_empty()).count());
    let (margin, mut grid) = (margins.min().unwrap_or(0), Grid::default());
    for (index, &(line, text)) in rows.iter().enumerate() {
        let cells = cells(text, delimiter);
        let length = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let end = cells.len().min(margin + grid.columns).max(length);
        for (column, cell) in cells.iter().enumerate().take(end).skip(margin) {
            let Some(value) = parse(cell, decimal) else {
                let place = format!("line {line}, value {}", column + 1);
                return Err(unreadable(&place, cell, decimal, (index == 0).then_some(line)));
            };
            grid.values.push(value);
        }
        let count = end.saturating_sub(margin);
        if index > 0 && count != grid.columns {
            let message = format!("line {line} has {count} values, and line {} has {}", rows[0].0, grid.columns);
            let remedy = "give every row the same length; set skip_rows for a line of numbers above the data, and \
                decimal = \",\" for one column with decimal commas";
            return Err(TextError::new(message, remedy));
        }
        grid.columns = count;
    }
    Ok(grid)
}

fn unreadable(place: &str, cell: &str, decimal: char, first_line: Option<usize>) -> TextError {
    if cell.is_empty() {
        return TextError::new(format!("{place}: the cell is empty"), "give a number for every cell");
    }
    let message = format!("{place}: `{:.30}` is not a finite number", super::printable(cell));
    let remedy = match first_line {
        _ if cell.contains(['.', ',']) && cell.contains(if decimal == ',' { '.' } else { ',' }) => {
            format!("write every number with `{decimal}` for its decimals, and no thousands separator")
        }
        Some(line) => format!("correct it; if the line is a title or a header, set skip_rows = {line}"),
        None => "give a plain number for every cell, with no units, and nothing below the data".to_owned(),
    };
    TextError::new(message, remedy)
}

fn doubt(grid: &Grid, rows: &[Line<'_>]) -> Option<TextError> {
    let (&(first, text), (head, rest)) = (rows.first()?, grid.values.split_at(grid.columns));
    let counts = head.len() > 2 && head[0] <= 1.0 && head.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
    if counts && !text.contains('.') && rest.iter().any(|value| value.fract() != 0.0) {
        let remedy = format!("set skip_rows = {first} if it is a header, or skip_rows = {} if it is data", first - 1);
        return Some(TextError::new(format!("line {first} is read as data, but seems to number the columns"), remedy));
    }
    let gap = rows.windows(2).find(|pair| pair[1].0 > pair[0].0 + 1).filter(|_| grid.columns == 1)?[0].0 + 1;
    let remedy =
        format!("fill it in if a value is missing there; otherwise remove it, or set skip_rows = {}", first - 1);
    Some(TextError::new(format!("line {gap} has no value, and is skipped"), remedy))
}
