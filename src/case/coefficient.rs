//! A coefficient of the equation: a formula, and the regions that override it. In a cutout it is zero.

use std::sync::Arc;

use super::Result;
use super::error::Origin;
use super::formula::Formula;
use super::quadrature::{Profile, Scale, Survey, Surveyor};
use super::shapes::{Region, Shapes};
use crate::expr::{Branches, Expr, InputSet, Interval, Points};
use crate::geometry::Coordinates;

#[derive(Clone, Debug)]
pub struct Coefficient {
    /// By the labels of `shapes`: the base formula, and then that of each region. Later regions win.
    pub(super) formulas: Vec<Formula>,
    pub shapes: Arc<Shapes>,
    surveyor: Surveyor,
    steady: Surveyor,
    /// Its shape and its amplitude, if it is known to be their product.
    factors: Option<Arc<(Self, Expr)>>,
    constant: Option<f64>,
    varies_in_time: bool,
    varies_with_u: bool,
    switches_in_u: bool,
    inputs: InputSet,
}

impl Coefficient {
    pub(super) fn new(formulas: Vec<Formula>, shapes: Arc<Shapes>, scale: Scale, coordinates: Coordinates) -> Self {
        let profile = Profile::of_shapes(scale, formulas.iter().map(|formula| &formula.expr), &shapes);
        let surveyor = Surveyor::new(profile, &shapes.domain, coordinates);
        Self {
            steady: surveyor.steady(),
            surveyor,
            factors: None,
            constant: formulas[0]
                .constant()
                .filter(|&value| formulas.iter().all(|formula| formula.constant() == Some(value))),
            varies_in_time: shapes.varies_in_time || formulas.iter().any(Formula::varies_in_time),
            varies_with_u: formulas.iter().any(Formula::varies_with_u),
            switches_in_u: formulas.iter().any(|formula| !formula.expr.switches_in_u().is_empty()),
            inputs: formulas.iter().map(Formula::inputs).collect(),
            formulas,
            shapes,
        }
    }

    /// With a survey of its base formula alone, for a scheme that follows its shapes by lines.
    pub(super) fn surveying_base(self, coordinates: Coordinates) -> Self {
        let profile = Profile::new(Scale::Local, &self.base().expr, std::iter::empty());
        let surveyor = Surveyor::new(profile, &self.shapes.domain, coordinates);
        Self { steady: surveyor.steady(), surveyor, ..self }
    }

    /// With its factors, if it is a fixed shape that varies in time as a whole. One survey then serves all times.
    pub(super) fn factored(self, coordinates: Coordinates) -> Self {
        let Some((formulas, amplitude)) = self.find_factors() else { return self };
        let mut profile = Profile::of_shapes(Scale::Total, formulas.iter().map(|formula| &formula.expr), &self.shapes);
        profile.is_exact = false;
        let shape = Self::new(formulas, self.shapes.clone(), Scale::Total, coordinates);
        let surveyor = Surveyor::new(profile, &self.shapes.domain, coordinates);
        Self { surveyor, factors: Some(Arc::new((shape, amplitude))), ..self }
    }

    fn find_factors(&self) -> Option<(Vec<Formula>, Expr)> {
        (self.varies_in_time && !self.shapes.varies_in_time && !self.varies_with_state()).then_some(())?;
        let factors = self.formulas.iter().map(|formula| formula.expr.factors()).collect::<Option<Vec<_>>>()?;
        let mut amplitudes = factors.iter().filter(|[shape, _]| shape.constant() != Some(0.0)).map(|[_, own]| own);
        let amplitude = amplitudes.next().filter(|first| amplitudes.all(|own| own == *first))?.clone();
        let shapes = self.formulas.iter().zip(factors).map(|(formula, [shape, _])| formula.clone().replaced(shape));
        Some((shapes.collect(), amplitude))
    }

    /// The part that does not vary in time, which is all of it unless it has factors.
    pub fn shape(&self) -> &Self {
        self.factors.as_ref().map_or(self, |factors| &factors.0)
    }

    /// The factor on its `shape`. It may not be a number.
    pub fn amplitude(&self, time: f64) -> f64 {
        self.factors.as_ref().map_or(1.0, |factors| factors.1.value_at([0.0; 3], time, 0.0))
    }

    pub fn base(&self) -> &Formula {
        &self.formulas[0]
    }

    /// What tells how to integrate it over a cell. `None` if it is the same everywhere, but for u.
    pub fn survey(&self, time: f64) -> Option<Arc<Survey>> {
        self.constant.is_none().then(|| self.surveyor.at(time))?
    }

    /// Its shape apart from time, if that has jumps.
    pub fn layers(&self) -> Option<Arc<Survey>> {
        self.constant.is_none().then(|| self.steady.at(0.0))?.filter(|survey| survey.has_edges())
    }

    /// Outside the cutouts.
    pub fn constant(&self) -> Option<f64> {
        self.constant
    }

    pub fn is_zero(&self) -> bool {
        self.constant == Some(0.0)
    }

