//! `[[point]]`: a source at a point, which may move.

use super::document::Node;
use super::domain::Domain;
use super::formula::{Allowed, Formula};
use super::reader::Table;
use super::region::tables;
use super::{Case, Result, keys};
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

impl Case {
    /// The place and the rate of each source that is within the domain at a time.
    pub fn point_sources(&self, time: f64) -> Result<Vec<(Point, f64)>> {
        let placed = |source: &PointSource| {
            let moving = || source.at.iter().map(|along| value(along, time)).collect::<Result<Vec<_>>>();
            let place = source.fixed.map_or_else(
                || moving().map(|at| self.domain.admit(&at).as_deref().map(padded)),
                |fixed| Ok(Some(fixed)),
            )?;
            place.map(|place| Ok((place, value(&source.rate, time)?))).transpose()
        };
        self.equation.points.iter().filter_map(|source| placed(source).transpose()).collect()
    }

    /// The dimensions in which a source at a `point` spreads. From two on, u is infinite there.
    pub fn spreading(&self, point: Point) -> usize {
        self.domain.dimension() + if point[0] == 0.0 { self.domain.coordinates.power() } else { 0 }
    }

    /// Refuses a probe where u is infinite.
    pub(super) fn check_probes(&self, root: &Table<'_>) -> Result<()> {
        let singular =
            self.equation.points.iter().filter_map(|source| source.fixed).filter(|&point| self.spreading(point) > 1);
        let singular: std::collections::HashSet<_> = singular.map(|point| point.map(f64::to_bits)).collect();
        match self.output.probes.iter().find(|(_, point)| singular.contains(&padded(point).map(f64::to_bits))) {
            Some((name, _)) => Err(root.table("output")?.open_table("probes")?.origin_of(name).error(
                format!("a [[point]] lies here too, and makes {} infinite", self.name()),
                "move the probe to the radius of the real source, or give that as a [[region]]",
            )),
            None => Ok(()),
        }
    }
}
