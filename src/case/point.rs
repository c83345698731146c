//! `[[point]]`: a source at a point, which may move.

use super::document::Node;
use super::domain::Domain;
use super::formula::{Allowed, Formula};
use super::reader::Table;
use super::region::tables;
use super::{Result, keys};
use crate::expr::{Points, Scope, Variable};
use crate::formats::text::suggest;
use crate::geometry::simplex::{Point, padded};

#[derive(Clone, Debug)]
pub struct PointSource {
    at: Vec<Formula>,
    /// Its place in the domain, unless it moves.
    pub fixed: Option<Point>,
    pub rate: Formula,
}

impl PointSource {
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.at.iter().chain([&self.rate])
    }

    /// Its place and its rate, if it is within the domain at a time.
    pub(super) fn within(&self, domain: &Domain, time: f64) -> Result<Option<(Point, f64)>> {
        let moving = || self.at.iter().map(|along| value(along, time)).collect::<Result<Vec<_>>>();
        let place = match self.fixed {
            None => domain.admit(&moving()?).as_deref().map(padded),
            fixed => fixed,
        };
        place.map(|place| Ok((place, value(&self.rate, time)?))).transpose()
    }
}

fn value(formula: &Formula, time: f64) -> Result<f64> {
    formula.constant().map_or_else(|| Ok(formula.evaluate(&Points::from_iter([[0.0]]), time)?[0]), Ok)
}

/// By unknown.
pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain) -> Result<Vec<Vec<PointSource>>> {
    let variables = scope.variables.iter().copied().filter(|&variable| variable == Variable::Time).collect();
    let (scope, names) = (&Scope { variables, fields: Default::default(), ..scope.clone() }, &scope.unknowns);
    let (formula, mut all) =
        (|node: &Node| Formula::read(node, scope, Allowed::Finite), vec![Vec::new(); names.all.len()]);
    for table in tables(root, "point", keys::POINT_SOURCE)? {
        let node = table.require("at", "give its place, with one entry for each axis")?;
        let (at, rate) = (
            node.by_axis(domain.dimension(), formula)?,
            formula(table.require("rate", "give what it adds in each unit of time")?)?,
        );
        let fixed = (!at.iter().any(Formula::varies_in_time))
            .then(|| at.iter().map(|along| value(along, 0.0)).collect::<Result<Vec<_>>>());
        let fixed = fixed.transpose()?.map(|point| domain.admit_for(node, &point)).transpose()?;
        let listed = || names.all.iter().map(String::as_str).collect::<Vec<_>>();
        let number = match table.get("unknown") {
            None if names.all.len() == 1 => 0,
            _ => {
                let node = table.require("unknown", &format!("say which it feeds: {}", listed().join(" or ")))?;
                let name = node.text()?;
                names.number(name).ok_or_else(|| {
                    node.origin.error(format!("there is no unknown `{name:.60}`"), suggest(name, &listed()))
                })?
            }
        };
        all[number].push(PointSource { at, fixed: fixed.as_deref().map(padded), rate });
    }
    Ok(all)
}
