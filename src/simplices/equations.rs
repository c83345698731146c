//! The equations on simplices, as the time schemes see them. A vector holds the elements' values and then the faces',
//! which have no mass.

use super::engine::Simplices;
use super::operator::{Operator, volume};
use super::solver::{Condensed, Goal, Share};
use crate::case::{self, Coefficient, NamedRegion, corners};
use crate::discretisation::{
    Correction, Equations, Export, Exported, Flows, Geometry, Inspection, Layout, Linear, Result, Runs, Step, Vector,
    timed,
};
use crate::expr::Points;
use crate::parallel::LANES;
use crate::sparse::Solved;

impl Geometry for Simplices {
    fn masses(&self, run: u32, masses: &mut [f64]) {
        for (index, mass) in (LANES * run as usize..).zip(masses) {
            *mass = self.operator.bulk.get(index).map_or(0.0, |bulk| bulk.mass);
        }
    }

    fn volumes(&self, run: u32, volumes: &mut [f64]) {
        for (element, own) in (LANES * run as usize..).zip(volumes) {
            *own = volume(&self.operator.case, &self.operator.mesh, element);
        }
    }

    fn centres(&self, runs: &[u32]) -> Points {
        let cells = self.layout().cells();
        self.operator.mesh.centroids(runs.iter().flat_map(|&run| cells.entries(run)))
    }

    fn root(&self, element: usize) -> Option<u32> {
        Some(self.operator.mesh.node(element).root)
    }

    fn integrals(&self, coefficient: &Coefficient, runs: &[u32], time: f64) -> case::Result<Vec<f64>> {
        let cells = self.layout().cells();
        self.operator.integrals(coefficient, &runs.iter().flat_map(|&run| cells.entries(run)).collect::<Vec<_>>(), time)
    }

    fn runs_near(&self, region: &NamedRegion) -> Vec<u32> {
        let near = region.bounds().map(|bounds| self.operator.mesh.near(corners(bounds), region.group()));
        let mut runs: Vec<_> = near.into_iter().flatten().map(|element| element / LANES as u32).collect();
        runs.sort_unstable();
        runs.dedup();
        runs
    }
}

impl Equations for Simplices {
    fn layout(&self) -> Layout<'_> {
        let mesh = &self.operator.mesh;
        let runs = Runs {
            numbers: &self.runs,
            stride: LANES,
            width: LANES,
            end: mesh.unknowns(),
            ranks: &self.alone,
            epoch: 0,
            counted: &[],
        };
        Layout { runs, cells_end: mesh.elements(), geometry: self, inside: &[], inputs: &self.operator.inputs }
    }

    fn rate(&mut self, time: f64, u: &mut Vector, rate: &mut Vector) -> Result<f64> {
        self.operator.refresh(time, u)?;
        Ok(self.operator.rate(u, rate))
    }

    fn flows(&self, u: &[f64], change: &[f64]) -> Flows {
        let u = |index: usize| u[index] + change.get(index).unwrap_or(&0.0);
        let gains = self.operator.bulk.iter().enumerate().map(|(element, bulk)| bulk.gain * u(element));
        Flows { inflow: self.operator.inflow(u), production: gains.sum() }
    }

    fn solve(&mut self, linear: Linear<'_>, correction: &mut Correction, step: &mut Step) -> Result<Solved> {
        let (condensed, mesh) = (Condensed { operator: &self.operator, shift: linear.shift }, &self.operator.mesh);
        let (faces, change) = (mesh.elements()..mesh.unknowns(), &mut *correction.values);
        let rhs = timed(&mut step.assemble_s, || self.solver.assemble(condensed).map(|()| condensed.rhs(linear.rhs)))?;
        let goal = Goal {
            tolerance: linear.rough.unwrap_or(linear.tightening * self.operator.case.solver.linear.tolerance),
            traces: linear.rough.is_none().then(|| &linear.guess[faces.clone()]),
        };
        (step.faces, self.is_remeshed) = (faces.len(), false);
        step.imbalance = Share::new(&mesh.face_subdomains, &self.operator.case.ranks).imbalance();
        let solved = timed(&mut step.solve_s, || {
            let solved = self.solver.solve(condensed, rhs, &mut change[faces.clone()], goal);
            condensed.recover(linear.rhs, change);
            solved
        });
        if self.export.is_wanted {
            let (matrix, rhs) = (condensed.matrix(1.0).into(), condensed.rhs(linear.rhs));
            self.export.last = Some(Exported { matrix, rhs, solution: change[faces].to_vec() });
        }
        Ok(solved)
    }

    fn set_masses(&mut self, masses: &[f64]) {
        self.operator.bulk.iter_mut().zip(masses).for_each(|(bulk, &mass)| bulk.mass = mass);
        self.operator.revision += 1;
    }

    fn fill_free(&self, value: f64, vector: &mut [f64]) {
        let Operator { mesh, is_fixed, .. } = &self.operator;
        let is_given = |index: usize| index.checked_sub(mesh.elements()).is_some_and(|face| is_fixed[face]);
        self.layout().update(vector, |index, entry| *entry = if is_given(index) { 0.0 } else { value });
    }

    fn floats(&self) -> bool {
        self.operator.floats()
    }

    fn is_remeshed(&self) -> bool {
        self.is_remeshed
    }
}

impl Inspection for Simplices {
    fn export(&mut self) -> &mut Export {
        &mut self.export
    }
}
