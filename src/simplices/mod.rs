//! Mixed finite elements on bisected simplices, as a discretisation for the loop.

mod criteria;
mod equations;
mod measure;
mod mesh;
mod operator;
mod snapshot;
mod solver;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;

use criteria::Evidence;

use crate::blocks::mesh::Field;
use crate::case::{Case, DEEPEST_LEVEL};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::geometry::MacroMesh;
use crate::geometry::simplex::padded;
use crate::parallel::{Extent, LANES, Ranks};
use crate::simplices::mesh::{Mesh, Tree};
use crate::simplices::operator::{Operator, fill_initial, vertex_means};
use crate::simplices::solver::Solver;
use crate::simulation::discretisation::{Direction, Discretisation, Equations, Moment, Values};
use crate::simulation::model::Exporter;
use crate::simulation::{Frame, Result, Snapshot, Step, memory, timed};
use crate::sparse::Matrix;

pub struct Simplices {
    operator: Operator,
    solver: Solver,
    /// The generation that the last step's result asks of each element.
    wishes: Option<Vec<u8>>,
    /// Whether the faces' values are only a guess, since no solve has followed the last change of the mesh.
    is_remeshed: bool,
    /// Every rank holds the whole state; they share only the solves.
    alone: Ranks,
}

/// Of zeros.
fn field(mesh: &Mesh) -> Field<f64> {
    Field::zeroed(mesh.unknowns().div_ceil(LANES))
}

fn macro_mesh(case: &Case) -> &Arc<MacroMesh> {
    case.mesh.macro_mesh.as_ref().expect("a case on simplices has a part")
}

/// The mesh that the elements wish for, unless that is the same.
fn remeshed(case: &Case, mesh: &Mesh, wishes: &[u8], direction: Direction) -> Result<Option<Mesh>> {
    let generation = |element: usize| mesh.node(element).generation;
    let wish =
        |element: usize| wishes[element].max(if direction == Direction::Refine { generation(element) } else { 0 });
    if (0..mesh.elements()).all(|element| wish(element) == generation(element)) {
        return Ok(None);
    }
    let pattern = mesh.tree.wished((0..mesh.elements()).map(|element| (mesh.nodes[element], wish(element))));
    let check_room = |nodes: usize| {
        let remedy = "lower this level, or raise adapt.threshold, or find more memory";
        let cells = (nodes + mesh.macro_mesh.elements.len()) / 2;
        if cells > mesh.elements() {
            memory::check_room(case, cells as f64, &case.mesh.max_origin, remedy)
        } else {
            Ok(())
        }
    };
    check_room(pattern.len())?;
    let tree = Tree::conforming(&mesh.macro_mesh, &pattern);
    check_room(tree.nodes.len())?;
    Ok((tree.pattern() != mesh.tree.pattern()).then(|| Mesh::new(tree, mesh.macro_mesh.clone())))
}

impl Simplices {
    fn mesh(&self) -> &Mesh {
        &self.operator.mesh
    }
}

impl Discretisation for Simplices {
    fn fitted(case: Arc<Case>, step: &mut Step) -> Result<(Self, Field<f64>)> {
        let level = case.mesh.initial_level;
        memory::check_room(&case, macro_mesh(&case).count(level), &case.mesh.initial_origin, "lower this level")?;
        let (mesh, mut u) = timed(&mut step.adapt_s, || -> Result<_> {
            let mut mesh = Mesh::uniform(macro_mesh(&case).clone(), level);
            loop {
                let mut u = field(&mesh);
                fill_initial(&case, &mesh, u.as_flattened_mut())?;
                let state = u.as_flattened();
                let evidence = Evidence { case: &case, mesh: &mesh, state, time: 0.0, noise: 0.0, is_initial: true };
                let Some(verdict) = evidence.judge(|| vertex_means(&mesh, state))? else { return Ok((mesh, u)) };
                let Some(finer) = remeshed(&case, &mesh, &verdict.wishes, Direction::Refine)? else {
                    return Ok((mesh, u));
                };
                mesh = finer;
            }
        })?;
        let operator = timed(&mut step.assemble_s, || Operator::new(case.clone(), mesh, 0.0, u.as_flattened_mut()))?;
        if case.time.is_none() {
            operator.check_steady()?;
        }
        Ok((
            Self {
                operator,
                solver: Solver::new(case.solver.clone()),
                wishes: None,
                is_remeshed: true,
                alone: Ranks::default(),
            },
            u,
        ))
    }

    fn reset(&mut self, u: &mut Field<f64>) -> Result<()> {
        fill_initial(self.case(), self.mesh(), u.as_flattened_mut())?;
        self.is_remeshed = true;
        self.rewind(0.0, u)
    }

    fn cells(&self) -> usize {
        self.mesh().elements()
    }

    fn finest_level(&self) -> u32 {
        self.mesh().finest_level
    }

    fn judge(&mut self, u: &mut Values, time: f64, noise: f64) -> Result<bool> {
        let state = u.as_flattened();
        let evidence = Evidence { case: self.case(), mesh: self.mesh(), state, time, noise, is_initial: false };
        let verdict = evidence.judge(|| self.operator.vertex_values(state))?;
        let outran = verdict.as_ref().is_some_and(|verdict| verdict.outran);
        self.wishes = verdict.map(|verdict| verdict.wishes);
        Ok(outran)
    }

