//! A coefficient or a wall's datum as a function of space alone, at one time.

use crate::case::region::Region;
use crate::expr::{Branches, Edge, EdgeForm, Expr, Variable, Variation};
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
}

impl Profile {
    pub fn new<'a>(scale: Scale, base: &Expr, overrides: impl Iterator<Item = (Region, &'a Expr)>) -> Self {
        let overrides: Vec<_> = overrides.collect();
        let is_exact = !base.uses(Variable::Solution)
            && overrides.iter().all(|(region, of)| !matches!(region, Region::Group(_)) && !of.uses(Variable::Solution));
        let overrides = overrides.into_iter().map(|(region, of)| (region, of.in_space())).collect();
        Self { scale, is_exact, base: base.in_space(), overrides }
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
        self.expressions().map(Expr::size).sum()
    }

    pub fn at_time(&self, time: f64) -> Self {
        let overrides =
            self.overrides.iter().map(|(region, expr)| (region.with(|test| test.at_time(time)), expr.at_time(time)));
        Self { base: self.base.at_time(time), overrides: overrides.collect(), ..*self }
    }

    pub fn steady(&self) -> Self {
        let overrides = self.overrides.iter().map(|(region, expr)| (region.with(Expr::steady), expr.steady()));
        Self { base: self.base.steady(), overrides: overrides.collect(), is_exact: false, ..*self }
    }

    /// Over a piece on which the coordinates vary as given.
    pub fn variation(&self, coordinates: &[Variation; 3]) -> Variation {
        let (extent, with_fields) = (coordinates.map(|along| along.range), self.scale == Scale::Total);
        let (mut lowest, mut crossing) = (&self.base, Vec::new());
        for (region, expr) in self.overrides.iter().rev() {
            let (covers, edge) = match region {
                // A group may hold any piece, but crosses none.
                Region::Group(_) => (None, None),
                Region::Box(_) => {
                    let edge = |(axis, at)| Edge { axis, form: EdgeForm::Aligned, plane: Some((axis, at)) };
                    let covers = region.covers(&extent, 0.0);
                    (covers, covers.is_none().then(|| region.cut(&extent).map(edge)).flatten())
                }
                Region::Where(condition) => {
                    let holds = condition.expr.variation(coordinates, true);
                    (holds.range.truth(), holds.edge)
                }
            };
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

    /// The value at a point, and the outcome of every condition on the way. Any group may hold the point, so all add.
    pub fn trace(&self, point: Point, branches: &mut Branches) -> f64 {
        let mut value = self.base.trace(point, branches);
        for (region, expr) in &self.overrides {
            let holds = match region {
                Region::Group(_) => true,
                Region::Box(extent) => extent.iter().zip(point).all(|(along, at)| along.low <= at && at < along.high),
                Region::Where(condition) => condition.expr.trace(point, branches) != 0.0,
            };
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
