//! A coefficient of the equation: a formula, and the regions that override it.

use super::Result;
use super::error::Origin;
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
    /// Whether x is a radius, so that a share grows with it.
    pub(super) radial: bool,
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

    /// The topmost region whose edge may cross a box.
    fn crossing(&self, extent: &[Interval], time: f64) -> Option<&Region> {
        let regions = self.overrides.iter().rev().map(|(region, _)| (region, region.covers(extent, time)));
        regions
            .take_while(|(_, covers)| *covers != Some(true))
            .find(|(_, covers)| covers.is_none())
            .map(|(region, _)| region)
    }

    pub fn may_exceed(&self, extent: &[Interval], time: f64, value: f64) -> bool {
        self.formulas().any(|formula| formula.expr.bounds(extent, time).high > value)
    }

    /// Whether one formula applies throughout a box.
    pub fn is_whole(&self, extent: &[Interval], time: f64) -> bool {
        self.crossing(extent, time).is_none()
    }

    /// The mean over a box, with each region counted by its share: exactly for a `box`, and by halving the
    /// pieces that its edge crosses for a `where`. Pieces that follow one another along the axis `in_series`
    /// take the harmonic mean, as conductors do.
    pub fn mean<const D: usize>(
        &self,
        extent: [Interval; D],
        in_series: Option<usize>,
        time: f64,
        u: f64,
    ) -> Result<f64> {
        self.mean_times(None, extent, in_series, time, u)
    }

    /// The mean over a box, with each piece counted by its share of `weight`.
    pub fn weighted_mean<const D: usize>(&self, weight: &Self, extent: [Interval; D], time: f64) -> Result<f64> {
        Ok(self.mean_times(Some(weight), extent, None, time, 0.0)? / weight.mean(extent, None, time, 0.0)?)
    }

    fn mean_times<const D: usize>(
        &self,
        factor: Option<&Self>,
        extent: [Interval; D],
        in_series: Option<usize>,
        time: f64,
        u: f64,
    ) -> Result<f64> {
        let share = |axis: usize, Interval { low, high }: Interval, at: f64| {
            let widening =
                if self.radial && axis == 0 && in_series != Some(0) { (at + low) / (high + low) } else { 1.0 };
            (at - low) / (high - low) * widening
        };
        let middle = |along: Interval| (along.low + along.high) / 2.0;
        // The tree of cuts in prefix order: for each, its axis and the share of its lower part.
        let (mut centres, mut cuts, mut pieces) = (Points::default(), Vec::new(), vec![(extent, 0)]);
        while let Some((piece, halvings)) = pieces.pop() {
            let axis = (halvings + in_series.map_or(0, |axis| axis + 1)) % D;
            let cut =
                self.crossing(&piece, time).or_else(|| factor?.crossing(&piece, time)).and_then(|region| match region
                    .cut(&piece)
                {
                    Some((axis, at)) => Some((axis, at, halvings)),
                    None => (halvings < D * HALVINGS[D - 1]).then(|| (axis, middle(piece[axis]), halvings + 1)),
                });
            cuts.push(cut.map(|(axis, at, _)| (axis, share(axis, piece[axis], at))));
            if let Some((axis, at, halvings)) = cut {
                let (mut below, mut above) = (piece, piece);
                (below[axis].high, above[axis].low) = (at, at);
                pieces.extend([(above, halvings), (below, halvings)]);
            } else {
                centres.push(&piece.map(middle));
                centres.u.push(u);
            }
        }
        let (mut values, mut means) = (self.at(&centres, time)?, Vec::new());
        if let Some(factor) = factor {
            values.iter_mut().zip(factor.at(&centres, time)?).for_each(|(value, factor)| *value *= factor);
        }
        for cut in cuts.into_iter().rev() {
            let mean = cut.map_or_else(
                || values.pop(),
                |(axis, share)| {
                    let (below, above): (f64, f64) = (means.pop()?, means.pop()?);
                    Some(match in_series == Some(axis) {
                        true if below * above == 0.0 => 0.0,
                        true => 1.0 / (share / below + (1.0 - share) / above),
                        false => share * below + (1.0 - share) * above,
                    })
                },
            );
            means.extend(mean);
        }
        Ok(means[0])
    }
}