    fn adapt(&mut self, direction: Direction, u: &mut Field<f64>, _: &mut Field<f64>, step: &mut Step) -> Result<bool> {
        let (Some(wishes), old) = (self.wishes.take(), &self.operator) else { return Ok(false) };
        let Some(mesh) = timed(&mut step.adapt_s, || remeshed(&old.case, &old.mesh, &wishes, direction))? else {
            return Ok(false);
        };
        self.solver.forget_mesh();
        let mut carried = field(&mesh);
        let (state, new_state) = (u.as_flattened(), carried.as_flattened_mut());
        timed(&mut step.adapt_s, || old.interpolate(state, &mesh, new_state));
        let mut operator = timed(&mut step.assemble_s, || Operator::new(old.case.clone(), mesh, old.time, new_state))?;
        timed(&mut step.adapt_s, || operator.inherit(old, state, new_state));
        (self.operator, *u, self.is_remeshed) = (operator, carried, true);
        Ok(true)
    }

    fn rewind(&mut self, time: f64, u: &mut Values) -> Result<()> {
        Ok(self.operator.refresh(time, u.as_flattened_mut())?)
    }

    fn settle(&mut self, time: f64, u: &mut Values, has_tried: bool) -> Result<()> {
        if self.operator.time != time || has_tried { self.rewind(time, u) } else { Ok(()) }
    }

    fn inspector<'a>(mut exporter: Option<Exporter<'a>>) -> Box<Self::Inspector<'a>> {
        Box::new(move |matrix: &dyn Fn() -> Matrix<f64>, rhs: &[f64]| {
            exporter.as_mut().map_or(Ok(()), |export| export(&matrix(), rhs))
        })
    }

    fn exported(&self, correction: &Values) -> Vec<f64> {
        self.unknowns(correction)[self.cells()..].to_vec()
    }

    fn range(&self, u: &Values) -> Extent {
        Extent::of(u.as_flattened()[..self.cells()].iter().copied())
    }

    fn values_at(&self, u: &mut Values, points: &[&[f64]]) -> Vec<f64> {
        points.iter().map(|point| self.operator.value_at(u.as_flattened(), padded(point))).collect()
    }

    fn error_norms(&self, u: &Values, time: f64) -> Result<Option<[f64; 3]>> {
        Ok(self.errors(u, time)?.map(|errors| self.norms(&errors)))
    }

    fn frame(&self, u: &Values, step: u32, time: Option<f64>) -> Result<Frame> {
        self.take_frame(u, step, time)
    }

    fn snapshot(&self, u: &mut Values, step: u32, time: f64, most_blocks: usize) -> Snapshot {
        snapshot::snapshot(self.mesh(), &u.as_flattened()[..self.cells()], step, time, most_blocks)
    }

    fn save(&self, u: &Values, _: f64, writer: &mut Writer<'_>) -> io::Result<()> {
        writer.bytes("bisections", &self.mesh().tree.pattern().into_iter().map(u8::from).collect::<Vec<_>>())?;
        writer.numbers("remeshed", &[self.is_remeshed.into()])?;
        self.save_field("u", u, writer)?;
        if self.operator.carries_masses() {
            writer.numbers("masses", &self.operator.bulk.iter().map(|bulk| bulk.mass).collect::<Vec<_>>())?;
        }
        self.solver.save(writer)
    }

    fn restore(case: Arc<Case>, Moment { time, .. }: Moment, reader: &Reader) -> Result<(Self, Field<f64>)> {
        let (macro_mesh, pattern) =
            (macro_mesh(&case), reader.bytes("bisections")?.iter().map(|&byte| byte == 1).collect::<Vec<_>>());
        let deepest = macro_mesh.generation(DEEPEST_LEVEL);
        memory::check_room(&case, pattern.len() as f64 / 2.0, &case.mesh.max_origin, "find more memory")?;
        let mut splits = pattern.iter();
        let tree = Tree::grown(macro_mesh, |node| splits.next() == Some(&true) && u32::from(node.generation) < deepest);
        if tree.pattern() != pattern || !tree.is_conforming() {
            return Err(Unreadable::section("bisections").into());
        }
        let mesh = Mesh::new(tree, macro_mesh.clone());
        case.mesh.admit_checkpoint(mesh.finest_level)?;
        let mut u = restore_field(&mesh, "u", reader)?;
        let mut operator = Operator::new(case.clone(), mesh, time, u.as_flattened_mut())?;
        if operator.carries_masses() {
            let masses = reader.exactly("masses", operator.bulk.len())?;
            operator.bulk.iter_mut().zip(masses).for_each(|(bulk, mass)| bulk.mass = mass);
        }
        let (solver, [is_remeshed]) = (Solver::restore(case.solver.clone(), reader)?, reader.array("remeshed")?);
        Ok((Self { operator, solver, wishes: None, is_remeshed: is_remeshed == 1.0, alone: Ranks::default() }, u))
    }

    fn save_field(&self, name: &str, field: &Values, writer: &mut Writer<'_>) -> io::Result<()> {
        writer.numbers(name, self.unknowns(field))
    }

    fn restore_field(&self, name: &str, reader: &Reader) -> Result<Field<f64>> {
        restore_field(self.mesh(), name, reader)
    }
}

fn restore_field(mesh: &Mesh, name: &str, reader: &Reader) -> Result<Field<f64>> {
    let (values, mut field) = (reader.exactly(name, mesh.unknowns())?, field(mesh));
    field.as_flattened_mut()[..values.len()].copy_from_slice(&values);
    Ok(field)
}
