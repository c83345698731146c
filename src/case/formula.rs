//! An expression that answers for its values: one out of range is reported with its key and position.

use super::Result;
use super::document::Node;
use super::error::{CaseError, Origin};
use super::reader::{Table, short};
use crate::expr::{Expr, InputSet, InputValues, Names, Points, Scope, Variable};
use crate::parallel::vectorized;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Allowed {
    Finite,
    NotNegative,
    Positive,
    /// A storage, which does not fall as u rises.
    Rising,
}

impl Allowed {
    #[inline(always)]
    pub(super) fn admits(self, value: f64) -> bool {
        let lowest = match self {
            Self::Finite | Self::Rising => f64::MIN,
            Self::NotNegative => 0.0,
            Self::Positive => f64::MIN_POSITIVE,
        };
        (lowest <= value) & (value <= f64::MAX)
    }
}

#[derive(Clone, Debug)]
pub struct Formula {
    pub expr: Expr,
    pub origin: Origin,
    pub(super) allowed: Allowed,
    /// For a source, the range of u over which it drops at a switch in u. Otherwise zero.
    pub(super) ramp: f64,
    pub(super) names: Names,
    /// That of the run, for messages.
    pub(super) start: f64,
}

impl Formula {
    pub(super) fn read(node: &Node, scope: &Scope, allowed: Allowed) -> Result<Self> {
        let (expr, names) = (node.expression(scope)?, scope.unknowns.clone());
        let formula = Self { expr, origin: node.origin.clone(), allowed, ramp: 0.0, names, start: scope.start };
        match formula.constant() {
            Some(value) if !allowed.admits(value) => Err(formula.refuse(value, "")),
            _ => Ok(formula),
        }
    }

    pub(super) fn default_for(table: &Table<'_>, key: &str, value: f64) -> Self {
        let (expr, origin) = (Expr::number(value), table.origin_of(key));
        Self { expr, origin, allowed: Allowed::Finite, ramp: 0.0, names: Names::default(), start: 0.0 }
    }

    pub(super) fn replaced(self, expr: Expr) -> Self {
        Self { expr, ..self }
    }

    /// A number that stands in for it.
    pub(super) fn with_value(&self, value: f64) -> Self {
        Self { expr: Expr::number(value), allowed: Allowed::Finite, ..self.clone() }
    }

    pub fn constant(&self) -> Option<f64> {
        self.expr.constant()
    }

    pub fn varies_in_time(&self) -> bool {
        self.expr.uses(Variable::Time)
    }

    pub fn varies_with_u(&self) -> bool {
        self.expr.uses(Variable::Solution)
    }

    /// With u or with an input.
    pub fn varies_with_state(&self) -> bool {
        self.expr.uses_state()
    }

    pub fn inputs(&self) -> InputSet {
        self.expr.inputs()
    }

    pub fn is_storage(&self) -> bool {
        self.allowed == Allowed::Rising
    }

    pub fn evaluate(&self, points: &Points, time: f64) -> Result<Vec<f64>> {
        if points.awaits_inputs && !self.inputs().is_empty() {
            return Ok(vec![1.0; points.len()]);
        }
        let mut values = self.at_points(points, time)?;
        if self.ramp > 0.0 {
            self.ease(points, time, &mut values);
        }
        if points.across.is_empty() { Ok(values) } else { self.across_switches(points, time, values) }
    }

    pub(super) fn at_points(&self, points: &Points, time: f64) -> Result<Vec<f64>> {
        let values = self.expr.evaluate(points, time);
        if vectorized!(|_isa| values.iter().fold(true, |all, &value| all & self.allowed.admits(value))) {
            return Ok(values);
        }
        let bad = values.iter().take_while(|&&value| self.allowed.admits(value)).count();
        let coordinates =
            ["x", "y", "z"].into_iter().zip(points.get(bad)).filter(|_| !self.origin.key.starts_with("point["));
        let named = coordinates.chain(self.varies_in_time().then_some(("t", self.start + time)));
        let named = named.chain(points.u.get(bad).filter(|_| self.varies_with_u()).map(|&u| (self.names.own(), u)));
        let inputs = self.inputs().iter().map(|input| (self.names.of(input), points.value(input, bad)));
        let named = named.map(|(name, value)| (name.to_owned(), value)).chain(inputs);
        let place: Vec<_> = named.map(|(name, value)| format!("{name} = {}", short(value))).collect();
        Err(self.refuse(values[bad], &format!(" at {}", place.join(", "))))
    }

    fn refuse(&self, value: f64, place: &str) -> CaseError {
        let name = self.inputs().iter().next().map_or(self.names.own().to_owned(), |input| self.names.of(input));
        let reached = format!(
            "{name} reaches this value; check `initial` and the data, or extend the formula to it, as in max({name}, 0)"
        );
        let remedy = match self.allowed {
            _ if self.varies_with_state() => &reached,
            _ if !value.is_finite() => {
                "it must be finite everywhere; look for a division by 0, or a root or logarithm of a negative number"
            }
            Allowed::Positive => "it must be above 0 everywhere",
            _ => "it must not be negative anywhere",
        };
        let value = if value.is_nan() { "not a number".to_owned() } else { short(value) };
        self.origin.error(format!("the value is {value}{place}"), remedy)
    }
}
