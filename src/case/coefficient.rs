//! A coefficient of the equation: a formula, and the regions that override it.

use std::sync::Arc;

use super::Result;
use super::domain::Domain;
use super::error::Origin;
use super::formula::Formula;
use super::quadrature::{Profile, Scale, Survey, Surveyor};
use super::region::Region;
use crate::expr::{Interval, Points};

#[derive(Clone, Debug)]
pub struct Coefficient {
    pub base: Formula,
    /// Later regions win.
    pub(super) overrides: Vec<(Region, Formula)>,
    surveyor: Surveyor,
    steady: Surveyor,
}

impl Coefficient {
    pub(super) fn new(base: Formula, overrides: Vec<(Region, Formula)>, scale: Scale, domain: &Domain) -> Self {
        let layers = overrides.iter().map(|(region, formula)| (region.clone(), &formula.expr));
        let profile = Profile::new(scale, &base.expr, layers);
        let surveyor = Surveyor::new(profile, &domain.extent(), domain.is_axisymmetric());
        Self { steady: surveyor.steady(), surveyor, base, overrides }
    }

    /// What tells how to integrate it over a cell. `None` if it is the same everywhere, but for u.
    pub fn survey(&self, time: f64) -> Option<Arc<Survey>> {
        self.surveyor.at(time)
    }

    /// Its shape apart from time, if that has jumps.
    pub fn layers(&self) -> Option<Arc<Survey>> {
        self.steady.at(0.0).filter(|survey| survey.has_edges())
    }

    fn formulas(&self) -> impl Iterator<Item = &Formula> {
        std::iter::once(&self.base).chain(self.overrides.iter().map(|(_, formula)| formula))
    }

    pub fn constant(&self) -> Option<f64> {
        self.base.constant().filter(|&value| self.formulas().all(|formula| formula.constant() == Some(value)))
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    pub fn varies_in_time(&self) -> bool {
        self.formulas().any(Formula::varies_in_time) || self.overrides.iter().any(|(region, _)| region.varies_in_time())
    }

    pub fn varies_with_u(&self) -> bool {
        self.formulas().any(Formula::varies_with_u)
    }

    /// Each formula, with its region if it has one.
    pub fn parts(&self) -> impl Iterator<Item = (Option<&Region>, &Formula)> {
        std::iter::once((None, &self.base))
            .chain(self.overrides.iter().map(|(region, formula)| (Some(region), formula)))
    }

    /// That of the formula which applies at one point.
    pub(super) fn origin_at(&self, point: &Points, time: f64) -> &Origin {
        let applies = |(region, _): &&(Region, Formula)| region.contains(point, time).is_ok_and(|inside| inside[0]);
        &self.overrides.iter().rfind(applies).map_or(&self.base, |(_, formula)| formula).origin
    }

    /// Whether the two, which have the same regions, are written alike.
    pub fn same_as(&self, other: &Self) -> bool {
        self.formulas().map(|formula| &formula.expr).eq(other.formulas().map(|formula| &formula.expr))
    }

    /// The values at `points`. Each formula is asked only where it applies.
    pub fn at(&self, points: &Points, time: f64) -> Result<Vec<f64>> {
        if self.overrides.is_empty() {
            return self.base.evaluate(points, time);
        }
        let mut owners = vec![0; points.len()];
        for (number, (region, _)) in self.overrides.iter().enumerate() {
            for (owner, inside) in owners.iter_mut().zip(region.contains(points, time)?) {
                *owner = if inside { number + 1 } else { *owner };
            }
        }
        let mut values = vec![0.0; points.len()];
        for (number, formula) in self.formulas().enumerate() {
            let own: Vec<usize> = (0..points.len()).filter(|&point| owners[point] == number).collect();
            if own.len() == points.len() {
                return formula.evaluate(points, time);
            }
            for (&point, value) in own.iter().zip(formula.evaluate(&points.select(&own), time)?) {
                values[point] = value;
            }
        }
        Ok(values)
    }

    pub fn may_exceed(&self, extent: &[Interval], time: f64, value: f64) -> bool {
        self.formulas().any(|formula| formula.expr.bounds(extent, time).high > value)
    }
}
