//! Puts a coefficient together from its base formula and the regions that override it.

use std::sync::Arc;

use super::coefficient::Coefficient;
use super::domain::Domain;
use super::formula::{Allowed, Formula};
use super::quadrature::Scale;
use super::shapes::{Member, Region, Shapes};
use crate::expr::Expr;

/// Each jump doubles the formulas, so only this many are split off.
const MOST_JUMPS: u32 = 4;

/// A formula, and where it applies.
pub(super) type Layer = (Arc<Member>, Formula);

/// Gives coefficients with the same regions one `Shapes`, so that their cuts are found once.
pub(super) struct Layering<'a> {
    domain: &'a Domain,
    known: Vec<Arc<Shapes>>,
    jumps: Vec<Arc<Member>>,
}

/// Adds the conditions under which a `formula` takes each side of its jumps in space, `within` a condition. Returns what
/// is left of it where all of them fail.
fn split(formula: &Formula, within: Option<&Expr>, jumps: u32, found: &mut Vec<(Formula, Formula)>) -> Formula {
    let Some((test, sides)) = formula.expr.split_in_space().filter(|_| jumps > 0) else { return formula.clone() };
    let [fails, holds] = sides.map(|side| formula.clone().replaced(side));
    let (rest, test) =
        (split(&fails, within, jumps - 1, found), within.map_or(test.clone(), |within| within.and(&test)));
    let condition = Formula { expr: test.clone(), allowed: Allowed::Finite, ..formula.clone() };
    let first = found.len();
    let inner = split(&holds, Some(&test), jumps - 1, found);
    found.insert(first, (condition, inner));
    rest
}

impl<'a> Layering<'a> {
    pub fn new(domain: &'a Domain) -> Self {
        Self { domain, known: vec![domain.cutouts.clone()], jumps: Vec::new() }
    }

    /// `contacts` are the further surfaces that a diffusion has.
    pub fn coefficient(
        &mut self,
        base: Formula,
        layers: Vec<Layer>,
        contacts: &[Arc<Member>],
        scale: Scale,
    ) -> Coefficient {
        let (regions, formulas): (Vec<_>, Vec<_>) = layers.into_iter().unzip();
        let members = [&regions[..], &self.domain.cutouts.members, contacts];
        let addresses = || members.into_iter().flatten().map(Arc::as_ptr);
        let shapes = match self.known.iter().find(|known| known.members.iter().map(Arc::as_ptr).eq(addresses())) {
            Some(known) => known.clone(),
            None => self.known.push_mut(Arc::new(Shapes::new(self.domain.space(), members))).clone(),
        };
        Coefficient::new([vec![base], formulas].concat(), shapes, scale, self.domain.coordinates)
    }

    /// The `diagonal` of a diffusion for the scheme of cut cells, if its shapes call for that.
    pub fn traced(&mut self, diagonal: &[(Formula, Vec<Layer>)], contacts: &[Arc<Member>]) -> Option<Vec<Coefficient>> {
        let mut entries: Vec<_> =
            diagonal.iter().map(|(base, layers)| self.with_jumps_as_regions(base, layers.clone())).collect();
        // All axes need the same shapes.
        let members = |(_, layers): &(Formula, Vec<Layer>)| {
            layers.iter().map(|(member, _)| Arc::as_ptr(member)).collect::<Vec<_>>()
        };
        if entries.iter().any(|entry| members(entry) != members(&entries[0])) {
            entries = diagonal.to_vec();
        }
        let coordinates = self.domain.coordinates;
        let of_entry =
            |(base, layers)| self.coefficient(base, layers, contacts, Scale::Local).surveying_base(coordinates);
        Some(entries.into_iter().map(of_entry).collect::<Vec<_>>()).filter(|diagonal| diagonal[0].shapes.is_curved)
    }

    /// Turns the jumps of a `base` formula into regions, beneath the other `layers`.
    pub fn with_jumps_as_regions(&mut self, base: &Formula, layers: Vec<Layer>) -> (Formula, Vec<Layer>) {
        let mut found = Vec::new();
        let base = split(base, None, MOST_JUMPS, &mut found);
        let member = |(condition, formula): (Formula, Formula)| {
            let known = self.jumps.iter().find(|known| known.region.condition() == Some(&condition.expr)).cloned();
            let new = || Arc::new(Member::new(Region::Where(condition), 0, &self.domain.space()));
            (known.unwrap_or_else(|| self.jumps.push_mut(new()).clone()), formula)
        };
        (base, found.into_iter().map(member).chain(layers).collect())
    }
}
