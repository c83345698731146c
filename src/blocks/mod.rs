//! Finite volumes on a forest of blocks, as a discretisation for the loop.

mod adapt;
mod criteria;
mod data;
mod equations;
mod measure;
pub mod mesh;
mod multigrid;
pub mod operator;
mod sai;
mod snapshot;
pub mod solver;

use std::io;
use std::sync::Arc;

use adapt::Adaptive;

use crate::blocks::mesh::{Field, Mark, Remesh, interpolate, restrict_to_parents};
use crate::blocks::operator::{Operator, Past};
use crate::blocks::solver::{Equation, Solver};
use crate::case::Case;
use crate::formats::archive::{Reader, Writer};
use crate::parallel::Extent;
use crate::simulation::discretisation::{Direction, Discretisation, Equations, Moment, Values};
use crate::simulation::model::Exporter;
use crate::simulation::{Frame, Result, Snapshot, Step, timed};

pub struct Blocks<const D: usize> {
    pub mesh: Adaptive<D>,
    pub operator: Operator<D>,
    solver: Solver<D>,
    /// What the last step's result asks of the mesh.
    marks: Option<Vec<Mark>>,
    /// The last change of the mesh, until the preconditioner has been told of it.
    remesh: Option<Remesh>,
}

impl<const D: usize> Blocks<D> {
    /// Assembles the operator at the start.
    pub fn on(mesh: Adaptive<D>, case: Arc<Case>, u: &mut Values) -> Result<Self> {
        let mut operator = Operator::new(case.clone(), &mesh.forest, 0.0, u)?;
        operator.refresh(&mesh.forest, 0.0, u)?;
        if case.time.is_none() {
            operator.check_steady(&mesh.forest)?;
        }
        Ok(Self { mesh, operator, solver: Solver::new(case.solver.clone()), marks: None, remesh: None })
    }
}

impl<const D: usize> Discretisation for Blocks<D> {
    fn fitted(case: Arc<Case>, step: &mut Step) -> Result<(Self, Field<f64>)> {
        let (mesh, mut u) = timed(&mut step.adapt_s, || Adaptive::fitted(case.clone()))?;
        Ok((timed(&mut step.assemble_s, || Self::on(mesh, case, &mut u))?, u))
    }

    fn reset(&mut self, u: &mut Field<f64>) -> Result<()> {
        self.mesh.reset(u)
    }

    fn cells(&self) -> usize {
        self.mesh.forest.cells()
    }

    fn finest_level(&self) -> u32 {
        self.mesh.forest.finest_level()
    }

    fn judge(&mut self, u: &mut Values, time: f64, noise: f64) -> Result<bool> {
        let verdict = self.mesh.judge(u, Some(&self.operator.wall_values()), time, noise)?;
        let outran = verdict.as_ref().is_some_and(|verdict| verdict.outran);
        self.marks = verdict.map(|verdict| verdict.marks);
        Ok(outran)
    }

    fn adapt(
        &mut self,
        direction: Direction,
        u: &mut Field<f64>,
        old_u: &mut Field<f64>,
        step: &mut Step,
    ) -> Result<bool> {
        let Some(marks) = self.marks.take() else { return Ok(false) };
        self.remesh =
            timed(&mut step.adapt_s, || self.mesh.adapt(marks, direction, &self.operator.wall_values(), u, old_u))?;
        if let Some(remesh) = &self.remesh {
            step.blocks_moved += remesh.departed.len();
            timed(&mut step.assemble_s, || self.operator.follow(&self.mesh.forest, remesh, old_u, u))?;
        }
        Ok(self.remesh.is_some())
    }

    fn rewind(&mut self, time: f64, u: &mut Values) -> Result<()> {
        self.operator.refresh(&self.mesh.forest, time, u)?;
        restrict_to_parents(&self.mesh.forest, u);
        Ok(())
    }

    fn settle(&mut self, time: f64, u: &mut Values, has_tried: bool) -> Result<()> {
        if self.operator.time != time || self.remesh.is_some() || self.operator.defers() && has_tried {
            return self.rewind(time, u);
        }
        restrict_to_parents(&self.mesh.forest, u);
        Ok(())
    }

    fn inspector<'a>(mut exporter: Option<Exporter<'a>>) -> Box<Self::Inspector<'a>> {
        Box::new(move |&Equation { system, rhs, .. }: &Equation<'_, D>, _: Option<&Remesh>| match &mut exporter {
            Some(export) => {
                export(&system.to_distributed(system.to_sparse(1.0)).gathered().0, &system.forest.collect(rhs))
            }
            None => Ok(()),
        })
    }

    fn exported(&self, correction: &Values) -> Vec<f64> {
        self.mesh.forest.collect(correction)
    }

    fn range(&self, u: &Values) -> Extent {
        self.extent(u)
    }

    fn values_at(&self, u: &mut Values, points: &[&[f64]]) -> Vec<f64> {
        let forest = &self.mesh.forest;
        if !points.is_empty() {
            restrict_to_parents(forest, u);
        }
        let probe = |point: &&[f64]| {
            interpolate(forest, u.as_flattened(), &self.operator.wall_values(), std::array::from_fn(|a| point[a]))
        };
        points.iter().map(probe).collect()
    }

    fn error_norms(&self, u: &Values, time: f64) -> Result<Option<[f64; 3]>> {
        Ok(self.errors(u, time)?.map(|errors| self.norms(&errors)))
    }

    fn frame(&self, u: &Values, step: u32, time: Option<f64>) -> Result<Frame> {
        self.take_frame(u, step, time)
    }

    fn snapshot(&self, u: &mut Values, step: u32, time: f64, most_blocks: usize) -> Snapshot {
        snapshot::snapshot(&self.mesh.forest, u, step, time, most_blocks)
    }

    /// Rows of A and M are not kept: an updated hierarchy equals a fresh one, so they are built again.
    fn save(&self, u: &Values, shift: f64, writer: &mut Writer<'_>) -> io::Result<()> {
        let forest = &self.mesh.forest;
        forest.save(writer)?;
        self.save_field("u", u, writer)?;
        self.operator.save(forest, writer)?;
        self.solver.save(&self.operator.system(forest, shift), writer)
    }

    /// If there was a solve, builds its preconditioner again, so that the next step only updates it.
    fn restore(case: Arc<Case>, Moment { time, shift, solved }: Moment, reader: &Reader) -> Result<(Self, Field<f64>)> {
        let mesh = Adaptive::restore(case.clone(), reader)?;
        let (forest, mut u) = (&mesh.forest, mesh.forest.restore_field(reader, "u")?);
        restrict_to_parents(forest, &mut u);
        let operator = Operator::resumed(case, forest, time, &mut u, Past::restore(forest, reader)?)?;
        let mut solver = Solver::restore(&operator.system(forest, shift), reader)?;
        if solved {
            solver.update(&operator.system(forest, shift), None)?;
        }
        Ok((Self { mesh, operator, solver, marks: None, remesh: None }, u))
    }

    fn save_field(&self, name: &str, field: &Values, writer: &mut Writer<'_>) -> io::Result<()> {
        self.mesh.forest.save_field(writer, name, field, |leaf| leaf)
    }

    fn restore_field(&self, name: &str, reader: &Reader) -> Result<Field<f64>> {
        Ok(self.mesh.forest.restore_field(reader, name)?)
    }
}
