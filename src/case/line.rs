//! `output.lines`: straight lines along which the last state is written.

use super::choices::MOST_POINTS;
use super::document::{Entry, Node};
use super::domain::Domain;
use super::reader::Table;
use super::{Result, keys};
use crate::expr::Scope;
use crate::geometry::simplex::{length, minus, padded};

const MOST_LINES: usize = 100;

const POINTS: u32 = 101;

/// A name is also that of a file.
const LONGEST_NAME: usize = 40;

#[derive(Clone, Debug)]
pub struct OutputLine {
    pub name: String,
    pub points: Vec<Vec<f64>>,
    /// The same as the domain admits them; `None` in a cutout, or outside a mesh.
    pub admitted: Vec<Option<Vec<f64>>>,
}

impl OutputLine {
    /// Of each point from the first.
    pub fn distances(&self) -> Vec<f64> {
        self.points.iter().map(|point| length(minus(padded(point), padded(&self.points[0])))).collect()
    }

    /// The stretches of that distance which lie outside the domain, as far as the points tell.
    pub fn gaps(&self) -> Vec<[f64; 2]> {
        let (distances, numbers) = (self.distances(), (0..self.points.len()).collect::<Vec<_>>());
        let between = |k: usize| distances[k.saturating_sub(1)].midpoint(distances[k.min(distances.len() - 1)]);
        let runs = numbers.chunk_by(|&a, &b| self.admitted[a].is_some() == self.admitted[b].is_some());
        runs.filter(|run| self.admitted[run[0]].is_none())
            .map(|run| [between(run[0]), between(run[0] + run.len())])
            .collect()
    }
}

pub(super) fn read(entries: &[Entry], scope: &Scope, domain: &Domain) -> Result<Vec<OutputLine>> {
    if let Some(entry) = entries.get(MOST_LINES) {
        return Err(entry.origin.error(format!("the limit is {MOST_LINES} lines"), "leave some out"));
    }
    let line = |(number, Entry { name, origin, node }): (usize, &Entry)| {
        let is_plain =
            (1..=LONGEST_NAME).contains(&name.len()) && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
        if !is_plain || entries[..number].iter().any(|other| other.name.to_lowercase() == name.to_lowercase()) {
            let remedy = format!(
                "use up to {LONGEST_NAME} letters, digits, `_` and `-`, and names that differ by more than their case"
            );
            return Err(origin.error("this cannot name a line, since it also names its files", remedy));
        }
        let table = Table::new(node, keys::LINE)?;
        let end = |key: &str| {
            table
                .require(key, "give both `from` and `to`")?
                .by_axis(domain.dimension(), |node: &Node| node.number(scope))
        };
        let (from, to) = (end("from")?, end("to")?);
        let count = table.read("points", |node| node.integer(scope, 2..=MOST_POINTS))?.unwrap_or(POINTS);
        let between = |from: f64, to: f64, k: u32| {
            if k + 1 == count { to } else { from + (to - from) * f64::from(k) / f64::from(count - 1) }
        };
        let points: Vec<Vec<f64>> =
            (0..count).map(|k| from.iter().zip(&to).map(|(&from, &to)| between(from, to, k)).collect()).collect();
        let admitted: Vec<_> = points.iter().map(|point| domain.admit(point)).collect();
        match () {
            () if from == to => {
                Err(table.origin_of("to").error("the line has no length", "move one end, or use a probe"))
            }
            () if admitted.iter().all(Option::is_none) => {
                Err(origin.error("no point of this line is in the domain", domain.advice()))
            }
            () => Ok(OutputLine { name: name.clone(), points, admitted }),
        }
    };
    entries.iter().enumerate().map(line).collect()
}
