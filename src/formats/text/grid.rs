//! A grid of numbers in CSV or its relatives. What can be read in two ways is refused, never guessed.

use super::cells::{
    Dialect, Line, cells, decimal_mark, filled, first_word, is_missing, is_remark, letters, looks_numeric, parse, words,
};
use super::{Result, TextError, plausibility};

#[derive(Debug, Default, PartialEq)]
pub struct Grid {
    pub columns: usize,
    /// Row by row.
    pub values: Vec<f64>,
    /// What was read in the likelier of two ways.
    pub warning: Option<TextError>,
}

pub fn read_grid(text: &str, dialect: Dialect) -> Result<Grid> {
    // Two quotes are how pandas writes a missing value in a single column.
    let is_blank = |line: &str| words(line).next().is_none() && line.trim() != "\"\"";
    let lines = (1..).zip(text.lines()).skip(dialect.skip_rows.unwrap_or(0));
    let lines: Vec<Line<'_>> = lines.filter(|(_, line)| !is_blank(line) && !is_remark(line)).collect();

    // The dialect shows best in the last row that starts with two numbers.
    let starting = |count| {
        lines.iter().rev().find(|(_, line)| words(line).take(count).filter(|word| looks_numeric(word)).count() == count)
    };
    let sample = starting(2).or_else(|| starting(1));
    let no_numbers = || TextError::new("there is no row of numbers", "give one number for each cell, with no labels");
    let &(_, sample) = sample.ok_or_else(no_numbers)?;
    let delimiter = delimiter(sample, dialect.decimal);
    let width = filled(&cells(sample, delimiter)).count();
    let is_title = |(_, line): &&Line<'_>| dialect.skip_rows.is_none() && is_title(&cells(line, delimiter), width);
    let (titles, rows) = lines.split_at(lines.iter().take_while(is_title).count());
    check_head(titles, rows, delimiter, width)?;
    let holding = |mark: char| {
        let rows =
            rows.iter().filter(move |(_, text)| text.contains(mark) && (delimiter != Some(mark) || text.contains('"')));
        rows.flat_map(move |&(line, text)| cells(text, delimiter).into_iter().map(move |cell| (line, cell)))
    };
    let mut grid = read_rows(rows, delimiter, dialect.decimal.map_or_else(|| decimal_mark(holding, delimiter), Ok)?)?;
    if grid.values.is_empty() {
        return Err(no_numbers());
    }
    grid.warning = plausibility::of_rows(&grid.values, grid.columns, rows)
        .filter(|_| dialect.skip_rows.is_none())
        .or_else(|| plausibility::of_columns(&grid.values, grid.columns));
    Ok(grid)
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

/// Whether a line above the data is text. One that is much like a row counts as a row, so that a typing error in
/// the first is reported and not skipped.
fn is_title(cells: &[&str], width: usize) -> bool {
    let cells = filled(cells);
    let count = cells.clone().count();
    if count != width {
        let is_number = |cell: &&str| parse(cell, '.').or(parse(cell, ',')).is_some();
        let has_unit =
            cells.clone().next().filter(is_number).is_some() && cells.clone().map(letters).sum::<usize>() <= 3;
        return count > 0 && !has_unit && 2 * cells.filter(is_number).count() <= count;
    }
    !cells.clone().next().is_some_and(looks_numeric) && 2 * cells.filter(|cell| looks_numeric(cell)).count() < count
}

/// Refuses a table whose first lines show that its numbers are not just the values.
fn check_head(titles: &[Line<'_>], rows: &[Line<'_>], delimiter: Option<char>, width: usize) -> Result<()> {
    let is_factor = |text: &str| text.trim_end().ends_with(" *") && looks_numeric(first_word(text));
    if let Some((line, _)) = titles.iter().chain(rows.first()).find(|(_, text)| is_factor(text)) {
        let remedy = "save the values themselves, as MATLAB's writematrix does";
        return Err(TextError::new(format!("line {line} is a factor on all the values"), remedy));
    }
    let unnamed = rows.first().filter(|(_, text)| width > 2 && cells(text, delimiter).starts_with(&["", "0", "1"]));
    let is_quoted_first = rows.first().is_some_and(|(_, row)| row.starts_with('"') && !row.trim_end().ends_with('"'));
    let indexed = titles.last().filter(|(_, text)| {
        let names: Vec<_> = cells(text, delimiter).into_iter().map(|name| first_word(name).to_lowercase()).collect();
        let named = names.iter().filter(|name| !name.is_empty()).count();
        match names.first().map_or("", String::as_str) {
            "" => named + 1 == width && names.len() == width,
            "x" | "y" | "z" | "depth" | "index" | "id" | "row" | "unnamed:" | "points:0" => named == width,
            // R gives its column of row names no header.
            _ => named + 1 == width && is_quoted_first,
        }
    });
    let Some((line, _)) = indexed.filter(|_| width > 1).or(unnamed) else { return Ok(()) };
    let remedy = "save the values alone, as pandas does with index=False, header=False";
    Err(TextError::new(
        format!("by the header on line {line}, the first column is a coordinate or an index"),
        format!("{remedy}; if these are all values, set skip_rows = {line}"),
    ))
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
                return Err(unreadable(&place, cell, decimal, (index == 0 && !is_missing(cell)).then_some(line)));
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
