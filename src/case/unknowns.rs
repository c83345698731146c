//! The unknowns of a case: each `[unknown.NAME]`, or the one u of `[equation]` and `[boundary]`.

use std::sync::Arc;

use super::boundary::Boundary;
use super::document::Entry;
use super::domain::Domain;
use super::equation::{Equation, Override};
use super::error::CaseError;
use super::groups::{Unknown, couple};
use super::mesh::Mesh;
use super::reader::Table;
use super::region::{Reader, tables};
use super::shapes::Member;
use super::{Result, keys, point};
use crate::expr::{DERIVATIVES, Input, MOST_UNKNOWNS, Names, Scope, is_reserved};
use crate::formats::text::suggest;

/// Frames have arrays of these names.
const TAKEN: [&str; 6] = ["level", "block", "strip", "rank", "material", "volume_fraction"];

/// A name is also part of a file's.
const LONGEST_NAME: usize = 40;

#[derive(Debug)]
pub struct Unknowns {
    pub all: Vec<Unknown>,
    /// Whether the case has them as `[unknown.NAME]`.
    pub are_named: bool,
    /// Those that depend on one another, each group after all that it reads.
    pub groups: Vec<Vec<usize>>,
}

/// `scope` has the constants and the fields.
pub(super) fn names(root: &Table<'_>, scope: &Scope) -> Result<Names> {
    let Some(node) = root.get("unknown") else { return Ok(Names { all: ["u".to_owned()].into(), own: 0 }) };
    let entries = node.entries()?;
    if let Some(short) = ["equation", "boundary"].into_iter().find_map(|key| root.get(key)) {
        let remedy = "move these keys into an [unknown.NAME], which also has its own `boundary`";
        return Err(short
            .origin
            .error("a case has either [unknown.NAME] tables, or [equation] and [boundary]", remedy));
    }
    if entries.is_empty() {
        return Err(node.origin.error("this table has no unknown", "add one, as in [unknown.T]"));
    }
    if let Some(entry) = entries.get(MOST_UNKNOWNS) {
        return Err(entry.origin.error(format!("the limit is {MOST_UNKNOWNS} unknowns"), "leave some out"));
    }
    for Entry { name, origin, .. } in entries {
        let fault = match name.as_str() {
            _ if scope.constants.contains_key(name) => "is also a constant".to_owned(),
            _ if scope.fields.contains_key(name) => "is also a field".to_owned(),
            _ if scope.tables.contains_key(name) => "is also a table".to_owned(),
            _ if name.len() > LONGEST_NAME => format!("is longer than the limit of {LONGEST_NAME} bytes"),
            name if TAKEN.contains(&name) => "is also an array of the frames".to_owned(),
            name if name != "u" && is_reserved(name) || DERIVATIVES.contains(&name) => {
                let remedy = "use letters, digits and `_`, and avoid x, y, z, t, pi and the names of functions";
                return Err(origin.error(format!("`{name}` cannot name an unknown"), remedy));
            }
            _ => continue,
        };
        return Err(origin.error(format!("the name `{name:.60}` {fault}"), "give the unknown another name"));
    }
    Ok(Names { all: entries.iter().map(|entry| entry.name.clone()).collect(), own: 0 })
}

/// The keys with which a `region` overrides the equation of `names.own`.
fn overriding<'a>(region: &Table<'a>, names: &Names, are_named: bool) -> Result<Table<'a>> {
    let of_unknowns = region.open_table("unknown")?;
    if !are_named {
        let refuse = |node: &super::document::Node| {
            Err(node
                .origin
                .error("the case has no [unknown.NAME] tables", "write the key by itself, as in diffusion = 2"))
        };
        return region.get("unknown").map_or_else(|| Ok(region.clone()), refuse);
    }
    if let Some(key) = keys::OVERRIDE.iter().find(|key| region.get(key.name).is_some()) {
        let remedy = format!("say which, as in unknown.{}.{}", names.own(), key.name);
        return Err(region.origin_of(key.name).error("each unknown has its own coefficients", remedy));
    }
    if let Some(Entry { name, origin, .. }) =
        of_unknowns.entries.iter().find(|entry| names.number(&entry.name).is_none())
    {
        let remedy = suggest(name, &names.all.iter().map(String::as_str).collect::<Vec<_>>());
        return Err(origin.error(format!("there is no unknown `{name:.60}`"), remedy));
    }
    of_unknowns.table_of(names.own(), keys::OVERRIDE)
}

impl Unknowns {
    pub(super) fn read(root: &Table<'_>, shapes: &mut Reader<'_>, domain: &Domain, mesh: &Mesh) -> Result<Self> {
        let (are_named, mut regions, mut all) = (root.get("unknown").is_some(), Vec::new(), Vec::new());
        for (number, table) in tables(root, "region", keys::REGION)?.into_iter().enumerate() {
            regions.push((Arc::new(Member::new(shapes.region(&table, domain)?, number + 1, &domain.space())), table));
        }
        let points = point::read(root, shapes.scope, domain)?;
        for ((own, name), points) in shapes.scope.unknowns.all.iter().enumerate().zip(points) {
            let scope = Scope { unknowns: Names { own, ..shapes.scope.unknowns.clone() }, ..shapes.scope.clone() };
            let table = match are_named {
                true => root.open_table("unknown")?.table_of(name, keys::UNKNOWN)?,
                false => root.table("equation")?,
            };
            let overrides = regions.iter().map(|(member, region)| {
                let table = overriding(region, &scope.unknowns, are_named)?;
                Ok(Override { member: member.clone(), origin: region.origin.clone(), name: region.get("name"), table })
            });
            let equation =
                Equation::read(&table, (&overrides.collect::<Result<Vec<_>>>()?, points), &scope, (domain, mesh))?;
            let boundary = Boundary::read(if are_named { &table } else { root }, &scope, domain, mesh)?;
            all.push(Unknown { name: name.clone(), equation, boundary });
        }
        for k in 0..all.len() {
            // Another unknown's source would not see the ramp, and would gain what this one has not lost.
            if all.iter().all(|other| !other.equation.source.inputs().has(Input::value(k))) {
                let Unknown { equation, boundary, .. } = &mut all[k];
                let initial = equation.initial.parts().map(|(_, formula)| formula);
                equation.source.ease_drops(&domain.extent(), initial.chain(boundary.levels()));
            }
        }
        Ok(Self { groups: couple(&mut all, root.get("time").is_some()), all, are_named })
    }

    pub fn names(&self) -> Vec<String> {
        self.all.iter().map(|unknown| unknown.name.clone()).collect()
    }

    pub fn equations(&self) -> impl Iterator<Item = &Equation> {
        self.all.iter().map(|unknown| &unknown.equation)
    }
}

/// For a case that leaves u at zero, because it gives nothing that could change that.
pub(super) fn vacancy(root: &Table<'_>) -> Option<CaseError> {
    let is_given =
        |key: &str| root.get(key).is_some_and(|node| node.entries().map_or(true, |entries| !entries.is_empty()));
    (!["equation", "unknown", "boundary", "region", "point"].into_iter().any(is_given)).then(|| {
        root.origin.error(
            "this case states no problem, so u is 0 everywhere",
            "add [equation] or [boundary]; `saimc init` writes an example",
        )
    })
}
