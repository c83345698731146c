//! Signs that a grid of good numbers is not what its owner meant. They can be chance, so they are only warnings.

use super::TextError;
use super::cells::Line;

/// Coordinates that are written with seven digits have steps that agree to this share.
const EVEN: f64 = 1e-6;

pub fn of_rows(values: &[f64], columns: usize, rows: &[Line<'_>]) -> Option<TextError> {
    let (&(first, text), (head, rest)) = (rows.first()?, values.split_at(columns));
    let counts = (head[0] == 0.0 || head[0] == 1.0 && head.len() > 2) && step(head) == Some(1.0) || head == [0.0];
    let sizes = head.len() <= 2
        && head.contains(&(rows.len() as f64 - 1.0))
        && head.iter().product::<f64>() == rest.len() as f64;
    if (counts || sizes) && !text.contains('.') && rest.iter().any(|value| value.fract() != 0.0) {
        let purpose = if counts { "number the columns" } else { "give the size" };
        let remedy = format!("set skip_rows = {first} if so, or skip_rows = {} if it is data", first - 1);
        return Some(TextError::new(format!("line {first} is read as data, but seems to {purpose}"), remedy));
    }
    let gap = rows.windows(2).find(|pair| pair[1].0 > pair[0].0 + 1).filter(|_| columns == 1)?[0].0 + 1;
    let remedy =
        format!("fill it in if a value is missing there; otherwise remove it, or set skip_rows = {}", first - 1);
    Some(TextError::new(format!("line {gap} has no value, and is skipped"), remedy))
}

pub fn of_columns(values: &[f64], columns: usize) -> Option<TextError> {
    let column = |k: usize| values.iter().skip(k).step_by(columns).copied().collect::<Vec<_>>();
    let distinct = |k: usize| column(k).into_iter().map(f64::to_bits).collect::<std::collections::BTreeSet<_>>().len();
    let (first, last) = (column(0), column(columns - 1));
    let counts = first.len() > 2 && step(&first).is_some_and(|step| step != 0.0) && step(&last).is_none();
    let lists = columns == 3 && distinct(0).min(distinct(1)) > 1 && distinct(0) * distinct(1) == first.len();
    let message = "the first column is read as data, but seems to be a coordinate or an index";
    (counts || lists).then(|| TextError::new(message, "if so, save the values alone, as a grid with x along a row"))
}

/// The difference from each value to the next, if it is always the same.
fn step(values: &[f64]) -> Option<f64> {
    let first = values.get(1)? - values[0];
    values.windows(2).all(|pair| (pair[1] - pair[0] - first).abs() <= EVEN * first.abs()).then_some(first)
}
