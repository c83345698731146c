//! The regions that have names, as coefficients whose integrals say what each cell has of them.

use std::collections::HashSet;
use std::sync::Arc;

use super::Result;
use super::coefficient::Coefficient;
use super::document::Node;
use super::domain::Domain;
use super::formula::Formula;
use super::layering::{Layer, Layering};
use super::quadrature::Scale;
use super::shapes::{Extent, Member, Region};
use crate::expr::Expr;
use crate::geometry::simplex::Point;

/// Each adds ten columns to the readings.
const MOST_NAMED: usize = 10_000;

#[derive(Clone, Debug)]
pub struct NamedRegion {
    pub name: String,
    member: Arc<Member>,
    /// 1 within it, whatever other regions overlap it.
    pub indicator: Coefficient,
    /// A point near it, since the first moments about a far one would cancel.
    pub origin: Point,
    /// By axis, the distance from that: within it, and everywhere.
    pub moments: Vec<[Coefficient; 2]>,
    /// If the capacity varies nearby: that, and the same with zero in the region.
    pub capacities: Option<[Coefficient; 2]>,
}

impl NamedRegion {
    /// `None` if it holds nothing of the domain.
    pub fn bounds(&self) -> Option<&Extent> {
        self.member.bounds.as_ref()
    }

    /// The elements of the macro mesh, if it is given by those.
    pub fn group(&self) -> Option<&[u32]> {
        if let Region::Group(members) = &self.member.region { Some(members) } else { None }
    }

    /// A group is no matter of position, and holds any point.
    pub fn holds(&self, point: Point, time: f64) -> bool {
        self.member.holds(point, time)
    }

    pub fn varies_in_time(&self) -> bool {
        self.indicator.varies_in_time() || self.capacities.iter().flatten().any(Coefficient::varies_in_time)
    }

    fn new(name: &str, member: &Arc<Member>, capacity: &Coefficient, domain: &Domain) -> Self {
        let (number, mut layering) = (|value: f64| capacity.base().with_value(value), Layering::new(domain));
        let mut of = |base: Formula, layers: Vec<Layer>| layering.coefficient(base, layers, &[], Scale::Total);
        let capacities = member.bounds.filter(|_| !capacity.varies_with_state()).and_then(|bounds| {
            let near = capacity.shapes.candidates(&bounds).into_iter().rev();
            let layer = |k: u32| Some((capacity.shapes.members[k as usize].clone(), capacity.formula(k + 1)?.clone()));
            let layers: Vec<Layer> = near.filter_map(layer).collect();
            (!layers.is_empty() || capacity.base().constant().is_none()).then(|| {
                let others = layers.iter().filter(|(other, _)| other.rank != member.rank).cloned();
                let without = others.chain([(member.clone(), number(0.0))]).collect();
                [layers, without].map(|layers| of(capacity.base().clone(), layers))
            })
        });
        let indicator = of(number(0.0), vec![(member.clone(), number(1.0))]);
        let origin = member.bounds.map_or([0.0; 3], |bounds| bounds.map(|along| along.middle()));
        let moments = (0..domain.dimension())
            .map(|axis| number(0.0).replaced(Expr::coordinate(axis, origin[axis])))
            .map(|along| [number(0.0), along.clone()].map(|base| of(base, vec![(member.clone(), along.clone())])));
        Self {
            name: name.to_owned(),
            member: member.clone(),
            indicator,
            origin,
            moments: moments.collect(),
            capacities,
        }
    }
}

/// `regions` come with their names.
pub(super) fn read<'a>(
    regions: impl Iterator<Item = (&'a Arc<Member>, &'a Node)>,
    capacity: &Coefficient,
    domain: &Domain,
) -> Result<Vec<NamedRegion>> {
    let (mut named, mut taken) = (Vec::new(), HashSet::new());
    for (member, node) in regions {
        let name = node.text()?;
        if name.is_empty() || !taken.insert(name) {
            let remedy = "give each region a name of its own; one `where` can join several shapes with `||`";
            return Err(node.origin.error("this name is empty, or another region has it", remedy));
        }
        if named.len() == MOST_NAMED {
            return Err(node.origin.error(format!("the limit is {MOST_NAMED} named regions"), "name fewer"));
        }
        named.push(NamedRegion::new(name, member, capacity, domain));
    }
    Ok(named)
}
