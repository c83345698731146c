//! A coefficient of the equation: a formula, and the regions that override it.

use super::Result;
use super::formula::Formula;
use super::region::Region;
use crate::expr::{Interval, Points};

/// How often a cell is halved along each axis to find its share of a `where` region, by dimension.
const HALVINGS: [usize; 3] = [20, 5, 3];

#[derive(Clone, Debug)]
pub struct Coefficient {
    pub base: Formula,
    /// Later regions win.
    pub(super) overrides: Vec<(Region, Formula)>,
}

impl Coefficient {
    fn formulas(&self) -> impl Iterator<Item = &Formula> {
        std::iter::once(&self.base).chain(self.overrides.iter().map(|(_, formula)| formula))
    }

    pub fn constant(&self) -> Option<f64> {
        self.base.constant().filter(|&value| self.formulas().all(|formula| formula.constant() == Some(value)))
    }

    pub fn has_regions(&self) -> bool {
        !self.overrides.is_empty()
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    pub fn varies_in_time(&self) -> bool {
        self.formulas().any(Formula::varies_in_time) || self.overrides.iter().any(|(region, _)| region.varies_in_time())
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

    /// The topmost region whose edge may cross a box.
    fn crossing(&self, extent: &[Interval], time: f64) -> Option<&Region> {
        let regions = self.overrides.iter().rev().map(|(region, _)| (region, region.covers(extent, time)));
        regions
            .take_while(|(_, covers)| *covers != Some(true))
            .find(|(_, covers)| covers.is_none())
            .map(|(region, _)| region)
    }

    /// Whether one formula applies throughout a box.
    pub fn is_whole(&self, extent: &[Interval], time: f64) -> bool {
        self.crossing(extent, time).is_none()
    }

    /// The mean over a box, with each region counted by its share: exactly for a `box`, and by halving
    /// the pieces that its edge crosses for a `where`.
    pub fn mean<const D: usize>(&self, extent: [Interval; D], time: f64) -> Result<f64> {
        let width = |along: Interval| along.high - along.low;
        let middle = |along: Interval| (along.low + along.high) / 2.0;
        let (mut centres, mut shares) = (Points::default(), Vec::new());
        let mut pieces = vec![(extent, 0)];
        while let Some((piece, halvings)) = pieces.pop() {
            let cut = self.crossing(&piece, time).and_then(|region| match region.cut(&piece) {
                Some((axis, at)) => Some((axis, at, halvings)),
                None => {
                    (halvings < D * HALVINGS[D - 1]).then(|| (halvings % D, middle(piece[halvings % D]), halvings + 1))
                }
            });
            if let Some((axis, at, halvings)) = cut {
                let (mut below, mut above) = (piece, piece);
                (below[axis].high, above[axis].low) = (at, at);
                pieces.extend([(below, halvings), (above, halvings)]);
            } else {
                centres.push(&piece.map(middle));
                shares.push((0..D).map(|axis| width(piece[axis]) / width(extent[axis])).product::<f64>());
            }
        }
        Ok(self.at(&centres, time)?.iter().zip(shares).map(|(value, share)| value * share).sum())
    }
}
