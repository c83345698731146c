//! The equations on simplices, as the stages of a step see them. The faces' unknowns have no mass.

use std::sync::Arc;

use super::{Simplices, field};
use crate::blocks::mesh::Field;
use crate::blocks::solver::Correction;
use crate::case::Case;
use crate::parallel::{Extent, LANES, Ranks};
use crate::simplices::solver::{Condensed, Goal, Share};
use crate::simulation::discretisation::{Equations, Linear, Values};
use crate::simulation::{Failure, Result, Step, timed};
use crate::sparse::{Matrix, Solved};

impl Simplices {
    /// Without the padding of the last tile.
    pub(super) fn unknowns<'a>(&self, field: &'a Values) -> &'a [f64] {
        &field.as_flattened()[..self.mesh().unknowns()]
    }
}

impl Equations for Simplices {
    /// It sees the system on faces: what makes its matrix, and its right-hand side.
    type Inspector<'a> = dyn FnMut(&dyn Fn() -> Matrix<f64>, &[f64]) -> Result<()> + 'a;

    fn case(&self) -> &Arc<Case> {
        &self.operator.case
    }

    fn ranks(&self) -> &Ranks {
        &self.alone
    }

    fn fit(&self, field: &mut Field<f64>) {
        field.reuse(self.mesh().unknowns().div_ceil(LANES));
    }

    fn flatten(&self, field: &Values) -> Vec<f64> {
        let mut values = self.unknowns(field).to_vec();
        values.resize(values.len().next_multiple_of(LANES), 0.0);
        values
    }

    fn unflatten(&self, values: &[f64]) -> Field<f64> {
        let mut field = field(self.mesh());
        field.as_flattened_mut().copy_from_slice(values);
        field
    }

    fn extent(&self, field: &Values) -> Extent {
        Extent::of(self.unknowns(field).iter().copied())
    }

    fn add_to(&self, change: &Values, field: &mut Values) -> Extent {
        field.as_flattened_mut().iter_mut().zip(self.unknowns(change)).for_each(|(value, change)| *value += change);
        self.extent(change)
    }

    fn scale(&self, correction: &mut Correction, factor: f64) {
        if factor == 0.0 {
            self.fit(&mut correction.values);
            return correction.values.as_flattened_mut().fill(0.0);
        }
        correction.values.as_flattened_mut().iter_mut().for_each(|value| *value *= factor);
    }

    fn over_masses(&self, output: &mut Values, each: impl Fn(usize, f64, &mut f64) -> f64 + Sync) -> f64 {
        let mass = |index: usize| self.operator.bulk.get(index).map_or(0.0, |bulk| bulk.mass);
        let entries = output.as_flattened_mut()[..self.mesh().unknowns()].iter_mut().enumerate();
        entries.map(|(index, entry)| each(index, mass(index), entry)).sum()
    }

    fn rate(&mut self, time: f64, u: &mut Values, rate: &mut Values) -> Result<f64> {
        self.operator.refresh(time, u.as_flattened_mut())?;
        Ok(self.operator.rate(u.as_flattened(), rate.as_flattened_mut()))
    }

    /// Balances the flows through the faces, with the elements' values held.
    fn constrain(&mut self, time: f64, u: &mut Values, step: &mut Step) -> Result<()> {
        if !self.is_remeshed {
            return Ok(());
        }
        let (mut rhs, mut correction) = (field(self.mesh()), Correction::default());
        timed(&mut step.assemble_s, || self.rate(time, u, &mut rhs))?;
        self.scale(&mut correction, 0.0);
        let rough = Some(self.case().solver.linear.tolerance);
        let linear = Linear { shift: f64::INFINITY, rhs: &rhs, guess: u, rough, tightening: 1.0 };
        let solved = self.solve(linear, &mut correction, step, &mut |_, _| Ok(()))?;
        step.count(&solved.uncounted());
        // To the stages, whose last change is of the mesh before, this is no solve.
        self.is_remeshed = true;
        if !solved.succeeded() {
            return Err(Failure::unsolved(self.case(), step, &solved));
        }
        self.add_to(&correction.values, u);
        Ok(())
    }

    fn inflow(&self, u: impl Fn(usize) -> f64) -> Vec<f64> {
        self.operator.inflow(u)
    }

    fn production(&self, u: impl Fn(usize) -> f64 + Sync) -> f64 {
        self.operator.bulk.iter().enumerate().map(|(element, bulk)| bulk.gain * u(element)).sum()
    }

    fn floats(&self) -> bool {
        self.operator.floats()
    }

    fn is_remeshed(&self) -> bool {
        self.is_remeshed
    }

    fn solve(
        &mut self,
        Linear { shift, rhs, guess, rough, tightening }: Linear<'_>,
        correction: &mut Correction,
        step: &mut Step,
        inspect: &mut Self::Inspector<'_>,
    ) -> Result<Solved> {
        let (condensed, mesh) = (Condensed { operator: &self.operator, shift }, &self.operator.mesh);
        let (whole, faces) = (rhs.as_flattened(), mesh.elements()..mesh.unknowns());
        let rhs = timed(&mut step.assemble_s, || self.solver.assemble(condensed).map(|()| condensed.rhs(whole)))?;
        inspect(&|| condensed.matrix(1.0), &rhs)?;
        let goal = Goal {
            tolerance: rough.unwrap_or(tightening * self.operator.case.solver.linear.tolerance),
            traces: rough.is_none().then(|| &guess.as_flattened()[faces.clone()]),
        };
        (step.faces, self.is_remeshed) = (faces.len(), false);
        step.imbalance = Share::new(&mesh.face_subdomains, &self.operator.case.ranks).imbalance();
        let change = correction.values.as_flattened_mut();
        Ok(timed(&mut step.solve_s, || {
            let solved = self.solver.solve(condensed, rhs, &mut change[faces], goal);
            condensed.recover(whole, change);
            solved
        }))
    }
}
