//! What an unknown on simplices gives the others, and takes from them. Its values on the walls are those of its faces.

use std::sync::Arc;

use super::engine::Simplices;
use super::operator::{Ramp, corner_values};
use crate::case::Shares;
use crate::discretisation::{Coupling, Equations, Result, Shared, Vector};
use crate::expr::{Input, Nudge};

impl Coupling for Simplices {
    fn share(&mut self, shares: Shares, time: f64, u: &mut Vector) -> Result<Shared> {
        if shares.walls || shares.gradient {
            // What is shared needs the values on the walls, and no more of the operator.
            match self.operator.time == time {
                true => self.operator.assemble_walls(u)?,
                false => self.operator.refresh(time, u)?,
            }
        }
        let (layout, mesh, unknown) = (self.layout(), &self.operator.mesh, self.operator.case.number);
        let mut fields = Vec::new();
        if shares.values || shares.walls {
            layout.copy(u, &mut fields.push_mut((Input::value(unknown), Vector::default())).1);
        }
        for axis in (0..mesh.dimension()).filter(|_| shares.gradient) {
            let (field, u) = (&mut fields.push_mut((Input::derivative(unknown, axis), layout.zeros())).1, &**u);
            let slope = |element: usize| Ramp::through(mesh, element, corner_values(mesh, element, u)).gradient[axis];
            layout.cells().update(field, |element, value| *value = slope(element));
        }
        let with_range = |(input, field): (Input, Vector)| {
            let range = layout.cells().extent(&field).into();
            (input, Arc::new(field), range)
        };
        Ok(Shared { unknown, fields: fields.into_iter().map(with_range).collect(), ..Shared::default() })
    }

    fn receive(&mut self, shared: &Shared) {
        self.operator.receive(shared);
    }

    fn kinetics(&self, u: &Vector, nudge: Nudge) -> Result<Vector> {
        let mut made = self.layout().zeros();
        Ok(self.operator.kinetics(u, nudge, &mut made).map(|()| made)?)
    }

    fn set_sinks(&mut self, sinks: Option<Vector>) {
        let mut has_changed = false;
        for (element, bulk) in self.operator.bulk.iter_mut().enumerate() {
            let sink = sinks.as_ref().map_or(0.0, |sinks| sinks[element]);
            has_changed |= std::mem::replace(&mut bulk.sink, sink) != sink;
        }
        self.operator.revision += u64::from(has_changed);
    }

    fn check_steady(&self, earlier: f64) -> Result<f64> {
        Ok(self.operator.check_steady(earlier)?)
    }
}
