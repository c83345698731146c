//! The equations on blocks, as the stages of a step see them.

use std::sync::Arc;

use super::Blocks;
use crate::blocks::mesh::{Field, Remesh, add_to, extent};
use crate::blocks::solver::{Correction, Equation};
use crate::case::Case;
use crate::parallel::{Extent, Ranks};
use crate::simulation::discretisation::{Equations, Linear, Values};
use crate::simulation::{Result, Step, timed};
use crate::sparse::Solved;

impl<const D: usize> Equations for Blocks<D> {
    /// It is also told how the system's mesh came from that of the one before.
    type Inspector<'a> = dyn FnMut(&Equation<'_, D>, Option<&Remesh>) -> Result<()> + 'a;

    fn case(&self) -> &Arc<Case> {
        &self.operator.case
    }

    fn ranks(&self) -> &Ranks {
        &self.mesh.forest.ranks
    }

    fn fit(&self, field: &mut Field<f64>) {
        self.mesh.forest.fit(field);
    }

    fn copy(&self, from: &Values, to: &mut Values) {
        self.mesh.forest.copy(from, to);
    }

    fn flatten(&self, field: &Values) -> Vec<f64> {
        self.mesh.forest.flatten(field)
    }

    fn unflatten(&self, values: &[f64]) -> Field<f64> {
        self.mesh.forest.unflatten(values)
    }

    fn extent(&self, field: &Values) -> Extent {
        extent(&self.mesh.forest, field)
    }

    fn add_to(&self, change: &Values, field: &mut Values) -> Extent {
        add_to(&self.mesh.forest, change, field)
    }

    fn scale(&self, correction: &mut Correction, factor: f64) {
        correction.scale(&self.mesh.forest, factor);
    }

    fn over_masses(&self, output: &mut Values, each: impl Fn(usize, f64, &mut f64) -> f64 + Sync) -> f64 {
        self.operator.over_masses(&self.mesh.forest, output, each)
    }

    fn rate(&mut self, time: f64, u: &mut Values, rate: &mut Values) -> Result<f64> {
        self.operator.refresh(&self.mesh.forest, time, u)?;
        Ok(self.operator.rate(&self.mesh.forest, u, rate)?)
    }

    fn inflow(&self, u: impl Fn(usize) -> f64) -> Vec<f64> {
        self.operator.inflow(&self.mesh.forest, u)
    }

    fn production(&self, u: impl Fn(usize) -> f64 + Sync) -> f64 {
        self.operator.production(&self.mesh.forest, u)
    }

    fn floats(&self) -> bool {
        self.operator.floats()
    }

    fn defers(&self) -> bool {
        self.operator.defers()
    }

    fn hold_slopes(&mut self, hold: bool) -> bool {
        std::mem::replace(&mut self.operator.holds_slopes, hold)
    }

    fn is_remeshed(&self) -> bool {
        self.remesh.is_some()
    }

    fn solve(
        &mut self,
        Linear { shift, rhs, guess, rough, tightening }: Linear<'_>,
        correction: &mut Correction,
        step: &mut Step,
        inspect: &mut Self::Inspector<'_>,
    ) -> Result<Solved> {
        let equation = Equation { system: self.operator.system(&self.mesh.forest, shift), rhs, guess, rough };
        let remesh = self.remesh.take();
        inspect(&equation, remesh.as_ref())?;
        let rows = timed(&mut step.update_s, || self.solver.update(&equation.system, remesh.as_ref()))?;
        self.solver.tightening = tightening;
        let solved = timed(&mut step.solve_s, || self.solver.solve(&equation, correction))?;
        step.imbalance = self.mesh.forest.imbalance();
        step.rows_added += rows.added;
        step.rows_dropped += rows.dropped;
        step.rows_recomputed += rows.recomputed;
        Ok(solved)
    }
}
