//! What an unknown on blocks gives the others, and takes from them.

use std::sync::Arc;

use super::engine::Blocks;
use super::mesh::{Field, Side};
use super::operator::store_densities;
use crate::case::Shares;
use crate::discretisation::{Coupling, Equations, Result, Shared, Vector};
use crate::expr::{Input, Interval, Nudge};
use crate::parallel::Extent;

impl<const D: usize> Blocks<D> {
    /// With ghosts, and with values where the cutouts leave none.
    fn shared_field(&self, input: Input, mut field: Field<f64>) -> (Input, Arc<Vector>, Interval) {
        let range = self.layout().extent(field.as_flattened());
        self.operator.fill_parents(&self.mesh.forest, &mut field);
        (input, Arc::new(Vector(field)), range.into())
    }
}

impl<const D: usize> Coupling for Blocks<D> {
    fn share(&mut self, shares: Shares, time: f64, Vector(u): &mut Vector) -> Result<Shared> {
        let (forest, unknown) = (&self.mesh.forest, self.operator.case.number);
        let mut shared = Shared { unknown, ..Shared::default() };
        if shares.values {
            let mut values = forest.field();
            forest.copy(u, &mut values);
            shared.fields.push(self.shared_field(Input::value(unknown), values));
        }
        if !shares.split()[1].any() {
            return Ok(shared);
        }
        self.operator.refresh(forest, time, u)?;
        self.operator.fill_parents(forest, u);
        if shares.gradient {
            let along = self.operator.gradient(forest, u)?.into_iter().enumerate();
            shared.fields.extend(along.map(|(axis, field)| self.shared_field(Input::derivative(unknown, axis), field)));
        }
        shared.walls = (shares.walls || shares.flux).then(|| self.operator.on_walls(forest, u.as_flattened()));
        shared.fluxes = shares.flux.then(|| Arc::new(self.operator.fluxes(forest, u)) as _);
        Ok(shared)
    }

    fn receive(&mut self, shared: &Shared) {
        self.operator.receive(shared);
    }

    fn kinetics(&self, Vector(u): &Vector, nudge: Nudge) -> Result<Vector> {
        let (forest, medium) = (&self.mesh.forest, self.operator.medium(&self.mesh.forest, u));
        let mut made = Vector(forest.field());
        store_densities(&medium, &mut made.0, |blocks| medium.kinetics(blocks, nudge))?;
        Ok(made)
    }

    fn set_sinks(&mut self, sinks: Option<Vector>) {
        self.operator.set_sinks(&self.mesh.forest, sinks.map(|sinks| sinks.0));
    }

    fn check_steady(&self, earlier: f64) -> Result<f64> {
        Ok(self.operator.check_steady(&self.mesh.forest, earlier)?)
    }

    fn crossing_time(&self) -> Option<f64> {
        let (forest, medium) = (&self.mesh.forest, self.operator.medium(&self.mesh.forest, &[]));
        let rates = forest.leaves().iter().filter_map(|&leaf| Some((forest.level(leaf), medium.lent_outflows(leaf)?)));
        let rates = rates.flat_map(|(level, tiles)| {
            Side::all::<D>().map(move |Side { axis, end }| {
                let flow = Extent::of(tiles.iter().flat_map(|rows| rows.sides[axis][end])).magnitude();
                flow / forest.grid.area(level, axis) / medium.case.domain.length(axis)
            })
        });
        let domain = &medium.case.domain;
        let rate = forest.ranks.fold(rates.fold(0.0, f64::max), f64::max) / domain.metric(domain.upper[0]);
        Some(medium.case.equation.capacity.constant().unwrap_or(1.0) / rate).filter(|time| time.is_finite())
    }
}
