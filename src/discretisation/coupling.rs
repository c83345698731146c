//! What the engines of several unknowns tell one another.
//!
//! Each unknown has an engine of its own. All have the same mesh, with the same numbers, so an index into one's vector
//! means the same cell in any other's.

use std::any::Any;
use std::sync::Arc;

use super::failure::Result;
use super::vector::Vector;
use crate::case::{Equation, Shares};
use crate::expr::{Input, InputSet, InputValues, Interval, Nudge};
use crate::geometry::simplex::Point;

pub trait Coupling {
    /// Brings the operator to `time` and `u`, unless the values alone are asked for.
    fn share(&mut self, shares: Shares, time: f64, u: &mut Vector) -> Result<Shared>;

    /// Keeps what its equation reads. A remesh drops all of that.
    fn receive(&mut self, shared: &Shared);

    /// ∫ (source + reaction · u) over each cell, at the time of the last rate. Other entries are zero.
    fn kinetics(&self, u: &Vector, nudge: Nudge) -> Result<Vector>;

    /// A diagonal that the solves add to their matrix. It is no part of R.
    fn set_sinks(&mut self, sinks: Option<Vector>);

    /// Refuses a steady equation that has no answer for its present inputs, or no single one. Its net load is held
    /// against the gross, or against an `earlier` gross if that is more. Returns the greater.
    fn check_steady(&self, earlier: f64) -> Result<f64>;

    /// The least time in which the present flow could cross the domain.
    fn crossing_time(&self) -> Option<f64> {
        None
    }
}

/// A face on a wall.
#[derive(Clone, Copy, Debug)]
pub struct OnWall {
    /// The index of its cell.
    pub cell: usize,
    /// Its place in the boundary's names.
    pub wall: usize,
    pub point: Point,
    pub value: f64,
    pub outflow: f64,
}

/// What one unknown gives the others.
#[derive(Default)]
pub struct Shared {
    pub unknown: usize,
    /// Each with its range.
    pub fields: Vec<(Input, Arc<Vector>, Interval)>,
    /// Sorted by cell.
    pub walls: Option<Arc<[OnWall]>>,
    /// As the engine lays them out.
    pub fluxes: Option<Arc<dyn Any + Send + Sync>>,
}

/// What one equation has of the others.
#[derive(Clone, Default)]
pub struct Inputs {
    /// By slot.
    fields: Vec<Option<(Arc<Vector>, Interval)>>,
    /// By unknown.
    walls: Vec<Option<Arc<[OnWall]>>>,
    pub fluxes: Option<Arc<dyn Any + Send + Sync>>,
}

fn put<T>(all: &mut Vec<Option<T>>, place: usize, item: T) {
    all.resize_with(all.len().max(place + 1), || None);
    all[place] = Some(item);
}

impl Inputs {
    pub const NONE: &Self = &Self { fields: Vec::new(), walls: Vec::new(), fluxes: None };

    /// Says whether the operator of `equation` reads any of it.
    pub fn receive(&mut self, equation: &Equation, shared: &Shared) -> bool {
        let (coupling, rides) = (&equation.coupling, equation.flux_of == Some(shared.unknown));
        let mut matters = false;
        for (input, field, range) in shared.fields.iter().filter(|(input, ..)| coupling.inputs.has(*input)) {
            put(&mut self.fields, input.slot(), (field.clone(), *range));
            matters |= coupling.in_operator.has(*input);
        }
        let on_walls = coupling.in_operator.has(Input::value(shared.unknown));
        if let Some(walls) = shared.walls.as_ref().filter(|_| rides || on_walls) {
            put(&mut self.walls, shared.unknown, walls.clone());
            matters |= on_walls;
        }
        if let Some(fluxes) = shared.fluxes.as_ref().filter(|_| rides) {
            (self.fluxes, matters) = (Some(fluxes.clone()), true);
        }
        matters
    }

    fn field(&self, input: Input) -> Option<&(Arc<Vector>, Interval)> {
        self.fields.get(input.slot())?.as_ref()
    }

    pub fn range(&self, input: Input) -> Interval {
        self.field(input).map_or(Interval::ANYTHING, |&(_, range)| range)
    }

    /// A list by slot of what `sample` makes of each field that is `wanted`. `None` if one has yet to come.
    pub fn sampled(&self, wanted: InputSet, sample: impl Fn(Input, &[f64]) -> Vec<f64>) -> Option<Vec<Vec<f64>>> {
        let mut all = vec![Vec::new(); wanted.slots()];
        for input in wanted.iter() {
            all[input.slot()] = sample(input, &self.field(input)?.0);
        }
        Some(all)
    }

    /// Those of an unknown in some `cells`.
    pub fn on_walls(&self, unknown: usize, cells: std::ops::Range<usize>) -> &[OnWall] {
        let all = self.walls.get(unknown).and_then(Option::as_deref).unwrap_or_default();
        &all[all.partition_point(|face| face.cell < cells.start)..all.partition_point(|face| face.cell < cells.end)]
    }
}

impl InputValues for Inputs {
    fn value(&self, input: Input, place: usize) -> f64 {
        self.field(input).map_or(f64::NAN, |(field, _)| field[place])
    }
}
