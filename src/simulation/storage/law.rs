//! The content of one cell as a function of its u.

use crate::case::{Case, Formula, Result, Site};

/// A point on a law, or within its jump.
#[derive(Clone, Copy, Debug, Default)]
pub struct Point {
    pub u: f64,
    pub content: f64,
    /// The derivative of the content by u.
    pub slope: f64,
}

/// The sum over the materials in a cell of each one's volume times its storage, or the integral of its capacity.
#[derive(Clone, Copy)]
pub struct Law<'a> {
    pub case: &'a Case,
    pub formulas: &'a [Formula],
    /// The number of each material's formula, and its volume.
    pub shares: &'a [(usize, f64)],
    pub site: Site<'a>,
    /// Capacities are integrated from this u, at which they have given this content.
    pub anchor: [f64; 2],
}

impl Law<'_> {
    fn materials(&self) -> impl Iterator<Item = (&Formula, f64)> {
        self.shares.iter().map(|&(number, volume)| (&self.formulas[number], volume))
    }

    pub fn volume(&self) -> f64 {
        self.shares.iter().map(|share| share.1).sum()
    }

    /// Only then can it jump.
    pub fn has_storage(&self) -> bool {
        self.materials().any(|(formula, _)| formula.is_storage())
    }

    /// The same law, with its capacities integrated from a point on it, which is quicker near that point.
    pub fn anchored(self, at: Point) -> Self {
        if self.has_storage() { self } else { Self { anchor: [at.u, at.content], ..self } }
    }

    pub fn at(&self, u: f64) -> Result<Point> {
        let [from, mut content] = self.anchor;
        let mut slope = 0.0;
        for (formula, volume) in self.materials() {
            let [value, derivative] = formula.with_slope(self.site, u)?;
            let [own, rate] = match formula.is_storage() {
                true => [value, derivative],
                false if !formula.varies_with_u() || u == from => [value * (u - from), value],
                false => [formula.mean_along(self.site, [from, u])? * (u - from), value],
            };
            (content, slope) = (content + volume * own, slope + volume * rate);
        }
        Ok(Point { u, content, slope })
    }

    /// The cell's part of the summary's `integral`: its storage, and capacity times u.
    pub fn integral(&self, at: Point) -> Result<f64> {
        let mut sum = if self.has_storage() { at.content - self.at(at.u)?.content } else { 0.0 };
        for (formula, volume) in self.materials() {
            sum += volume * formula.with_slope(self.site, at.u)?[0] * if formula.is_storage() { 1.0 } else { at.u };
        }
        Ok(sum)
    }

    /// What some `volume` of the material with this `number` has of that. Latent heat goes to those with a storage.
    pub fn integral_of(&self, at: Point, (number, volume): (usize, f64)) -> Result<f64> {
        let storing: f64 = self.materials().filter(|(formula, _)| formula.is_storage()).map(|(_, volume)| volume).sum();
        let (part, latent) = (Law { shares: &[(number, volume)], ..*self }, at.content - self.at(at.u)?.content);
        part.integral(Point { content: part.at(at.u)?.content + latent * volume / storing.max(volume), ..at })
    }

    /// About the cell's entry on the diagonal of K.
    pub fn conductance(&self, u: f64) -> f64 {
        let formulas = self.case.equation.diffusion.iter().flat_map(|along| along.parts());
        let values = formulas.map(|(_, formula)| formula.unchecked(self.site, u)[0]);
        let greatest = values.filter(|value| value.is_finite()).fold(0.0, f64::max);
        let dimension = self.site.point.len() as f64;
        let width = (self.volume() / self.case.domain.metric(self.site.point[0])).powf(1.0 / dimension);
        2.0 * dimension * greatest * self.volume() / width / width
    }

    /// For a content that falls on the way to `u`.
    pub fn refuse_falling<T>(&self, u: f64) -> Result<T> {
        let storage = self.materials().find(|(formula, _)| formula.is_storage());
        Err(storage.map_or(&self.formulas[0], |(formula, _)| formula).refuse_falling(u))
    }
}
