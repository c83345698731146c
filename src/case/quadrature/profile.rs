//! A coefficient or a wall's datum as a function of space alone, at one time or during a span of time.

use std::sync::Arc;

use crate::case::shapes::{Region, Shapes};
use crate::expr::{Branches, Expr, Interval, Points, Variable, Variation};
use crate::geometry::simplex::Point;

/// What an error in a coefficient is held against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// Its total over the domain, as for a source.
    Total,
    /// Its value nearby, as for a diffusion. Gridded data are then only sampled, since cutting every half cell along
    /// each axis at each of their steps would cost far more than the solve.
    Local,
}

#[derive(Clone, Debug)]
pub struct Profile {
    pub scale: Scale,
    /// Whether it has the coefficient's values, and not only its features.
    pub is_exact: bool,
    base: Expr,
    /// Later regions win.
    overrides: Vec<(Region, Expr)>,
    /// Those of the overrides, if they are to be looked up.
    shapes: Option<Arc<Shapes>>,
    /// If `base` still holds t, the span over which it is bounded.
    pub(super) times: Option<Interval>,
}

/// A look at a profile meets about this many of its regions, however many it has.
const MET: usize = 64;

impl Profile {
    pub fn new<'a>(scale: Scale, base: &Expr, overrides: impl Iterator<Item = (Region, &'a Expr)>) -> Self {
        let overrides: Vec<_> = overrides.collect();
        let is_exact = !base.uses_state()
            && overrides.iter().all(|(region, of)| !matches!(region, Region::Group(_)) && !of.uses_state());
        let overrides = overrides.into_iter().map(|(region, of)| (region, of.in_space())).collect();
        Self { scale, is_exact, base: base.in_space(), overrides, shapes: None, times: None }
    }

    /// With an expression for each label of `shapes`, and zero in the cutouts.
    pub fn of_shapes<'a>(scale: Scale, expressions: impl Iterator<Item = &'a Expr>, shapes: &Arc<Shapes>) -> Self {
        let zero = Expr::number(0.0);
        let all: Vec<&Expr> = expressions.collect();
        let labelled = all[1..].iter().copied().chain(shapes.cutouts.clone().map(|_| &zero));
        let overrides = shapes.members.iter().map(|member| member.region.clone()).zip(labelled);
        Self { shapes: Some(shapes.clone()), ..Self::new(scale, all[0], overrides) }
    }

    /// The overrides that may apply in a box, the uppermost first.
    fn near(&self, extent: &[Interval]) -> impl DoubleEndedIterator<Item = &(Region, Expr)> {
        let all = || (0..self.overrides.len() as u32).rev().collect();
        let numbers = self.shapes.as_ref().map_or_else(all, |shapes| shapes.candidates(extent));
        numbers.into_iter().filter_map(|number| self.overrides.get(number as usize))
    }

    fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let conditions = self.overrides.iter().filter_map(|(region, _)| region.condition());
        self.overrides.iter().map(|(_, expr)| expr).chain([&self.base]).chain(conditions)
    }

    pub fn is_uniform(&self) -> bool {
        !self.base.varies_in_space() && self.overrides.is_empty()
    }

    pub fn varies_in_time(&self) -> bool {
        self.expressions().any(|expr| expr.uses(Variable::Time))
    }

    /// The operations that one look at it takes.
    pub fn size(&self) -> usize {
        let size: usize = self.expressions().map(Expr::size).sum();
        self.base.size() + (size - self.base.size()) / self.overrides.len().div_ceil(MET).max(1)
    }

    pub fn at_time(&self, time: f64) -> Self {
        let overrides =
            self.overrides.iter().map(|(region, expr)| (region.with(|test| test.at_time(time)), expr.at_time(time)));
        Self { base: self.base.at_time(time), overrides: overrides.collect(), shapes: self.shapes.clone(), ..*self }
    }

    /// Whether one survey may serve for a span of time. A region's edge has to be found anew at each time.
    pub(super) fn may_last(&self) -> bool {
        self.scale == Scale::Total && self.overrides.is_empty() && self.varies_in_time()
    }

    /// For one that `may_last`.
    pub(super) fn during(&self, times: Interval) -> Self {
        Self { times: Some(times), ..self.clone() }
    }

    pub fn steady(&self) -> Self {
        let overrides = self.overrides.iter().map(|(region, expr)| (region.with(Expr::steady), expr.steady()));
        Self {
            base: self.base.steady(),
            overrides: overrides.collect(),
            shapes: self.shapes.clone(),
            is_exact: false,
            ..*self
        }
    }

    /// Over a piece on which the coordinates vary as given.
    pub fn variation(&self, coordinates: &[Variation; 3]) -> Variation {
        let (extent, with_fields) = (coordinates.map(|along| along.range), self.scale == Scale::Total);
        if let Some(times) = self.times {
            return self.base.variation_during(times, coordinates, with_fields);
        }
        let (mut lowest, mut crossing) = (&self.base, Vec::new());
        for (region, expr) in self.near(&extent) {
            let (covers, edge) = region.over(coordinates);
            match covers {
                Some(false) => {}
                None => crossing.push((expr, edge)),
                Some(true) => {
                    lowest = expr;
                    break;
                }
            }
        }
        let over =
            |below: Variation, &(expr, edge): &(&Expr, _)| expr.variation(coordinates, with_fields).or(&below, edge);
        crossing.iter().rev().fold(lowest.variation(coordinates, with_fields), over)
    }

    /// As `trace` gives them, or at a `time` within its span.
    pub fn values(&self, points: &Points, time: f64) -> Vec<f64> {
        match self.overrides.is_empty() {
            true => self.base.evaluate(points, time),
            false => (0..points.len()).map(|k| self.trace(points.point(k), &mut Branches::default())).collect(),
        }
    }

    /// The value at a point, and the outcome of every condition on the way. Any group may hold the point, so all add.
    pub fn trace(&self, point: Point, branches: &mut Branches) -> f64 {
        let mut value = self.base.trace(point, branches);
        for (region, expr) in self.near(&point.map(Interval::point)).rev() {
            let holds = region.holds(point, branches);
            branches.note(holds.into());
            let own = expr.trace(point, branches);
            value = match region {
                Region::Group(_) => value + own,
                _ if holds => own,
                _ => value,
            };
        }
        value
    }
}
