//! What can be read off a simulation's state.

use serde::Serialize;

use super::discretisation::{Discretisation, Equations, Values};
use super::scheme::Budget;
use super::{Frame, Result, Simulation};
use crate::parallel::Ranks;

#[derive(Clone, Debug)]
pub struct Measures {
    pub u_min: f64,
    pub u_max: f64,
    pub reading: Reading,
    pub integral: f64,
    pub initial_integral: f64,
    pub balance: Balance,
    /// The volume means l1 and l2, and the maximum.
    pub error: Option<[f64; 3]>,
}

/// stored = inflow + sources + defect: over the whole run, or in a steady case as rates.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Balance {
    pub stored: f64,
    pub inflow: f64,
    pub sources: f64,
    pub defect: f64,
}

/// The probes, and the flow in through each side, after a step.
#[derive(Clone, Debug)]
pub struct Reading {
    pub probes: Vec<(String, f64)>,
    pub inflow: Vec<(String, f64)>,
}

impl Reading {
    /// With the names that they have in the summary.
    pub fn columns(&self) -> impl Iterator<Item = (String, f64)> {
        let probes = self.probes.iter().map(|(name, value)| (format!("probes.{name}"), *value));
        probes.chain(self.inflow.iter().map(|(side, value)| (format!("inflow.{side}"), *value)))
    }
}

pub(super) fn integral(space: &impl Equations, u: &mut Values) -> f64 {
    space.over_masses(u, |_, mass, u| mass * *u)
}

impl<S: Discretisation> Simulation<S> {
    pub(super) fn take_reading(&mut self) -> Reading {
        let probes = &self.case.output.probes;
        let points: Vec<_> = probes.iter().map(|(_, point)| &point[..]).collect();
        let values = self.space.values_at(&mut self.u, &points);
        Reading {
            probes: probes.iter().map(|(name, _)| name.clone()).zip(values).collect(),
            inflow: self.case.boundary.names.iter().cloned().zip(self.inflow.iter().copied()).collect(),
        }
    }

    /// Brings the operator back to u, from wherever a failed step or a remesh left it.
    fn settle(&mut self) -> Result<()> {
        let time = self.time();
        self.space.settle(time, &mut self.u, self.next.solves > 0)
    }

    pub(super) fn measure(&mut self) -> Result<Measures> {
        self.settle()?;
        let integral = integral(&self.space, &mut self.u);
        let (capacity, Budget { mut stored, inflow, sources }) = (&self.case.equation.capacity, self.budget);
        if self.clock.is_some() && !capacity.varies_with_u() && !capacity.varies_in_time() {
            stored = integral - self.initial_integral;
        }
        let range = self.space.range(&self.u);
        Ok(Measures {
            u_min: range.min,
            u_max: range.max,
            reading: self.take_reading(),
            integral,
            initial_integral: self.initial_integral,
            balance: Balance { stored, inflow, sources, defect: stored - inflow - sources },
            error: self.space.error_norms(&self.u, self.time())?,
        })
    }

    pub(super) fn take_frame(&mut self) -> Result<Frame> {
        self.settle()?;
        self.space.frame(&self.u, self.steps_taken(), self.clock.is_some().then(|| self.time()))
    }
}

/// The volume means l1 and l2, and the maximum.
pub fn norms(ranks: &Ranks, errors: &[f64], volumes: impl Iterator<Item = f64>) -> [f64; 3] {
    let max = ranks.fold(errors.iter().fold(f64::MIN_POSITIVE, |max, error| error.abs().max(max)), f64::max);
    let (mut l1, mut l2, mut volume) = (0.0, 0.0, 0.0);
    for (weight, error) in volumes.zip(errors) {
        // Relative to the largest, so that no square leaves the range.
        (l1, l2, volume) = (l1 + weight * error.abs() / max, l2 + weight * (error / max).powi(2), volume + weight);
    }
    let [l1, l2, volume] = ranks.sums([l1, l2, volume]);
    [max * l1 / volume, max * (l2 / volume).sqrt(), if l1 > 0.0 { max } else { 0.0 }]
}
