//! The shapes of a case as its output shows them.

use std::sync::Arc;

use serde::Serialize;

use super::domain::Domain;
use super::equation::Equation;
use super::shapes::{Member, Region, Shapes};

/// A shape from an STL file.
#[derive(Serialize)]
pub struct Body {
    /// As `--set` names it, such as `cutout[0]`.
    pub key: String,
    pub triangles: usize,
    /// After scaling.
    pub lower: [f64; 3],
    pub upper: [f64; 3],
}

/// Labelled by their numbers from 1, with the `cutouts` above them.
pub(super) fn stack(equation: &Equation, domain: &Domain, cutouts: &[Arc<Member>]) -> Shapes {
    let regions: Vec<_> = equation.regions.iter().map(|(region, _)| region.clone()).collect();
    Shapes::new(domain.space(), [&regions, cutouts, &[]])
}

pub(super) fn bodies(equation: &Equation, domain: &Domain) -> Vec<Body> {
    let cutouts = domain.cutouts.members.iter().enumerate().map(|cutout| ("cutout", cutout));
    let regions = equation.regions.iter().map(|(region, _)| region).enumerate().map(|region| ("region", region));
    let body = |(kind, (number, member)): (&str, (usize, &Arc<Member>))| {
        let Region::Solid(solid) = member.region.body() else { return None };
        let [lower, upper] = solid.bounds();
        Some(Body { key: format!("{kind}[{number}]"), triangles: solid.triangles(), lower, upper })
    };
    cutouts.chain(regions).filter_map(body).collect()
}