    pub fn varies_in_time(&self) -> bool {
        self.varies_in_time
    }

    pub fn varies_with_u(&self) -> bool {
        self.varies_with_u
    }

    /// Whether it may jump as u changes.
    pub fn switches_in_u(&self) -> bool {
        self.switches_in_u
    }

    pub fn inputs(&self) -> InputSet {
        self.inputs
    }

    /// With u or with an input.
    pub fn varies_with_state(&self) -> bool {
        self.varies_with_u || !self.inputs.is_empty()
    }

    /// Whether it can differ from one solve to the next on the same mesh.
    pub fn changes(&self) -> bool {
        self.varies_in_time || self.varies_with_state()
    }

    /// Each formula, with its region if it has one.
    pub fn parts(&self) -> impl Iterator<Item = (Option<&Region>, &Formula)> {
        let regions = self.shapes.members.iter().map(|member| Some(&member.region));
        std::iter::once(None).chain(regions).zip(&self.formulas)
    }

    /// The largest ratio of a region's value to the base's, among those that are nearly constant.
    pub fn contrast(&self) -> f64 {
        // The branch of a jump is constant without being written as a number.
        let value = |formula: &Formula| {
            let bounds = formula.expr.bounds(&[Interval::ANYTHING; 3], 0.0);
            (bounds.high - bounds.low <= 0.5 * bounds.low).then_some(bounds.low)
        };
        let greatest = self.formulas.iter().filter_map(value).fold(0.0, f64::max);
        value(self.base()).map_or(1.0, |base| greatest / base)
    }

    /// `None` in a cutout.
    pub fn formula(&self, label: u32) -> Option<&Formula> {
        self.formulas.get(label as usize)
    }

    /// That of the formula which applies at one point.
    pub(super) fn origin_at(&self, point: &Points, time: f64) -> &Origin {
        let label = self.shapes.labels(point, time).map_or(0, |labels| labels[0]);
        &self.formula(label).unwrap_or(self.base()).origin
    }

    /// Whether the two, which have the same regions, are written alike.
    pub(super) fn same_as(&self, other: &Self) -> bool {
        self.formulas.iter().map(|formula| &formula.expr).eq(other.formulas.iter().map(|formula| &formula.expr))
    }

    /// The values at `points`. Each formula is asked only where it applies.
    pub fn at(&self, points: &Points, time: f64) -> Result<Vec<f64>> {
        match self.shapes.members.is_empty() {
            true => self.base().evaluate(points, time),
            false => self.of_labels(&self.shapes.labels(points, time)?, points, time),
        }
    }

    /// The same at points whose `labels` are known.
    pub fn of_labels(&self, labels: &[u32], points: &Points, time: f64) -> Result<Vec<f64>> {
        let (mut values, mut varying) = (vec![0.0; labels.len()], Vec::new());
        for (point, (value, &label)) in values.iter_mut().zip(labels).enumerate() {
            match self.formula(label).map_or(Some(0.0), Formula::constant) {
                Some(constant) => *value = constant,
                None => varying.push(point),
            }
        }
        varying.sort_by_key(|&point| labels[point]);
        for own in varying.chunk_by(|&a, &b| labels[a] == labels[b]) {
            let formula = &self.formulas[labels[own[0]] as usize];
            if own.len() == labels.len() {
                return formula.evaluate(points, time);
            }
            own.iter()
                .zip(formula.evaluate(&points.select(own), time)?)
                .for_each(|(&point, value)| values[point] = value);
        }
        Ok(values)
    }

    /// Its value throughout a box, if bounds show that it has only one there. The far tail of a peak counts as zero.
    pub fn constant_over(&self, extent: &[Interval], time: f64) -> Option<f64> {
        let is_plain = !self.varies_with_state() && self.factors.is_none() && self.shapes.members.is_empty();
        let bounds = is_plain.then(|| self.base().expr.bounds(extent, time))?;
        match bounds.low == bounds.high {
            true => self.base().allowed.admits(bounds.low).then_some(bounds.low),
            false => self.survey(time)?.is_negligible(bounds).then_some(0.0),
        }
    }

    /// A digest of the function of position that it comes to over a box, for a range of `u`, if bounds can tell.
    pub fn form(&self, extent: &[Interval; 3], time: f64, u: Interval) -> Option<Branches> {
        let label = self.shapes.near(extent, time).whole()?;
        // A formula with inputs has only a placeholder for its values until those have come.
        let form =
            |own: &Formula| own.expr.form(extent, time, u).filter(|_| own.inputs().is_empty() && !own.may_drop(u));
        let own = self.formula(label).map_or(Some(Branches::default()), form)?;
        Some([Branches::of(label.into()), own].into_iter().collect())
    }

    pub fn may_exceed(&self, extent: &[Interval], time: f64, value: f64) -> bool {
        let labels = self.shapes.candidates(extent).into_iter().map(|number| number + 1).chain([0]);
        labels.filter_map(|label| self.formula(label)).any(|formula| formula.expr.bounds(extent, time).high > value)
    }
}
