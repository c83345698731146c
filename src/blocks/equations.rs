//! The equations on blocks, as the time schemes see them. A run is a leaf.

use super::engine::Blocks;
use super::mesh::{Cell, Shape};
use super::operator::{Medium, Operator, cell_centres, integrals};
use super::solver::Equation;
use super::trials::{Rival, preconditioned};
use crate::case::{self, Coefficient, NamedRegion, Solver, corners};
use crate::discretisation::{
    Correction, Equations, Export, Exported, Flows, Geometry, Inspection, Layout, Linear, Result, Runs, Step, Trial,
    Trials, Vector, timed,
};
use crate::expr::Points;
use crate::geometry::meet;
use crate::settings::Preconditioner;
use crate::sparse::Solved;

impl<const D: usize> Geometry for Blocks<D> {
    fn masses(&self, leaf: u32, masses: &mut [f64]) {
        self.operator.masses(&self.mesh.forest, leaf, masses);
    }

    fn volumes(&self, leaf: u32, volumes: &mut [f64]) {
        self.operator.medium(&self.mesh.forest, &[]).volumes(self.mesh.forest.place(leaf), volumes);
    }

    fn centres(&self, leaves: &[u32]) -> Points {
        let (forest, Operator { cut, cuts, time, .. }) = (&self.mesh.forest, &self.operator);
        let mut centres =
            cell_centres(&forest.grid, &leaves.iter().map(|&leaf| (leaf, forest.place(leaf))).collect::<Vec<_>>());
        for (k, &leaf) in leaves.iter().enumerate() {
            let nodes = cut.find(leaf).map_or(&[][..], |block| cuts.nodes(block, forest.place(leaf), *time));
            for (cell, node) in nodes.iter().enumerate().filter(|(_, node)| node.point != node.centre) {
                (0..D).for_each(|axis| centres.coordinates[axis][k * Shape::<D>::STRIDE + cell] = node.point[axis]);
            }
        }
        centres
    }

    fn integrals(&self, coefficient: &Coefficient, leaves: &[u32], time: f64) -> case::Result<Vec<f64>> {
        integrals(&Medium::new(&self.operator.case, &self.mesh.cuts, &self.mesh.forest, time, &[]), coefficient, leaves)
    }

    fn runs_near(&self, region: &NamedRegion) -> Vec<u32> {
        let (forest, Some(bounds)) = (&self.mesh.forest, region.bounds().map(|bounds| corners(bounds))) else {
            return Vec::new();
        };
        let meets = |&block: &u32| meet(&corners(&self.mesh.cuts.span(forest.place(block), Cell(0), [0, 4])), &bounds);
        let (mut leaves, mut level): (Vec<_>, Vec<_>) = (Vec::new(), forest.roots().filter(meets).collect());
        while !level.is_empty() {
            leaves.extend(level.extract_if(.., |&mut block| forest.is_leaf(block)).filter(|&leaf| forest.owns(leaf)));
            level = level.into_iter().flat_map(|parent| forest.children(parent)).filter(meets).collect();
        }
        leaves.sort_unstable();
        leaves
    }
}

impl<const D: usize> Equations for Blocks<D> {
    fn layout(&self) -> Layout<'_> {
        let runs = Runs { counted: &self.operator.cut.open, ..self.mesh.forest.runs() };
        Layout {
            runs,
            cells_end: runs.end,
            geometry: self,
            inside: &self.operator.cut.inside,
            inputs: &self.operator.inputs,
        }
    }

    fn rate(&mut self, time: f64, Vector(u): &mut Vector, rate: &mut Vector) -> Result<f64> {
        self.operator.refresh(&self.mesh.forest, time, u)?;
        Ok(self.operator.rate(&self.mesh.forest, u, &mut rate.0)?)
    }

    fn flows(&self, u: &[f64], change: &[f64]) -> Flows {
        let (forest, u) = (&self.mesh.forest, |cell: usize| u[cell] + change.get(cell).unwrap_or(&0.0));
        Flows { inflow: self.operator.inflow(forest, u), production: self.operator.production(forest, u) }
    }

    fn solve(&mut self, linear: Linear<'_>, correction: &mut Correction, step: &mut Step) -> Result<Solved> {
        let (forest, remesh) = (&self.mesh.forest, self.remesh.take());
        // An exported correction has to solve the exported matrix.
        let mut has_tangent = linear.wants_tangent && !self.export.is_wanted;
        if has_tangent && self.operator.may_differentiate() {
            has_tangent = timed(&mut step.assemble_s, || self.operator.differentiate(forest, &linear.guess.0));
        }
        let system = self.operator.system(forest, linear.shift);
        let equation =
            Equation { system, rhs: &linear.rhs.0, guess: &linear.guess.0, rough: linear.rough, has_tangent: false };
        self.rivals.iter_mut().try_for_each(|rival| rival.attempt(&equation, remesh.as_ref()))?;
        let rows = match linear.is_near_the_last && remesh.is_none() && self.solver.may_lag(&system) {
            true => Default::default(),
            false => timed(&mut step.update_s, || self.solver.update(&system, remesh.as_ref()))?,
        };
        let equation = Equation { has_tangent, ..equation };
        self.solver.tightening = linear.tightening;
        let solved = timed(&mut step.solve_s, || self.solver.solve(&equation, correction))?;
        if self.operator.case.domain.has_cutouts() {
            // The cycles carry a correction into the cells that are cut out too.
            let runs = Runs { counted: &self.operator.cut.open, ..forest.runs() };
            timed(&mut step.solve_s, || runs.clear_uncounted(&mut correction.values));
        }
        step.imbalance = forest.imbalance();
        step.rows_added += rows.added;
        step.rows_dropped += rows.dropped;
        step.rows_recomputed += rows.recomputed;
        if self.export.is_wanted {
            let [rhs, solution] = [linear.rhs, &correction.values].map(|vector| forest.collect(&vector.0));
            self.export.last =
                Some(Exported { matrix: system.to_distributed(system.to_sparse(1.0)).gathered().0, rhs, solution });
        }
        Ok(solved)
    }

    fn set_masses(&mut self, masses: &[f64]) {
        self.operator.set_masses(&self.mesh.forest, masses);
    }

    fn floats(&self) -> bool {
        self.operator.floats()
    }

    fn is_remeshed(&self) -> bool {
        self.remesh.is_some()
    }

    fn defers(&self) -> bool {
        self.operator.defers()
    }

    fn may_differentiate(&self) -> bool {
        self.operator.may_differentiate()
    }

    fn hold_slopes(&mut self, hold: bool) -> bool {
        std::mem::replace(&mut self.operator.holds_slopes, hold)
    }
}

impl<const D: usize> Inspection for Blocks<D> {
    fn export(&mut self) -> &mut Export {
        &mut self.export
    }

    fn trials(&mut self) -> Option<&mut dyn Trials> {
        Some(self)
    }
}

impl<const D: usize> Trials for Blocks<D> {
    fn enter(&mut self, solvers: Vec<Solver>) {
        self.rivals = solvers.into_iter().map(Rival::new).collect();
    }

    fn take_trials(&mut self) -> Vec<Trial> {
        self.rivals.iter_mut().map(|rival| std::mem::take(&mut rival.trial)).collect()
    }

    fn preconditioned(&self, shift: f64, solver: Solver, column: &mut dyn FnMut(Vec<f64>)) -> Result<Preconditioner> {
        preconditioned(&self.operator.system(&self.mesh.forest, shift), solver, column)
    }
}
